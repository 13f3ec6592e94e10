//! The running agent: one task that joins links, workers, devices, the broker and the state directory.
//! Each of those has a task or thread of its own and posts to this one's inbox.

mod broker;
mod crew;
mod keeper;
mod lineup;
mod port;
mod station;
mod watch;

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use busloom_plugin_api::Time;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::clock;
use crate::config::Config;
use crate::http::Inquiry;
use crate::link::{Address, LinkEvent};
use crate::mqtt::broker::BrokerEvent;
use crate::mqtt::publisher::Publisher;
use crate::store::Store;
use crate::worker::WorkerEvent;
use broker::Audience;
use crew::Crew;
use keeper::Keeper;
use port::Port;
use station::Station;
use watch::Watch;

/// Whatever hangs, a stop waits no longer than this for the devices. Closing the broker comes on top.
const STOP_WITHIN: Duration = Duration::from_secs(15);

enum Message {
    Link(u32, LinkEvent),
    Worker(u32, WorkerEvent),
    Broker(u32, BrokerEvent),
    LinkClosed(Address),
    /// The broker has the discovery that was published, or the connection is gone.
    Flushed,
    /// The broker has cleared these topics.
    Swept(Vec<String>),
    /// The outcomes of saving the counters and of saving the rest.
    Saved(io::Result<()>, io::Result<()>),
    Inquiry(Box<Inquiry>),
    Reload(Box<Config>),
    Stop,
}

/// An agent that runs until it is stopped.
pub struct Running {
    /// The agent's name in topics.
    pub name: String,
    /// Where the status page listens, if that was wanted and possible at the start.
    pub http: Option<SocketAddr>,
    inbox: mpsc::Sender<Message>,
    task: JoinHandle<()>,
}

impl Running {
    /// Restarts what differs from the configuration in force, and leaves the rest alone.
    pub async fn reload(&self, config: Config) {
        let _ = self.inbox.send(Message::Reload(Box::new(config))).await;
    }

    /// Returns held setpoints to their safe values, stops the drivers, saves, and says `offline`.
    pub async fn stop(self) -> Result<(), String> {
        let _ = self.inbox.send(Message::Stop).await;
        self.task.await.map_err(|error| format!("the agent failed: {error}"))
    }

    /// Resolves only if the agent fails by itself; `stop` then tells why.
    pub async fn failed(&self) {
        self.inbox.closed().await;
    }
}

/// Starts an agent on the current runtime.
pub fn start(mut config: Config) -> Result<Running, String> {
    let now = clock::now();
    let store = Store::open(&config.state_dir)?;
    let name = store.settle_name(config.name.as_deref());
    let ((inbox, messages), (link_inbox, from_links)) = (mpsc::channel(256), mpsc::channel(32));
    lineup::prepare(&mut config);
    let mut site = Site {
        publisher: broker::connect(&config, &name, &store, store.retained(), &inbox, 0),
        audience: Audience::new(now, config.hold_grace),
        keeper: Keeper::new(now, store),
        inbox: inbox.clone(),
        link_inbox,
        config,
        stations: BTreeMap::new(),
        ports: BTreeMap::new(),
        closing: Vec::new(),
        crews: BTreeMap::new(),
        instances: HashMap::new(),
        directory: HashMap::new(),
        watch: None,
        last_id: 0,
        started: now,
        wake_at: now,
        stop_by: None,
    };
    let http = site.start_watch();
    site.line_up(now);
    Ok(Running { name, http, inbox, task: tokio::spawn(site.run(messages, from_links)) })
}

struct Site {
    /// What is to run. It has no devices once the agent is stopping.
    config: Config,
    inbox: mpsc::Sender<Message>,
    /// Served only when `inbox` is empty. Under overload, what has begun is then finished before more is
    /// let in, and hundreds of links cannot crowd out the one worker that answers them all.
    link_inbox: mpsc::Sender<Message>,
    publisher: Publisher,
    audience: Audience,
    keeper: Keeper,
    stations: BTreeMap<u32, Station>,
    ports: BTreeMap<u32, Port>,
    /// Ports that are being closed, and cannot be opened again yet.
    closing: Vec<Address>,
    crews: BTreeMap<u32, Crew>,
    /// The station of each open driver instance.
    instances: HashMap<u32, u32>,
    /// The station and index of each device, by its name in topics.
    directory: HashMap<String, (u32, usize)>,
    watch: Option<Box<Watch>>,
    last_id: u32,
    started: Time,
    /// Nothing is due before this.
    wake_at: Time,
    stop_by: Option<Time>,
}

impl Site {
    async fn run(mut self, mut messages: mpsc::Receiver<Message>, mut from_links: mpsc::Receiver<Message>) {
        let mut alarm = pin!(tokio::time::sleep(Duration::ZERO));
        let mut alarm_at = Time::ZERO;
        loop {
            let message = tokio::select! {
                biased;
                message = messages.recv() => message,
                message = from_links.recv() => message,
                () = &mut alarm => {
                    alarm_at = Time::ZERO;
                    None
                }
            };
            let now = clock::now();
            match message {
                Some(Message::Reload(config)) if self.stop_by.is_none() => {
                    self = Box::pin(self.reload(*config)).await;
                }
                Some(message) => self.handle(now, message),
                None => {}
            }
            if now >= self.wake_at {
                self.tick(now);
            }
            let stopped = self.stations.is_empty() && self.closing.is_empty() && self.keeper.is_idle();
            if self.stop_by.is_some_and(|deadline| stopped || now >= deadline) {
                break;
            }
            if alarm_at != self.wake_at || alarm_at == Time::ZERO {
                alarm_at = self.wake_at;
                let pause = (alarm_at - now).min(Duration::from_secs(3600));
                alarm.as_mut().reset(tokio::time::Instant::now() + pause);
            }
        }
        drop(messages);
        self.publisher.broker.close().await;
    }

    fn handle(&mut self, now: Time, message: Message) {
        match message {
            Message::Link(id, event) => self.on_link(now, id, event),
            Message::Worker(id, event) => self.on_worker(now, id, event),
            Message::Broker(id, event) => self.on_broker(now, id, event),
            Message::LinkClosed(address) => {
                self.closing.retain(|closing| *closing != address);
                self.line_up(now);
            }
            Message::Flushed => self.on_flushed(now),
            Message::Swept(topics) => {
                self.publisher.swept(&topics);
                self.wake_by(now);
            }
            Message::Saved(counters, changes) => self.on_saved(now, counters, changes),
            Message::Inquiry(inquiry) => self.on_inquiry(now, *inquiry),
            Message::Reload(_) => {}
            Message::Stop => {
                let deadline = *self.stop_by.get_or_insert(now + STOP_WITHIN);
                self.wake_by(deadline);
                self.config.devices.clear();
                self.line_up(now);
            }
        }
    }

    /// Does all that is due. Deadlines mostly move away before they come, so this is rare.
    fn tick(&mut self, now: Time) {
        self.wake_at = self.stop_by.unwrap_or(Time::NEVER);
        let due = Vec::from_iter(
            self.stations.iter().filter(|(_, station)| station.wake_at <= now).map(|(id, _)| *id),
        );
        due.into_iter().for_each(|id| self.attend(now, id));
        self.tend_broker(now);
        self.tend_watch(now);
        self.keep(now);
        let stations = self.stations.values().map(|station| station.wake_at);
        self.wake_at = stations.fold(self.wake_at, Time::min);
    }

    fn wake_by(&mut self, at: Time) {
        self.wake_at = self.wake_at.min(at);
    }

    fn attend_all(&mut self, now: Time) {
        Vec::from_iter(self.stations.keys().copied()).into_iter().for_each(|id| self.attend(now, id));
    }

    fn fresh_id(&mut self) -> u32 {
        self.last_id = self.last_id.wrapping_add(1);
        self.last_id
    }

    /// Runs `work` beside the site, and posts the message that it gives, if any.
    fn post_when(&self, work: impl Future<Output = Option<Message>> + Send + 'static) {
        let inbox = self.inbox.clone();
        tokio::spawn(async move {
            if let Some(message) = work.await {
                let _ = inbox.send(message).await;
            }
        });
    }
}
