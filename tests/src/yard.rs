//! An agent with a healthy device, beside which a test puts its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::{Agent, Mosquitto, Observer, Pty, Workshop, eventually};

/// Far above the delay of a busy machine, and far below the time that it takes to notice a hang.
const LONGEST_DELAY: Duration = Duration::from_secs(3);

/// The device `healthy` has the plugin `counter` from tests/plugins, and counts without a pause.
pub struct Yard {
    pub agent: Agent,
    pub mqtt: Observer,
    pub workshop: Workshop,
    /// The device's end of `healthy`.
    pub port: Arc<Pty>,
    finished: Arc<AtomicBool>,
    counting: Option<JoinHandle<Duration>>,
    broker: Mosquitto,
}

impl Yard {
    /// `settings` are whole tables.
    pub fn start(workshop: Workshop, settings: &str) -> Yard {
        Yard::start_with(workshop, settings, Agent::restart)
    }

    /// The same, where the test starts the agent in its own way.
    pub fn start_with(workshop: Workshop, settings: &str, start: impl FnOnce(&mut Agent)) -> Yard {
        workshop.compile("tests/plugins/counter.c", "counter", &[]);
        let broker = Mosquitto::start();
        let (agent, mqtt) = (Agent::prepare(&broker.url(), ""), Observer::new(&broker));
        let (port, finished) = (Arc::new(Pty::open()), Arc::default());
        let mut yard = Yard { agent, mqtt, workshop, port, finished, counting: None, broker };
        yard.agent.configure(&yard.config(settings));
        start(&mut yard.agent);
        yard.expect_count(&yard.port, "healthy", 0);
        let (port, finished, mqtt) = (yard.port.clone(), yard.finished.clone(), Observer::new(&yard.broker));
        yard.counting = Some(std::thread::spawn(move || count(&port, &mqtt, &finished)));
        yard
    }

    /// The whole configuration with these tables.
    pub fn config(&self, settings: &str) -> String {
        format!("{}{}{settings}", self.workshop.config(), Yard::device("healthy", "counter", &self.port))
    }

    /// The table of a writable device.
    pub fn device(name: &str, driver: &str, port: &Pty) -> String {
        format!("[devices.{name}]\ndriver = {driver:?}\nlink = {:?}\nwritable = true\n", port.path)
    }

    /// Sends the number as the device until it is published.
    #[track_caller]
    pub fn expect_count(&self, port: &Pty, device: &str, count: u32) {
        let topic = format!("busloom/test/{device}/state");
        eventually(&format!("the count {count} of {device}"), || {
            port.write(format!("\n{count}\n").as_bytes());
            self.mqtt.latest(&topic).filter(|state| state.json()["count"] == count)
        });
    }

    /// Fails unless each of the healthy device's readings was published, and promptly.
    pub fn finish(&mut self) {
        self.finished.store(true, Ordering::Relaxed);
        let delay = self.counting.take().expect("it counts").join().expect("no reading is lost");
        assert!(delay < LONGEST_DELAY, "a reading of the healthy device took {delay:?}");
    }
}

impl Drop for Yard {
    fn drop(&mut self) {
        self.finished.store(true, Ordering::Relaxed);
    }
}

/// Sends each number once, and the next when that one has arrived. Gives the longest wait.
fn count(port: &Pty, mqtt: &Observer, finished: &AtomicBool) -> Duration {
    let mut longest = Duration::ZERO;
    for count in 1.. {
        let (last, sent) = (finished.load(Ordering::Relaxed), Instant::now());
        port.write(format!("{count}\n").as_bytes());
        longest =
            longest.max(mqtt.wait_for("+/+/healthy/state", |state| state.json()["count"] == count).at - sent);
        let mut changes =
            mqtt.take().into_iter().filter(|message| message.topic.ends_with("/healthy/availability"));
        assert!(changes.all(|change| change.payload == "online"), "the healthy device went offline");
        if last {
            break;
        }
    }
    longest
}
