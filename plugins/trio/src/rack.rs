//! What is known of one group and its modules.

use std::collections::{BTreeMap, BTreeSet};

use busloom_plugin_api::Time;

use crate::entities;
use crate::frame::{self, BROADCAST, Item, Message, READ, Target, Verb, WRITE};
use crate::settings::{self, Setting};
use crate::status::{self, Status};

/// Raw values from answers, with their times.
#[derive(Default)]
pub struct Readings(BTreeMap<(Verb, Item), (Time, i32)>);

impl Readings {
    /// Keeps the value of an answer to a read, or to another controller's write.
    pub fn note(&mut self, answer: &Message, now: Time) {
        let listed = match answer.verb {
            READ => entities::is_readable(answer.item),
            verb => verb == WRITE && Setting::of(answer.item).is_some(),
        };
        if answer.error != 0 {
            self.0.remove(&(answer.verb, answer.item));
        } else if listed {
            self.0.insert((answer.verb, answer.item), (now, answer.value));
        }
    }

    pub fn raw(&self, verb: Verb, item: Item) -> Option<i32> {
        self.0.get(&(verb, item)).map(|(_, raw)| *raw)
    }

    /// A measurement in its unit.
    pub fn measured(&self, item: Item) -> Option<f64> {
        self.raw(READ, item).map(|raw| f64::from(raw) / 1000.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn retain(&mut self, fresh: impl Fn(Time) -> bool) {
        self.0.retain(|_, (at, _)| fresh(*at));
    }
}

/// Values that our writes were answered with, by the setting's item. They cannot be read back.
pub type Acknowledged = BTreeMap<Item, i32>;

#[derive(Default)]
pub struct Module {
    pub readings: Readings,
    pub settings: Acknowledged,
    pub heard: Time,
    /// Group reads in a row that it has not answered.
    pub missed: u8,
    /// The last error code that it answered with.
    pub error: Option<(Time, u8)>,
    /// The status in its last report.
    pub reported: Option<Status>,
}

impl Module {
    pub fn status(&self) -> Status {
        Status(self.readings.raw(READ, frame::STATUS_1), self.readings.raw(READ, frame::STATUS_2))
    }

    /// The raw value of a setting. What can be read counts before what a write was answered with.
    pub fn setting(&self, setting: &Setting) -> Option<i32> {
        let status = self.status();
        let switch = |bit| status.bit(bit).and_then(|on| setting.encode(&on.into()));
        let written =
            || self.settings.get(&setting.item).copied().or_else(|| self.readings.raw(WRITE, setting.item));
        match setting {
            it if *it == settings::OUTPUT => status.running().and_then(|on| it.encode(&on.into())),
            it if *it == settings::MODE => status.mode().map(|mode| mode as i32),
            it if *it == settings::DEACTIVATED => switch(status::DEACTIVATED),
            it if *it == settings::SLOW_START => switch(status::SLOW_START),
            it if *it == settings::GROUP => self.readings.raw(READ, frame::GROUP_NUMBER),
            it if *it == settings::LEVELS => status.levels().or_else(written),
            _ => written(),
        }
    }
}

pub struct Rack {
    pub group: u8,
    /// The modules that answer, by address.
    pub modules: BTreeMap<u8, Module>,
    /// The coordinator's answers.
    pub readings: Readings,
    /// What was set for the whole group, and for no module otherwise since.
    pub settings: Acknowledged,
    /// When a module last said that it is still starting, unless that is over.
    pub starting: Option<Time>,
    /// Which addresses were told to leave the safe default of their DC levels or of voltage stabilization.
    /// Unlike everything else, this is remembered when a module falls silent.
    pub hazards: BTreeSet<(u8, Item)>,
    /// The group of each module on the bus. An answer does not name it.
    groups: BTreeMap<u8, u8>,
    /// Another controller's last request to a group.
    overheard: Option<Message>,
}

impl Rack {
    pub fn new(group: u8) -> Rack {
        Rack {
            group,
            modules: BTreeMap::new(),
            readings: Readings::default(),
            settings: Acknowledged::new(),
            starting: None,
            hazards: BTreeSet::new(),
            groups: BTreeMap::new(),
            overheard: None,
        }
    }

    pub fn target(&self) -> Target {
        Target::Group(self.group)
    }

    /// The modules that a request to `target` concerns.
    pub fn members(&self, target: Target) -> impl Iterator<Item = (u8, &Module)> {
        let modules = self.modules.iter().map(|(address, module)| (*address, module));
        modules.filter(move |(address, _)| !matches!(target, Target::Module(one) if one != *address))
    }

    pub fn addresses(&self, target: Target) -> Vec<u8> {
        self.members(target).map(|(address, _)| address).collect()
    }

    /// Learns from any frame on the bus which group a module is in.
    pub fn place(&mut self, message: &Message) {
        if message.is_request() {
            self.overheard = Some(*message).filter(|request| request.multicast).or(self.overheard);
        } else if message.error == frame::STARTING || frame::is_system(message.item) {
            // Neither comes from an address that means anything.
        } else if (message.error, message.verb, message.item) == (0, READ, frame::GROUP_NUMBER) {
            self.groups.insert(message.source, message.value as u8);
        } else if let Some(request) = self.overheard.filter(|it| message.multicast && message.answers(it)) {
            // A late answer would seem to be from the group that was asked next, so the first word stands.
            self.groups.entry(message.source).or_insert(request.target);
        }
    }

    pub fn group_of(&self, address: u8) -> Option<u8> {
        self.groups.get(&address).copied()
    }

    /// Whether an answer to another controller concerns this group. Where the traffic does not tell a
    /// module's group, it is taken to be the factory's.
    pub fn concerns(&self, answer: &Message) -> bool {
        match (frame::is_system(answer.item), answer.multicast) {
            (true, true) => answer.source == self.group,
            (true, false) => {
                let alone = self.groups.values().all(|group| *group == self.group);
                answer.source == BROADCAST && alone && (self.group == 0 || !self.groups.is_empty())
            }
            (false, multicast) => {
                let asked = self.overheard.filter(|_| multicast).map(|request| request.target);
                self.group_of(answer.source).or(asked).unwrap_or(0) == self.group
            }
        }
    }

    /// Notes that a write was answered with this value, or that the value is no longer known.
    pub fn acknowledge(&mut self, target: Target, setting: &Setting, raw: Option<i32>) {
        let set = |settings: &mut Acknowledged, raw| match raw {
            Some(raw) => settings.insert(setting.item, raw),
            None => settings.remove(&setting.item),
        };
        let is_total = *setting == settings::CURRENT;
        if let Target::Module(address) = target {
            if is_total || self.settings.get(&setting.item) != raw.as_ref() {
                set(&mut self.settings, None);
            }
            self.modules.get_mut(&address).map(|module| set(&mut module.settings, raw));
        } else {
            set(&mut self.settings, raw);
            for module in self.modules.values_mut() {
                set(&mut module.settings, raw.filter(|_| !is_total));
            }
        }
    }
}

/// The name of the child device of the module with this address.
pub fn child(address: u8) -> String {
    format!("module_{address}")
}

pub fn address_of(child: &str) -> Option<u8> {
    child.strip_prefix("module_")?.parse().ok().filter(|address| *address <= frame::LAST_ADDRESS)
}
