//! The bench's event loop. A paced link goes through it once for each byte, in an unoptimized build, so it
//! keeps what would otherwise be looked up each time.

use super::{Bench, Party};
use crate::host::{Action, Event, Instance, Side};
use crate::testing::{Direction, Packet};
use crate::{LinkInfo, Time, WallClock};

/// More events than this without the clock moving are a driver that spins.
const MAX_EVENTS_AT_ONCE: u32 = 1_000_000;

impl Bench {
    /// For after an instance has come or gone.
    pub(super) fn count_parties(&mut self) {
        let living = (0..self.parties.len()).filter(|index| self.parties[*index].instance.is_some());
        (self.simulators, self.drivers) =
            living.partition(|index| self.parties[*index].side == Side::Simulator);
        self.find_next_timer();
    }

    fn find_next_timer(&mut self) {
        let timers = self.parties.iter().filter_map(|party| party.instance.as_ref().map(Instance::timer));
        self.next_timer = timers.min().unwrap_or(Time::NEVER);
    }

    /// Handles all that is due without moving the clock.
    pub(super) fn settle(&mut self) {
        for _ in 0..MAX_EVENTS_AT_ONCE {
            let Some((index, event)) = self.next_event() else { return };
            let unix_ms = self.epoch.unix_ms + (self.now.as_micros() / 1000) as i64;
            let Some(instance) = &mut self.parties[index].instance else { continue };
            let timer = instance.timer();
            let actions = instance.handle(self.now, WallClock { unix_ms, ..self.epoch }, &event);
            if instance.timer() != timer {
                self.find_next_timer();
            }
            for action in actions.unwrap_or_else(|fault| panic!("{fault}")) {
                self.act(index, action);
            }
        }
        panic!("an instance spins without letting time pass");
    }

    fn next_event(&mut self) -> Option<(usize, Event)> {
        while self.pending.is_empty() {
            if self.links_changed {
                self.update_links();
                self.links_changed = false;
                continue;
            }
            if let Some(index) = self.bus.grant(|index| self.parties[index].record.open_command.is_some()) {
                return Some((index, Event::Turn));
            }
            if self.wire.next_arrival() > self.now {
                if self.next_timer > self.now {
                    return None;
                }
                let due = |party: &Party| party.instance.as_ref().is_some_and(|it| it.timer() <= self.now);
                return self.parties.iter().position(due).map(|index| (index, Event::Timer));
            }
            let (direction, packet) = self.wire.take_arrival()?;
            self.deliver(direction, packet);
        }
        self.pending.pop_front()
    }

    fn update_links(&mut self) {
        for index in 0..self.parties.len() {
            let open = self.link_open || self.parties[index].side == Side::Simulator;
            if std::mem::replace(&mut self.parties[index].linked, open) != open {
                let link = LinkInfo::new(self.drivers.len() > 1, self.tcp);
                self.bus.release(index);
                self.pending.push_back((index, if open { Event::LinkUp(link) } else { Event::LinkDown }));
            }
        }
    }

    fn deliver(&mut self, direction: Direction, packet: Packet) {
        let holder = self.bus.holder();
        let hearers = match (direction, &packet) {
            (Direction::ToDevice, _) => self.simulators.as_slice(),
            (Direction::ToDriver, Packet::Bytes(_)) if self.drivers.len() > 1 => holder.as_slice(),
            (Direction::ToDriver, _) => &self.drivers,
        };
        let event = match packet {
            Packet::Frame(frame) => Event::Frame(frame),
            Packet::Bytes(bytes) => Event::Bytes(bytes),
        };
        let Some((last, others)) = hearers.split_last() else { return };
        for index in others.iter().filter(|index| self.parties[**index].linked) {
            self.pending.push_back((*index, event.clone()));
        }
        if self.parties[*last].linked {
            self.pending.push_back((*last, event));
        }
    }

    pub(super) fn transmit(&mut self, direction: Direction, packet: Packet) {
        let script = self.script.as_mut().filter(|_| direction == Direction::ToDevice);
        let answers = script.map(|script| script(&packet)).unwrap_or_default();
        self.wire.send(self.now, direction, packet);
        for answer in answers {
            self.wire.send(self.now, Direction::ToDriver, answer);
        }
    }

    fn act(&mut self, index: usize, mut action: Action) {
        action.check().unwrap_or_else(|fault| panic!("{fault}"));
        let simulator = self.parties[index].side == Side::Simulator;
        let direction = if simulator { Direction::ToDriver } else { Direction::ToDevice };
        match action {
            Action::TakeBus => self.bus.take(index),
            Action::ReleaseBus => self.bus.release(index),
            Action::Send(bytes) => {
                let may_send = simulator || self.drivers.len() == 1 || self.bus.holder() == Some(index);
                assert!(may_send, "bytes were sent out of turn");
                self.transmit(direction, Packet::Bytes(bytes));
            }
            Action::SendFrame(frame) => self.transmit(direction, Packet::Frame(frame)),
            Action::Reconnect => {
                self.wire.cut();
                self.link_open = false;
                self.update_links();
                (self.link_open, self.links_changed) = (true, true);
                self.parties[index].record.note(self.now, action);
            }
            other => self.parties[index].record.note(self.now, other),
        }
    }
}
