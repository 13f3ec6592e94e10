//! A worker's instances, with their timers and the turns that need no arbiter.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use busloom_plugin_api::host::{Action, Event, Instance, Loaded, Opening};
use busloom_plugin_api::{LinkInfo, Time, WallClock};

use super::wire::{self, Notice, Order};
use crate::clock;

/// An instance that wakes itself this often in a row, without input or a pause, is spinning.
const MAX_RESTLESS: u32 = 10_000;
const SHORTEST_PAUSE: Duration = Duration::from_micros(100);

pub struct Instances {
    plugin: Loaded,
    slots: BTreeMap<u32, Slot>,
    timers: BTreeSet<(Time, u32)>,
    utc_offset_s: i32,
}

struct Slot {
    instance: Instance,
    /// Under which time it stands in `timers`.
    timer: Time,
    link: Option<LinkInfo>,
    /// It has asked for a turn, and the agent has not been told.
    wants_turn: bool,
    restless: u32,
}

impl Instances {
    pub fn new(plugin: Loaded) -> Instances {
        Instances { plugin, slots: BTreeMap::new(), timers: BTreeSet::new(), utc_offset_s: 0 }
    }

    pub fn next_timer(&self) -> Time {
        self.timers.first().map_or(Time::NEVER, |(at, _)| *at)
    }

    /// The instances to [`wake`](Self::wake).
    pub fn due(&self, now: Time) -> Vec<u32> {
        self.timers.range(..=(now, u32::MAX)).map(|(_, id)| *id).collect()
    }

    pub fn wake(&mut self, id: u32, out: &mut Vec<u8>) {
        self.drive(id, out, |slot, offset, out| slot.deliver(id, Event::Timer, offset, out));
    }

    /// Appends the notices that follow from an order to `out`.
    pub fn obey(&mut self, order: Order, out: &mut Vec<u8>) {
        match order {
            Order::Event { instance: id, event } => self.drive(id, out, |slot, offset, out| {
                slot.restless = 0;
                slot.deliver(id, event, offset, out)
            }),
            Order::Open { instance, opening } => self.open(instance, &opening, out),
            Order::Close { instance } => self.close(instance),
            Order::UtcOffset(seconds) => self.utc_offset_s = seconds,
            Order::Ping => drop(wire::encode(&Notice::Pong, out)),
            Order::Load { .. } | Order::Step { .. } => {}
        }
    }

    fn open(&mut self, id: u32, opening: &Opening, out: &mut Vec<u8>) {
        match Instance::open(&self.plugin, opening) {
            Ok(instance) => {
                let slot = Slot { instance, timer: Time::NEVER, link: None, wants_turn: false, restless: 0 };
                self.slots.insert(id, slot);
                self.drive(id, out, |slot, _, out| slot.pass_on(id, slot.instance.take_actions(), out));
            }
            Err(reason) => self.give_up(id, reason, out),
        }
    }

    fn close(&mut self, id: u32) {
        if let Some(slot) = self.slots.remove(&id) {
            self.timers.remove(&(slot.timer, id));
        }
    }

    fn give_up(&mut self, id: u32, reason: String, out: &mut Vec<u8>) {
        self.close(id);
        let _ = wire::encode(&Notice::Broken { instance: id, reason }, out);
    }

    /// Runs `work` on an instance, and then files its timer.
    fn drive(
        &mut self,
        id: u32,
        out: &mut Vec<u8>,
        work: impl FnOnce(&mut Slot, i32, &mut Vec<u8>) -> Result<(), String>,
    ) {
        let Some(slot) = self.slots.get_mut(&id) else { return };
        if let Err(reason) = work(slot, self.utc_offset_s, out) {
            return self.give_up(id, reason, out);
        }
        let wanted = slot.instance.timer();
        if wanted != slot.timer {
            self.timers.remove(&(slot.timer, id));
            self.timers.extend((wanted != Time::NEVER).then_some((wanted, id)));
            slot.timer = wanted;
        }
    }
}

impl Slot {
    fn deliver(
        &mut self,
        id: u32,
        mut event: Event,
        utc_offset_s: i32,
        out: &mut Vec<u8>,
    ) -> Result<(), String> {
        match event {
            Event::LinkUp(link) => self.link = Some(link),
            Event::LinkDown => (self.link, self.wants_turn) = (None, false),
            _ => {}
        }
        loop {
            let now = clock::now();
            let unix_ms = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |span| span.as_millis() as i64);
            let actions = self.instance.handle(now, WallClock { unix_ms, utc_offset_s }, &event)?;
            self.pass_on(id, actions, out)?;
            let has_turn = self.link.is_some() && std::mem::take(&mut self.wants_turn);
            let rests = !has_turn && self.instance.timer() >= now + SHORTEST_PAUSE;
            self.restless = if rests { 0 } else { self.restless + 1 };
            if self.restless > MAX_RESTLESS {
                return Err("the driver spins: it wakes itself again and again without waiting".into());
            }
            if !has_turn {
                return Ok(());
            }
            event = Event::Turn;
        }
    }

    fn pass_on(&mut self, id: u32, mut actions: Vec<Action>, out: &mut Vec<u8>) -> Result<(), String> {
        if !self.link.is_some_and(LinkInfo::is_shared) {
            actions.retain(|action| {
                let about_turns = matches!(action, Action::TakeBus | Action::ReleaseBus);
                if about_turns {
                    self.wants_turn = matches!(action, Action::TakeBus);
                }
                !about_turns
            });
        } else if std::mem::take(&mut self.wants_turn) {
            actions.insert(0, Action::TakeBus);
        }
        if actions.is_empty() {
            return Ok(());
        }
        wire::encode(&Notice::Acted { instance: id, at: clock::now(), actions }, out)
            .map_err(|fault| format!("the driver's calls for one event made {fault}"))
    }
}
