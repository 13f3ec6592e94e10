//! The configuration, checked and with its defaults filled in.

mod device;
mod document;
mod encoding;
mod entities;
mod environment;
mod field;
mod network;
mod print;
mod sharing;
mod tree;
mod units;
pub mod words;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use self::document::Layers;
use crate::catalog::Plugin;
use crate::link::LinkConfig;

pub use device::{device_key, explanation};
pub use document::{SYSTEM_STATE_DIR, default_state_dir};
pub use print::key as toml_key;
pub use sharing::port;
pub use units::duration;

#[derive(Clone, Debug)]
pub struct Config {
    /// Fit for a topic. `None`: the remembered name, or at first the host's.
    pub name: Option<String>,
    /// The name as it was written, where that is not fit for a topic.
    pub display_name: Option<String>,
    pub state_dir: PathBuf,
    pub plugin_dirs: Vec<PathBuf>,
    pub hold_grace: Duration,
    pub mqtt: MqttConfig,
    pub http: Option<HttpConfig>,
    /// The plugins that `devices` use, by name.
    pub plugins: BTreeMap<String, Plugin>,
    pub devices: Vec<DeviceConfig>,
    /// What is allowed but probably not meant.
    pub warnings: Vec<String>,
    /// The settings in force as TOML, without secrets.
    pub redacted: String,
}

/// Text that never appears in a log or an error.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub String);

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("<secret>")
    }
}

/// `FromStr` reads it as a configuration has it; `Display` gives `mqtt://host:port`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BrokerUrl {
    pub tls: bool,
    /// An IPv6 address has no brackets here.
    pub host: String,
    pub port: u16,
}

impl std::fmt::Display for BrokerUrl {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(f, "mqtt{}://{open}{}{close}:{}", if self.tls { "s" } else { "" }, self.host, self.port)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MqttConfig {
    /// At least one; tried in turn.
    pub urls: Vec<BrokerUrl>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub base_topic: String,
    pub discovery_prefix: String,
    /// 5 s or more.
    pub keep_alive: Duration,
    /// The most that the spool may take on disk, in bytes. 0: no history.
    pub spool_size: u64,
}

impl Default for MqttConfig {
    fn default() -> MqttConfig {
        MqttConfig {
            urls: vec![BrokerUrl { tls: false, host: "127.0.0.1".into(), port: 1883 }],
            username: None,
            password: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            base_topic: "busloom".into(),
            discovery_prefix: "homeassistant".into(),
            keep_alive: Duration::from_secs(15),
            spool_size: 64 << 20,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HttpConfig {
    pub listen: SocketAddr,
    /// Always given when `listen` is beyond loopback.
    pub password: Option<Secret>,
    /// Host names under which the page may be asked for, besides addresses and this machine's name.
    pub hosts: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceConfig {
    /// Its name in topics: lower-case letters, digits, `_` and `-`.
    pub key: String,
    pub driver: String,
    /// Equal for all devices that share a link.
    pub link: LinkConfig,
    pub interval: Duration,
    /// The driver's own options with their fallbacks, as compact JSON.
    pub options: String,
    pub policy: Policy,
    pub display: Display,
}

/// What may be written and when values are published, for a device and its children.
#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    /// `writable = true`, or `"*"` in its list.
    pub ordinary_writable: bool,
    /// The keys in `writable`.
    pub writable: Vec<String>,
    pub limits: BTreeMap<String, (f64, f64)>,
    /// Writes a day for each setting that wears flash.
    pub write_budget: u32,
    /// By key: a smaller change is no reason to publish.
    pub deadband: BTreeMap<String, f64>,
    pub min_interval: Duration,
}

impl Default for Policy {
    fn default() -> Policy {
        Policy {
            ordinary_writable: false,
            writable: Vec::new(),
            limits: BTreeMap::new(),
            write_budget: 50,
            deadband: BTreeMap::new(),
            min_interval: Duration::ZERO,
        }
    }
}

/// How a device appears in Home Assistant.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Display {
    /// `None`: made from its key.
    pub name: Option<String>,
    pub area: Option<String>,
    /// Keys of entities that Home Assistant is not told of.
    pub hide: Vec<String>,
    /// Names by entity key.
    pub rename: BTreeMap<String, String>,
}

/// The part of a configuration that leads to its agent.
#[derive(Clone, Debug)]
pub struct Contact {
    pub name: Option<String>,
    pub display_name: Option<String>,
    pub state_dir: PathBuf,
    pub mqtt: MqttConfig,
}

/// A command's flag that overrides a key.
pub struct Flag {
    pub name: &'static str,
    pub keys: &'static [&'static str],
    pub value: String,
}

/// Reads and checks a file, with the environment's overrides. It blocks while plugins are asked what they
/// are, and touches no hardware. The error lists every fault, one to a line, as `FILE:LINE: …`.
pub fn load(path: &Path) -> Result<Config, String> {
    layers(path)?.config()
}

/// As `load`, for text that is in no file and without the environment. `origin` names it in errors.
pub fn parse(text: &str, origin: &str) -> Result<Config, String> {
    let file = encoding::decode(text.as_bytes()).map_err(|cause| format!("{origin}: {cause}."))?;
    Layers { origin: origin.into(), file, ..Layers::default() }.config()
}

/// Reads only what leads to the agent, so it needs no plugin. Without a file, the environment and `flags`
/// stand alone.
pub fn contact(path: Option<&Path>, flags: Vec<Flag>) -> Result<Contact, String> {
    let bare = || Ok(Layers { variables: environment::variables(), ..Layers::default() });
    Layers { flags, ..path.map_or_else(bare, layers)? }.contact()
}

fn layers(path: &Path) -> Result<Layers, String> {
    let origin = path.display().to_string();
    let file = encoding::read(path).map_err(|cause| {
        let cure = if path.try_exists().unwrap_or(true) { "" } else { " `busloom init` writes one." };
        format!("{origin}: cannot read the configuration: {cause}.{cure}")
    })?;
    let mut directory = std::path::absolute(path).unwrap_or_else(|_| path.into());
    directory.pop();
    Ok(Layers { origin, directory, file, variables: environment::variables(), flags: Vec::new() })
}
