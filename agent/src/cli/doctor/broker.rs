//! The brokers, the login, the agent on them, and Home Assistant's discovery prefix.

use std::collections::{BTreeMap, BTreeSet};

use super::{Finding, Verdict};
use crate::cli::visit::{local_name, retained};
use crate::config::{Contact, MqttConfig};
use crate::mqtt::client::{Client, Fault, Options};

type Retained = BTreeMap<String, Vec<u8>>;

pub async fn check(contact: &Contact, note: &mut impl FnMut(Finding)) {
    let mqtt = &contact.mqtt;
    let mut reached = None;
    for url in &mqtt.urls {
        match Client::connect_to(mqtt, url, &Options::default()).await {
            Ok(client) => {
                let who = mqtt
                    .username
                    .as_ref()
                    .map_or("without a user name".into(), |user| format!("as \"{user}\""));
                note(Verdict::Ok.on("broker", format!("{url} accepts the login {who}.")));
                reached = reached.or(Some(client));
            }
            Err(error) => {
                note(Verdict::Problem.on(if error.fault == Fault::Login { "login" } else { "broker" }, error))
            }
        }
    }
    let Some(mut client) = reached else { return };
    let name = contact.name.clone().unwrap_or_else(|| local_name(&contact.state_dir));
    let root = format!("{}/{name}", mqtt.base_topic);
    let commands = format!("{root}/+/+/set");
    let own = [format!("{root}/status"), commands.clone(), format!("{}/status", mqtt.discovery_prefix)];
    let mut messages = match retained(&mut client, &own, &commands).await {
        Ok(messages) => messages,
        Err(error) => return note(Verdict::Problem.on("broker", error)),
    };
    agent(&messages, &name, &root).into_iter().for_each(&mut *note);
    // An agent's login need not be allowed to see these.
    let others = ["+/status", "+/+/+/config", "+/+/+/+/config"].map(String::from);
    messages.extend(retained(&mut client, &others, &commands).await.unwrap_or_default());
    note(discovery(&messages, &mqtt.discovery_prefix));
    client.disconnect().await;
}

fn agent(messages: &Retained, name: &str, root: &str) -> Vec<Finding> {
    let cure = "Start it; `journalctl -u busloom` says why a service has stopped.";
    let mut findings = vec![match messages.get(&format!("{root}/status")).map(Vec::as_slice) {
        Some(b"online") => Verdict::Ok.on("agent", format!("{name} is online.")),
        Some(_) => Verdict::Warning.on("agent", format!("{name} is offline. {cure}")),
        None => Verdict::Warning.on("agent", format!("{name} has not published on this broker yet. {cure}")),
    }];
    findings.extend(messages.keys().filter(|topic| topic.ends_with("/set")).map(|topic| {
        let cure = "Clear it with an empty retained message, and publish commands without retain.";
        Verdict::Warning
            .on("commands", format!("a command is retained on {topic}, and is always refused. {cure}"))
    }));
    findings
}

/// Home Assistant does not tell its prefix, but its birth message and other programs' discovery give it away.
fn discovery(messages: &Retained, prefix: &str) -> Finding {
    const SUBJECT: &str = "discovery prefix";
    let usual = MqttConfig::default().discovery_prefix;
    let is_foreign_discovery = |topic: &str, payload: &[u8]| {
        let document: serde_json::Value = serde_json::from_slice(payload).unwrap_or_default();
        let keys = ["unique_id", "uniq_id", "components", "cmps", "state_topic", "stat_t"];
        topic.ends_with("/config")
            && !topic.contains("/busloom_")
            && keys.iter().any(|key| document.get(key).is_some())
    };
    let is_birth =
        |topic: &str| topic.strip_suffix("/status").is_some_and(|level| [prefix, &usual].contains(&level));
    let telling =
        messages.iter().filter(|(topic, payload)| is_birth(topic) || is_foreign_discovery(topic, payload));
    let in_use: BTreeSet<&str> = (telling.map(|(topic, _)| topic))
        .filter_map(|topic| {
            if topic.starts_with(&format!("{prefix}/")) { Some(prefix) } else { topic.split('/').next() }
        })
        .collect();
    let cure =
        "Set discovery_prefix in [mqtt] to the one in the options of Home Assistant's MQTT integration.";
    match in_use.first() {
        _ if in_use.contains(prefix) => {
            Verdict::Ok.on(SUBJECT, format!("others on this broker use \"{prefix}\" too."))
        }
        Some(other) => Verdict::Warning
            .on(SUBJECT, format!("others on this broker use \"{other}\", not \"{prefix}\". {cure}")),
        None if prefix == usual => Verdict::Ok
            .on(SUBJECT, format!("\"{prefix}\" is Home Assistant's default, and nothing speaks against it.")),
        None => Verdict::Warning
            .on(SUBJECT, format!("nothing confirms \"{prefix}\", and the default is \"{usual}\". {cure}")),
    }
}
