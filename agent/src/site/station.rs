//! A configured device at work: its equipment, its driver instance, and its topics.

use std::time::Duration;

use busloom_plugin_api::host::{Action, Event, Opening, Side};
use busloom_plugin_api::{Level, Status, Time};

use super::Site;
use crate::backoff::Backoff;
use crate::device::Device;
use crate::equipment::{Equipment, MAX_CHILDREN};
use crate::mqtt::publisher::Outlet;
use crate::store::RememberedDevice;

/// How long a driver has for its last words.
const LAST_WORDS: Duration = Duration::from_secs(2);
/// A driver that has run this long starts again quickly after a failure.
const PROVEN: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    Running,
    /// It is to end: safe values are being written, until then at most.
    Releasing(Time),
    /// Its driver has been told to stop, and has until then.
    Stopping(Time),
}

pub(super) struct Station {
    pub equipment: Equipment,
    /// One for each of the equipment's devices.
    pub outlets: Vec<Outlet>,
    pub port: u32,
    pub crew: u32,
    pub instance: Option<u32>,
    pub phase: Phase,
    /// When its turn on a shared bus must be over.
    pub turn_ends: Time,
    /// Whether the state directory lacks something of its declaration.
    pub unsaved: bool,
    pub wake_at: Time,
    opened: Time,
    reopen_at: Time,
    reopen: Backoff,
}

impl Station {
    pub fn new(equipment: Equipment, port: u32, crew: u32) -> Station {
        Station {
            equipment,
            outlets: Vec::new(),
            port,
            crew,
            instance: None,
            phase: Phase::Running,
            turn_ends: Time::NEVER,
            unsaved: false,
            wake_at: Time::ZERO,
            opened: Time::ZERO,
            reopen_at: Time::ZERO,
            reopen: Backoff::new(Duration::from_millis(250), Duration::from_secs(60)),
        }
    }
}

impl Site {
    /// Gives a station its configured device or a child, unless that cannot have a name of its own.
    pub(super) fn add_device(&mut self, now: Time, id: u32, remembered: RememberedDevice) -> Option<usize> {
        let station = self.stations.get_mut(&id)?;
        let (equipment, child) = (&mut station.equipment, remembered.child);
        let index = equipment.devices.len();
        let key = if index == 0 {
            equipment.config.key.clone()
        } else {
            format!("{}_{child}", equipment.config.key)
        };
        if index > MAX_CHILDREN {
            equipment.say(now, Level::Warn, &format!("children beyond the first {MAX_CHILDREN} are ignored"));
            return None;
        }
        if index > 0
            && (self.directory.contains_key(&key) || self.config.devices.iter().any(|other| other.key == key))
        {
            equipment.say(
                now,
                Level::Warn,
                &format!("its child {child} is ignored, as {key} is another device's name"),
            );
            return None;
        }
        let mut device =
            Device::new(now, key.clone(), child, equipment.config.interval, self.keeper.totals(&key));
        device.remember(remembered.identity, remembered.entities);
        station.outlets.push(Outlet::new(&self.publisher.topics, &device, remembered.announced));
        equipment.devices.push(device);
        self.directory.insert(key, (id, index));
        Some(index)
    }

    pub(super) fn tell(&self, id: u32, event: Event) {
        let Some(station) = self.stations.get(&id) else { return };
        if let Some((crew, instance)) = self.crews.get(&station.crew).zip(station.instance) {
            crew.worker.send(instance, event);
        }
    }

    /// Carries out what a station's driver did.
    pub(super) fn act(&mut self, now: Time, id: u32, action: Action) {
        let Some(station) = self.stations.get_mut(&id) else { return };
        let index = match &action {
            Action::TakeBus
            | Action::ReleaseBus
            | Action::Send(_)
            | Action::SendFrame(_)
            | Action::Reconnect
            | Action::BadFrame => return self.use_port(now, id, action),
            Action::Done if matches!(station.phase, Phase::Stopping(_)) => {
                return self.close_driver(now, id, "stopped");
            }
            Action::Done => return self.break_driver(now, id, "it stopped by itself"),
            Action::Identify { child, .. }
            | Action::Declare { child, .. }
            | Action::Report { child, .. }
            | Action::Offline { child, .. } => station.equipment.find(child).or_else(|| {
                self.add_device(
                    now,
                    id,
                    RememberedDevice { child: child.clone(), ..RememberedDevice::default() },
                )
            }),
            _ => Some(0),
        };
        // Two frames can arrive in one piece, and each gets its own state.
        if let (Action::Report { readings, .. }, Some(index)) = (&action, index)
            && self.stations[&id].equipment.devices[index].would_skip(now, readings)
        {
            self.publish(now, id);
        }
        if let Some((station, index)) = self.stations.get_mut(&id).zip(index) {
            station.equipment.act(now, index, action);
        }
    }

    fn open_driver(&mut self, now: Time, id: u32) {
        let instance = self.fresh_id();
        let Some(station) = self.stations.get_mut(&id) else { return };
        let Some(crew) = self.crews.get(&station.crew) else { return };
        let config = &station.equipment.config;
        let interval_ms = u32::try_from(config.interval.as_millis()).unwrap_or(u32::MAX);
        let (options, link_id) = (config.options.clone(), station.port.into());
        crew.worker.open(instance, Opening { side: Side::Driver, options, interval_ms, link_id });
        (station.instance, station.opened) = (Some(instance), now);
        self.instances.insert(instance, id);
        self.introduce_port(now, id);
    }

    /// Ends a station's driver instance, frees its bus and gives its commands their results.
    pub(super) fn close_driver(&mut self, now: Time, id: u32, reason: &str) {
        let Some(station) = self.stations.get_mut(&id) else { return };
        if let Some(instance) = station.instance.take() {
            self.instances.remove(&instance);
            if let Some(crew) = self.crews.get(&station.crew) {
                crew.worker.close(instance);
            }
        }
        station.equipment.driver_ended(now, reason);
        self.use_port(now, id, Action::ReleaseBus);
    }

    /// Takes a station offline because of its driver, which is opened again after a pause.
    pub(super) fn break_driver(&mut self, now: Time, id: u32, cause: &str) {
        self.close_driver(now, id, cause);
        let Some(station) = self.stations.get_mut(&id) else { return };
        self.watch.iter_mut().for_each(|watch| watch.driver_failed(station.crew, cause));
        if now - station.opened > PROVEN {
            station.reopen.reset();
        }
        station.reopen_at = now + station.reopen.pause();
        let reason =
            format!("the driver {} failed and is started again: {cause}", station.equipment.config.driver);
        station.equipment.lose(now, &reason);
    }

    /// Does whatever a station has to do now. It is called after everything that concerns one.
    pub(super) fn attend(&mut self, now: Time, id: u32) {
        let mut wake_at = self.tend_driver(now, id);
        let Some(station) = self.stations.get_mut(&id) else { return };
        if let Some(write) = station.equipment.advance(now) {
            self.tell(id, Event::Command(write));
        }
        wake_at = wake_at.min(self.wind_down(now, id)).min(self.publish(now, id));
        let Some(station) = self.stations.get_mut(&id) else { return };
        station.wake_at = wake_at.min(station.equipment.wake_at());
        self.wake_at = self.wake_at.min(station.wake_at);
        if station.phase != Phase::Running && station.instance.is_none() {
            self.remove_station(now, id);
        }
    }

    /// Opens a driver that is due and ends one that is stuck. Gives the time to look again.
    fn tend_driver(&mut self, now: Time, id: u32) -> Time {
        let Some(station) = self.stations.get(&id) else { return Time::NEVER };
        if station.equipment.control.is_stuck(now) {
            self.break_driver(now, id, "it gave a command no result");
        } else if now >= station.turn_ends {
            self.break_driver(now, id, "it kept the bus for too long");
        }
        let Some(station) = self.stations.get(&id) else { return Time::NEVER };
        let ready = self.crews.get(&station.crew).is_some_and(|crew| crew.process.is_some());
        if station.instance.is_some() || !ready || station.phase != Phase::Running {
            return station.turn_ends;
        }
        if now < station.reopen_at {
            return station.reopen_at;
        }
        self.open_driver(now, id);
        Time::NEVER
    }

    /// Takes a station that is to end through its phases. Gives the time to look again.
    fn wind_down(&mut self, now: Time, id: u32) -> Time {
        let Some(station) = self.stations.get_mut(&id) else { return Time::NEVER };
        match station.phase {
            Phase::Running => Time::NEVER,
            Phase::Releasing(until) if now < until && !station.equipment.control.is_settled() => until,
            Phase::Releasing(_) => {
                station.phase = Phase::Stopping(now + LAST_WORDS);
                station.equipment.control.disconnect("the driver is stopping");
                self.tell(id, Event::Stop);
                now + LAST_WORDS
            }
            Phase::Stopping(until) if now < until => until,
            Phase::Stopping(_) => {
                self.close_driver(now, id, "it did not stop in time");
                Time::NEVER
            }
        }
    }

    /// Publishes what has changed at a station. Gives the time to look again.
    pub(super) fn publish(&mut self, now: Time, id: u32) -> Time {
        let Some(Station { equipment, outlets, unsaved, .. }) = self.stations.get_mut(&id) else {
            return Time::NEVER;
        };
        let verdicts = equipment.control.take_verdicts();
        let policy = &equipment.config.policy;
        // The state that a write brought about comes before its result, whatever holds states back.
        if !policy.min_interval.is_zero() || !policy.deadband.is_empty() {
            for verdict in verdicts.iter().filter(|verdict| verdict.status != Status::Refused) {
                equipment.devices[verdict.device].publish_by(now);
            }
        }
        let (mut wake_at, mut turned) = (Time::NEVER, std::mem::take(&mut equipment.presence_changed));
        for (device, outlet) in equipment.devices.iter_mut().zip(outlets) {
            turned |= self.publisher.publish(now, policy, device, outlet);
            *unsaved |= self.publisher.discover(now, &equipment.config, device, outlet);
            wake_at = wake_at.min(self.publisher.wake_at(outlet));
        }
        for verdict in verdicts {
            self.publisher.result(&equipment.devices[verdict.device].key, &verdict);
            equipment.tell_of(now, &verdict);
            if let Some(watch) = &mut self.watch {
                watch.result(now, &equipment.devices[verdict.device].key, verdict);
            }
        }
        if *unsaved || self.publisher.retained_changed {
            self.wake_at = self.wake_at.min(self.keeper.note_change(now));
        }
        if turned {
            self.note_presence(now);
        }
        self.drain_discovery();
        wake_at
    }
}
