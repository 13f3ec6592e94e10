//! The settings in force, written as TOML without their secrets.

use std::fmt::Write;
use std::path::Path;
use std::time::Duration;

use toml::Value;

use super::field::is_secret;
use super::{Config, DeviceConfig};

const HIDDEN: &str = "<secret>";

/// A key, in quotes if it needs them.
pub fn key(name: &str) -> String {
    let is_bare =
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    if is_bare { name.into() } else { Value::from(name).to_string() }
}

#[derive(Default)]
struct Document(String);

impl Document {
    fn table(&mut self, name: &str) {
        let _ = writeln!(self.0, "\n[{name}]");
    }

    fn set(&mut self, key: &str, value: impl Into<Value>) {
        let _ = writeln!(self.0, "{key} = {}", value.into());
    }

    fn set_some(&mut self, key: &str, value: Option<impl Into<Value>>) {
        if let Some(value) = value {
            self.set(key, value);
        }
    }

    fn list(&mut self, key: &str, items: impl IntoIterator<Item = String>) {
        self.set_some(key, Some(Vec::from_iter(items)).filter(|items| !items.is_empty()));
    }

    fn time(&mut self, key: &str, time: Duration) {
        self.set(key, humantime::format_duration(time).to_string());
    }
}

fn path(path: impl AsRef<Path>) -> String {
    path.as_ref().display().to_string()
}

pub fn redacted(config: &Config) -> String {
    let mut out = Document::default();
    out.set_some("name", config.display_name.as_deref().or(config.name.as_deref()));
    out.set("state_dir", path(&config.state_dir));
    out.list("plugin_dirs", config.plugin_dirs.iter().map(path));
    out.time("hold_grace", config.hold_grace);

    let mqtt = &config.mqtt;
    out.table("mqtt");
    out.list("url", mqtt.urls.iter().map(ToString::to_string));
    out.set_some("username", mqtt.username.as_deref());
    out.set_some("password", mqtt.password.as_ref().map(|_| HIDDEN));
    for (key, file) in
        [("ca_file", &mqtt.ca_file), ("cert_file", &mqtt.cert_file), ("key_file", &mqtt.key_file)]
    {
        out.set_some(key, file.as_ref().map(path));
    }
    out.set("base_topic", mqtt.base_topic.as_str());
    out.set("discovery_prefix", mqtt.discovery_prefix.as_str());
    out.time("keep_alive", mqtt.keep_alive);
    out.set("spool_size", i64::try_from(mqtt.spool_size).unwrap_or(i64::MAX));

    if let Some(http) = &config.http {
        out.table("http");
        out.set("listen", http.listen.to_string());
        out.set_some("password", http.password.as_ref().map(|_| HIDDEN));
        out.list("hosts", http.hosts.clone());
    }
    for (name, _) in config.plugins.iter().filter(|(_, plugin)| !plugin.source.sandbox) {
        out.table(&format!("plugins.{name}"));
        out.set("sandbox", false);
    }
    config.devices.iter().for_each(|each| device(&mut out, each));
    out.0
}

fn device(out: &mut Document, device: &DeviceConfig) {
    use crate::link::Address;
    let DeviceConfig { link, policy, display, .. } = device;
    out.table(&format!("devices.{}", device.key));
    out.set_some("name", display.name.as_deref());
    out.set_some("area", display.area.as_deref());
    out.set("driver", device.driver.as_str());
    out.set("link", link.address.to_string());
    if !matches!(link.address, Address::Tcp { .. }) {
        out.set("baud", link.line.bit_rate);
    }
    if matches!(link.address, Address::Serial(_) | Address::Rfc2217 { .. }) {
        out.set("data_bits", link.line.data_bits);
        out.set("parity", link.line.parity.word());
        out.set("stop_bits", link.line.stop_bits);
    }
    out.set_some("rs485", link.rs485.then_some(true));
    for (key, value) in serde_json::from_str::<toml::Table>(&device.options).unwrap_or_default() {
        out.set(&key, if is_secret(&key) { HIDDEN.into() } else { value });
    }
    out.time("interval", device.interval);
    out.time("min_interval", policy.min_interval);
    if policy.writable.is_empty() {
        out.set("writable", policy.ordinary_writable);
    } else {
        out.list(
            "writable",
            policy.ordinary_writable.then(|| "*".into()).into_iter().chain(policy.writable.clone()),
        );
    }
    out.set("write_budget", policy.write_budget);
    policy.limits.iter().for_each(|(key, range)| out.set(&format!("limits.{key}"), vec![range.0, range.1]));
    policy.deadband.iter().for_each(|(key, band)| out.set(&format!("deadband.{key}"), *band));
    out.list("hide", display.hide.clone());
    display.rename.iter().for_each(|(key, name)| out.set(&format!("rename.{key}"), name.as_str()));
}
