//! Serves a plugin's simulator where a driver can reach it: on a pty, a TCP port or a CAN interface.

mod alarm;
mod faults;
mod outlet;
mod pace;
mod pty;

use std::net::SocketAddr;
use std::path::PathBuf;

use alarm::Alarm;
use busloom_plugin_api::host::{Action, Event, Opening, SceneSpec, Side};
use busloom_plugin_api::{LinkInfo, Time};
use faults::Faults;
use outlet::Outlet;
use pace::{Pace, Toward};
pub use pty::Pty;
use serde_json::{Map, Value};
use tokio::sync::mpsc;

use crate::catalog::Plugin;
use crate::config::toml_key;
use crate::link::{Address, Packet};
use crate::readout::{Readout, Remark};
use crate::worker::{Worker, WorkerEvent};
use crate::{clock, inbox};

const INSTANCE: u32 = 0;

/// Where a simulator is served.
#[derive(Clone, Debug)]
pub enum Place {
    /// With the path of a symbolic link to make to it. A CAN simulator appears as an slcan adapter.
    Pty(Option<PathBuf>),
    Tcp(SocketAddr),
    Can(String),
}

/// A running simulator. It works only while `next` is awaited.
pub struct Simulation {
    worker: Worker,
    events: mpsc::Receiver<WorkerEvent>,
    outlet: Outlet,
    pace: Option<(Pace, Alarm)>,
    readout: Readout,
    faults: Faults,
}

impl Simulation {
    /// `options` is a JSON object. If `paced`, both directions run at the plugin's bit rate.
    pub async fn start(
        plugin: &Plugin,
        options: &str,
        place: &Place,
        paced: bool,
    ) -> Result<Simulation, String> {
        let outlet = Outlet::open(place, &plugin.description).await?;
        let alarm =
            paced.then(Alarm::new).transpose().map_err(|error| format!("cannot make a timer: {error}"))?;
        let (post, mut events) = inbox::single();
        let worker = Worker::start(plugin.source.clone(), post);
        if let Some(WorkerEvent::Ended { reason }) = events.recv().await {
            return Err(format!("cannot start the simulator: {reason}"));
        }
        let opening = Opening { side: Side::Simulator, options: options.into(), interval_ms: 0, link_id: 0 };
        worker.open(INSTANCE, opening);
        worker.send(INSTANCE, Event::LinkUp(LinkInfo::new(false, matches!(place, Place::Tcp(_)))));
        let pace = alarm.map(|alarm| (Pace::new(plugin.description.line), alarm));
        Ok(Simulation {
            worker,
            events,
            outlet,
            pace,
            readout: Readout::default(),
            faults: Faults::default(),
        })
    }

    /// The `link` that reaches it.
    pub fn address(&self) -> &Address {
        &self.outlet.address
    }

    /// Gives it the command `[CHILD/]KEY [VALUE]`. A result follows for each, in order.
    pub fn command(&mut self, line: &str) {
        self.faults.queue(line);
        self.hand_over_command();
    }

    /// Serves until the simulator says something. An error is final. May be cancelled without loss.
    pub async fn next(&mut self) -> Result<Vec<Remark>, String> {
        let mut remarks = Vec::new();
        while remarks.is_empty() {
            tokio::select! {
                event = self.events.recv() => match event {
                    Some(WorkerEvent::Acted { actions, .. }) => {
                        remarks.extend(actions.into_iter().filter_map(|action| self.act(action)));
                    }
                    Some(WorkerEvent::Broken { reason, .. } | WorkerEvent::Ended { reason }) => {
                        return Err(format!("the simulator has stopped: {reason}"));
                    }
                    Some(WorkerEvent::Ready { .. }) => {}
                    None => return Err("the simulator has stopped".into()),
                },
                packet = self.outlet.receive() => remarks.extend(self.transmit(Toward::Device, packet?)),
                arrivals = arrivals(&mut self.pace) => {
                    arrivals.into_iter().for_each(|(toward, packet)| self.deliver(toward, packet));
                }
            }
        }
        Ok(remarks)
    }

    fn act(&mut self, action: Action) -> Option<Remark> {
        match action {
            Action::Send(bytes) => self.transmit(Toward::Driver, Packet::Bytes(bytes)),
            Action::SendFrame(frame) => self.transmit(Toward::Driver, Packet::Frame(frame)),
            Action::Reconnect => {
                self.outlet.hang_up();
                None
            }
            Action::Finish { id, outcome } => {
                let result = self.faults.finish(id, outcome);
                self.hand_over_command();
                result
            }
            other => self.readout.note(other),
        }
    }

    fn hand_over_command(&mut self) {
        if let Some(write) = self.faults.begin(clock::now(), &self.readout) {
            self.worker.send(INSTANCE, Event::Command(write));
        }
    }

    fn transmit(&mut self, toward: Toward, packet: Packet) -> Option<Remark> {
        match &mut self.pace {
            Some((pace, _)) => pace.send(clock::now(), toward, packet).then_some(Remark::Collision),
            None => {
                self.deliver(toward, packet);
                None
            }
        }
    }

    fn deliver(&mut self, toward: Toward, packet: Packet) {
        match toward {
            Toward::Device => self.worker.send(INSTANCE, packet.into()),
            Toward::Driver => self.outlet.send(packet),
        }
    }
}

async fn arrivals(pace: &mut Option<(Pace, Alarm)>) -> Vec<(Toward, Packet)> {
    let Some((pace, alarm)) = pace.as_mut().filter(|(pace, _)| pace.next_arrival() != Time::NEVER) else {
        return std::future::pending().await;
    };
    alarm.wait_until(pace.next_arrival()).await;
    pace.take_arrivals(clock::now())
}

/// The `[devices]` tables, as TOML, that read a scene which is served at `link`.
pub fn device_tables(driver: &str, scene: &SceneSpec, link: &Address) -> String {
    let devices: Map<String, Value> = serde_json::from_str(&scene.devices).unwrap_or_default();
    let mut text = String::new();
    for (name, table) in &devices {
        text += &format!("[devices.{}]\n", toml_key(name));
        write_setting(&mut text, "driver", &driver.into());
        write_setting(&mut text, "link", &link.to_string().into());
        for (key, value) in table.as_object().into_iter().flatten() {
            write_setting(&mut text, &toml_key(key), value);
        }
        text.push('\n');
    }
    text
}

fn write_setting(text: &mut String, key: &str, value: &Value) {
    if let Value::Object(table) = value {
        table
            .iter()
            .for_each(|(inner, value)| write_setting(text, &format!("{key}.{}", toml_key(inner)), value));
    } else if let Ok(value) = toml::Value::try_from(value) {
        *text += &format!("{key} = {value}\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scene_becomes_tables_to_paste() {
        let devices =
            r#"{"rack": {"group": 0, "limits": {"volts": [200, 850.5]}, "writable": ["*"]}}"#.into();
        let scene = SceneSpec {
            name: "s".into(),
            in_demo: false,
            options: "{}".into(),
            devices,
            example: String::new(),
        };
        assert_eq!(
            device_tables("acme", &scene, &Address::Can("can0".into())),
            "[devices.rack]\ndriver = \"acme\"\nlink = \"can://can0\"\ngroup = 0\n\
             limits.volts = [200, 850.5]\nwritable = [\"*\"]\n\n"
        );
    }
}
