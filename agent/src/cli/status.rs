//! `busloom status`.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use clap::Args;
use serde::Serialize;
use serde_json::{Value, json};

use super::visit::{Visit, Whereabouts};
use super::{Failure, block_on, terminal};

#[derive(Args)]
pub struct Status {
    /// Show only this device, with its values
    device: Option<String>,
    /// Print JSON, with every device's values
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    whereabouts: Whereabouts,
}

#[derive(Serialize)]
struct Device {
    online: bool,
    reason: Option<String>,
    /// When it last published.
    time: Option<String>,
    /// Empty while it is offline: what the broker still retains is not how things are.
    values: serde_json::Map<String, Value>,
}

pub fn run(status: Status) -> Result<(), Failure> {
    let (name, agent_online, known, states) = block_on(async {
        let mut visit = Visit::begin(&status.whereabouts).await?;
        let only = status.device.as_ref().map(|given| visit.device(given)).transpose()?;
        visit.devices.retain(|key, _| only.as_ref().is_none_or(|only| only == key));
        let states = visit.retained(&["state", &format!("{}/state", only.as_deref().unwrap_or("+"))]).await?;
        visit.client.disconnect().await;
        Ok((visit.name, visit.online, visit.devices, states))
    })?;
    let document = |topic: &str| states.get(topic).and_then(|payload| serde_json::from_slice(payload).ok());
    let agent = Value::Object(document("state").unwrap_or_default());
    let device = |(key, &online): (&String, &bool)| {
        let mut values: serde_json::Map<_, _> = document(&format!("{key}/state")).unwrap_or_default();
        let time = values.remove("time").and_then(|time| time.as_str().map(String::from));
        values.retain(|_, _| online);
        let reason =
            agent["offline_reasons"][key].as_str().filter(|_| agent_online && !online).map(String::from);
        (key.clone(), Device { online, reason, time, values })
    };
    let devices: BTreeMap<_, _> = known.iter().map(device).collect();

    if status.json {
        let version = &agent["version"];
        terminal::print_json(
            &json!({ "name": name, "online": agent_online, "version": version, "devices": devices }),
        )?;
    } else {
        let version =
            agent["version"].as_str().map(|version| format!(", busloom {version}")).unwrap_or_default();
        let heading = terminal::plain(&format!("{name} is {}{version}", word(agent_online)));
        let rows: Vec<_> = devices.iter().map(|(key, device)| row(key, device)).collect();
        let values = devices.values().filter(|_| status.device.is_some()).flat_map(|device| &device.values);
        let values: Vec<_> = values.map(|(key, value)| [key.clone(), terminal::cell(value)]).collect();
        terminal::print(&format!(
            "{heading}\n{}{}",
            terminal::table("  ", &rows),
            terminal::table("    ", &values)
        ))?;
    }
    match devices.values().filter(|device| !device.online).count() {
        _ if !agent_online => Err(Failure::wanting("The agent is offline. `busloom doctor` may tell why.")),
        0 => Ok(()),
        offline => Err(Failure::wanting(format!("{} offline.", terminal::counted(offline, "device")))),
    }
}

fn word(online: bool) -> &'static str {
    if online { "online" } else { "offline" }
}

fn row(key: &str, device: &Device) -> [String; 3] {
    let published = device.time.as_ref().and_then(|time| humantime::parse_rfc3339_weak(time).ok());
    let age = published.filter(|_| device.online).map(|time| {
        let seconds = SystemTime::now().duration_since(time).unwrap_or_default().as_secs();
        format!("updated {} ago", humantime::format_duration(Duration::from_secs(seconds)))
    });
    [key.into(), word(device.online).into(), device.reason.clone().or(age).unwrap_or_default()]
}
