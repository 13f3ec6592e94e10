//! What an entity is in Home Assistant.

use busloom_plugin_api::host::Declaration;
use busloom_plugin_api::{Kind, Prominence, Quantity, Role, Value};
use serde_json::{Value as Json, json};

use super::Platform;
use crate::config::{DeviceConfig, Policy};
use crate::control::access;
use crate::device::{Device, Slot};
use crate::mqtt::topics::Topics;

/// The components that tell of a device's commands: the event, and the sensor.
pub const RESULT_KEYS: [&str; 2] = ["command_result", "last_command"];
/// The finest step that Home Assistant takes.
const MIN_STEP: f64 = 0.001;
/// A range with more steps than this is typed, not slid.
const MAX_SLIDER_STEPS: f64 = 1000.0;

fn device_class(entity: &Declaration) -> Option<&'static str> {
    Some(match entity.quantity {
        Quantity::Voltage => "voltage",
        Quantity::Current => "current",
        Quantity::Power => "power",
        Quantity::ApparentPower => "apparent_power",
        Quantity::ReactivePower => "reactive_power",
        Quantity::Energy if entity.role == Role::Measurement => "energy_storage",
        Quantity::Energy => "energy",
        Quantity::Frequency => "frequency",
        Quantity::Temperature => "temperature",
        Quantity::StateOfCharge => "battery",
        Quantity::Duration => "duration",
        Quantity::PowerFactor => "power_factor",
        Quantity::Irradiance => "irradiance",
        _ => return None,
    })
}

fn state_class(entity: &Declaration) -> Option<&'static str> {
    let counts = matches!(entity.role, Role::Counter | Role::ResettingCounter);
    // Home Assistant lets only some classes be totals.
    let may_count = matches!(device_class(entity), None | Some("energy" | "duration"));
    match entity.role {
        Role::Measurement => Some("measurement"),
        _ => (counts && may_count).then_some("total_increasing"),
    }
}

/// The range of a writable number in Home Assistant, which drops a state outside it with an error. So it
/// covers the safe value and whatever the device has now, though commands are held to the limits.
pub fn number_range(policy: &Policy, slot: &Slot) -> Option<(f64, f64)> {
    let entity =
        Some(&slot.entity).filter(|entity| entity.kind == Kind::Number && entity.role == Role::Setting)?;
    let range = access(policy, entity).ok()?;
    let covered = [slot.value.number(), entity.held.as_ref().and_then(|held| held.safe)];
    Some(covered.into_iter().flatten().fold(range, |(min, max), number| (min.min(number), max.max(number))))
}

/// A template over the entity's value `v`. With `get`, a key that an older state lacks is just unknown.
fn template(key: &str, expression: &str) -> String {
    match expression {
        "v" => format!("{{{{ value_json.get('{key}') }}}}"),
        _ => format!("{{% set v = value_json.get('{key}') %}}{{{{ {expression} }}}}"),
    }
}

pub fn of_entity(
    topics: &Topics,
    config: &DeviceConfig,
    device: &Device,
    slot: &Slot,
) -> Option<(Platform, Json)> {
    let entity = &*slot.entity;
    let writable = access(&config.policy, entity).is_ok();
    let listed = || format!("v in {}", json!(entity.words()));
    let (platform, expression, mut fields) = match (entity.kind, writable) {
        (Kind::Button, false) => return None,
        (Kind::Button, true) => (Platform::Button, String::new(), json!({})),
        (Kind::Number, true) => {
            let (min, max) = number_range(&config.policy, slot)?;
            let step = entity.step.max(MIN_STEP);
            // A slip of the finger must not be enough where a value can do harm.
            let slides = (max - min) / step <= MAX_SLIDER_STEPS && !entity.dangerous && !entity.needs_limits;
            let fields = json!({
                "device_class": device_class(entity),
                "unit_of_measurement": entity.unit,
                "min": min,
                "max": max,
                "step": step,
                "mode": if slides { "slider" } else { "box" },
            });
            (Platform::Number, format!("v if v is number and {min} <= v <= {max} else None"), fields)
        }
        (Kind::Number, false) => {
            let fields = json!({
                "device_class": device_class(entity),
                "unit_of_measurement": entity.unit,
                "state_class": state_class(entity),
                "suggested_display_precision": entity.precision,
            });
            (Platform::Sensor, "v".into(), fields)
        }
        (Kind::Boolean, true) => {
            (Platform::Switch, "v".into(), json!({"state_on": "True", "state_off": "False"}))
        }
        (Kind::Boolean, false) => {
            let class = entity.problem.then_some("problem");
            let fields = json!({"payload_on": "True", "payload_off": "False", "device_class": class});
            (Platform::BinarySensor, "v".into(), fields)
        }
        (Kind::Choice, true) => {
            (Platform::Select, format!("v if {} else None", listed()), json!({"options": entity.words()}))
        }
        (Kind::Choice, false) => {
            // A state outside the options is a warning, so the code of an unlisted one is an attribute.
            let fields = json!({
                "device_class": "enum",
                "options": Vec::from_iter(entity.words().into_iter().chain(["unlisted"])),
                "json_attributes_topic": topics.state(&device.key),
                "json_attributes_template": template(&entity.key, "{'reported': v} | tojson"),
            });
            (Platform::Sensor, format!("v if v is none or {} else 'unlisted'", listed()), fields)
        }
        _ => (Platform::Sensor, "v[:255] if v is string else None".into(), json!({})),
    };
    fields["name"] = config.display.rename.get(&entity.key).unwrap_or(&entity.name).as_str().into();
    if !expression.is_empty() {
        fields["value_template"] = template(&entity.key, &expression).into();
    }
    if writable {
        fields["command_topic"] = topics.command(&device.key, &entity.key).into();
        fields["qos"] = 1.into();
    }
    if entity.prominence != Prominence::Primary {
        fields["entity_category"] = if writable { "config" } else { "diagnostic" }.into();
    }
    // Whoever names a setting in `writable` wants to see it.
    if entity.prominence == Prominence::Hidden && !config.policy.writable.contains(&entity.key) {
        fields["enabled_by_default"] = false.into();
    }
    Some((platform, fields))
}

/// Home Assistant cannot set a number to null, so a hold whose safe value is null gets a button.
pub fn release_button(
    topics: &Topics,
    config: &DeviceConfig,
    device: &Device,
    slot: &Slot,
) -> Option<(String, Json)> {
    let entity = Some(&slot.entity).filter(|entity| entity.safe_value() == Some(Value::Null))?;
    let (_, setting) = of_entity(topics, config, device, slot)?;
    let fields = json!({
        "name": format!("{}: release", setting["name"].as_str()?),
        "command_topic": setting.get("command_topic")?,
        "payload_press": "null",
        "qos": 1,
        "icon": "mdi:backup-restore",
        "entity_category": setting["entity_category"],
        "enabled_by_default": setting["enabled_by_default"],
    });
    Some((format!("{}_release", entity.key), fields))
}

/// The results of a device's commands: an event for automations, and a line for people.
pub fn results(topics: &Topics, device: &Device) -> [(&'static str, Platform, Json); 2] {
    let event = json!({
        "name": "Command result",
        "state_topic": topics.result(&device.key),
        "event_types": ["confirmed", "sent", "refused", "failed", "unknown"],
        "value_template": "{{ dict(value_json, event_type=value_json.status) | tojson }}",
        "availability": [{"topic": topics.status()}],
        "entity_category": "diagnostic",
    });
    let line = json!({
        "name": "Last command",
        "state_topic": topics.result(&device.key),
        "value_template": "{% set r = value_json %}{{ (r.status ~ ': ' ~ (r.reason or r.entity))[:255] }}",
        "availability": [{"topic": topics.status()}],
        "icon": "mdi:console-line",
        "entity_category": "diagnostic",
    });
    [(RESULT_KEYS[0], Platform::Event, event), (RESULT_KEYS[1], Platform::Sensor, line)]
}
