//! A client that sees everything on the broker.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use rumqttc::{Client, Event, MqttOptions, Packet, QoS};

use crate::{Json, Mosquitto, eventually, json};

#[derive(Clone, Debug)]
pub struct Message {
    pub topic: String,
    pub payload: String,
    /// Whether it was replayed on subscribing.
    pub retained: bool,
    pub at: Instant,
}

impl Message {
    /// Null if it is not JSON.
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.payload).unwrap_or_default()
    }
}

#[derive(Default)]
struct Shared {
    messages: Mutex<Vec<Message>>,
    subscribed: AtomicBool,
    dropped: AtomicBool,
}

/// Subscribes to `#`, also after the broker has restarted. Methods that take a device speak of the agent
/// named `test`.
pub struct Observer {
    client: Client,
    shared: Arc<Shared>,
}

fn fresh_id() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    format!("t{}n{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed))
}

impl Observer {
    pub fn new(broker: &Mosquitto) -> Observer {
        Observer::connect(broker.port, None)
    }

    /// With a user name and password, if given.
    pub fn connect(port: u16, login: Option<(&str, &str)>) -> Observer {
        let mut options = MqttOptions::new(fresh_id(), "127.0.0.1", port);
        options.set_max_packet_size(16 << 20, 16 << 20);
        if let Some((user, password)) = login {
            options.set_credentials(user, password);
        }
        let (client, mut connection) = Client::new(options, 4096);
        connection.eventloop.network_options.set_tcp_nodelay(true);
        let observer = Observer { client: client.clone(), shared: Arc::default() };
        let shared = observer.shared.clone();
        std::thread::spawn(move || {
            for event in connection.iter().take_while(|_| !shared.dropped.load(Ordering::Relaxed)) {
                match event {
                    Ok(Event::Incoming(Packet::ConnAck(_))) => {
                        drop(client.try_subscribe("#", QoS::AtMostOnce))
                    }
                    Ok(Event::Incoming(Packet::SubAck(_))) => {
                        shared.subscribed.store(true, Ordering::Relaxed)
                    }
                    Ok(Event::Incoming(Packet::Publish(publish))) => {
                        let (at, payload) =
                            (Instant::now(), String::from_utf8_lossy(&publish.payload).into_owned());
                        let message = Message { topic: publish.topic, payload, retained: publish.retain, at };
                        shared.messages.lock().expect("nobody panics with it").push(message);
                    }
                    Ok(_) => {}
                    Err(_) => {
                        shared.subscribed.store(false, Ordering::Relaxed);
                        std::thread::sleep(Duration::from_millis(10));
                    }
                }
            }
        });
        observer.wait_until_subscribed();
        observer
    }

    pub fn wait_until_subscribed(&self) {
        eventually("the observer to subscribe", || {
            self.shared.subscribed.load(Ordering::Relaxed).then_some(())
        });
    }

    fn all(&self) -> MutexGuard<'_, Vec<Message>> {
        self.shared.messages.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    /// Gives all messages so far and forgets them, so that later waits see only what is new.
    pub fn take(&self) -> Vec<Message> {
        std::mem::take(&mut self.all())
    }

    /// The messages so far whose topic matches an MQTT filter.
    pub fn messages(&self, filter: &str) -> Vec<Message> {
        self.all().iter().filter(|message| rumqttc::matches(&message.topic, filter)).cloned().collect()
    }

    pub fn latest(&self, topic: &str) -> Option<Message> {
        self.all().iter().rfind(|message| message.topic == topic).cloned()
    }

    /// Waits for any message, earlier or to come, that matches the filter and is `wanted`.
    #[track_caller]
    pub fn wait_for(&self, filter: &str, wanted: impl Fn(&Message) -> bool) -> Message {
        let fits = |message: &&Message| rumqttc::matches(&message.topic, filter) && wanted(message);
        eventually(&format!("a certain message on {filter}"), || self.all().iter().find(fits).cloned())
    }

    /// Waits until the latest message on the topic has this payload.
    #[track_caller]
    pub fn wait_until(&self, topic: &str, payload: &str) {
        eventually(&format!("{payload:?} on {topic}"), || {
            self.latest(topic).filter(|last| last.payload == payload)
        });
    }

    /// Waits until the device is `online` or `offline`.
    #[track_caller]
    pub fn wait_until_device(&self, device: &str, availability: &str) {
        self.wait_until(&format!("busloom/test/{device}/availability"), availability);
    }

    /// Waits until the device's latest state is `wanted`, and gives it.
    #[track_caller]
    pub fn state(&self, device: &str, wanted: impl Fn(&Json) -> bool) -> Json {
        let topic = format!("busloom/test/{device}/state");
        eventually(&format!("a certain state of {device}"), || {
            Some(self.latest(&topic)?.json()).filter(&wanted)
        })
    }

    /// Waits until the device's latest state has a value for `key`, and gives that.
    #[track_caller]
    pub fn value(&self, device: &str, key: &str) -> Json {
        self.state(device, |state| !state[key].is_null())[key].clone()
    }

    /// Waits until the device's latest discovery message is `wanted`, and gives it.
    #[track_caller]
    pub fn discovery(&self, device: &str, wanted: impl Fn(&Json) -> bool) -> Json {
        let topic = format!("homeassistant/device/busloom_test__{device}/config");
        eventually(&format!("a certain discovery of {device}"), || {
            Some(self.latest(&topic)?.json()).filter(&wanted)
        })
    }

    pub fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>, retain: bool) {
        self.client.publish(topic, QoS::AtLeastOnce, retain, payload).expect("the client runs");
    }

    /// Commands a value and waits for the result.
    #[track_caller]
    pub fn set(&self, device: &str, key: &str, value: impl Into<Json>) -> Json {
        self.command(device, key, json!({"value": value.into()}))
    }

    /// Publishes a JSON command with an `id` added, and waits for the result with that id.
    #[track_caller]
    pub fn command(&self, device: &str, key: &str, mut command: Json) -> Json {
        let id = fresh_id();
        command["id"] = id.as_str().into();
        self.publish(&format!("busloom/test/{device}/{key}/set"), command.to_string(), false);
        self.result(device, |result| result["id"] == id)
    }

    /// Waits for any result of the device, earlier or to come, that is `wanted`.
    #[track_caller]
    pub fn result(&self, device: &str, wanted: impl Fn(&Json) -> bool) -> Json {
        self.wait_for(&format!("busloom/test/{device}/result"), |message| wanted(&message.json())).json()
    }
}

impl Drop for Observer {
    fn drop(&mut self) {
        self.shared.dropped.store(true, Ordering::Relaxed);
        let _ = self.client.try_disconnect();
        if std::thread::panicking() {
            eprintln!("--- the last messages");
            let all = self.all();
            for message in &all[all.len().saturating_sub(12)..] {
                eprintln!("{} {:.600}", message.topic, message.payload);
            }
        }
    }
}
