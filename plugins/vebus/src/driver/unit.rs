//! What only one unit can tell: its scales, RAM variables, state, firmware, assistants and settings.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use busloom_plugin_api::{Identity, Level, Time};

use super::Connection;
use super::schedule::{Job, Pace};
use crate::entities::{self, VARIABLES, id};
use crate::settings;
use crate::winmon::{self, Scale, SettingInfo, reply};

/// The most RAM ids that every firmware with lists takes in one request.
const LIST: usize = 3;
/// The pause before a third try of a request that the unit seems to ignore.
const POSTPONE: Duration = Duration::from_secs(60);

/// One Winmon request.
#[derive(Clone, Debug, PartialEq)]
pub enum Task {
    Scale(u8),
    /// RAM variables of this cycle's measurements.
    Measure(Vec<u8>),
    /// The next few of the slower RAM variables.
    Variables,
    State,
    Firmware,
    /// The assistant header at this RAM id.
    Assistant(u8),
    Setpoint(u8),
    SettingInfo(u8),
    Setting(u8),
}

/// How far the search for the ESS setpoint has come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Ess {
    /// It needs the firmware's revision first.
    #[default]
    Unknown,
    Header(u8),
    Setpoint(u8),
    Absent,
}

#[derive(Default)]
pub struct Unit {
    /// It has missed a request, and is left alone for the rest of the cycle.
    pub muted: bool,
    pub ess: Ess,
    /// `None` for an id that the unit does not support.
    scales: BTreeMap<u8, Option<Scale>>,
    doubts_scales: bool,
    doubted_scales: Vec<u8>,
    /// On a noisy link, reading the scales after every timeout would crowd out the settings.
    scales_due: Time,
    pub settings: BTreeMap<u8, Option<SettingInfo>>,
    measured: BTreeMap<u8, f64>,
    /// Lists of RAM ids that it has failed to answer in a row.
    list_misses: u8,
    takes_lists: Option<bool>,
    firmware_low: Option<u16>,
    firmware: Option<u32>,
    identified: bool,
    monitors_battery: bool,
    unread_variables: Vec<u8>,
    unread_status: VecDeque<Task>,
    unread_settings: VecDeque<u8>,
    /// Tasks that drew no answer, with the time before which they are not tried again.
    postponed: Vec<(Task, Time)>,
    status_due: Time,
    settings_due: Time,
}

impl Unit {
    pub fn scale(&self, id: u8) -> Option<Scale> {
        *self.scales.get(&id)?
    }

    pub fn measured(&self, id: u8) -> Option<f64> {
        self.measured.get(&id).copied()
    }

    /// The requests for those of these scales that have never been read.
    pub fn missing_scales(&self, ids: impl IntoIterator<Item = u8>) -> impl Iterator<Item = Task> {
        ids.into_iter().filter(|id| !self.scales.contains_key(id)).map(Task::Scale)
    }

    /// Has the scales read again, while the old ones stay in use.
    pub fn doubt_scales(&mut self) {
        self.doubts_scales = true;
    }

    /// The next step towards the ESS setpoint, if any is left.
    pub fn ess_search(&self) -> Option<Task> {
        match self.ess {
            Ess::Unknown => Some(Task::Firmware),
            Ess::Header(id) => Some(Task::Assistant(id)),
            Ess::Setpoint(_) | Ess::Absent => None,
        }
    }

    /// Lines up the slower values that are due, and gives the RAM ids to measure in this cycle.
    pub fn begin_cycle(&mut self, now: Time, pace: Pace, from_ram: bool, is_child: bool) -> Vec<u8> {
        self.muted = false;
        self.measured.clear();
        if now >= self.scales_due && std::mem::take(&mut self.doubts_scales) {
            self.scales_due = now + pace.settings();
            self.doubted_scales = self.scales.keys().copied().collect();
        }
        let in_frames = |id: &u8| id::IN_FRAMES.contains(id);
        let supported = self.scales.iter().filter_map(|(id, scale)| scale.map(|_| *id));
        let (measured, mut slower): (Vec<_>, Vec<_>) =
            supported.partition(|id| id::POWERS.contains(id) || (from_ram && in_frames(id)));
        if now >= self.status_due && self.unread_variables.is_empty() && self.unread_status.is_empty() {
            self.status_due = now + pace.status();
            slower.retain(|id| is_child || !in_frames(id));
            self.unread_variables = slower;
            self.unread_status.extend(is_child.then_some(Task::State));
            if let Ess::Setpoint(id) = self.ess {
                self.unread_status.push_back(Task::Setpoint(id));
            }
        }
        if now >= self.settings_due && self.unread_settings.is_empty() {
            self.settings_due = now + pace.settings();
            self.unread_settings = settings::ids().into();
            self.unread_settings.retain(|id| self.settings.get(id) != Some(&None));
        }
        measured
    }

    /// Its most urgent chore, with a rank to compare it with another unit's.
    pub fn chore(&self, now: Time) -> Option<(usize, Task)> {
        let is_due = |task: &Task| !self.postponed.iter().any(|(other, until)| other == task && now < *until);
        let setting = |id: &u8| match self.settings.get(id) {
            None => Task::SettingInfo(*id),
            Some(_) => Task::Setting(*id),
        };
        let chores = [
            self.missing_scales(id::POWERS).find(is_due),
            self.ess_search().filter(is_due),
            self.unread_status.front().cloned(),
            (!self.unread_variables.is_empty()).then_some(Task::Variables),
            self.missing_scales(0..VARIABLES.len() as u8).find(is_due),
            self.doubted_scales.iter().copied().map(Task::Scale).find(is_due),
            self.unread_settings.front().map(setting),
        ];
        chores.into_iter().enumerate().find_map(|(rank, task)| Some((rank, task?)))
    }

    /// The first few of `ids`: as many as one request can carry.
    fn batch<'i>(&self, ids: &'i [u8]) -> &'i [u8] {
        &ids[..ids.len().min(if self.takes_lists == Some(false) { 1 } else { LIST })]
    }

    fn request(&self, task: &Task) -> Vec<u8> {
        let read = |ids: &[u8]| match ids {
            [id] => vec![winmon::READ_RAM, *id, 0],
            _ => [&[winmon::READ_RAM], ids].concat(),
        };
        match task {
            Task::Scale(id) => vec![winmon::RAM_INFO, *id, 0],
            Task::Measure(ids) => read(self.batch(ids)),
            Task::Variables => read(self.batch(&self.unread_variables)),
            Task::Assistant(id) | Task::Setpoint(id) => read(&[*id]),
            Task::State => vec![winmon::STATE, 0, 0],
            Task::Firmware if self.firmware_low.is_some() => vec![winmon::FIRMWARE_HIGH, 0, 0],
            Task::Firmware => vec![winmon::FIRMWARE_LOW, 0, 0],
            Task::SettingInfo(id) => vec![winmon::SETTING_INFO, *id, 0],
            Task::Setting(id) => vec![winmon::READ_SETTING, *id, 0],
        }
    }

    /// Moves on from a task that drew no answer, where asking again would hold back the others.
    fn skip(&mut self, task: &Task, now: Time) {
        self.muted = true;
        if let Some((_, until)) = self.postponed.iter_mut().find(|(other, _)| other == task) {
            *until = now + POSTPONE;
        } else {
            // The interface may have been without power, and may be on another unit now.
            self.doubt_scales();
            self.postponed.push((task.clone(), now));
        }
        match task {
            Task::Measure(ids) if ids.len() > 1 => self.list_misses = self.list_misses.saturating_add(1),
            Task::Variables => {
                let asked = self.batch(&self.unread_variables).len();
                self.list_misses = self.list_misses.saturating_add((asked > 1).into());
                self.unread_variables.drain(..asked);
            }
            Task::SettingInfo(id) | Task::Setting(id) => self.unread_settings.retain(|other| other != id),
            _ => self.unread_status.retain(|other| other != task),
        }
        if self.list_misses >= 2 {
            self.takes_lists.get_or_insert(false);
        }
    }

    fn take_firmware(&mut self, reply: &[u8]) {
        let whole = |low: u16, high: u16| Some(u32::from(high) << 16 | u32::from(low));
        let low = winmon::words(reply, reply::FIRMWARE_LOW);
        self.firmware = match (&low[..], &winmon::words(reply, reply::FIRMWARE_HIGH)[..], self.firmware_low) {
            ([low, high, ..], ..) => whole(*low, *high),
            ([low], ..) => return self.firmware_low = Some(*low),
            (_, [high, ..], Some(low)) => whole(low, *high),
            _ => None,
        };
        // Older firmware would write its EEPROM at each refresh.
        let ram_only = self.firmware.is_some_and(|number| number % 1000 >= winmon::RAM_ONLY_REVISION);
        self.ess = if ram_only { Ess::Header(winmon::FIRST_ASSISTANT) } else { Ess::Absent };
    }

    /// A header has the assistant's number above the count of the words that follow it.
    fn take_assistant(&mut self, id: u8, header: u16) {
        let (assistant, count) = (header >> 4, (header & 0xF) as u8);
        let next = match assistant {
            _ if header == 0 => None,
            winmon::ESS => id.checked_add(1).filter(|_| count > 0).map(Ess::Setpoint),
            _ => id.checked_add(1 + count).map(Ess::Header),
        };
        self.ess = next.unwrap_or(Ess::Absent);
        if let Ess::Setpoint(id) = self.ess {
            self.unread_status.push_back(Task::Setpoint(id));
        }
    }
}

impl Connection<'_> {
    pub(super) fn unit(&mut self, address: u8) -> &mut Unit {
        self.units.entry(address).or_default()
    }

    pub(super) fn mute(&mut self, address: u8) {
        if let Some(unit) = self.units.get_mut(&address) {
            unit.muted = true;
        }
    }

    /// Carries out one task, and gives the unit's reply.
    pub(super) async fn work(&mut self, address: u8, task: Task) -> Option<Vec<u8>> {
        let request = self.unit(address).request(&task);
        let Some(reply) = self.interface.winmon(address, &request).await else {
            let now = self.cx.now();
            self.unit(address).skip(&task, now);
            return None;
        };
        let word = winmon::words(&reply, reply::RAM).first().copied();
        let unit = self.unit(address);
        unit.unread_status.retain(|other| *other != task);
        unit.postponed.retain(|(other, _)| *other != task);
        match task {
            Task::Scale(id) => {
                let scale = Scale::parse(&reply).filter(|scale| VARIABLES[usize::from(id)].fits(*scale));
                unit.scales.insert(id, scale);
                unit.doubted_scales.retain(|other| *other != id);
            }
            Task::Measure(mut ids) => {
                self.take_variables(address, &mut ids, &reply, true);
                if !ids.is_empty() {
                    self.schedule.measurements.push_front(Job::Unit(address, Task::Measure(ids)));
                }
            }
            Task::Variables => {
                let mut ids = std::mem::take(&mut unit.unread_variables);
                self.take_variables(address, &mut ids, &reply, false);
                self.unit(address).unread_variables = ids;
            }
            Task::State => self.take_state(address, &reply),
            Task::Firmware => unit.take_firmware(&reply),
            Task::Assistant(id) => unit.take_assistant(id, word.unwrap_or(0)),
            Task::Setpoint(_) => {
                let watts = word.map(|word| -f64::from(word as i16));
                let entity = entities::SETPOINT.lasts(self.pace.status_lasts());
                self.outbox.put_in(&self.child(address), entity, watts);
            }
            Task::SettingInfo(id) => {
                let info = SettingInfo::parse(&reply);
                unit.settings.insert(id, info);
                unit.unread_settings.retain(|other| *other != id || info.is_some());
            }
            Task::Setting(id) => self.take_setting(address, id, &reply),
        }
        self.put_firmware(address);
        Some(reply)
    }

    fn put_firmware(&mut self, address: u8) {
        let known = self.system.discovery.is_done();
        let Some(number) = self.unit(address).firmware.filter(|_| known) else { return };
        let (child, number) = (self.child(address), number.to_string());
        if !std::mem::replace(&mut self.unit(address).identified, true) {
            self.cx.child(&child).identify(Identity::new("").firmware(&number));
            self.cx.log(Level::Debug, &format!("the unit at address {address} has firmware {number}"));
        }
        self.outbox.put_in(&child, entities::FIRMWARE.lasts(self.pace.status_lasts()), number);
    }

    /// Takes the ids that the reply has dealt with off the front of `ids`.
    fn take_variables(&mut self, address: u8, ids: &mut Vec<u8>, reply: &[u8], measuring: bool) {
        let (child, lasts) = (self.child(address), self.pace.status_lasts());
        let words = winmon::words(reply, reply::RAM);
        let unit = self.units.entry(address).or_default();
        let asked = unit.batch(ids).len();
        if asked > 1 {
            // Older firmware reads the list as one 16-bit id, so even its first word is not trusted.
            unit.takes_lists = Some(words.len() >= asked);
            if words.len() < asked {
                return;
            }
        }
        for (id, word) in ids.drain(..asked).zip(words) {
            let Some(scale) = unit.scale(id) else { continue };
            let variable = &VARIABLES[usize::from(id)];
            let (entity, value) = (variable.declared(scale), variable.value(scale, word));
            if measuring {
                unit.measured.extend(value.number().map(|number| (id, number)));
                // The configured device's power is the total, which waits for the end of the cycle.
                if !child.is_empty() || !id::POWERS.contains(&id) {
                    self.outbox.put_in(
                        &child,
                        if child.is_empty() { entity } else { entity.lasts(self.pace.silence()) },
                        value,
                    );
                }
            } else if id != id::STATE_OF_CHARGE {
                self.outbox.put_in(&child, entity.lasts(lasts), value);
            } else if unit.monitors_battery {
                self.outbox.put_in(&child, entity.lasts(lasts), value.clone());
                if address == 0 {
                    self.outbox.put(entity.lasts(lasts), value);
                }
            }
        }
    }

    /// The first unit leads the system, so its state is the system's too.
    pub(super) fn take_state(&mut self, address: u8, reply: &[u8]) {
        let [reply::STATE, state, stage, ..] = *reply else { return };
        let stage = if state == winmon::CHARGING { stage.into() } else { entities::NOT_CHARGING };
        let child = self.child(address);
        for (entity, code) in [(entities::STATE, state.into()), (entities::CHARGE_STAGE, stage)] {
            let listed = |code: &i32| entity.choices.iter().any(|(known, _)| *known == i64::from(*code));
            let code = Some(code).filter(|code| listed(code) && state <= winmon::CHARGING);
            self.outbox.put_in(&child, entity, code);
            if address == 0 {
                self.outbox.put(entity, code);
            }
        }
        entities::FORCES.iter().for_each(|force| self.cx.device().declare(&force.entity));
    }

    fn take_setting(&mut self, address: u8, id: u8, reply: &[u8]) {
        let child = self.child(address);
        let unit = self.units.entry(address).or_default();
        unit.unread_settings.retain(|other| *other != id);
        let word = winmon::words(reply, reply::SETTING).first().copied();
        let Some((info, word)) = unit.settings.get(&id).copied().flatten().zip(word) else { return };
        for (entity, value) in settings::read(id, info, word) {
            self.outbox.put_in(&child, entity.lasts(self.pace.settings_last()), value);
        }
        if id == settings::BATTERY_CAPACITY {
            unit.monitors_battery = word > 0;
        }
    }
}
