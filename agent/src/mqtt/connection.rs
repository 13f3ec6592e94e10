//! The task that keeps the agent connected: it fails over, backs off, and carries the outbox.

use std::future::poll_fn;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::broker::{BrokerEvent, Session};
use super::client::{Client, Error, Event, Fault, Message, Options, Reason};
use super::outbox::{Outbox, Parcel, Receipt};
use super::twin::{self, Lookout};
use crate::backoff::Backoff;
use crate::config::{BrokerUrl, MqttConfig};
use crate::inbox::Post;
use crate::{clock, log};

/// In bytes, for an incoming message with its topic.
const LARGEST_MESSAGE: usize = 64 << 10;
const PAUSES: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(10));
/// A connection that lasted this long starts the pauses afresh.
const SETTLED: Duration = Duration::from_secs(5);
/// States that have waited longer than this for the first connection are history.
const STILL_LIVE: Duration = Duration::from_secs(5);

pub struct Connection {
    config: MqttConfig,
    session: Session,
    outbox: Arc<Outbox>,
    events: mpsc::Sender<BrokerEvent>,
    /// Which of the URLs to try next.
    turn: usize,
    /// The broker has acknowledged `online` on this connection.
    online: bool,
    lookout: Lookout,
    once: log::Once,
}

impl Connection {
    /// Returns once the broker has acknowledged `offline`.
    pub async fn run<M>(
        config: MqttConfig,
        session: Session,
        outbox: Arc<Outbox>,
        post: Post<BrokerEvent, M>,
    ) {
        // With this buffer, acknowledgements are still read while the owner waits for them and not on its inbox.
        let (events, mut buffered) = mpsc::channel(256);
        let (lookout, once) = Default::default();
        let mut connection =
            Connection { config, session, outbox, events, turn: 0, online: false, lookout, once };
        let forward = async {
            while let Some(event) = buffered.recv().await {
                post.send(event).await;
            }
        };
        tokio::select! {
            biased;
            () = connection.keep_up() => {}
            () = forward => {}
        }
    }

    async fn keep_up(&mut self) {
        let mut pauses = PAUSES;
        loop {
            let mut displaced = false;
            let reason = match self.connect().await {
                Err(error) => error.to_string(),
                Ok(mut client) => {
                    let since = Instant::now();
                    let Err(error) = self.serve(&mut client).await else { return client.disconnect().await };
                    if since.elapsed() >= SETTLED {
                        pauses.reset();
                    }
                    match error.fault {
                        Fault::Stalled => self.turn += 1,
                        Fault::TakenOver => displaced = true,
                        Fault::Closed => {
                            self.lookout.watch(&self.config, client.url(), &self.session.status_topic)
                        }
                        _ => {}
                    }
                    error.to_string()
                }
            };
            self.outbox.go_down();
            if !displaced {
                self.tell(BrokerEvent::Disconnected { reason }).await;
                sleep(scatter(pauses.pause())).await;
            }
            if displaced || self.lookout.saw_twin() {
                self.tell(BrokerEvent::Disconnected { reason: twin::complaint(&self.session.name) }).await;
                sleep(twin::TRUCE).await;
                // What the other did meanwhile is no news.
                self.lookout.saw_twin();
            }
        }
    }

    /// Tries each URL once, beginning with the one that worked last.
    async fn connect(&mut self) -> Result<Client, Error> {
        let since = Instant::now();
        let mut failures = Vec::new();
        for _ in 0..self.config.urls.len() {
            self.turn %= self.config.urls.len();
            match self.connect_to(&self.config.urls[self.turn].clone()).await {
                Ok(client) => {
                    failures.iter().for_each(|failure| self.warn(failure));
                    if since.elapsed() > STILL_LIVE {
                        self.outbox.go_down();
                    }
                    return Ok(client);
                }
                Err(error) => failures.push(error),
            }
            self.turn += 1;
        }
        Err(Error::all(failures))
    }

    async fn connect_to(&mut self, url: &BrokerUrl) -> Result<Client, Error> {
        let status = &self.session.status_topic;
        let options = Options {
            // The same on each connect, so that the broker drops a half-open predecessor.
            client_id: format!("{}-{}", self.config.base_topic, self.session.name)
                .replace(|c: char| !c.is_alphanumeric() && c != '-', "_"),
            will: Some(status.clone()),
            largest_message: LARGEST_MESSAGE,
            retain_as_published: true,
        };
        let mut client = Client::connect_to(&self.config, url, &options).await?;
        let filters = [self.session.filters.as_slice(), std::slice::from_ref(status)].concat();
        match client.subscribe(&filters).await {
            // Readings are still worth publishing when no command can arrive.
            Err(error) if error.fault == Fault::Refused => self.warn(error),
            other => other?,
        }
        Ok(client)
    }

    async fn serve(&mut self, client: &mut Client) -> Result<(), Error> {
        self.online = false;
        self.outbox.come_up();
        self.tell(BrokerEvent::Connected { url: client.url().to_string() }).await;
        loop {
            match poll_fn(|cx| self.poll_event(client, cx)).await? {
                Event::Ack(id, reason) => {
                    let parcel = self.outbox.lock().acknowledged(id);
                    match parcel {
                        Some(Parcel::Offline) => return Ok(()),
                        Some(parcel) => self.settle(client, parcel, reason),
                        None => {}
                    }
                }
                Event::Message(message) if message.topic == self.session.status_topic => {
                    // The will of an earlier connection can come late, as from another node of a cluster.
                    if message.payload == b"offline" && std::mem::take(&mut self.online) {
                        self.outbox.push(Parcel::Online);
                    }
                }
                Event::Message(Message { topic, payload, retained }) => {
                    self.tell(BrokerEvent::Message { topic, payload, retained }).await;
                }
                Event::Oversized(_) => {
                    self.warn(format!("skipped an MQTT message of more than {LARGEST_MESSAGE} bytes."));
                }
            }
        }
    }

    /// Sends what waits, as far as the broker takes it, and reads.
    fn poll_event(&mut self, client: &mut Client, cx: &mut Context) -> Poll<Result<Event, Error>> {
        loop {
            let mut refusals = Vec::new();
            let mut queue = self.outbox.lock();
            if !queue.is_up() {
                let cause = "the broker takes messages more slowly than they come.";
                return Poll::Ready(Err(Error::new(Fault::Stalled, client.url(), cause)));
            }
            queue.attend(cx.waker());
            while client.has_room()
                && let Some(parcel) = queue.take()
            {
                let message = parcel.message(&self.session.status_topic);
                match parcel {
                    Parcel::Online => self.lookout.announcing(),
                    Parcel::Offline => self.online = false,
                    _ => {}
                }
                match message.map_or(Ok(0), |(topic, payload, retain)| client.send(topic, payload, retain)) {
                    Ok(id) => queue.sent(id, parcel),
                    Err(error) => {
                        refusals.push(error);
                        parcel.conclude(Receipt::Unsendable);
                    }
                }
            }
            let more = queue.has_waiting();
            drop(queue);
            refusals.into_iter().for_each(|error| self.warn(error));
            let event = client.poll_event(cx);
            if event.is_ready() || !(more && client.has_room()) {
                return event;
            }
        }
    }

    fn settle(&mut self, client: &Client, parcel: Parcel, reason: Reason) {
        if reason.is_refusal() {
            let (topic, ..) = parcel.message(&self.session.status_topic).unwrap_or_default();
            self.warn(client.rejection(topic, reason));
            return parcel.conclude(if reason.blames_message() {
                Receipt::Unsendable
            } else {
                Receipt::Refused
            });
        }
        if let Parcel::Online = parcel {
            self.online = true;
            self.outbox.let_history_follow();
        }
        parcel.conclude(Receipt::Accepted);
    }

    async fn tell(&self, event: BrokerEvent) {
        let _ = self.events.send(event).await;
    }

    fn warn(&mut self, message: impl ToString) {
        let message = message.to_string();
        if self.once.is_news(clock::now(), &message) {
            tracing::warn!("{message}");
        }
    }
}

/// Between half of `pause` and all of it, so that a fleet does not return in step.
fn scatter(pause: Duration) -> Duration {
    pause.mul_f64(0.5 + f64::from(RandomState::new().hash_one(0) as u16) / 131_072.0)
}
