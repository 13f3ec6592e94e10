//! One device's entities and latest values. This is plain logic that is handed the time.

mod counter;
mod energy;
mod slot;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::host::{Declaration, Identity};
use busloom_plugin_api::{Time, Value};

pub use slot::Slot;

use crate::config::Policy;
use crate::store::Totals;

pub const MAX_ENTITIES: usize = 1024;
/// An unchanged state is repeated after this long, which keeps the promise of once a minute.
const HEARTBEAT: Duration = Duration::from_secs(55);
/// A remembered entity that the driver has not declared after this long online is no longer there.
const FORGET_AFTER: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, PartialEq)]
pub enum Presence {
    /// Nothing has been heard yet, and it is too early to call that a fault.
    Awaited,
    Online,
    /// With the cause and the cure.
    Offline(String),
}

#[derive(Debug)]
pub struct Device {
    /// Its name in topics.
    pub key: String,
    /// Its name for the driver; empty for a configured device.
    pub child: String,
    pub identity: Identity,
    /// Rises whenever the identity or the entities change.
    pub revision: u64,
    /// Roughly the memory that its declarations take, in bytes.
    pub weight: usize,
    /// Sorted by key.
    slots: Vec<Slot>,
    presence: Presence,
    /// When it last reported, or when the wait for it began.
    heard: Time,
    online_since: Time,
    default_silence: Duration,
    /// Totals of entities that are not declared at the moment.
    idle_totals: Totals,
    /// Nothing expires before this.
    check_at: Time,
    publish_at: Time,
    published_at: Time,
}

impl Device {
    pub fn new(now: Time, key: String, child: String, interval: Duration, totals: Totals) -> Device {
        Device {
            key,
            child,
            identity: Identity::default(),
            revision: 0,
            weight: 0,
            slots: Vec::new(),
            presence: Presence::Awaited,
            heard: now,
            online_since: now,
            default_silence: Identity::default_silence(interval),
            idle_totals: totals,
            check_at: now,
            publish_at: Time::NEVER,
            published_at: Time::ZERO,
        }
    }

    /// Takes over what an earlier run knew, until the driver declares it again.
    pub fn remember(&mut self, identity: Identity, entities: Vec<Arc<Declaration>>) {
        self.identity = identity;
        for entity in entities.into_iter().filter(|entity| entity.check().is_ok()) {
            let _ = self.declare(Arc::unwrap_or_clone(entity));
        }
        self.undeclare();
    }

    pub fn presence(&self) -> &Presence {
        &self.presence
    }

    pub fn is_online(&self) -> bool {
        self.presence == Presence::Online
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn slot(&self, key: &str) -> Option<&Slot> {
        self.find(key).ok().map(|index| &self.slots[index])
    }

    fn find(&self, key: &str) -> Result<usize, usize> {
        self.slots.binary_search_by(|slot| slot.entity.key.as_str().cmp(key))
    }

    fn silence(&self) -> Duration {
        match self.identity.silence_ms {
            0 => self.default_silence,
            millis => Duration::from_millis(millis.into()),
        }
    }

    pub fn identify(&mut self, identity: Identity) {
        let before = self.identity.clone();
        self.identity.merge(identity);
        if self.identity != before {
            self.revision += 1;
            self.check_at = Time::ZERO;
        }
    }

    /// Adds or replaces an entity, and says whether the running driver declares it for the first time.
    pub fn declare(&mut self, entity: Declaration) -> Result<bool, String> {
        let index = match self.find(&entity.key) {
            Ok(index) if *self.slots[index].entity == entity => index,
            Ok(index) => {
                self.weight = self.weight + weight(&entity) - weight(&self.slots[index].entity);
                self.slots[index].redeclare(entity);
                self.revision += 1;
                self.check_at = Time::ZERO;
                index
            }
            Err(_) if self.slots.len() >= MAX_ENTITIES => {
                return Err(format!("a device has at most {MAX_ENTITIES} entities"));
            }
            Err(index) => {
                let total = self.idle_totals.remove(&entity.key);
                self.weight += weight(&entity);
                self.slots.insert(index, Slot::new(entity, total));
                self.revision += 1;
                index
            }
        };
        Ok(!std::mem::replace(&mut self.slots[index].declared, true))
    }

    /// The driver has ended; the next one declares anew.
    pub fn undeclare(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.declared = false);
    }

    /// Takes a driver's readings. What is wrong with one of them is returned and costs only that one.
    pub fn report(&mut self, now: Time, readings: Vec<(String, Value)>, policy: &Policy) -> Option<String> {
        if !self.is_online() {
            self.presence = Presence::Online;
            self.online_since = now;
            self.publish_at = now;
        }
        self.heard = now;
        let silence = self.silence();
        self.check_at = self.check_at.min(now + silence);
        let mut fault = None;
        for (key, value) in readings {
            let Some(slot) = self.find(&key).ok().map(|index| &mut self.slots[index]) else {
                fault = Some(format!("the driver reported {key:.80?}, which it has not declared"));
                continue;
            };
            if !slot.take(now, value) {
                fault = Some(format!("the driver reported a value that does not fit {key}"));
            }
            self.check_at = self.check_at.min(slot.expires(silence));
            if slot.is_news(policy.deadband.get(&key).copied()) {
                // That a value has become unknown is never held back.
                let pause = if slot.value == Value::Null { Duration::ZERO } else { policy.min_interval };
                self.publish_at = self.publish_at.min(self.published_at + pause);
            }
        }
        self.integrate(now);
        fault
    }

    fn integrate(&mut self, now: Time) {
        for index in 0..self.slots.len() {
            let Some(source) = &self.slots[index].entity.source else { continue };
            let Some(power) = self.slot(&source.key).filter(|power| power.at == now) else { continue };
            let (watts, lifetime) = (power.value.number(), power.lifetime(self.silence()));
            self.slots[index].integrate(now, watts, lifetime);
        }
    }

    /// Whether these readings would replace a value that is due and has not been published yet.
    pub fn would_skip(&self, now: Time, readings: &[(String, Value)]) -> bool {
        self.is_due(now)
            && readings.iter().any(|(key, _)| self.slot(key).is_some_and(|slot| slot.is_news(None)))
    }

    /// Drops a value from before `since`, because a write may have changed it unseen.
    pub fn doubt(&mut self, key: &str, since: Time) {
        if let Some(slot) =
            self.find(key).ok().map(|index| &mut self.slots[index]).filter(|slot| slot.at <= since)
        {
            slot.clear();
            self.publish_by(Time::ZERO);
        }
    }

    pub fn go_offline(&mut self, reason: String) {
        if self.is_online() {
            self.slots.iter_mut().for_each(Slot::clear);
            self.publish_at = Time::ZERO;
        }
        self.presence = Presence::Offline(reason);
    }

    /// Its link or its driver is back, so an earlier reason no longer holds.
    pub fn await_again(&mut self, now: Time) {
        if !self.is_online() {
            self.presence = Presence::Awaited;
            self.heard = now;
            self.check_at = now;
        }
    }

    /// Lets values expire. Gives the length of the silence if the device has been silent for too long.
    pub fn expire(&mut self, now: Time) -> Option<Duration> {
        if now < self.check_at {
            return None;
        }
        self.check_at = Time::NEVER;
        let silence = self.silence();
        if matches!(self.presence, Presence::Offline(_)) {
            return None;
        }
        if now >= self.heard + silence {
            return Some(silence);
        }
        if self.is_online() && now - self.online_since >= FORGET_AFTER {
            self.forget_undeclared();
        }
        self.check_at = self.heard + silence;
        for slot in &mut self.slots {
            if slot.expires(silence) <= now {
                slot.clear();
                self.publish_at = now;
            }
            self.check_at = self.check_at.min(slot.expires(silence));
        }
        None
    }

    fn forget_undeclared(&mut self) {
        for slot in self.slots.extract_if(.., |slot| !slot.declared) {
            let total = slot.total().filter(|_| self.idle_totals.len() < MAX_ENTITIES);
            self.idle_totals.extend(total.map(|total| (slot.entity.key.clone(), total)));
            self.weight -= weight(&slot.entity);
            self.revision += 1;
        }
    }

    pub fn wake_at(&self) -> Time {
        self.check_at.min(self.publish_at)
    }

    /// Brings the next state document forward.
    pub fn publish_by(&mut self, at: Time) {
        if self.is_online() {
            self.publish_at = self.publish_at.min(at);
        }
    }

    pub fn is_due(&self, now: Time) -> bool {
        now >= self.publish_at
    }

    /// Notes that the present values have been published.
    pub fn published(&mut self, now: Time) {
        self.slots.iter_mut().for_each(Slot::published);
        self.published_at = now;
        self.publish_at = if self.is_online() { now + HEARTBEAT } else { Time::NEVER };
    }

    /// What its counters stand at, for the state directory.
    pub fn totals(&self) -> Totals {
        let declared = self.slots.iter().filter_map(|slot| Some((slot.entity.key.clone(), slot.total()?)));
        self.idle_totals.clone().into_iter().chain(declared).collect()
    }

    /// Whether integrated energy waits to be saved.
    pub fn has_unsaved_energy(&self) -> bool {
        self.slots.iter().any(Slot::has_unsaved_energy)
    }

    /// These totals are on disk, so a crash can no longer take them back and they may be published.
    pub fn saved(&mut self, now: Time, totals: &Totals) {
        let online = self.is_online();
        let mut news = false;
        for slot in &mut self.slots {
            news |= totals.get(&slot.entity.key).is_some_and(|total| slot.saved(*total, online));
        }
        if news {
            self.publish_by(now);
        }
    }
}

fn weight(entity: &Declaration) -> usize {
    512 + entity.choices.iter().map(|(_, word)| 48 + word.len()).sum::<usize>()
}
