//! A driver on the clock of a recording. `record` and `replay` both feed it the entries of the file, so
//! that it sees the same events at the same times in both.

use std::time::Duration;

use busloom_plugin_api::host::{Action, Event, Opening, Side};
use busloom_plugin_api::{LinkInfo, Time, WallClock};

use super::{Entry, Header};
use crate::catalog::PluginSource;
use crate::link::Packet;
use crate::readout::{Readout, Remark};
use crate::worker::Stepper;

/// Like a real clock, this one does not start at zero.
const START: Time = Time::from_micros(1_000_000_000);
/// A driver that needs this many events to get through a second is spinning.
const MAX_WAKES: u32 = 20_000;

/// What the driver did.
#[derive(Debug)]
pub enum Effect {
    Send(Packet),
    Reconnect,
    Remark(Remark),
    Done,
}

pub struct Session {
    driver: Stepper,
    started: WallClock,
    link: LinkInfo,
    readout: Readout,
    now: Duration,
    linked: bool,
    wants_turn: bool,
    /// A second of the clock, and the driver's own events in it so far.
    wakes: (u64, u32),
}

impl Session {
    pub fn open(source: &PluginSource, header: &Header) -> Result<Session, String> {
        let (options, interval_ms) = (header.options.clone(), header.interval_ms);
        Ok(Session {
            driver: Stepper::open(source, Opening { side: Side::Driver, options, interval_ms, link_id: 0 })?,
            started: header.started,
            link: LinkInfo::new(false, header.is_tcp()),
            readout: Readout::default(),
            now: Duration::ZERO,
            linked: false,
            wants_turn: false,
            wakes: (0, 0),
        })
    }

    /// When the driver wants to be woken.
    pub fn timer(&self) -> Option<Duration> {
        Some(self.driver.timer()).filter(|at| *at != Time::NEVER).map(|at| (at - START).max(self.now))
    }

    /// Fires the timer, at its own time, if it is due by `limit`. Says whether it was.
    pub fn wake(&mut self, limit: Duration, effects: &mut Vec<(Duration, Effect)>) -> Result<bool, String> {
        let Some(due) = self.timer().filter(|due| *due <= limit) else { return Ok(false) };
        self.now = due;
        self.deliver(Event::Timer, effects).map(|()| true)
    }

    /// First [`wake`](Self::wake) it for all that was due and punctual.
    pub fn apply(
        &mut self,
        at: Duration,
        entry: Entry,
        effects: &mut Vec<(Duration, Effect)>,
    ) -> Result<(), String> {
        self.now = at;
        let event = match entry {
            Entry::Up if !self.linked => {
                self.linked = true;
                Event::LinkUp(self.link)
            }
            Entry::Down if self.linked => {
                (self.linked, self.wants_turn) = (false, false);
                Event::LinkDown
            }
            Entry::Received(packet) if self.linked => packet.into(),
            Entry::Late(_) if self.timer() == Some(at) => Event::Timer,
            Entry::Stop => Event::Stop,
            _ => return Ok(()),
        };
        self.deliver(event, effects)
    }

    fn deliver(&mut self, mut event: Event, effects: &mut Vec<(Duration, Effect)>) -> Result<(), String> {
        let unix_ms = self.started.unix_ms.saturating_add(self.now.as_millis() as i64);
        loop {
            if matches!(event, Event::Timer | Event::Turn) {
                self.count_wake()?;
            }
            for action in self.driver.step(START + self.now, WallClock { unix_ms, ..self.started }, event)? {
                effects.extend(self.effect(action).map(|effect| (self.now, effect)));
            }
            if !(self.linked && std::mem::take(&mut self.wants_turn)) {
                return Ok(());
            }
            event = Event::Turn;
        }
    }

    fn count_wake(&mut self) -> Result<(), String> {
        let (second, count) = self.wakes;
        self.wakes = (self.now.as_secs(), if second == self.now.as_secs() { count + 1 } else { 1 });
        if self.wakes.1 > MAX_WAKES {
            Err("the driver spins without letting time pass".into())
        } else {
            Ok(())
        }
    }

    fn effect(&mut self, action: Action) -> Option<Effect> {
        match action {
            Action::TakeBus | Action::ReleaseBus => {
                self.wants_turn = action == Action::TakeBus;
                None
            }
            Action::Send(bytes) => Some(Effect::Send(Packet::Bytes(bytes))),
            Action::SendFrame(frame) => Some(Effect::Send(Packet::Frame(frame))),
            Action::Reconnect => Some(Effect::Reconnect),
            Action::Done => Some(Effect::Done),
            other => self.readout.note(other).map(Effect::Remark),
        }
    }
}
