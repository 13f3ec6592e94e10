//! Home Assistant's device discovery, made from declarations. It uses nothing newer than release 2026.1.

mod component;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};

pub use component::{RESULT_KEYS, number_range};

use super::topics::Topics;
use crate::config::DeviceConfig;
use crate::device::Device;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Platform {
    Sensor,
    BinarySensor,
    Number,
    Select,
    Switch,
    Button,
    Event,
}

/// The components that Home Assistant has been told of.
pub type Announced = Vec<(Box<str>, Platform)>;

/// One device's discovery message.
pub struct Announcement {
    id: String,
    root: Json,
    components: Vec<(String, Platform, Json)>,
}

impl Announcement {
    fn new(id: String, mut device: Json, mut root: Json) -> Announcement {
        device["identifiers"] = json!([id]);
        root["device"] = without_blanks(device);
        root["origin"] = json!({"name": "busloom", "sw_version": env!("CARGO_PKG_VERSION")});
        Announcement { id, root, components: Vec::new() }
    }

    /// A key that is already there keeps its component, so a driver's entities come before the agent's.
    fn add(&mut self, key: &str, platform: Platform, mut fields: Json) {
        if self.components.iter().all(|(known, ..)| known != key) {
            fields["platform"] = json!(platform);
            fields["unique_id"] = format!("{}__{key}", self.id).into();
            self.components.push((key.to_owned(), platform, without_blanks(fields)));
        }
    }

    pub fn of_agent(topics: &Topics, display_name: Option<&str>) -> Announcement {
        let device = json!({
            "name": format!("busloom {}", display_name.unwrap_or(&topics.name)),
            "manufacturer": "busloom",
            "model": "Agent",
            "sw_version": env!("CARGO_PKG_VERSION"),
        });
        let mut it = Announcement::new(topics.agent_id(), device, json!({}));
        let connected = json!({
            "name": "Connected",
            "device_class": "connectivity",
            "state_topic": topics.status(),
            "payload_on": "online",
            "payload_off": "offline",
        });
        it.add("connected", Platform::BinarySensor, connected);
        for (key, name) in [("devices_online", "Devices online"), ("devices_offline", "Devices offline")] {
            let mut count = json!({
                "name": name,
                "state_topic": topics.agent_state(),
                "availability_topic": topics.status(),
                "value_template": format!("{{{{ value_json.{key} }}}}"),
                "state_class": "measurement",
                "icon": "mdi:lan",
            });
            if key == "devices_offline" {
                count["json_attributes_topic"] = topics.agent_state().into();
                count["json_attributes_template"] =
                    "{{ {'reasons': value_json.offline_reasons} | tojson }}".into();
            }
            it.add(key, Platform::Sensor, count);
        }
        it
    }

    pub fn of_device(topics: &Topics, config: &DeviceConfig, device: &Device) -> Announcement {
        let via = if device.child.is_empty() { topics.agent_id() } else { topics.device_id(&config.key) };
        let identity = json!({
            "name": device_name(config, device),
            "manufacturer": device.identity.manufacturer,
            "model": device.identity.model,
            "serial_number": device.identity.serial,
            "sw_version": device.identity.firmware,
            "suggested_area": config.display.area,
            "via_device": via,
        });
        let root = json!({
            "state_topic": topics.state(&device.key),
            "availability": [{"topic": topics.status()}, {"topic": topics.availability(&device.key)}],
            "availability_mode": "all",
        });
        let mut it = Announcement::new(topics.device_id(&device.key), identity, root);
        let shown = || device.slots().iter().filter(|slot| !config.display.hide.contains(&slot.entity.key));
        for slot in shown() {
            if let Some((platform, fields)) = component::of_entity(topics, config, device, slot) {
                it.add(&slot.entity.key, platform, fields);
            }
        }
        for (key, fields) in
            shown().filter_map(|slot| component::release_button(topics, config, device, slot))
        {
            it.add(&key, Platform::Button, fields);
        }
        if it.components.iter().any(|(.., fields)| fields.get("command_topic").is_some()) {
            for (key, platform, fields) in component::results(topics, device) {
                if !config.display.hide.iter().any(|hidden| hidden == key) {
                    it.add(key, platform, fields);
                }
            }
        }
        it
    }

    pub fn topic(&self, topics: &Topics) -> String {
        topics.discovery(&self.id)
    }

    /// The messages that take Home Assistant from `announced` to this, which then is what is announced.
    /// Leaving a component out does not remove it: it must first be sent as its bare platform.
    pub fn into_messages(mut self, announced: &mut Announced) -> Vec<Vec<u8>> {
        let wanted: Announced =
            self.components.iter().map(|(key, platform, _)| (key.as_str().into(), *platform)).collect();
        let components: Map<_, _> =
            self.components.into_iter().map(|(key, _, fields)| (key, fields)).collect();
        let mut messages = Vec::new();
        if components.is_empty() {
            messages.extend((!announced.is_empty()).then(Vec::new));
        } else {
            let gone = Vec::from_iter(announced.iter().filter(|component| !wanted.contains(component)));
            if !gone.is_empty() {
                let mut removing = components.clone();
                removing.extend(
                    gone.iter().map(|(key, platform)| (key.to_string(), json!({"platform": platform}))),
                );
                self.root["components"] = removing.into();
                messages.push(self.root.to_string().into_bytes());
            }
            self.root["components"] = components.into();
            messages.push(self.root.to_string().into_bytes());
        }
        *announced = wanted;
        messages
    }
}

fn without_blanks(mut fields: Json) -> Json {
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|_, value| !value.is_null() && value != "");
    }
    fields
}

/// What people see a device called.
pub fn device_name(config: &DeviceConfig, device: &Device) -> String {
    let parent = config.display.name.clone().unwrap_or_else(|| capitalized(&config.key));
    if device.child.is_empty() { parent } else { format!("{parent} {}", device.child.replace('_', " ")) }
}

fn capitalized(key: &str) -> String {
    let words = key.replace('_', " ");
    let (first, rest) = words.split_at(words.ceil_char_boundary(1));
    first.to_uppercase() + rest
}
