//! Noticing another agent of the same name.
//!
//! Both have one client identifier, so the broker drops each as the other connects. Many brokers do so
//! without a word, which looks like a flaky network. After such a drop, a second connection therefore
//! watches the status topic for a while: an `online` that this agent did not publish is the proof.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use tokio::task::JoinSet;

use super::client::{Client, Error, Options};
use crate::config::{BrokerUrl, MqttConfig};

/// How long the displaced agent leaves the name to the other.
pub const TRUCE: Duration = Duration::from_secs(30);
/// Long enough to see the other return from a truce.
const WATCH: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Lookout {
    /// At most one, which ends when this is dropped.
    watcher: JoinSet<()>,
    seen: Arc<AtomicU32>,
    own: u32,
}

impl Lookout {
    /// Starts watching, unless it is already.
    pub fn watch(&mut self, config: &MqttConfig, url: &BrokerUrl, status_topic: &str) {
        self.watcher.try_join_next();
        if !self.watcher.is_empty() {
            return;
        }
        *self = Lookout::default();
        let counting = count(config.clone(), url.clone(), status_topic.to_owned(), self.seen.clone());
        self.watcher.spawn(async {
            let _ = tokio::time::timeout(WATCH, counting).await;
        });
    }

    /// This agent is publishing `online`.
    pub fn announcing(&mut self) {
        self.own = self.own.saturating_add(1);
    }

    /// Whether somebody else has published `online` since the last time that this said so.
    pub fn saw_twin(&mut self) -> bool {
        let seen = self.seen.load(Ordering::Relaxed);
        let twin = seen > self.own;
        self.own = self.own.max(seen);
        twin
    }
}

async fn count(config: MqttConfig, url: BrokerUrl, topic: String, seen: Arc<AtomicU32>) -> Result<(), Error> {
    let options = Options { largest_message: 4096, ..Options::default() };
    let mut client = Client::connect_to(&config, &url, &options).await?;
    client.subscribe(&[topic]).await?;
    loop {
        let message = client.receive().await?;
        if !message.retained && message.payload == b"online" {
            seen.fetch_add(1, Ordering::Relaxed);
        }
    }
}

pub fn complaint(name: &str) -> String {
    format!(
        "another agent named \"{name}\" uses this broker, and each displaces the other. Give each agent its own \
         name in its configuration."
    )
}
