//! Makes what runs equal to what the configuration wants. Starting, reloading and stopping are all this.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use busloom_plugin_api::Time;

use super::crew::Crew;
use super::port::Port;
use super::station::{Phase, Station};
use super::{Message, Site};
use crate::clock;
use crate::config::{Config, DeviceConfig};
use crate::control::Control;
use crate::equipment::Equipment;
use crate::inbox::Post;
use crate::link::Link;
use crate::store::RememberedDevice;
use crate::worker::Worker;

/// How long a station that is to end may take to write its safe values.
const RELEASE_WITHIN: Duration = Duration::from_secs(6);

/// Says what the configuration has to say, and drops what was needed only to check it.
pub(super) fn prepare(config: &mut Config) {
    for warning in std::mem::take(&mut config.warnings) {
        tracing::warn!("{warning}");
    }
    for plugin in config.plugins.values_mut() {
        plugin.description.catalogue = Vec::new();
    }
}

impl Site {
    pub(super) async fn reload(mut self, mut config: Config) -> Site {
        prepare(&mut config);
        if config.state_dir != self.config.state_dir {
            tracing::warn!("the new state_dir takes effect at the next start");
            config.state_dir = self.config.state_dir.clone();
        }
        let old = std::mem::replace(&mut self.config, config);
        let name = self.config.name.as_deref().unwrap_or(&self.publisher.topics.name).to_owned();
        if old.mqtt != self.config.mqtt || name != self.publisher.topics.name {
            self = self.change_broker(&name).await;
        } else if old.display_name != self.config.display_name {
            self.publisher.discover_agent(self.config.display_name.as_deref());
        }
        self.reload_watch().await;
        let now = clock::now();
        self.audience.watchers.grace = self.config.hold_grace;
        self.tell_watchers(now);
        self.line_up(now);
        tracing::info!("configuration reloaded");
        self
    }

    /// Ends the stations that are no longer wanted as they are, and starts those that can start.
    pub(super) fn line_up(&mut self, now: Time) {
        let wanted: HashMap<_, _> = self.config.devices.iter().map(|device| (&device.key, device)).collect();
        let mut ending = Vec::new();
        for (id, station) in self.stations.iter_mut().filter(|(_, station)| station.phase == Phase::Running) {
            let config = &station.equipment.config;
            let plugin = self.config.plugins.get(&config.driver).map(|plugin| &plugin.source);
            let reason = if self.stop_by.is_some() {
                "the agent is stopping"
            } else if wanted.get(&config.key) != Some(&config) {
                "the device's configuration has changed"
            } else if self.crews.get(&station.crew).map(|crew| &crew.source) != plugin {
                "the plugin has changed"
            } else if station.equipment.devices.iter().skip(1).any(|child| wanted.contains_key(&child.key)) {
                "a configured device now has the name of a child"
            } else {
                continue;
            };
            station.phase = Phase::Releasing(now + RELEASE_WITHIN);
            station.equipment.control.bar(reason);
            ending.push(*id);
        }
        ending.into_iter().for_each(|id| self.attend(now, id));

        let running: HashSet<_> =
            self.stations.values().map(|station| &station.equipment.config.key).collect();
        let absent = Vec::from_iter(
            self.config.devices.iter().filter(|device| !running.contains(&device.key)).cloned(),
        );
        // All that leaves goes first, and is saved: it may hold the port, the name or the counters.
        let leaving = self.stations.values().any(|station| station.phase != Phase::Running);
        if !leaving && self.closing.is_empty() && !self.keeper.is_parking() {
            absent.into_iter().for_each(|device| self.add_station(now, device));
            if self.stop_by.is_none() {
                self.keeper.forget_all_but(now, &self.config.devices);
                self.audience.sweep_at = now;
                self.wake_by(now);
            }
        } else {
            self.audience.sweep_at = Time::NEVER;
        }
    }

    fn add_station(&mut self, now: Time, config: DeviceConfig) {
        let Some(crew) = self.crew_for(&config) else { return };
        let (id, port) = (self.fresh_id(), self.port_for(&config));
        self.ports.entry(port).and_modify(|port| port.stations.push(id));
        let remembered = self.keeper.store.device(&config.key).unwrap_or_default();
        let mut devices = remembered.devices.into_iter();
        let mut root = devices.next().unwrap_or_default();
        let same_driver = remembered.driver == config.driver;
        if !same_driver {
            root = RememberedDevice { announced: root.announced, ..RememberedDevice::default() };
        }
        root.child.clear();
        let control = Control::new(self.keeper.budget(now, &config.key), self.audience.watchers);
        self.stations.insert(id, Station::new(Equipment::new(config, control), port, crew));
        let children = devices
            .filter(|device| same_driver && busloom_plugin_api::host::check_key(&device.child).is_ok());
        for device in std::iter::once(root).chain(children) {
            self.add_device(now, id, device);
        }
        self.introduce_port(now, id);
        self.attend(now, id);
    }

    fn crew_for(&mut self, device: &DeviceConfig) -> Option<u32> {
        let source = self.config.plugins.get(&device.driver)?.source.clone();
        let known = self.crews.iter().find(|(_, crew)| crew.source == source).map(|(id, _)| *id);
        known.or_else(|| {
            let id = self.fresh_id();
            let worker = Worker::start(source.clone(), Post::new(&self.inbox, id, Message::Worker));
            self.crews.insert(id, Crew { worker, source, process: None });
            Some(id)
        })
    }

    fn port_for(&mut self, device: &DeviceConfig) -> u32 {
        if let Some(id) = self.ports.iter().find(|(_, port)| port.config == device.link).map(|(id, _)| *id) {
            self.share_port(id);
            return id;
        }
        let id = self.fresh_id();
        let shared = self.config.devices.iter().filter(|other| other.link == device.link).count() > 1;
        let link = Link::start(device.link.clone(), Post::new(&self.link_inbox, id, Message::Link));
        self.ports.insert(id, Port::new(link, device.link.clone(), shared));
        id
    }

    /// Takes away a station whose driver has ended, and the port and worker that only it used.
    pub(super) fn remove_station(&mut self, now: Time, id: u32) {
        if let Some(station) = self.stations.get_mut(&id) {
            station.equipment.devices.iter_mut().for_each(|device| device.go_offline("stopped".into()));
            station.equipment.advance(now);
        }
        self.publish(now, id);
        let Some(station) = self.stations.remove(&id) else { return };
        for device in &station.equipment.devices {
            self.directory.remove(&device.key);
        }
        self.keeper.park(now, &station);
        self.wake_by(now);
        if self.stations.values().all(|other| other.crew != station.crew) {
            self.crews.remove(&station.crew);
        }
        self.ports.entry(station.port).and_modify(|port| port.stations.retain(|user| *user != id));
        if self.ports.get(&station.port).is_some_and(|port| port.stations.is_empty())
            && let Some(Port { link, config, .. }) = self.ports.remove(&station.port)
        {
            self.closing.push(config.address.clone());
            self.post_when(async {
                link.close().await;
                Some(Message::LinkClosed(config.address))
            });
        }
    }
}
