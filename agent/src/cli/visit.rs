//! Reaching a running agent through its broker.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use tokio::time::{Instant, timeout};

use super::{ConfigFile, Failure};
use crate::config::words::{key_for, quoted, suggestion};
use crate::config::{self, Contact, Flag};
use crate::mqtt::client::{Client, Error};
use crate::store;

/// A broker that has nothing more for this long, though it answers, has sent all that it retains.
const LULL: Duration = Duration::from_millis(100);
const GATHERING_LIMIT: Duration = Duration::from_secs(15);

#[derive(Args)]
#[command(next_help_heading = "Broker")]
pub struct BrokerFlags {
    /// The broker: HOST, HOST:PORT, mqtt://HOST:PORT or mqtts://HOST:PORT
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// The agent's name
    #[arg(long, value_name = "AGENT")]
    pub name: Option<String>,
    /// The user to log in as
    #[arg(long, value_name = "USER")]
    username: Option<String>,
    /// A file whose first line is the password; or set BUSLOOM_MQTT__PASSWORD
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// The certificate of a private authority, for mqtts://
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The first level of the agent's topics, where it is not "busloom"
    #[arg(long, value_name = "TOPIC")]
    base_topic: Option<String>,
}

impl BrokerFlags {
    /// The flags, over the environment, over the file.
    pub fn contact(&self, file: Option<&Path>) -> Result<Contact, Failure> {
        let path =
            |path: &Option<PathBuf>| Some(std::path::absolute(path.as_ref()?).ok()?.display().to_string());
        let flag = |name, keys, value: Option<String>| Some(Flag { name, keys, value: value? });
        let flags = [
            flag("--broker", &["mqtt", "url"][..], self.broker.clone()),
            flag("--name", &["name"], self.name.clone()),
            flag("--username", &["mqtt", "username"], self.username.clone()),
            flag("--password-file", &["mqtt", "password_file"], path(&self.password_file)),
            flag("--ca-file", &["mqtt", "ca_file"], path(&self.ca_file)),
            flag("--base-topic", &["mqtt", "base_topic"], self.base_topic.clone()),
        ];
        config::contact(file, flags.into_iter().flatten().collect()).map_err(Failure::usage)
    }
}

#[derive(Args)]
#[command(after_long_help = "With --broker, no configuration file is read and --name is needed.")]
pub struct Whereabouts {
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    flags: BrokerFlags,
}

/// Where an agent may keep its state: a service's default differs from that of whoever runs a command.
pub fn state_dirs(configured: &Path) -> Vec<PathBuf> {
    let is_default =
        configured == config::default_state_dir() && configured != Path::new(config::SYSTEM_STATE_DIR);
    [Some(configured.into()), is_default.then(|| config::SYSTEM_STATE_DIR.into())]
        .into_iter()
        .flatten()
        .collect()
}

/// The name of this machine's agent, where its configuration gives none.
pub fn local_name(state_dir: &Path) -> String {
    let remembered = state_dirs(state_dir).iter().find_map(|directory| store::remembered_name(directory));
    remembered.unwrap_or_else(|| store::default_name(state_dir))
}

/// The retained messages under `filters` by topic, each as it is now. `idle` is a filter that the login may
/// subscribe to and that retains nothing: the answer to it shows that the broker is not merely slow.
pub async fn retained(
    client: &mut Client,
    filters: &[String],
    idle: &str,
) -> Result<BTreeMap<String, Vec<u8>>, Error> {
    client.subscribe(filters).await?;
    let mut messages = BTreeMap::new();
    let limit = Instant::now() + GATHERING_LIMIT;
    loop {
        client.subscribe(&[idle.into()]).await?;
        let known = messages.len();
        let mut lull_ends = Instant::now() + LULL;
        while let Ok(message) = timeout(lull_ends.duration_since(Instant::now()), client.receive()).await {
            let message = message?;
            if messages.insert(message.topic, message.payload).is_none() {
                lull_ends = Instant::now() + LULL;
            } else if Instant::now() > lull_ends {
                break;
            }
            if Instant::now() > limit {
                return Ok(messages);
            }
        }
        if messages.len() == known {
            return Ok(messages);
        }
    }
}

pub struct Visit {
    pub client: Client,
    pub name: String,
    /// `<base_topic>/<name>`.
    pub root: String,
    pub online: bool,
    /// Whether each device is online, by key.
    pub devices: BTreeMap<String, bool>,
}

impl Visit {
    pub async fn begin(Whereabouts { file, flags }: &Whereabouts) -> Result<Visit, Failure> {
        let file = flags.broker.is_none().then_some(file.config.as_path());
        let Contact { name, state_dir, mqtt, .. } = flags.contact(file)?;
        let name = name.or_else(|| file.map(|_| local_name(&state_dir)));
        let name =
            name.ok_or_else(|| Failure::usage("--broker needs --name, to say which agent is meant."))?;
        let client = Client::connect(&mqtt).await.map_err(String::from)?;
        let root = format!("{}/{name}", mqtt.base_topic);
        let mut visit = Visit { client, name, root, online: false, devices: BTreeMap::new() };
        let mut messages = visit.retained(&["status", "+/availability"]).await?;
        let Some(status) = messages.remove("status") else {
            return Err(visit.absence(&mqtt.base_topic).await.into());
        };
        visit.online = status == b"online";
        for (topic, payload) in messages.into_iter().filter(|(_, payload)| !payload.is_empty()) {
            if let Some(device) = topic.strip_suffix("/availability") {
                visit.devices.insert(device.into(), visit.online && payload == b"online");
            }
        }
        Ok(visit)
    }

    /// As [`retained`], with filters and topics below the agent's own.
    pub async fn retained(&mut self, filters: &[&str]) -> Result<BTreeMap<String, Vec<u8>>, String> {
        let below = format!("{}/", self.root);
        let filters: Vec<_> = filters.iter().map(|filter| format!("{below}{filter}")).collect();
        let messages = retained(&mut self.client, &filters, &format!("{below}+/result")).await?;
        let own = |(topic, payload): (String, _)| Some((topic.strip_prefix(&below)?.into(), payload));
        Ok(messages.into_iter().filter_map(own).collect())
    }

    /// The key of a device that the user named.
    pub fn device(&self, given: &str) -> Result<String, Failure> {
        key_for(given).filter(|key| self.devices.contains_key(key)).ok_or_else(|| {
            let cure = suggestion(given, &Vec::from_iter(self.devices.keys()));
            Failure::usage(super::terminal::plain(&format!(
                "{} has no device {}. {cure}",
                self.name,
                quoted(given)
            )))
        })
    }

    async fn absence(&mut self, base: &str) -> String {
        let idle = format!("{}/+/result", self.root);
        let others =
            retained(&mut self.client, &[format!("{base}/+/status")], &idle).await.unwrap_or_default();
        let others: Vec<_> =
            others.keys().filter_map(|topic| topic.strip_suffix("/status")?.rsplit('/').next()).collect();
        let cure = match others[..] {
            [] => "Start it, and check that this login may read its topics.".into(),
            _ => super::terminal::plain(&suggestion(&self.name, &others)),
        };
        format!("{} knows no agent \"{}\". {cure}", self.client.url(), self.name)
    }
}
