//! A few of the plugins' instances on one link for a short while, with no broker and no state directory.

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::LinkInfo;
use busloom_plugin_api::host::{Action, Bus, Event, Opening};
use tokio::sync::mpsc;

use crate::catalog::PluginSource;
use crate::inbox::Post;
use crate::link::{Address, Link, LinkConfig, LinkEvent};
use crate::worker::{Worker, WorkerEvent};

/// What the interface allows an instance for its last words.
const STOP_WITHIN: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    /// Every instance hears everything, and whatever one sends is dropped.
    Listening,
    /// The instances may send, and take turns if there are several.
    Speaking,
}

/// Instances are numbered in the order in which they were given.
pub enum Heard {
    /// The link is open, and the instances have been told.
    Began,
    /// The link cannot be opened, or has closed.
    LinkFailed(String),
    /// An action that does not concern the link.
    Acted(usize, Action),
    /// The instance is done or broken. It is heard of no more.
    Left(usize, Option<String>),
}

enum Message {
    Link(LinkEvent),
    Worker(usize, WorkerEvent),
}

struct Party {
    worker: usize,
    /// Taken when the worker is ready.
    opening: Option<Opening>,
    gone: bool,
}

pub struct Conversation {
    /// Opened only once every instance is, so that none misses a byte.
    link: Option<Link>,
    config: LinkConfig,
    manner: Manner,
    workers: Vec<Worker>,
    parties: Vec<Party>,
    bus: Bus<usize>,
    sender: mpsc::Sender<Message>,
    inbox: mpsc::Receiver<Message>,
    heard: VecDeque<Heard>,
    /// How many bytes and frames have arrived.
    pub traffic: usize,
}

impl Conversation {
    pub fn start(
        config: LinkConfig,
        manner: Manner,
        instances: Vec<(&PluginSource, Opening)>,
    ) -> Conversation {
        let (sender, inbox) = mpsc::channel(64);
        let mut sources = Vec::new();
        let mut parties = Vec::new();
        for (source, opening) in instances {
            let worker = sources.iter().position(|known| *known == source).unwrap_or_else(|| {
                sources.push(source);
                sources.len() - 1
            });
            parties.push(Party { worker, opening: Some(opening), gone: false });
        }
        let start = |(source, id): (&PluginSource, u32)| {
            Worker::start(
                source.clone(),
                Post::new(&sender, id, |id, event| Message::Worker(id as usize, event)),
            )
        };
        let workers = sources.into_iter().zip(0..).map(start).collect();
        let (bus, heard) = Default::default();
        Conversation { link: None, config, manner, workers, parties, bus, sender, inbox, heard, traffic: 0 }
    }

    /// `None` once every instance has left. It may be cancelled without loss.
    pub async fn next(&mut self) -> Option<Heard> {
        while self.heard.is_empty() && self.parties.iter().any(|party| !party.gone) {
            match self.inbox.recv().await? {
                Message::Link(event) => self.link_event(event),
                Message::Worker(worker, event) => self.worker_event(worker, event),
            }
            if let Some(next) = self.bus.grant(|_| false) {
                self.tell(next, Event::Turn);
            }
        }
        self.heard.pop_front()
    }

    /// Lets the instances say their last words. The port is free when this returns.
    pub async fn end(mut self) {
        if self.link.is_some() {
            self.tell_all(&Event::Stop);
            let _ = tokio::time::timeout(STOP_WITHIN, async { while self.next().await.is_some() {} }).await;
        }
        // The link's task may be waiting for room in the inbox.
        self.inbox.close();
        if let Some(link) = self.link.take() {
            link.close().await;
        }
    }

    fn is_shared(&self) -> bool {
        self.manner == Manner::Speaking && self.parties.len() > 1
    }

    fn tell(&self, index: usize, event: Event) {
        if !self.parties[index].gone {
            self.workers[self.parties[index].worker].send(index as u32, event);
        }
    }

    fn tell_all(&self, event: &Event) {
        (0..self.parties.len()).for_each(|index| self.tell(index, event.clone()));
    }

    fn link_event(&mut self, event: LinkEvent) {
        match event {
            LinkEvent::Up => {
                let tcp = matches!(self.config.address, Address::Tcp { .. });
                self.tell_all(&Event::LinkUp(LinkInfo::new(self.is_shared(), tcp)));
                self.heard.push_back(Heard::Began);
            }
            LinkEvent::Down => {
                self.bus = Bus::default();
                self.tell_all(&Event::LinkDown);
            }
            LinkEvent::Failed(reason) => self.heard.push_back(Heard::LinkFailed(reason)),
            LinkEvent::Bytes(bytes) => {
                self.traffic += bytes.len();
                match self.bus.holder() {
                    Some(holder) => self.tell(holder, Event::Bytes(bytes)),
                    None if self.is_shared() => {}
                    None => self.tell_all(&Event::Bytes(bytes)),
                }
            }
            LinkEvent::Frame(frame) => {
                self.traffic += 1;
                self.tell_all(&Event::Frame(frame));
            }
            LinkEvent::Trouble(_) => {}
        }
    }

    fn worker_event(&mut self, worker: usize, event: WorkerEvent) {
        let own: Vec<usize> =
            (0..self.parties.len()).filter(|index| self.parties[*index].worker == worker).collect();
        let own_index = |instance: u32| own.iter().copied().find(|index| *index == instance as usize);
        match event {
            WorkerEvent::Ready { .. } => {
                for &index in &own {
                    if let Some(opening) = self.parties[index].opening.take() {
                        self.workers[worker].open(index as u32, opening);
                    }
                }
            }
            WorkerEvent::Acted { instance, actions } => {
                if let Some(index) = own_index(instance) {
                    actions.into_iter().for_each(|action| self.act(index, action));
                }
            }
            WorkerEvent::Broken { instance, reason } => {
                if let Some(index) = own_index(instance) {
                    self.leave(index, Some(reason));
                }
            }
            WorkerEvent::Ended { reason } => {
                own.iter().for_each(|index| self.leave(*index, Some(reason.clone())))
            }
        }
        let all_open = self.parties.iter().all(|party| party.opening.is_none());
        if self.link.is_none() && all_open && self.parties.iter().any(|party| !party.gone) {
            let post = Post::new(&self.sender, 0, |_, event| Message::Link(event));
            self.link = Some(Link::start(self.config.clone(), post));
        }
    }

    fn act(&mut self, index: usize, action: Action) {
        if self.parties[index].gone {
            return;
        }
        let link = self.link.as_ref().filter(|_| self.manner == Manner::Speaking);
        let has_turn = !self.is_shared() || self.bus.holder() == Some(index);
        match (action, link) {
            (Action::Send(bytes), Some(link)) if has_turn => link.send(bytes),
            (Action::SendFrame(frame), Some(link)) => link.send_frame(frame),
            (Action::Reconnect, Some(link)) => link.reconnect(),
            (Action::Send(_) | Action::SendFrame(_) | Action::Reconnect, _) => {}
            (Action::TakeBus, _) => self.bus.take(index),
            (Action::ReleaseBus, _) => self.bus.release(index),
            (Action::Done, _) => self.leave(index, None),
            (action, _) => self.heard.push_back(Heard::Acted(index, action)),
        }
    }

    fn leave(&mut self, index: usize, fault: Option<String>) {
        self.bus.release(index);
        self.parties[index].opening = None;
        if !std::mem::replace(&mut self.parties[index].gone, true) {
            self.heard.push_back(Heard::Left(index, fault));
        }
    }
}
