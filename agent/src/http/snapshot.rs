//! What the site knows at one moment. Serialized, this is `/status.json`, so its names are permanent.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::host::Declaration;
use busloom_plugin_api::{Kind, Medium, Prominence, Quantity, Role, Status, Value};
use serde::{Serialize, Serializer};
use serde_json::Value as Json;

use crate::control::{Closed, Verdict};
use crate::link::Packet;
use crate::mqtt::broker::SpoolStats;
use crate::mqtt::payload::json;
use crate::worker::Enforcement;

/// Rises when a field goes or changes its meaning.
pub const FORMAT: u32 = 1;

/// How much a snapshot is to hold.
pub enum Scope {
    /// Enough to show that the site answers.
    Nothing,
    View(Choice),
    /// Every entity, the traffic of every link, and the configuration.
    Support,
}

#[derive(Default)]
pub struct Choice {
    /// The devices that come with all their entities, where the others have their primary ones. `None`: all.
    pub focus: Option<BTreeSet<String>>,
    /// Whether the devices in focus come with recent values.
    pub trends: bool,
    /// The links that come with their recent traffic.
    pub traffic: BTreeSet<u32>,
}

impl Choice {
    pub fn brief() -> Choice {
        Choice { focus: Some(BTreeSet::new()), ..Choice::default() }
    }
}

/// A span, to the millisecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Seconds(pub f64);

impl From<Duration> for Seconds {
    fn from(span: Duration) -> Seconds {
        Seconds(span.as_millis() as f64 / 1000.0)
    }
}

#[derive(Default, Serialize)]
pub struct Snapshot {
    pub format: u32,
    pub time: String,
    pub trend_step_s: Seconds,
    pub agent: Agent,
    pub broker: Broker,
    pub spool: SpoolStats,
    pub devices: Vec<Device>,
    pub holds: Vec<Hold>,
    /// Newest first.
    pub results: Vec<CommandResult>,
    #[serde(serialize_with = "as_object")]
    pub result_counts: Vec<(Status, u64)>,
    pub links: Vec<Link>,
    pub plugins: Vec<Plugin>,
    /// TOML without secrets; only for `Scope::Support`.
    #[serde(skip)]
    pub configuration: String,
}

fn as_object<S: Serializer>(counts: &[(Status, u64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(counts.iter().copied())
}

#[derive(Default, Serialize)]
pub struct Agent {
    pub key: String,
    pub name: String,
    pub version: &'static str,
    pub uptime_s: Seconds,
}

#[derive(Default, Serialize)]
pub struct Broker {
    pub connected: bool,
    pub url: String,
    pub reason: Option<String>,
    pub away_s: Option<Seconds>,
    pub home_assistant_away_s: Option<Seconds>,
    pub connects: u64,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceState {
    Waiting,
    Online,
    Offline,
}

#[derive(Serialize)]
pub struct Device {
    pub key: String,
    pub name: String,
    pub parent: Option<String>,
    pub driver: String,
    pub link: u32,
    pub state: DeviceState,
    pub reason: Option<String>,
    pub age_s: Option<Seconds>,
    pub manufacturer: String,
    pub model: String,
    pub serial: String,
    pub firmware: String,
    /// Whether `entities` has them all.
    pub complete: bool,
    pub entities: Vec<Entity>,
}

/// It shares its declaration with the site, so that a snapshot copies little.
pub struct Entity {
    pub declaration: Arc<Declaration>,
    pub value: Value,
    pub age_s: Option<Seconds>,
    /// What `rename` calls it.
    pub name: Option<String>,
    /// Whether `hide` keeps it from Home Assistant.
    pub withheld: bool,
    pub closed: Option<Closed>,
    /// Oldest first; NaN where there was no value.
    pub trend: Option<Vec<f32>>,
}

impl Serialize for Entity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<'a> {
            key: &'a str,
            name: &'a str,
            kind: Kind,
            quantity: Quantity,
            role: Role,
            prominence: Prominence,
            unit: &'a str,
            precision: u32,
            value: Json,
            age_s: Option<Seconds>,
            #[serde(skip_serializing_if = "std::ops::Not::not")]
            problem: bool,
            #[serde(skip_serializing_if = "std::ops::Not::not")]
            withheld: bool,
            #[serde(skip_serializing_if = "Option::is_none")]
            read_only: Option<String>,
            #[serde(skip_serializing_if = "Option::is_none")]
            trend: Option<&'a [f32]>,
        }
        let entity = &*self.declaration;
        let closed = self.closed.filter(|closed| *closed != Closed::NoSetting);
        let fields = Fields {
            key: &entity.key,
            name: self.name.as_ref().unwrap_or(&entity.name),
            kind: entity.kind,
            quantity: entity.quantity,
            role: entity.role,
            prominence: entity.prominence,
            unit: &entity.unit,
            precision: entity.precision,
            value: json(&self.value),
            age_s: self.age_s,
            problem: entity.problem,
            withheld: self.withheld,
            read_only: closed.map(|closed| closed.reason(entity)),
            trend: self.trend.as_deref(),
        };
        fields.serialize(serializer)
    }
}

#[derive(Serialize)]
pub struct Hold {
    pub device: String,
    pub entity: String,
    pub value: Json,
    pub unit: String,
    /// `None` while nothing is about to end it.
    pub left_s: Option<Seconds>,
    pub end_reason: Option<&'static str>,
}

#[derive(Serialize)]
pub struct CommandResult {
    pub age_s: Seconds,
    pub device: String,
    #[serde(flatten)]
    pub verdict: Verdict,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct LinkCounts {
    pub received_bytes: u64,
    pub sent_bytes: u64,
    pub bad_frames: u64,
    pub losses: u64,
    pub disconnects: u64,
}

#[derive(Serialize)]
pub struct Link {
    pub id: u32,
    pub address: String,
    pub medium: Medium,
    pub line: Option<String>,
    pub open: bool,
    pub reason: Option<String>,
    pub devices: Vec<String>,
    #[serde(flatten)]
    pub counts: LinkCounts,
    /// Oldest first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub traffic: Option<Vec<Passage>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Received,
    Sent,
}

#[derive(Debug, Serialize)]
pub struct Passage {
    pub age_s: Seconds,
    pub direction: Direction,
    #[serde(flatten, serialize_with = "as_hex")]
    pub packet: Packet,
}

impl Passage {
    /// Three hexadecimal digits for a standard frame and eight for an extended one, as candump has it.
    pub fn can_id(packet: &Packet) -> Option<String> {
        let Packet::Frame(frame) = packet else { return None };
        Some(format!("{:0width$X}", frame.id(), width = if frame.is_extended() { 8 } else { 3 }))
    }

    pub fn payload(packet: &Packet) -> &[u8] {
        match packet {
            Packet::Bytes(bytes) => bytes,
            Packet::Frame(frame) => frame.data(),
        }
    }
}

fn as_hex<S: Serializer>(packet: &Packet, serializer: S) -> Result<S::Ok, S::Error> {
    let id = Passage::can_id(packet).map(|id| ("can_id", id));
    serializer.collect_map(id.into_iter().chain([("hex", crate::hex::encode(Passage::payload(packet)))]))
}

#[derive(Clone, Default, Serialize)]
pub struct Mishaps {
    pub restarts: u64,
    pub driver_failures: u64,
    pub last_failure: Option<String>,
}

#[derive(Serialize)]
pub struct Plugin {
    pub name: String,
    pub version: String,
    /// `None` for a driver that is linked into the program.
    #[serde(serialize_with = "as_text")]
    pub file: Option<PathBuf>,
    pub pid: Option<u32>,
    /// `None` while it has no process.
    pub sandbox: Option<Enforcement>,
    #[serde(flatten)]
    pub mishaps: Mishaps,
}

/// serde refuses a path that is not UTF-8.
fn as_text<S: Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_ref().map(|path| path.to_string_lossy()).serialize(serializer)
}
