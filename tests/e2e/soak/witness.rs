//! Sits between the agent and the broker and notes what each has acknowledged. A subscriber could not
//! tell what the agent lost from what a killed broker did.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::SystemTime;

use busloom_tests::{Json, Mosquitto};
use bytes::BytesMut;
use rumqttc::v5::mqttbytes::v5::Packet;

#[derive(Clone)]
pub struct Delivery {
    /// When it was acknowledged.
    pub at: SystemTime,
    pub connection: usize,
    /// Without `busloom/test/`.
    pub topic: String,
    pub payload: Arc<Json>,
}

impl Delivery {
    /// The `time` of a state document.
    pub fn time(&self) -> Option<SystemTime> {
        humantime::parse_rfc3339(self.payload["time"].as_str()?).ok()
    }
}

#[derive(Default)]
struct Notes {
    deliveries: Vec<Delivery>,
    /// By connection, sender and packet id.
    unacknowledged: HashMap<(usize, bool, u16), (String, Json)>,
    /// The connections that the agent has closed.
    left: Vec<usize>,
}

impl Notes {
    fn deliver(&mut self, packet @ (connection, ..): (usize, bool, u16)) {
        if let Some((topic, payload)) = self.unacknowledged.remove(&packet) {
            self.deliveries.push(Delivery {
                at: SystemTime::now(),
                connection,
                topic,
                payload: payload.into(),
            });
        }
    }
}

#[derive(Clone)]
pub struct Witness {
    pub url: String,
    notes: Arc<Mutex<Notes>>,
}

impl Witness {
    pub fn before(broker: &Mosquitto) -> Witness {
        let listener = TcpListener::bind(("127.0.0.1", busloom_tests::free_port())).expect("it is free");
        let url = format!("mqtt://{}", listener.local_addr().expect("it is bound"));
        let (witness, port) = (Witness { url, notes: Arc::default() }, broker.port);
        let accepting = witness.clone();
        std::thread::spawn(move || {
            for (connection, agent) in listener.incoming().flatten().enumerate() {
                let Ok(broker) = TcpStream::connect(("127.0.0.1", port)) else { continue };
                let (agent, broker) = (Arc::new(agent), Arc::new(broker));
                for (from, to, from_agent) in [(agent.clone(), broker.clone(), true), (broker, agent, false)]
                {
                    let witness = accepting.clone();
                    std::thread::spawn(move || witness.relay(&from, &to, connection, from_agent));
                }
            }
        });
        witness
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().expect("nobody panics with it")
    }

    fn relay(&self, mut from: &TcpStream, mut to: &TcpStream, connection: usize, from_agent: bool) {
        let _ = to.set_nodelay(true);
        let (mut bytes, mut arrived) = ([0; 16_384], BytesMut::new());
        while let Ok(count @ 1..) = from.read(&mut bytes) {
            arrived.extend_from_slice(&bytes[..count]);
            while let Ok(packet) = Packet::read(&mut arrived, None) {
                self.note(packet, connection, from_agent);
            }
            if to.write_all(&bytes[..count]).is_err() {
                break;
            }
        }
        self.notes().left.extend(from_agent.then_some(connection));
        let _ = to.shutdown(Shutdown::Write);
    }

    fn note(&self, packet: Packet, connection: usize, from_agent: bool) {
        let mut notes = self.notes();
        match packet {
            Packet::Publish(publish) => {
                if let Some(topic) = String::from_utf8_lossy(&publish.topic).strip_prefix("busloom/test/") {
                    let message =
                        (topic.to_owned(), serde_json::from_slice(&publish.payload).unwrap_or_default());
                    notes.unacknowledged.insert((connection, from_agent, publish.pkid), message);
                    // Commands come with QoS 0, and are taken if the agent is still there.
                    if !from_agent && !notes.left.contains(&connection) {
                        notes.deliver((connection, false, publish.pkid));
                    }
                }
            }
            Packet::PubAck(ack) => notes.deliver((connection, !from_agent, ack.pkid)),
            _ => {}
        }
    }

    pub fn has_live_meter_since(&self, since: SystemTime) -> bool {
        let notes = self.notes();
        let mut recent = notes.deliveries.iter().rev().take_while(|delivery| delivery.at >= since);
        recent.any(|it| {
            it.topic == "meter/state" && it.payload["battery_voltage"].is_number() && it.time() >= Some(since)
        })
    }

    /// What the broker took from the agent, and the commands that the agent took.
    pub fn testimony(&self) -> Vec<Delivery> {
        self.notes().deliveries.clone()
    }
}
