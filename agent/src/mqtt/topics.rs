//! The names of topics, and of things in Home Assistant.

use crate::config::MqttConfig;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topics {
    pub name: String,
    /// `<base_topic>/<name>`.
    root: String,
    discovery_prefix: String,
}

impl Topics {
    pub fn new(config: &MqttConfig, name: &str) -> Topics {
        let root = format!("{}/{name}", config.base_topic);
        Topics { name: name.to_owned(), root, discovery_prefix: config.discovery_prefix.clone() }
    }

    pub fn status(&self) -> String {
        format!("{}/status", self.root)
    }

    pub fn agent_state(&self) -> String {
        format!("{}/state", self.root)
    }

    pub fn availability(&self, device: &str) -> String {
        format!("{}/{device}/availability", self.root)
    }

    pub fn state(&self, device: &str) -> String {
        format!("{}/{device}/state", self.root)
    }

    pub fn history(&self, device: &str) -> String {
        format!("{}/{device}/history", self.root)
    }

    pub fn result(&self, device: &str) -> String {
        format!("{}/{device}/result", self.root)
    }

    pub fn command(&self, device: &str, key: &str) -> String {
        format!("{}/{device}/{key}/set", self.root)
    }

    /// The device and the key in a command's topic.
    pub fn parse_command<'a>(&self, topic: &'a str) -> Option<(&'a str, &'a str)> {
        topic.strip_prefix(&self.root)?.strip_prefix('/')?.strip_suffix("/set")?.split_once('/')
    }

    /// The device in an availability topic.
    pub fn parse_availability<'a>(&self, topic: &'a str) -> Option<&'a str> {
        topic.strip_prefix(&self.root)?.strip_prefix('/')?.strip_suffix("/availability")
    }

    /// Where Home Assistant says `online` and `offline`.
    pub fn home_assistant_status(&self) -> String {
        format!("{}/status", self.discovery_prefix)
    }

    /// The agent's identifier in Home Assistant.
    pub fn agent_id(&self) -> String {
        format!("busloom_{}", self.name)
    }

    /// A device's identifier in Home Assistant. It depends on no port, plugin or serial number. Names may
    /// contain `_`, so two of them stand between the agent's and the device's.
    pub fn device_id(&self, device: &str) -> String {
        format!("busloom_{}__{device}", self.name)
    }

    pub fn discovery(&self, id: &str) -> String {
        format!("{}/device/{id}/config", self.discovery_prefix)
    }
}
