//! The agent's connection to its broker, with all that must outlast an outage.

use std::path::PathBuf;
use std::sync::Arc;

use crate::config::MqttConfig;
use crate::inbox::Post;

pub struct Session {
    /// The agent's name.
    pub name: String,
    /// Gets `online` from `announce`, and `offline` as the last will and at `close`.
    pub status_topic: String,
    /// Subscribed to after each connect.
    pub filters: Vec<String>,
    /// Where states wait out an outage; `None` to keep no history.
    pub spool_dir: Option<PathBuf>,
}

#[derive(Debug, PartialEq)]
pub enum BrokerEvent {
    /// Connected and subscribed. Publish all that is retained, then call `announce`.
    Connected { url: String },
    /// The connection was lost, or an attempt failed: the cause and the cure. It keeps trying.
    Disconnected { reason: String },
    /// `retained` is set whenever the broker tells that the publisher set it.
    Message { topic: String, payload: Vec<u8>, retained: bool },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct SpoolStats {
    pub documents: u64,
    pub bytes: u64,
    /// Lost to a full spool or a failing disk, since the start.
    pub dropped: u64,
}

/// The two topics of one device's state documents.
#[derive(Debug)]
pub struct StateTopics {
    pub state: String,
    pub history: String,
}

/// No method blocks. Messages reach the broker in the order of the calls. What was published before a
/// `Disconnected` never appears on its topic after the next `Connected`, results excepted.
pub struct Broker {}

impl Broker {
    pub fn start<M: Send + 'static>(
        _config: MqttConfig,
        _session: Session,
        _post: Post<BrokerEvent, M>,
    ) -> Broker {
        Broker {}
    }

    /// Retained, QoS 1, and dropped while disconnected.
    pub fn retain(&self, _topic: String, _payload: Vec<u8>) {}

    /// Retained on `state`. If it cannot be delivered it is spooled, and follows later on `history`.
    pub fn state(&self, _topics: &Arc<StateTopics>, _payload: Vec<u8>) {}

    /// Not retained, QoS 1, and kept in memory through an outage.
    pub fn result(&self, _topic: String, _payload: Vec<u8>) {}

    /// Publishes `online` and lets the backlog follow.
    pub fn announce(&self) {}

    /// Resolves to true once the broker has acknowledged all that was published before this call, and
    /// to false if the connection is or goes down first.
    pub fn flushed(&self) -> impl Future<Output = bool> + Send + 'static {
        async { false }
    }

    pub fn spool(&self) -> SpoolStats {
        SpoolStats::default()
    }

    /// Delivers what is queued, publishes `offline` and disconnects, within about 2 s.
    pub async fn close(self) {}
}
