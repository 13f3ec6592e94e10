//! The agent's connection to its broker, with all that must outlast an outage.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;

use super::backlog::{Backlog, Keeper};
use super::connection::Connection;
use super::outbox::{Outbox, Parcel};
use crate::config::MqttConfig;
use crate::inbox::Post;
pub use crate::spool::SpoolStats;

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

/// The two topics of one device's state documents.
#[derive(Debug)]
pub struct StateTopics {
    pub state: String,
    pub history: String,
}

/// No method blocks. Messages reach the broker in the order of the calls. What was published before a
/// `Disconnected` never appears on its topic after the next `Connected`, results excepted.
pub struct Broker {
    outbox: Arc<Outbox>,
    connection: JoinHandle<()>,
    backlog: Option<(Arc<Backlog>, JoinHandle<()>)>,
}

impl Broker {
    pub fn start<M: Send + 'static>(
        config: MqttConfig,
        session: Session,
        post: Post<BrokerEvent, M>,
    ) -> Broker {
        let dir = session.spool_dir.as_ref().filter(|_| config.spool_size > 0);
        let backlog = dir.map(|_| Arc::<Backlog>::default());
        let outbox = Arc::new(Outbox::new(backlog.clone()));
        let backlog = backlog.zip(dir).map(|(backlog, dir)| {
            let keeper = Keeper::new(backlog.clone(), outbox.clone(), dir, config.spool_size);
            (backlog, tokio::spawn(keeper.run()))
        });
        let connection = tokio::spawn(Connection::run(config, session, outbox.clone(), post));
        Broker { outbox, connection, backlog }
    }

    /// Retained, QoS 1, and dropped while disconnected.
    pub fn retain(&self, topic: String, payload: Vec<u8>) {
        self.outbox.push(Parcel::Retained { topic, payload });
    }

    /// Retained on `state`. If it cannot be delivered it is spooled, and follows later on `history`.
    pub fn state(&self, topics: &Arc<StateTopics>, payload: Vec<u8>) {
        self.outbox.push(Parcel::State { topics: topics.clone(), payload });
    }

    /// Not retained, QoS 1, and kept in memory through an outage.
    pub fn result(&self, topic: String, payload: Vec<u8>) {
        self.outbox.push(Parcel::Result { topic, payload });
    }

    /// Publishes `online` and lets the backlog follow.
    pub fn announce(&self) {
        self.outbox.push(Parcel::Online);
    }

    /// Resolves to true once the broker has acknowledged all that was published before this call, and
    /// to false if the connection is or goes down first.
    pub fn flushed(&self) -> impl Future<Output = bool> + Send + 'static {
        self.outbox.flushed()
    }

    pub fn spool(&self) -> SpoolStats {
        self.backlog.as_ref().map(|(backlog, _)| backlog.stats()).unwrap_or_default()
    }

    /// Delivers what is queued, publishes `offline` and disconnects, within about 2 s.
    pub async fn close(mut self) {
        if self.outbox.close() {
            let _ = tokio::time::timeout(Duration::from_millis(1500), &mut self.connection).await;
        }
        self.connection.abort();
        self.outbox.go_down();
        if let Some((backlog, keeper)) = &mut self.backlog {
            backlog.close();
            let _ = tokio::time::timeout(Duration::from_secs(1), keeper).await;
        }
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.connection.abort();
        self.backlog.iter().for_each(|(_, keeper)| keeper.abort());
    }
}

#[cfg(test)]
mod tests;
