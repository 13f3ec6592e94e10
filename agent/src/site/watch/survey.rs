//! Takes a snapshot of the site.

use busloom_plugin_api::{Medium, Prominence, Status, Time};

use super::{Watch, trend};
use crate::clock;
use crate::control::access;
use crate::device::{Device, Presence, Slot};
use crate::http::Inquiry;
use crate::http::snapshot::{self, Choice, DeviceState, Scope, Seconds, Snapshot};
use crate::link::Address;
use crate::mqtt::discovery::device_name;
use crate::mqtt::payload::json;
use crate::site::Site;
use crate::site::crew::Crew;
use crate::site::port::Port;
use crate::site::station::Station;

const STATUSES: [Status; 5] =
    [Status::Confirmed, Status::Sent, Status::Refused, Status::Failed, Status::Unknown];

impl Site {
    pub(in crate::site) fn on_inquiry(&self, now: Time, Inquiry { scope, answer }: Inquiry) {
        let Some(watch) = self.watch.as_deref() else { return };
        let survey = |choice| Survey { site: self, watch, now, choice }.snapshot();
        let _ = answer.send(match scope {
            Scope::Nothing => Snapshot::default(),
            Scope::View(choice) => survey(choice),
            Scope::Support => Snapshot {
                configuration: self.config.redacted.clone(),
                ..survey(Choice { traffic: self.ports.keys().copied().collect(), ..Choice::default() })
            },
        });
    }
}

struct Survey<'a> {
    site: &'a Site,
    watch: &'a Watch,
    now: Time,
    choice: Choice,
}

impl Survey<'_> {
    fn snapshot(&self) -> Snapshot {
        let Survey { site, watch, .. } = self;
        let key = &site.publisher.topics.name;
        let devices = site.stations.values().flat_map(|station| {
            station.equipment.devices.iter().map(move |device| self.device(station, device))
        });
        let results = watch.results.iter().cloned().map(|(at, device, verdict)| snapshot::CommandResult {
            age_s: self.age(at),
            device,
            verdict,
        });
        let count = |status| (status, watch.result_counts.get(&status).copied().unwrap_or_default());
        Snapshot {
            format: snapshot::FORMAT,
            time: clock::timestamp().to_string(),
            trend_step_s: trend::STEP.into(),
            agent: snapshot::Agent {
                key: key.clone(),
                name: site.config.display_name.as_ref().unwrap_or(key).clone(),
                version: env!("CARGO_PKG_VERSION"),
                uptime_s: self.age(site.started),
            },
            broker: self.broker(),
            spool: site.publisher.broker.spool(),
            devices: devices.collect(),
            holds: site.stations.values().flat_map(|station| self.holds(station)).collect(),
            results: results.collect(),
            result_counts: STATUSES.map(count).into(),
            links: site.ports.iter().map(|(id, port)| self.link(*id, port)).collect(),
            plugins: site.crews.iter().map(|(id, crew)| self.plugin(*id, crew)).collect(),
            configuration: String::new(),
        }
    }

    fn age(&self, since: Time) -> Seconds {
        (self.now - since).into()
    }

    fn broker(&self) -> snapshot::Broker {
        let Site { publisher, audience, config, .. } = self.site;
        let wanted = || Vec::from_iter(config.mqtt.urls.iter().map(ToString::to_string)).join(", ");
        snapshot::Broker {
            connected: publisher.connected.is_some(),
            url: publisher.connected.clone().unwrap_or_else(wanted),
            reason: audience.trouble.clone(),
            away_s: audience.watchers.broker_away.map(|since| self.age(since)),
            home_assistant_away_s: audience.watchers.home_assistant_away.map(|since| self.age(since)),
            connects: self.watch.broker_connects,
        }
    }

    fn device(&self, station: &Station, device: &Device) -> snapshot::Device {
        let config = &station.equipment.config;
        let complete = self.choice.focus.as_ref().is_none_or(|focus| focus.contains(&device.key));
        let reported = |slot: &Slot| Some(slot.at).filter(|at| *at != Time::ZERO);
        let entity = |slot: &Slot| {
            let key = &slot.entity.key;
            let trend = || self.watch.trends.of(self.now, &device.key, key);
            snapshot::Entity {
                declaration: slot.entity.clone(),
                value: slot.value.clone(),
                age_s: reported(slot).map(|at| self.age(at)),
                name: config.display.rename.get(key).cloned(),
                withheld: config.display.hide.contains(key),
                closed: access(&config.policy, &slot.entity).err(),
                trend: (complete && self.choice.trends).then(trend).flatten(),
            }
        };
        let shown = |slot: &&Slot| complete || slot.entity.prominence == Prominence::Primary;
        let (state, reason) = match device.presence() {
            Presence::Awaited => (DeviceState::Waiting, None),
            Presence::Online => (DeviceState::Online, None),
            Presence::Offline(reason) => (DeviceState::Offline, Some(reason.clone())),
        };
        let identity = device.identity.clone();
        snapshot::Device {
            key: device.key.clone(),
            name: device_name(config, device),
            parent: (!device.child.is_empty()).then(|| config.key.clone()),
            driver: config.driver.clone(),
            link: station.port,
            state,
            reason,
            age_s: device.slots().iter().filter_map(reported).max().map(|at| self.age(at)),
            manufacturer: identity.manufacturer,
            model: identity.model,
            serial: identity.serial,
            firmware: identity.firmware,
            complete,
            entities: device.slots().iter().filter(shown).map(entity).collect(),
        }
    }

    fn holds(&self, station: &Station) -> impl Iterator<Item = snapshot::Hold> {
        station.equipment.control.holds().iter().map(|hold| {
            let end = Some(hold.end(&self.site.audience.watchers)).filter(|(at, _)| *at != Time::NEVER);
            let entity = &hold.target.entity;
            snapshot::Hold {
                device: station.equipment.devices[hold.target.device].key.clone(),
                entity: entity.key.clone(),
                value: json(&entity.show(hold.value.clone()).unwrap_or_default()),
                unit: entity.unit.clone(),
                left_s: end.map(|(at, _)| (at - self.now).into()),
                end_reason: end.map(|(_, reason)| reason),
            }
        })
    }

    fn link(&self, id: u32, port: &Port) -> snapshot::Link {
        let (address, line, tap) = (&port.config.address, port.config.line, self.watch.taps.get(&id));
        let stations = port.stations.iter().filter_map(|station| self.site.stations.get(station));
        let traffic = || tap.map(|tap| tap.traffic(self.now)).unwrap_or_default();
        snapshot::Link {
            id,
            address: address.to_string(),
            medium: address.medium(),
            line: match address {
                Address::Tcp { .. } => None,
                _ if address.medium() == Medium::Can => Some(format!("{} bit/s", line.bit_rate)),
                _ => Some(line.to_string()),
            },
            open: port.open,
            reason: port.failure.clone(),
            devices: stations.map(|station| station.equipment.config.key.clone()).collect(),
            counts: tap.map(|tap| tap.counts).unwrap_or_default(),
            traffic: self.choice.traffic.contains(&id).then(traffic),
        }
    }

    fn plugin(&self, id: u32, crew: &Crew) -> snapshot::Plugin {
        // A plugin that is being replaced is no longer in the configuration.
        let plugin = self.site.config.plugins.get(&crew.source.name).filter(|it| it.source == crew.source);
        let (pid, sandbox) = crew.process.clone().unzip();
        snapshot::Plugin {
            name: crew.source.name.clone(),
            version: plugin.map(|plugin| plugin.description.version.clone()).unwrap_or_default(),
            file: crew.source.file.clone(),
            pid,
            sandbox,
            mishaps: self.watch.mishaps.get(&id).cloned().unwrap_or_default(),
        }
    }
}
