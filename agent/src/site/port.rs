//! A link with the stations that use it, and whose turn it is.

use std::time::Duration;

use busloom_plugin_api::host::{Action, Bus, Event};
use busloom_plugin_api::{Level, LinkInfo, Medium, Time};

use super::Site;
use crate::http::snapshot::Direction;
use crate::link::{Address, Link, LinkConfig, LinkEvent};

/// A driver that keeps a shared bus for longer than this is ended.
const LONGEST_TURN: Duration = Duration::from_secs(15);

pub(super) struct Port {
    pub link: Link,
    pub config: LinkConfig,
    pub stations: Vec<u32>,
    pub open: bool,
    /// Why it cannot be opened.
    pub failure: Option<String>,
    /// Once shared it stays so, as its drivers have been told.
    pub shared: bool,
    bus: Bus<u32>,
}

impl Port {
    pub fn new(link: Link, config: LinkConfig, shared: bool) -> Port {
        Port { link, config, stations: Vec::new(), open: false, failure: None, shared, bus: Bus::default() }
    }
}

impl Site {
    pub(super) fn on_link(&mut self, now: Time, id: u32, event: LinkEvent) {
        let Some(port) = self.ports.get_mut(&id) else { return };
        self.watch.iter_mut().for_each(|watch| watch.tap(id).hear(now, &event));
        match event {
            LinkEvent::Bytes(bytes) => {
                let hearer = if port.shared { port.bus.holder() } else { port.stations.first().copied() };
                if let Some(id) = hearer {
                    self.stations.entry(id).and_modify(|station| station.equipment.heard_bytes = true);
                    self.tell(id, Event::Bytes(bytes));
                }
            }
            LinkEvent::Frame(frame) => {
                self.ports[&id].stations.iter().for_each(|station| self.tell(*station, Event::Frame(frame)));
            }
            LinkEvent::Up => {
                (port.open, port.failure) = (true, None);
                self.for_stations_on(now, id, |site, station| site.introduce_port(now, station));
            }
            // The devices stay online for now: a TCP link is often back before any value has aged.
            LinkEvent::Down => {
                (port.open, port.bus) = (false, Bus::default());
                self.for_stations_on(now, id, |site, id| {
                    site.tell(id, Event::LinkDown);
                    site.stations.entry(id).and_modify(|station| {
                        station.turn_ends = Time::NEVER;
                        station.equipment.control.disconnect("the link closed");
                    });
                });
            }
            LinkEvent::Failed(reason) => {
                if port.failure.replace(reason.clone()).as_ref() != Some(&reason) {
                    self.for_stations_on(now, id, |site, id| {
                        site.stations.entry(id).and_modify(|station| station.equipment.lose(now, &reason));
                    });
                }
            }
            LinkEvent::Trouble(trouble) => {
                if let Some(station) = port.stations.first().and_then(|id| self.stations.get_mut(id)) {
                    station.equipment.say(now, Level::Warn, &trouble);
                }
            }
        }
    }

    fn for_stations_on(&mut self, now: Time, port: u32, each: impl Fn(&mut Site, u32)) {
        for id in self.ports.get(&port).map(|port| port.stations.clone()).unwrap_or_default() {
            each(self, id);
            self.attend(now, id);
        }
    }

    /// Tells a station how its link stands, when the link or the station's driver is new.
    pub(super) fn introduce_port(&mut self, now: Time, id: u32) {
        let Some(station) = self.stations.get_mut(&id) else { return };
        let Some(port) = self.ports.get(&station.port) else { return };
        if let Some(failure) = &port.failure {
            station.equipment.lose(now, failure);
        } else if port.open && station.instance.is_some() {
            station.equipment.connect(now);
            self.tell(id, link_up(port));
        }
    }

    /// A driver that had a byte stream to itself starts over, now taking turns. Its values and holds stay.
    pub(super) fn share_port(&mut self, id: u32) {
        let Some(port) = self.ports.get_mut(&id) else { return };
        if !std::mem::replace(&mut port.shared, true) && port.open {
            let port = &self.ports[&id];
            for station in &port.stations {
                // Every driver hears every CAN frame anyway, and starting over would switch a rack off.
                if port.config.address.medium() == Medium::Bytes {
                    self.tell(*station, Event::LinkDown);
                }
                self.tell(*station, link_up(port));
            }
        }
    }

    /// Carries out what a station's driver does to its link.
    pub(super) fn use_port(&mut self, now: Time, id: u32, action: Action) {
        let Some(station) = self.stations.get_mut(&id) else { return };
        let Some(port) = self.ports.get_mut(&station.port).filter(|port| port.open) else { return };
        let tap = self.watch.as_mut().map(|watch| watch.tap(station.port));
        match action {
            Action::Send(bytes) if !port.shared || port.bus.holder() == Some(id) => {
                tap.into_iter().for_each(|tap| tap.bytes(now, Direction::Sent, &bytes));
                return port.link.send(bytes);
            }
            Action::Send(_) => {
                return station.equipment.say(
                    now,
                    Level::Debug,
                    "bytes that were sent out of turn were dropped",
                );
            }
            Action::SendFrame(frame) => {
                tap.into_iter().for_each(|tap| tap.frame(now, Direction::Sent, frame));
                return port.link.send_frame(frame);
            }
            Action::BadFrame => return tap.into_iter().for_each(|tap| tap.counts.bad_frames += 1),
            Action::Reconnect => return port.link.reconnect(),
            Action::TakeBus => port.bus.take(id),
            Action::ReleaseBus => port.bus.release(id),
            _ => return,
        }
        station.turn_ends = Time::NEVER;
        let is_urgent =
            |id| self.stations.get(&id).is_some_and(|station| station.equipment.control.is_writing());
        let Some(next) = port.bus.grant(is_urgent) else { return };
        if let Some(station) = self.stations.get_mut(&next) {
            station.turn_ends = now + LONGEST_TURN;
            station.wake_at = station.wake_at.min(station.turn_ends);
        }
        self.wake_by(now + LONGEST_TURN);
        self.tell(next, Event::Turn);
    }
}

fn link_up(port: &Port) -> Event {
    Event::LinkUp(LinkInfo::new(port.shared, matches!(port.config.address, Address::Tcp { .. })))
}
