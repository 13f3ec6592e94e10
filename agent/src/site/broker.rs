//! What the site does when the broker or Home Assistant comes, goes or speaks.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use busloom_plugin_api::Time;
use serde_json::json;
use tokio::sync::mpsc;

use super::{Message, Site};
use crate::clock;
use crate::config::Config;
use crate::control::{Request, Verdict, Watchers};
use crate::device::Presence;
use crate::inbox::Post;
use crate::log::Once;
use crate::mqtt::broker::{Broker, BrokerEvent, Session};
use crate::mqtt::publisher::{Outlet, Publisher};
use crate::mqtt::topics::Topics;
use crate::store::Store;

/// Devices that come or go within this time share one document of the agent's.
const GATHER: Duration = Duration::from_millis(500);

/// How the broker and Home Assistant stand.
pub(super) struct Audience {
    pub watchers: Watchers,
    /// Why there is no connection.
    pub trouble: Option<String>,
    /// When to clear the retained topics of devices that are gone; never while the line-up changes.
    pub sweep_at: Time,
    /// Tells the present `Broker`'s events from those of one that was replaced.
    broker_id: u32,
    summary_at: Time,
    flushing: bool,
    said: Once,
}

impl Audience {
    pub fn new(now: Time, grace: Duration) -> Audience {
        Audience {
            watchers: Watchers { grace, broker_away: Some(now), home_assistant_away: None },
            trouble: None,
            sweep_at: Time::NEVER,
            broker_id: 0,
            summary_at: Time::NEVER,
            flushing: false,
            said: Once::default(),
        }
    }
}

pub(super) fn connect(
    config: &Config,
    name: &str,
    store: &Store,
    retained: BTreeSet<String>,
    inbox: &mpsc::Sender<Message>,
    id: u32,
) -> Publisher {
    let topics = Topics::new(&config.mqtt, name);
    let session = Session {
        name: name.to_owned(),
        status_topic: topics.status(),
        filters: vec![topics.command("+", "+"), topics.home_assistant_status(), topics.availability("+")],
        spool_dir: Some(store.spool_dir()),
    };
    let broker = Broker::start(config.mqtt.clone(), session, Post::new(inbox, id, Message::Broker));
    Publisher::new(topics, broker, retained)
}

impl Site {
    /// Connects anew, with other settings or under another name. The devices run on.
    pub(super) async fn change_broker(mut self, name: &str) -> Site {
        self.audience.broker_id = self.fresh_id();
        self.publisher.broker.close().await;
        let store = &self.keeper.store;
        store.settle_name(Some(name));
        self.publisher =
            connect(&self.config, name, store, self.publisher.retained, &self.inbox, self.audience.broker_id);
        self.audience.watchers.broker_away.get_or_insert(clock::now());
        for station in self.stations.values_mut() {
            for (device, outlet) in station.equipment.devices.iter().zip(&mut station.outlets) {
                *outlet = Outlet::new(&self.publisher.topics, device, std::mem::take(&mut outlet.announced));
            }
        }
        self
    }

    pub(super) fn on_broker(&mut self, now: Time, id: u32, event: BrokerEvent) {
        match event {
            _ if id != self.audience.broker_id => {}
            BrokerEvent::Connected { url } => {
                tracing::info!("connected to {url} as {}", self.publisher.topics.name);
                (self.publisher.connected, self.audience.trouble) = (Some(url), None);
                self.watch.iter_mut().for_each(|watch| watch.broker_connects += 1);
                // A birth message may have been missed. Holds that saw Home Assistant leave still end.
                self.audience.watchers =
                    Watchers { broker_away: None, home_assistant_away: None, ..self.audience.watchers };
                self.republish(now);
                // This has the sweep made again, which the last connection may have cut short.
                self.line_up(now);
            }
            BrokerEvent::Disconnected { reason } => {
                if self.audience.said.is_news(now, &reason) | self.publisher.connected.take().is_some() {
                    tracing::warn!("{reason}");
                }
                self.audience.trouble = Some(reason);
                if self.audience.watchers.broker_away.is_none() {
                    self.audience.watchers.broker_away = Some(now);
                    self.tell_watchers(now);
                }
            }
            BrokerEvent::Message { topic, payload, retained } => {
                if topic == self.publisher.topics.home_assistant_status() {
                    self.on_home_assistant(now, &payload, retained);
                } else if let Some((device, key)) = self.publisher.topics.parse_command(&topic) {
                    self.on_command(now, device, key, &payload, retained);
                } else if let Some(device) = self.publisher.topics.parse_availability(&topic)
                    && payload == b"online"
                    && !self.directory.contains_key(device)
                {
                    // A child that an earlier run had found, and could not save before it crashed.
                    self.publisher.retain(topic, b"offline".into());
                }
            }
        }
    }

    fn on_home_assistant(&mut self, now: Time, payload: &[u8], retained: bool) {
        let away = match payload {
            b"online" => None,
            b"offline" => self.audience.watchers.home_assistant_away.or(Some(now)),
            _ => return,
        };
        self.audience.watchers.home_assistant_away = away;
        self.stations.values_mut().for_each(|station| station.equipment.control.home_assistant_away(away));
        if away.is_none() && !retained { self.republish(now) } else { self.tell_watchers(now) }
    }

    fn on_command(&mut self, now: Time, device: &str, key: &str, payload: &[u8], retained: bool) {
        // This is how a retained command is removed.
        if retained && payload.is_empty() {
            return;
        }
        let mut request = Request::parse(payload);
        if retained {
            request.fault = Some(
                "a retained command would run again at every reconnect. Publish it without the retain flag, \
                 and clear the topic with an empty retained message."
                    .into(),
            );
        }
        let Some(&(id, index)) = self.directory.get(device) else {
            let reason = format!("there is no device {device:.80}");
            let verdict = Verdict::refusing(0, key, request, reason);
            self.publisher.result(device, &verdict);
            if let Some(watch) = &mut self.watch {
                watch.result(now, device, verdict);
            }
            return;
        };
        self.stations.entry(id).and_modify(|station| station.equipment.command(now, index, key, request));
        self.attend(now, id);
    }

    pub(super) fn tell_watchers(&mut self, now: Time) {
        self.stations
            .values_mut()
            .for_each(|station| station.equipment.control.watch(self.audience.watchers));
        self.attend_all(now);
    }

    fn republish(&mut self, now: Time) {
        self.stations.values_mut().flat_map(|station| &mut station.outlets).for_each(Outlet::forget);
        self.publisher.discover_agent(self.config.display_name.as_deref());
        self.tell_watchers(now);
        self.publish_summary();
        self.publisher.disown(|device| self.directory.contains_key(device));
        // Last, so that no `online` from before a crash can vouch for old values.
        self.publisher.say_online();
        self.wake_by(now);
    }

    pub(super) fn note_presence(&mut self, now: Time) {
        self.audience.summary_at = self.audience.summary_at.min(now + GATHER);
        self.wake_by(self.audience.summary_at);
    }

    fn publish_summary(&mut self) {
        self.audience.summary_at = Time::NEVER;
        let devices = || self.stations.values().flat_map(|station| &station.equipment.devices);
        let reasons = BTreeMap::from_iter(devices().filter_map(|device| match device.presence() {
            Presence::Online => None,
            Presence::Awaited => Some((&device.key, "waiting for its first answer")),
            Presence::Offline(reason) => Some((&device.key, reason.as_str())),
        }));
        let summary = json!({
            "time": clock::timestamp().to_string(),
            "version": env!("CARGO_PKG_VERSION"),
            "devices_online": devices().count() - reasons.len(),
            "devices_offline": reasons.len(),
            "offline_reasons": reasons,
        });
        self.publisher.retain(self.publisher.topics.agent_state(), summary.to_string().into_bytes());
    }

    /// Has discovery go on once the broker has taken what was published.
    pub(super) fn drain_discovery(&mut self) {
        if self.publisher.is_congested() && !std::mem::replace(&mut self.audience.flushing, true) {
            let flushed = self.publisher.broker.flushed();
            self.post_when(async {
                flushed.await;
                Some(Message::Flushed)
            });
        }
    }

    pub(super) fn on_flushed(&mut self, now: Time) {
        self.audience.flushing = false;
        self.publisher.flushed();
        self.attend_all(now);
    }

    pub(super) fn tend_broker(&mut self, now: Time) {
        if now >= self.audience.summary_at {
            self.publish_summary();
        }
        self.wake_by(self.audience.summary_at);
        if self.publisher.connected.is_none() {
            return;
        }
        if now >= self.audience.sweep_at {
            let stale;
            (stale, self.audience.sweep_at) =
                self.publisher.sweep(now, self.directory.keys().map(String::as_str));
            if !stale.is_empty() {
                let flushed = self.publisher.broker.flushed();
                self.post_when(async { flushed.await.then_some(Message::Swept(stale)) });
            }
        }
        self.wake_by(self.audience.sweep_at);
    }
}
