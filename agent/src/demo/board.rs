//! What the agent has published, laid out as lines of text.

use std::collections::BTreeMap;

use busloom_plugin_api::host::Declaration;
use busloom_plugin_api::{Kind, Prominence, Role};
use serde_json::{Map, Value};

use crate::config::Config;

/// A key, a space and a value fit in this many columns, or push the rest of their line along.
const CELL: usize = 30;
const GAP: usize = 3;

pub struct Board {
    /// `<base_topic>/<name>/`.
    root: String,
    /// What is worth showing, by configured device.
    headlines: BTreeMap<String, Vec<Declaration>>,
    devices: BTreeMap<String, Device>,
    /// Commands' results, until they are taken.
    pub results: Vec<String>,
}

#[derive(Default)]
struct Device {
    online: bool,
    state: Map<String, Value>,
}

impl Board {
    pub fn new(config: &Config, root: String) -> Board {
        let catalogue =
            |driver| config.plugins.get(driver).map_or(&[][..], |plugin| &plugin.description.catalogue);
        let headlines =
            config.devices.iter().map(|device| (device.key.clone(), headlines(catalogue(&device.driver))));
        let devices = config.devices.iter().map(|device| (device.key.clone(), Device::default())).collect();
        Board { root, headlines: headlines.collect(), devices, results: Vec::new() }
    }

    pub fn hear(&mut self, topic: &str, payload: &[u8]) {
        let Some((device, leaf)) = topic.strip_prefix(&self.root).and_then(|rest| rest.split_once('/'))
        else {
            return;
        };
        let object = || serde_json::from_slice::<Map<_, _>>(payload).unwrap_or_default();
        match leaf {
            "availability" => self.devices.entry(device.into()).or_default().online = payload == b"online",
            "state" => self.devices.entry(device.into()).or_default().state = object(),
            "result" => {
                let result = object();
                let [entity, value, status, reason] = ["entity", "value", "status", "reason"]
                    .map(|key| result.get(key).map(word).unwrap_or_default());
                let line = format!("{device} {entity} {value}: {status}: {reason}");
                self.results.push(line.trim_end_matches([':', ' ']).to_owned());
            }
            _ => {}
        }
    }

    pub fn all_online(&self) -> bool {
        self.devices.values().all(|device| device.online && !device.state.is_empty())
    }

    /// Gives each device an equal share of `height` lines, and one at least.
    pub fn lines(&self, width: usize, height: usize) -> Vec<String> {
        let indent = self.devices.keys().map(String::len).max().unwrap_or(0) + 2;
        let columns = ((width + GAP).saturating_sub(indent) / (CELL + GAP)).max(1);
        let share = (height / self.devices.len().max(1)).max(1);
        let mut lines = Vec::new();
        for (key, device) in &self.devices {
            let mut cells = self.cells(key, device);
            if cells.is_empty() {
                cells.push(if device.online { "online" } else { "offline" }.into());
            }
            for (index, row) in cells.chunks(columns).take(share).enumerate() {
                let line =
                    format!("{:indent$}{}", if index == 0 { key } else { "" }, row.join(&" ".repeat(GAP)));
                lines.push(line.trim_end().to_owned());
            }
        }
        lines
    }

    fn cells(&self, key: &str, device: &Device) -> Vec<String> {
        // A child's key begins with its parent's.
        let entities = self.headlines.iter().rfind(|(parent, _)| device.online && key.starts_with(*parent));
        let cell = |entity: &Declaration| {
            let value = match device.state.get(&entity.key)? {
                Value::Null => return None,
                Value::Number(number) => {
                    format!("{:.*} {:3}", entity.precision as usize, number.as_f64()?, entity.unit)
                }
                other => format!("{}    ", word(other)),
            };
            let room = CELL.saturating_sub(entity.key.len() + 1);
            Some(format!("{} {value:>room$}", entity.key))
        };
        entities.into_iter().flat_map(|(_, entities)| entities).filter_map(cell).collect()
    }
}

/// What a device's first screen shows, with the numbers that move first.
fn headlines(catalogue: &[Declaration]) -> Vec<Declaration> {
    let mut entities: Vec<Declaration> = Vec::new();
    for entity in catalogue.iter().filter(|entity| entity.prominence == Prominence::Primary) {
        if entities.iter().all(|known| known.key != entity.key) {
            entities.push(entity.clone());
        }
    }
    entities.sort_by_key(|entity| (entity.kind != Kind::Number, entity.role != Role::Measurement));
    entities
}

fn word(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(on) => if *on { "on" } else { "off" }.into(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
