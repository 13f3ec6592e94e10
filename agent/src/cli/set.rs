//! `busloom set`.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use busloom_plugin_api::host::{Write, check_key};
use clap::Args;
use serde::Deserialize;
use serde_json::{Value, json};

use super::visit::{Visit, Whereabouts};
use super::{Failure, block_on, terminal};

/// The agent's own limits, and a little for the broker.
const RESULT_WITHIN: Duration =
    Write::BEGIN_WITHIN.saturating_add(Write::FINISH_WITHIN).saturating_add(Duration::from_secs(5));

#[derive(Args)]
pub struct Set {
    /// The device, as `busloom status` lists it
    device: String,
    /// The setting or button
    key: String,
    /// A number, on or off, or one of the setting's words; null to end a hold; nothing for a button
    #[arg(allow_negative_numbers = true)]
    value: Option<String>,
    /// How long a held setpoint stays before it returns to its safe value, such as 30s or 15m
    #[arg(long = "for", value_name = "TIME", value_parser = super::duration)]
    hold: Option<Duration>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    whereabouts: Whereabouts,
}

#[derive(Deserialize)]
struct Outcome {
    status: String,
    reason: Option<String>,
}

pub fn run(set: Set) -> Result<(), Failure> {
    check_key(&set.key).map_err(|fault| Failure::usage(format!("the key {fault}.")))?;
    let (device, result) = block_on(exchange(&set))?;
    let Outcome { status, reason } = Outcome::deserialize(&result)
        .map_err(|error| format!("the agent's result is unreadable: {error}"))?;
    let value = set.value.as_ref().map(|value| format!(" = {value}")).unwrap_or_default();
    let reason =
        reason.filter(|reason| !reason.is_empty()).map(|reason| format!(": {reason}")).unwrap_or_default();
    let line = terminal::plain(&format!("{device} {}{value}: {status}{reason}", set.key));
    if set.json {
        terminal::print_json(&result)?;
    }
    let code = match status.as_str() {
        "confirmed" | "sent" if set.json => return Ok(()),
        "confirmed" | "sent" => return terminal::print(&format!("{line}\n")),
        "refused" => Failure::REFUSED,
        "failed" => Failure::FAILED,
        _ => Failure::UNKNOWN,
    };
    Err(Failure { code, message: line })
}

/// The device's key and the agent's result.
async fn exchange(set: &Set) -> Result<(String, Value), Failure> {
    let mut visit = Visit::begin(&set.whereabouts).await?;
    let device = visit.device(&set.device)?;
    if !visit.online {
        let message =
            format!("{} is offline, so nothing was sent. `busloom doctor` may tell why.", visit.name);
        return Err(Failure { code: Failure::REFUSED, message });
    }
    let id = format!("set-{:016x}", RandomState::new().hash_one(0));
    let mut command = json!({ "id": id });
    if let Some(value) = &set.value {
        // Only the agent knows the setting's type, and it reads a number in quotes as well.
        command["value"] = if value == "null" { Value::Null } else { value.as_str().into() };
    }
    if let Some(hold) = set.hold {
        command["for"] = humantime::format_duration(hold).to_string().into();
    }
    let unknown = |cause: String| Failure {
        code: Failure::UNKNOWN,
        message: format!("{cause} The command may have been carried out: see `busloom status {device}`."),
    };
    // `Visit` has subscribed to the results already.
    let topic = format!("{}/{device}/{}/set", visit.root, set.key);
    visit.client.publish(&topic, command.to_string().as_bytes(), false).await.map_err(|error| match error
        .fault
    {
        crate::mqtt::client::Fault::Refused => Failure { code: Failure::REFUSED, message: error.into() },
        _ => unknown(error.into()),
    })?;
    let result = tokio::time::timeout(RESULT_WITHIN, result_of(&mut visit, &id)).await;
    let silence = "No result came. Check that this login may publish commands and read results.";
    let result = result.unwrap_or_else(|_| Err(silence.into())).map_err(unknown)?;
    visit.client.disconnect().await;
    Ok((device, result))
}

async fn result_of(visit: &mut Visit, id: &str) -> Result<Value, String> {
    let status = format!("{}/status", visit.root);
    loop {
        let message = visit.client.receive().await?;
        if message.topic == status && message.payload == b"offline" {
            return Err(format!("{} went offline.", visit.name));
        }
        if let Ok(result) = serde_json::from_slice::<Value>(&message.payload)
            && message.topic.ends_with("/result")
            && result["id"] == id
        {
            return Ok(result);
        }
    }
}
