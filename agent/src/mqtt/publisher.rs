//! Keeps the broker's retained topics equal to what the agent knows.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::Time;

use super::broker::{Broker, StateTopics};
use super::discovery::{Announced, Announcement, number_range};
use super::payload;
use super::topics::Topics;
use crate::clock;
use crate::config::{DeviceConfig, Policy};
use crate::control::Verdict;
use crate::device::Device;

/// Drivers declare entities one by one; those within this time share a discovery message.
const GATHER: Duration = Duration::from_millis(300);
/// How long Home Assistant is given to act on a discovery message.
const SETTLE: Duration = Duration::from_secs(2);
/// Discovery pauses after this many bytes until the broker has them, so that it never piles up in memory
/// or holds back a reading.
const DISCOVERY_WINDOW: usize = 128 * 1024;

/// What the broker has been told of one device.
#[derive(Debug)]
pub struct Outlet {
    pub announced: Announced,
    topics: Arc<StateTopics>,
    online: Option<bool>,
    /// The device's revision and number ranges when they were last looked at.
    seen: (u64, u64),
    announce_at: Time,
}

impl Outlet {
    pub fn new(topics: &Topics, device: &Device, announced: Announced) -> Outlet {
        let topics =
            Arc::new(StateTopics { state: topics.state(&device.key), history: topics.history(&device.key) });
        Outlet { announced, topics, online: None, seen: (device.revision, 0), announce_at: Time::ZERO }
    }

    /// Has everything published again.
    pub fn forget(&mut self) {
        self.online = None;
        self.announce_at = Time::ZERO;
    }
}

pub struct Publisher {
    pub topics: Topics,
    pub broker: Broker,
    /// The broker's address while connected.
    pub connected: Option<String>,
    /// Every retained topic that has been published and not cleared, by this run or an earlier one.
    pub retained: BTreeSet<String>,
    pub retained_changed: bool,
    /// Bytes of discovery that the broker may not have yet.
    unflushed: usize,
}

impl Publisher {
    pub fn new(topics: Topics, broker: Broker, retained: BTreeSet<String>) -> Publisher {
        Publisher { topics, broker, connected: None, retained, retained_changed: true, unflushed: 0 }
    }

    fn note(&mut self, topic: &str, retained: bool) {
        if self.retained.contains(topic) != retained {
            self.retained_changed = true;
            if retained {
                self.retained.insert(topic.to_owned())
            } else {
                self.retained.remove(topic)
            };
        }
    }

    pub fn retain(&mut self, topic: String, payload: Vec<u8>) {
        if self.connected.is_some() {
            self.note(&topic, !payload.is_empty());
            self.broker.retain(topic, payload);
        }
    }

    pub fn discover_agent(&mut self, display_name: Option<&str>) {
        let announcement = Announcement::of_agent(&self.topics, display_name);
        self.announce(announcement, &mut Announced::new());
    }

    /// Says `offline` for devices that an earlier run had and this one has not.
    pub fn disown(&self, is_known: impl Fn(&str) -> bool) {
        for topic in &self.retained {
            if self.topics.parse_availability(topic).is_some_and(|device| !is_known(device)) {
                self.broker.retain(topic.clone(), b"offline".into());
            }
        }
    }

    /// Every device's availability must have been published before.
    pub fn say_online(&mut self) {
        self.note(&self.topics.status(), true);
        self.broker.announce();
    }

    fn announce(&mut self, announcement: Announcement, announced: &mut Announced) {
        let topic = announcement.topic(&self.topics);
        for message in announcement.into_messages(announced) {
            self.unflushed += message.len();
            self.retain(topic.clone(), message);
        }
    }

    /// Whether discovery waits for `flushed`.
    pub fn is_congested(&self) -> bool {
        self.unflushed >= DISCOVERY_WINDOW
    }

    pub fn flushed(&mut self) {
        self.unflushed = 0;
    }

    pub fn wake_at(&self, outlet: &Outlet) -> Time {
        if self.connected.is_some() && !self.is_congested() { outlet.announce_at } else { Time::NEVER }
    }

    /// Publishes the device's state and availability if they are due, and says whether the latter changed.
    pub fn publish(&mut self, now: Time, policy: &Policy, device: &mut Device, outlet: &mut Outlet) -> bool {
        let online = device.is_online();
        let turned = outlet.online.replace(online) != Some(online);
        if !turned && !device.is_due(now) {
            return false;
        }
        // Old values must never be seen under `online`, nor nulls be taken for readings.
        if turned && !online {
            self.retain(self.topics.availability(&device.key), b"offline".into());
        }
        let state = payload::state(device, clock::timestamp());
        if online {
            self.broker.state(&outlet.topics, state);
        } else {
            self.retain(outlet.topics.state.clone(), state);
        }
        device.published(now);
        if turned && online {
            self.note(&outlet.topics.state, true);
            self.retain(self.topics.availability(&device.key), b"online".into());
        }
        let ranges = digest_of_ranges(policy, device);
        if std::mem::replace(&mut outlet.seen.1, ranges) != ranges {
            outlet.announce_at = outlet.announce_at.min(now + GATHER);
        }
        turned
    }

    /// Publishes the device's discovery if it is due, and says whether there is something new to remember.
    pub fn discover(
        &mut self,
        now: Time,
        config: &DeviceConfig,
        device: &mut Device,
        outlet: &mut Outlet,
    ) -> bool {
        let revised = std::mem::replace(&mut outlet.seen.0, device.revision) != device.revision;
        if revised {
            outlet.announce_at = outlet.announce_at.min(now + GATHER);
        }
        if now < self.wake_at(outlet) {
            return revised;
        }
        outlet.announce_at = Time::NEVER;
        let before = outlet.announced.clone();
        self.announce(Announcement::of_device(&self.topics, config, device), &mut outlet.announced);
        // A changed template shows only with the next state.
        device.publish_by(now + SETTLE);
        revised || before != outlet.announced
    }

    pub fn result(&self, device: &str, verdict: &Verdict) {
        self.broker.result(self.topics.result(device), serde_json::to_vec(verdict).unwrap_or_default());
    }

    /// Clears retained topics that belong to none of `devices` nor to the agent. Discovery goes first and
    /// alone, since an empty state would be an error to an entity that still exists. Gives the topics
    /// that are gone once the broker has flushed, and when to sweep again.
    pub fn sweep<'a>(&mut self, now: Time, devices: impl Iterator<Item = &'a str>) -> (Vec<String>, Time) {
        let topics = &self.topics;
        let own = [topics.status(), topics.agent_state(), topics.discovery(&topics.agent_id())];
        let of_device =
            |key| [topics.state(key), topics.availability(key), topics.discovery(&topics.device_id(key))];
        let current = BTreeSet::from_iter(devices.flat_map(of_device).chain(own));
        let (discovery, others): (Vec<_>, Vec<_>) =
            self.retained.difference(&current).cloned().partition(|topic| topic.ends_with("/config"));
        let (stale, again) =
            if discovery.is_empty() { (others, Time::NEVER) } else { (discovery, now + SETTLE) };
        for topic in &stale {
            self.broker.retain(topic.clone(), Vec::new());
        }
        (stale, again)
    }

    pub fn swept(&mut self, topics: &[String]) {
        topics.iter().for_each(|topic| self.note(topic, false));
    }
}

fn digest_of_ranges(policy: &Policy, device: &Device) -> u64 {
    let mut hasher = DefaultHasher::new();
    for (min, max) in device.slots().iter().filter_map(|slot| number_range(policy, slot)) {
        (min.to_bits(), max.to_bits()).hash(&mut hasher);
    }
    hasher.finish()
}
