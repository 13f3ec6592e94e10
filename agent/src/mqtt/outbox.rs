//! What waits to be sent or acknowledged, and what becomes of it when the connection is lost.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use tokio::sync::oneshot;

use super::backlog::Backlog;
use super::broker::StateTopics;
use crate::spool::Document;

/// In bytes. Twice the discovery of 500 large devices; a broker that is further behind counts as stalled.
pub const MOST_QUEUED: usize = 32 << 20;
/// Results kept through an outage.
const MOST_RESULTS: usize = 1000;

pub enum Receipt {
    Accepted,
    Refused,
    /// The broker can never take it, as for its size.
    Unsendable,
}

pub enum Parcel {
    Retained {
        topic: String,
        payload: Vec<u8>,
    },
    State {
        topics: Arc<StateTopics>,
        payload: Vec<u8>,
    },
    Result {
        topic: String,
        payload: Vec<u8>,
    },
    History {
        document: Document,
        receipt: oneshot::Sender<Receipt>,
    },
    Online,
    Offline,
    /// Not a message: it is answered when all before it is acknowledged, or else dropped.
    Marker(oneshot::Sender<()>),
}

impl Parcel {
    /// Topic, payload, and whether it is retained.
    pub fn message<'a>(&'a self, status_topic: &'a str) -> Option<(&'a str, &'a [u8], bool)> {
        Some(match self {
            Parcel::Retained { topic, payload } => (topic, payload, true),
            Parcel::State { topics, payload } => (&topics.state, payload, true),
            Parcel::Result { topic, payload } => (topic, payload, false),
            Parcel::History { document, .. } => (&document.topic, &document.payload, false),
            Parcel::Online => (status_topic, b"online", true),
            Parcel::Offline => (status_topic, b"offline", true),
            Parcel::Marker(_) => return None,
        })
    }

    pub fn conclude(self, outcome: Receipt) {
        if let Parcel::History { receipt, .. } = self {
            let _ = receipt.send(outcome);
        }
    }

    fn size(&self) -> usize {
        size_of::<Parcel>() + self.message("").map_or(0, |(topic, payload, _)| topic.len() + payload.len())
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// The first attempt to connect is under way. States wait for its outcome.
    #[default]
    Starting,
    Up,
    Down,
}

#[derive(Default)]
pub struct Queue {
    phase: Phase,
    waiting: VecDeque<Parcel>,
    bytes: usize,
    /// With their packet identifiers; 0 for a marker.
    in_flight: VecDeque<(u16, Parcel)>,
    sender: Option<Waker>,
}

pub struct Outbox {
    queue: Mutex<Queue>,
    backlog: Option<Arc<Backlog>>,
}

impl Outbox {
    pub fn new(backlog: Option<Arc<Backlog>>) -> Outbox {
        Outbox { queue: Mutex::default(), backlog }
    }

    pub fn let_history_follow(&self) {
        self.backlog.iter().for_each(|backlog| backlog.resume());
    }

    pub fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn push(&self, parcel: Parcel) {
        let mut queue = self.lock();
        match (queue.phase, &parcel) {
            (Phase::Up, _) | (Phase::Starting, Parcel::State { .. }) => queue.append(parcel),
            _ => return self.hold_back(&mut queue, parcel),
        }
        if let Some(sender) = &queue.sender {
            sender.wake_by_ref();
        }
        if queue.bytes > MOST_QUEUED {
            drop(queue);
            self.go_down();
        }
    }

    pub fn flushed(&self) -> impl Future<Output = bool> + Send + use<> {
        let (marker, passed) = oneshot::channel();
        self.push(Parcel::Marker(marker));
        async { passed.await.is_ok() }
    }

    pub fn come_up(&self) {
        self.lock().phase = Phase::Up;
    }

    pub fn go_down(&self) {
        self.backlog.iter().for_each(|backlog| backlog.suspend());
        let mut queue = self.lock();
        queue.phase = Phase::Down;
        queue.bytes = 0;
        let (in_flight, waiting) = (std::mem::take(&mut queue.in_flight), std::mem::take(&mut queue.waiting));
        for parcel in in_flight.into_iter().map(|(_, parcel)| parcel).chain(waiting) {
            self.hold_back(&mut queue, parcel);
        }
    }

    /// Queues `offline` as the last message. False if there is no connection to send it on.
    pub fn close(&self) -> bool {
        self.backlog.iter().for_each(|backlog| backlog.suspend());
        self.push(Parcel::Offline);
        self.lock().is_up()
    }

    fn hold_back(&self, queue: &mut Queue, parcel: Parcel) {
        match (parcel, &self.backlog) {
            (Parcel::State { topics, payload }, Some(backlog)) => {
                backlog.keep(Document { topic: topics.history.clone(), payload })
            }
            (result @ Parcel::Result { .. }, _) => {
                if queue.phase == Phase::Down && queue.waiting.len() >= MOST_RESULTS {
                    queue.take();
                }
                queue.append(result);
            }
            _ => {}
        }
    }
}

impl Queue {
    pub fn is_up(&self) -> bool {
        self.phase == Phase::Up
    }

    /// Names the task that sends, to be woken by each `push`.
    pub fn attend(&mut self, sender: &Waker) {
        self.sender.get_or_insert_with(|| sender.clone()).clone_from(sender);
    }

    fn append(&mut self, parcel: Parcel) {
        self.bytes += parcel.size();
        self.waiting.push_back(parcel);
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn take(&mut self) -> Option<Parcel> {
        let parcel = self.waiting.pop_front()?;
        self.bytes -= parcel.size();
        Some(parcel)
    }

    /// Keeps a parcel until `acknowledged` names its identifier.
    pub fn sent(&mut self, id: u16, parcel: Parcel) {
        self.in_flight.push_back((id, parcel));
        self.pass_markers();
    }

    pub fn acknowledged(&mut self, id: u16) -> Option<Parcel> {
        let index = self.in_flight.iter().position(|(sent, _)| *sent == id && id != 0)?;
        let (_, parcel) = self.in_flight.remove(index)?;
        self.pass_markers();
        Some(parcel)
    }

    fn pass_markers(&mut self) {
        while let Some((_, Parcel::Marker(marker))) = self.in_flight.pop_front_if(|(id, _)| *id == 0) {
            let _ = marker.send(());
        }
    }
}
