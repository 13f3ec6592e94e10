//! `busloom demo`: everything at work, with no hardware, broker or configuration.

use std::path::Path;
use std::time::Duration;

use busloom_plugin_api::Time;
use clap::Args;

use super::interrupt::Interrupt;
use super::simulate::PluginDirs;
use super::terminal::counted;
use super::visit::{BrokerFlags, retained};
use super::{Failure, block_on};
use crate::config::{Config, MqttConfig};
use crate::demo::{Board, Screen, Stage};
use crate::mqtt::client::Client;
use crate::mqtt::topics::Topics;
use crate::{clock, site};

const NAME: &str = "demo";
const REDRAW_EVERY: Duration = Duration::from_millis(250);

#[derive(Args)]
pub struct Demo {
    /// Stop after this long, such as 30s
    #[arg(long, value_name = "TIME", value_parser = super::duration)]
    duration: Option<Duration>,
    /// The port of the demo's own broker; a free one is used if it is taken
    #[arg(long, default_value_t = 1883, conflicts_with = "broker")]
    port: u16,
    #[command(flatten)]
    plugins: PluginDirs,
    #[command(flatten)]
    flags: BrokerFlags,
}

pub fn run(demo: Demo) -> Result<(), Failure> {
    block_on(async {
        let mut interrupt = Interrupt::listen()?;
        let mqtt = match demo.flags.broker {
            Some(_) => demo.flags.contact(None)?.mqtt,
            None => own_broker(demo.port).await?,
        };
        let stage = Stage::start(&demo.plugins.folders).await?;
        let config = stage.config(demo.flags.name.as_deref().unwrap_or(NAME), &mqtt)?;
        let topics = Topics::new(&mqtt, config.name.as_deref().unwrap_or(NAME));
        let client = claim(&mqtt, &topics).await?;
        let introduction = introduction(&config, &topics, &stage, &demo.flags);
        let board = Board::new(&config, root(&topics));
        let agent = site::start(config)?;
        let end = demo.duration.map_or(Time::NEVER, |span| clock::now() + span);
        let watched = tokio::select! {
            () = interrupt.wait() => Ok(()),
            () = clock::sleep_until(end) => Ok(()),
            () = agent.failed() => Ok(()),
            watched = watch(client, board, Screen::open(introduction)) => watched,
        };
        agent.stop().await?;
        let swept = if demo.flags.broker.is_some() { sweep(&mqtt, &topics).await } else { Ok(()) };
        Ok(watched.and(swept)?)
    })
}

#[cfg(feature = "demo-broker")]
async fn own_broker(port: u16) -> Result<MqttConfig, Failure> {
    Ok(MqttConfig { urls: vec![crate::demo::start_broker(port).await?], ..MqttConfig::default() })
}

#[cfg(not(feature = "demo-broker"))]
async fn own_broker(_: u16) -> Result<MqttConfig, Failure> {
    Err(Failure::usage("this busloom was built without a broker. Give yours, as in `--broker 127.0.0.1`."))
}

/// `<base_topic>/<name>/`.
fn root(topics: &Topics) -> String {
    topics.status().trim_end_matches("status").to_owned()
}

/// Connects and subscribes. The demo's topics are cleared when it ends, so they must be no real agent's.
async fn claim(mqtt: &MqttConfig, topics: &Topics) -> Result<Client, String> {
    let mut client = Client::connect(mqtt).await?;
    let found = retained(&mut client, &[topics.status()], &topics.result("+")).await?;
    let name = &topics.name;
    if found.values().any(|status| status == b"online" || name != NAME) {
        return Err(format!("{} already has an agent named {name}. Choose another --name.", client.url()));
    }
    client.subscribe(&[topics.availability("+"), topics.state("+"), topics.result("+")]).await?;
    Ok(client)
}

async fn watch(mut client: Client, mut board: Board, mut screen: Screen) -> Result<(), String> {
    let mut redraw = tokio::time::interval(REDRAW_EVERY);
    redraw.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            message = client.receive() => {
                let message = message?;
                board.hear(&message.topic, &message.payload);
            }
            _ = redraw.tick() => if !screen.show(&mut board) {
                return Ok(());
            },
        }
    }
}

/// Takes the devices out of the user's broker and Home Assistant again.
async fn sweep(mqtt: &MqttConfig, topics: &Topics) -> Result<(), String> {
    let mut client = Client::connect(mqtt).await?;
    let filters = [format!("{}#", root(topics)), topics.discovery("+")];
    let found = retained(&mut client, &filters, &topics.result("+")).await?;
    // Every discovery message of an agent names its status topic.
    let status = format!("\"{}\"", topics.status());
    let is_announcement = |topic: &str, payload: &[u8]| {
        !topic.starts_with(&root(topics)) && String::from_utf8_lossy(payload).contains(&status)
    };
    let announcements = found.iter().filter(|(topic, payload)| is_announcement(topic, payload));
    let values = found.iter().filter(|(topic, _)| topic.starts_with(&root(topics)));
    for (topic, _) in announcements.chain(values) {
        client.publish(topic, b"", true).await?;
    }
    client.disconnect().await;
    Ok(())
}

fn introduction(config: &Config, topics: &Topics, stage: &Stage, flags: &BrokerFlags) -> String {
    let mqtt = &config.mqtt;
    let url = mqtt.urls.first().map(ToString::to_string).unwrap_or_default();
    let devices = counted(config.devices.len(), "simulated device");
    let mut text =
        format!("busloom demo: {devices}. Ctrl-C stops it.\nBroker    {url}, topics {}#\n", root(topics));
    if let Some(http) = &config.http {
        text += &format!("Web page  http://{}\n", http.listen);
    }
    let Some(example) = stage.examples.first() else { return text };
    let path = |path: Option<&Path>| Some(std::path::absolute(path?).ok()?.display().to_string());
    let base_topic = Some(mqtt.base_topic.clone()).filter(|topic| *topic != MqttConfig::default().base_topic);
    text += &format!("Try this in another terminal:\n  {} set", shell_word(&program()));
    for (flag, value) in [
        ("--broker", Some(url)),
        ("--username", mqtt.username.clone()),
        ("--password-file", path(flags.password_file.as_deref())),
        ("--ca-file", path(mqtt.ca_file.as_deref())),
        ("--base-topic", base_topic),
        ("--name", Some(topics.name.clone())),
    ] {
        text.extend(value.map(|value| format!(" {flag} {}", shell_word(&value))));
    }
    text.extend(example.splitn(3, ' ').map(|word| format!(" {}", shell_word(word))));
    text + "\n"
}

/// How to start this very program from another terminal.
fn program() -> String {
    let this = std::env::current_exe().unwrap_or_else(|_| "busloom".into());
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&folders).find_map(|folder| folder.join("busloom").canonicalize().ok());
    if found.as_ref() == Some(&this) { "busloom".into() } else { this.display().to_string() }
}

fn shell_word(word: &str) -> String {
    let plain = word.chars().all(|letter| letter.is_ascii_alphanumeric() || "/:._-".contains(letter));
    if plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
