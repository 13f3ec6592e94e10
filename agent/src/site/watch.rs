//! What the site notes for the status page, and the server that shows it. None of it exists without `[http]`.

mod survey;
mod tap;
mod trend;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::SocketAddr;

use busloom_plugin_api::{Status, Time};

use super::{Message, Site};
use crate::control::Verdict;
use crate::http::Server;
use crate::http::snapshot::Mishaps;
use crate::inbox::Post;
use tap::Tap;
use trend::Trends;

const RECENT_RESULTS: usize = 50;
/// A refused command's device and entity come from its topic, which can be very long.
const LONGEST_NAME: usize = 160;

pub(super) struct Watch {
    server: Server,
    pub broker_connects: u64,
    /// By port.
    taps: BTreeMap<u32, Tap>,
    /// By crew.
    mishaps: BTreeMap<u32, Mishaps>,
    /// Newest first, each with its device.
    results: VecDeque<(Time, String, Verdict)>,
    result_counts: HashMap<Status, u64>,
    trends: Trends,
}

impl Watch {
    pub fn tap(&mut self, port: u32) -> &mut Tap {
        self.taps.entry(port).or_default()
    }

    pub fn worker_ended(&mut self, crew: u32, reason: &str) {
        self.mishap(crew, reason).restarts += 1;
    }

    pub fn driver_failed(&mut self, crew: u32, reason: &str) {
        self.mishap(crew, reason).driver_failures += 1;
    }

    fn mishap(&mut self, crew: u32, reason: &str) -> &mut Mishaps {
        let mishaps = self.mishaps.entry(crew).or_default();
        mishaps.last_failure = Some(reason.to_owned());
        mishaps
    }

    pub fn result(&mut self, now: Time, device: &str, verdict: Verdict) {
        let short = |name: &str| name[..name.floor_char_boundary(LONGEST_NAME)].to_owned();
        *self.result_counts.entry(verdict.status).or_default() += 1;
        self.results.truncate(RECENT_RESULTS - 1);
        self.results.push_front((now, short(device), Verdict { entity: short(&verdict.entity), ..verdict }));
    }
}

impl Site {
    /// Starts the server, if the configuration wants one.
    pub(super) fn start_watch(&mut self) -> Option<SocketAddr> {
        let server = self.serve()?;
        let address = server.address;
        self.watch = Some(Box::new(Watch {
            server,
            broker_connects: self.publisher.connected.is_some().into(),
            taps: BTreeMap::new(),
            mishaps: BTreeMap::new(),
            results: VecDeque::new(),
            result_counts: HashMap::new(),
            trends: Trends::default(),
        }));
        address
    }

    fn serve(&self) -> Option<Server> {
        let inquiries = Post::new(&self.inbox, 0, |_, inquiry| Message::Inquiry(Box::new(inquiry)));
        Some(Server::start(self.config.http.clone()?, inquiries))
    }

    /// Follows a new configuration. What has been noted stays for as long as there is a server.
    pub(super) async fn reload_watch(&mut self) {
        let Some(mut watch) = self.watch.take() else {
            self.start_watch();
            return;
        };
        if self.config.http.as_ref() != Some(&watch.server.config) {
            watch.server.close().await;
            let Some(server) = self.serve() else { return };
            watch.server = server;
        }
        watch.taps.retain(|port, _| self.ports.contains_key(port));
        watch.mishaps.retain(|crew, _| self.crews.contains_key(crew));
        self.watch = Some(watch);
    }

    /// Samples values for the plots. It sets no alarm while no device is online.
    pub(super) fn tend_watch(&mut self, now: Time) {
        let Some(watch) = &mut self.watch else { return };
        let devices = self.stations.values().flat_map(|station| &station.equipment.devices);
        let next = watch.trends.sample(now, devices.filter(|device| device.is_online()));
        self.wake_by(next);
    }
}
