//! One connection to a broker, for the agent and for commands. It never reconnects.
//!
//! A command needs `connect`, `subscribe`, `publish`, `receive` and `disconnect`. The connection lives
//! only while one of them is awaited. The agent keeps many messages in flight with `send` and `poll_event`.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::hash::{BuildHasher, RandomState};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::timeout;

pub use super::error::{Error, Fault};
use super::packet::{self, Decoder, Hello, Incoming};
pub use super::packet::{Message, Reason, Version};
use super::transport;
use super::wire::Wire;
use crate::config::{BrokerUrl, MqttConfig};

const CONNECT_TIME: Duration = Duration::from_secs(10);
const MOST_IN_FLIGHT: u16 = 256;
/// `has_room` is false while more than this many bytes wait for the socket.
const MOST_UNSENT: usize = 16 << 10;
/// Messages kept for `receive` while an acknowledgement is awaited, in bytes.
const MOST_EARLY: usize = 32 << 20;

pub struct Options {
    pub client_id: String,
    /// The topic that gets a retained `offline` if the connection is lost.
    pub will: Option<String>,
    /// A larger incoming message is skipped.
    pub largest_message: usize,
    /// Whether a message that arrives live has `retained` as its publisher set it (MQTT 5 only).
    pub retain_as_published: bool,
}

impl Default for Options {
    /// A visitor that displaces nobody.
    fn default() -> Options {
        let client_id = format!("busloom{:012x}", RandomState::new().hash_one(0) >> 16);
        Options { client_id, will: None, largest_message: 1 << 20, retain_as_published: false }
    }
}

#[derive(Debug)]
pub enum Event {
    Message(Message),
    /// A message of this size was skipped.
    Oversized(usize),
    /// The answer to the `send` that returned this identifier.
    Ack(u16, Reason),
}

pub struct Client {
    wire: Wire,
    version: Version,
    early: VecDeque<Message>,
    retain_as_published: bool,
    last_id: u16,
    window: u16,
    largest_packet: usize,
}

impl Client {
    /// Connects to the first of the configured brokers that accepts, as a visitor. In what it receives,
    /// `retained` marks the messages that the broker had stored before the subscription.
    pub async fn connect(config: &MqttConfig) -> Result<Client, Error> {
        let mut errors = Vec::new();
        for url in &config.urls {
            match Client::connect_to(config, url, &Options::default()).await {
                Ok(client) => return Ok(client),
                Err(error) => errors.push(error),
            }
        }
        Err(Error::all(errors))
    }

    /// Speaks MQTT 5 if the broker does, and else 3.1.1. Gives up after 10 s.
    pub async fn connect_to(
        config: &MqttConfig,
        url: &BrokerUrl,
        options: &Options,
    ) -> Result<Client, Error> {
        let attempt = async {
            for version in [Version::V5, Version::V311] {
                let stream = transport::open(config, url).await?;
                let mut client = Client {
                    wire: Wire::new(stream, url, Decoder::new(version, options.largest_message)),
                    version,
                    early: VecDeque::new(),
                    retain_as_published: options.retain_as_published,
                    last_id: 0,
                    window: MOST_IN_FLIGHT,
                    largest_packet: packet::LARGEST,
                };
                match client.log_in(config, options).await {
                    Ok(true) => return Ok(client),
                    Ok(false) => {}
                    // Some older brokers hang up on a version that they do not know.
                    Err(error) if matches!(error.fault, Fault::Closed | Fault::Protocol) => {}
                    Err(error) => return Err(error),
                }
            }
            let need = match url.tls {
                true => "wants a client certificate",
                false => "needs mqtts://",
            };
            let cause =
                format!("no MQTT broker answers. Check that it runs on this port, and whether it {need}.");
            Err(Error::new(Fault::Protocol, url, cause))
        };
        let cause = "no answer within 10 s. Check the address, the firewall and the broker.";
        timeout(CONNECT_TIME, attempt)
            .await
            .unwrap_or_else(|_| Err(Error::new(Fault::Unreachable, url, cause)))
    }

    /// False if the broker does not speak this version.
    async fn log_in(&mut self, config: &MqttConfig, options: &Options) -> Result<bool, Error> {
        let password = config.password.as_ref().map_or("", |secret| &secret.0);
        let hello = Hello {
            client_id: &options.client_id,
            login: config.username.as_deref().map(|user| (user, password)),
            will: options.will.as_deref().map(|topic| (topic, "offline")),
            keep_alive_s: config.keep_alive.as_secs().clamp(1, u16::MAX.into()) as u16,
            packet_size: options.largest_message,
        };
        packet::connect(&mut self.wire.output, self.version, &hello);
        match poll_fn(|cx| self.wire.poll_packet(cx)).await? {
            Incoming::ConnAck(Reason::SUCCESS, terms) => {
                self.window = terms.in_flight.unwrap_or(MOST_IN_FLIGHT).clamp(1, MOST_IN_FLIGHT);
                self.largest_packet = terms.packet_size.map_or(packet::LARGEST, |size| size as usize);
                let demanded = terms.keep_alive_s.filter(|seconds| *seconds > 0).unwrap_or(u16::MAX);
                self.wire.keep_alive(Duration::from_secs(hello.keep_alive_s.min(demanded).into()));
                Ok(true)
            }
            Incoming::ConnAck(reason @ (Reason::BAD_LOGIN | Reason::NOT_AUTHORIZED), _) => {
                let cause = match &config.username {
                    Some(user) => {
                        format!("login as \"{user}\" rejected: {reason}. Check username and password.")
                    }
                    None => "login without a user name rejected. Set username and password.".into(),
                };
                Err(self.error(Fault::Login, cause))
            }
            Incoming::ConnAck(reason, _) if reason != Reason::WRONG_VERSION => {
                Err(self.error(Fault::Refused, format!("the broker rejected the connection: {reason}.")))
            }
            _ => Ok(false),
        }
    }

    pub fn url(&self) -> &BrokerUrl {
        &self.wire.url
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// Waits for the broker's answer. After `Fault::Refused` the other filters are in force.
    pub async fn subscribe(&mut self, filters: &[String]) -> Result<(), Error> {
        let id = self.next_id();
        packet::subscribe(&mut self.wire.output, self.version, id, filters, self.retain_as_published);
        let reasons = self.answer(|packet| if let Incoming::SubAck(all) = packet { Some(all) } else { None });
        let refused = filters.iter().zip(reasons.await?).filter(|(_, reason)| reason.is_refusal());
        let refused: Vec<_> = refused.map(|(filter, reason)| format!("{filter} ({reason})")).collect();
        if refused.is_empty() {
            return Ok(());
        }
        let cause = format!("subscription to {} rejected. Allow it in the broker's ACL.", refused.join(", "));
        Err(self.error(Fault::Refused, cause))
    }

    /// QoS 1; waits for the acknowledgement. A broker of MQTT 3.1.1 acknowledges even what it discards.
    pub async fn publish(&mut self, topic: &str, payload: &[u8], retain: bool) -> Result<(), Error> {
        let sent = self.send(topic, payload, retain)?;
        let ours = |packet| match packet {
            Incoming::PubAck(id, reason) if id == sent => Some(reason),
            _ => None,
        };
        let reason = self.answer(ours).await?;
        if reason.is_refusal() { Err(self.rejection(topic, reason)) } else { Ok(()) }
    }

    /// The next message. Safe to cancel, as with a time-out.
    pub async fn receive(&mut self) -> Result<Message, Error> {
        loop {
            if let Event::Message(message) = poll_fn(|cx| self.poll_event(cx)).await? {
                return Ok(message);
            }
        }
    }

    /// Says goodbye, so that the broker drops the will.
    pub async fn disconnect(self) {
        self.wire.close().await;
    }

    /// Whether the broker and the socket are ready for another `send`.
    pub fn has_room(&self) -> bool {
        self.wire.in_flight < self.window && self.wire.output.len() < MOST_UNSENT
    }

    /// Queues a message of QoS 1 and returns its identifier. An error leaves the connection intact.
    pub fn send(&mut self, topic: &str, payload: &[u8], retain: bool) -> Result<u16, Error> {
        let illegal = |c: char| c == '+' || c == '#' || c.is_control();
        if topic.is_empty() || topic.len() > u16::MAX.into() || topic.contains(illegal) {
            return Err(self.error(Fault::Refused, format!("{topic:?} is not a topic to publish on.")));
        }
        let limit = self.largest_packet;
        if packet::publish_size(topic, payload) > limit {
            let cause =
                format!("a message on {topic} is past the broker's limit of {limit} bytes. Raise it there.");
            return Err(self.error(Fault::Refused, cause));
        }
        let id = self.next_id();
        packet::publish(&mut self.wire.output, self.version, id, topic, payload, retain);
        self.wire.in_flight = self.wire.in_flight.saturating_add(1);
        Ok(id)
    }

    /// Writes what `send` queued, keeps the connection alive, and reads.
    pub fn poll_event(&mut self, cx: &mut Context) -> Poll<Result<Event, Error>> {
        if let Some(message) = self.early.pop_front() {
            return Poll::Ready(Ok(Event::Message(message)));
        }
        loop {
            return Poll::Ready(Ok(match ready!(self.wire.poll_packet(cx))? {
                Incoming::Message(message) => Event::Message(message),
                Incoming::Oversized(size) => Event::Oversized(size),
                Incoming::PubAck(id, reason) => Event::Ack(id, reason),
                _ => continue,
            }));
        }
    }

    /// The words for a negative `Event::Ack`.
    pub fn rejection(&self, topic: &str, reason: Reason) -> Error {
        self.error(
            Fault::Refused,
            format!("publishing on {topic} rejected: {reason}. Check the broker's ACL."),
        )
    }

    fn error(&self, fault: Fault, cause: impl std::fmt::Display) -> Error {
        Error::new(fault, &self.wire.url, cause)
    }

    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.last_id
    }

    /// Reads up to the packet that `pick` wants, and keeps the messages before it for `receive`.
    async fn answer<T>(&mut self, pick: impl Fn(Incoming) -> Option<T>) -> Result<T, Error> {
        let reading = async {
            let mut kept = 0;
            while kept < MOST_EARLY {
                match poll_fn(|cx| self.wire.poll_packet(cx)).await? {
                    Incoming::Message(message) => {
                        kept += size_of::<Message>() + message.topic.len() + message.payload.len();
                        self.early.push_back(message);
                    }
                    other => match pick(other) {
                        None => {}
                        answer => return Ok(answer),
                    },
                }
            }
            Ok(None)
        };
        let answer = timeout(CONNECT_TIME, reading).await.unwrap_or(Ok(None))?;
        answer.ok_or_else(|| self.error(Fault::Stalled, "the broker leaves a request unanswered."))
    }
}
