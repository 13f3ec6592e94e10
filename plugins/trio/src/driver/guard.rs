//! Which modules may run. Every other one is owed an "off".
//!
//! A module gets a hold from a user's "on" alone. Once it has lost it, for whatever reason, only another
//! such command brings it back.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::Time;

use crate::frame::Target;
use crate::settings::REFRESH;
use crate::status::{self, Status};

/// An "off" is repeated until it is acknowledged, this often and this far apart.
const TRIES: u8 = 5;
const RETRY: Duration = Duration::from_millis(400);
/// Just after "on", the status may still be the one from before.
const SETTLING: Duration = Duration::from_secs(2);
/// A module that has not started by then must not start later.
const STARTING: Duration = Duration::from_secs(30);
/// A hold that the agent has stopped repeating ends even if its release never arrives.
const UNREFRESHED: Duration = REFRESH.saturating_mul(6);

struct Hold {
    /// Whose `output` was switched on: the group's, or the module's own.
    owner: Target,
    since: Time,
    refreshed: Time,
    has_run: bool,
}

struct Debt {
    tries: u8,
    due: Time,
}

#[derive(Default)]
pub struct Guard {
    group: u8,
    holds: BTreeMap<u8, Hold>,
    debts: BTreeMap<u8, Debt>,
    /// Nothing but "off" is sent until one is answered.
    blind: bool,
    /// An "on" was sent, and not every module has acknowledged an "off" since.
    live: bool,
    /// One last "off" is owed before the bus is left to another controller.
    parting: bool,
    /// Counts the events that void the checks of a command under way.
    upsets: u64,
    /// Why a hold last ended.
    ended: String,
    news: Vec<String>,
}

impl Guard {
    pub fn new(group: u8) -> Guard {
        Guard { group, ..Guard::default() }
    }

    pub fn is_blind(&self) -> bool {
        self.blind
    }

    pub fn is_live(&self) -> bool {
        self.live
    }

    pub fn upsets(&self) -> u64 {
        self.upsets
    }

    pub fn owner(&self, address: u8) -> Option<Target> {
        self.holds.get(&address).map(|hold| hold.owner)
    }

    pub fn owes(&self, address: u8) -> bool {
        self.debts.contains_key(&address)
    }

    pub fn owes_off(&self) -> bool {
        self.blind || self.parting || !self.debts.is_empty()
    }

    pub fn due_off(&self, now: Time) -> Option<Target> {
        let group = Target::Group(self.group);
        if self.blind || self.parting {
            return Some(group);
        }
        let (address, _) = self.debts.iter().find(|(_, debt)| debt.due <= now)?;
        Some(if self.holds.is_empty() { group } else { Target::Module(*address) })
    }

    /// Lines for the log.
    pub fn take_news(&mut self) -> Vec<String> {
        std::mem::take(&mut self.news)
    }

    /// Lets these modules run. To be called as "on" is sent.
    pub fn hold(&mut self, owner: Target, addresses: &[u8], now: Time) {
        self.live = true;
        self.ended = "a later command took its place".into();
        for address in addresses {
            self.debts.remove(address);
            let fresh = Hold { owner, since: now, refreshed: now, has_run: false };
            let hold = self.holds.entry(*address).or_insert(fresh);
            (hold.owner, hold.refreshed) = (owner, now);
        }
    }

    /// The modules that `owner` still holds, or why there are none.
    pub fn refresh(&mut self, owner: Target, now: Time) -> Result<Vec<u8>, String> {
        let mut held = Vec::new();
        for (address, hold) in self.holds.iter_mut().filter(|(_, hold)| hold.owner == owner) {
            hold.refreshed = now;
            held.push(*address);
        }
        match (held.is_empty(), self.ended.as_str()) {
            (false, _) => Ok(held),
            (true, "") => Err("it has not been switched on since the driver started".into()),
            (true, ended) => Err(format!("{ended}. Switch the output on again.")),
        }
    }

    /// Switches these modules off, as was asked.
    pub fn release(&mut self, addresses: &[u8]) {
        for address in addresses {
            if self.holds.remove(address).is_some() {
                self.ended = "it was switched off".into();
            }
            self.debts.entry(*address).or_insert(Debt { tries: TRIES, due: Time::ZERO });
        }
    }

    /// Switches these modules off although nobody asked.
    fn trip(&mut self, addresses: &[u8], reason: &str) {
        let held = addresses.iter().any(|address| self.holds.contains_key(address));
        self.release(addresses);
        self.upsets += 1;
        if held {
            self.ended = reason.into();
            self.news.push(format!("switching off: {reason}"));
        }
    }

    pub fn trip_all(&mut self, reason: &str) {
        self.trip(&self.holds.keys().copied().collect::<Vec<_>>(), reason);
    }

    pub fn lose_contact(&mut self, reason: &str) {
        self.trip_all(reason);
        self.blind = true;
    }

    /// Leaves the bus to another controller. Its requests feed the watchdog, so what was switched on from
    /// here would run for ever; what it runs itself is not touched.
    pub fn give_way(&mut self) {
        self.trip_all("another controller is on the bus");
        self.debts.clear();
        (self.blind, self.parting) = (false, std::mem::take(&mut self.live));
    }

    /// A module answers for the first time, or again. It may have timed out and be starting by itself.
    pub fn note_arrival(&mut self, address: u8) {
        self.debts.remove(&address);
        self.trip(&[address], "");
        if !self.holds.is_empty() {
            self.news.push(format!("module {address} has joined, and stays off until the next \"on\""));
        }
    }

    /// A module that no longer answers may still hear, and the reads for the others keep it running.
    pub fn note_departure(&mut self, address: u8) {
        self.upsets += 1;
        if self.holds.contains_key(&address) {
            self.trip(&[address], &format!("module {address} stopped answering"));
        }
    }

    pub fn note_off_sent(&mut self, target: Target, now: Time) {
        self.parting = false;
        self.debts.retain(|address, debt| {
            if !matches!(target, Target::Module(one) if one != *address) {
                (debt.tries, debt.due) = (debt.tries.saturating_sub(1), now + RETRY);
            }
            debt.tries > 0
        });
    }

    /// The modules have heard an "off", whatever they made of it.
    pub fn note_contact(&mut self) {
        self.blind = false;
    }

    pub fn note_off_acknowledged(&mut self, address: u8) {
        self.debts.remove(&address);
        self.live &= self.owes_off() || !self.holds.is_empty();
    }

    /// Without an "off", the modules could start again as the button is released.
    pub fn note_emergency_stop(&mut self, address: u8) {
        if !self.holds.is_empty() {
            self.trip_all(&format!("module {address} reports an emergency stop"));
        }
    }

    pub fn note_status(&mut self, address: u8, status: Status, now: Time) {
        let running = status.running() == Some(true);
        let Some(hold) = self.holds.get_mut(&address) else {
            if running {
                self.release(&[address]);
            }
            return;
        };
        if now - hold.since < SETTLING {
            return;
        }
        hold.has_run |= running;
        let trouble = match running {
            _ if status.has(status::TIMED_OUT) => "timed out",
            false if hold.has_run => "has stopped by itself",
            false if now - hold.since >= STARTING => "did not start",
            _ => return,
        };
        self.trip(&[address], &format!("module {address} {trouble}"));
    }

    pub fn review(&mut self, now: Time) {
        let stale = self.holds.iter().filter(|(_, hold)| now - hold.refreshed >= UNREFRESHED);
        let stale: Vec<u8> = stale.map(|(address, _)| *address).collect();
        if !stale.is_empty() {
            self.trip(&stale, "the hold was no longer repeated");
        }
    }
}
