//! A snapshot in Prometheus' text format. Whatever a plugin names is a label, so no plugin can spoil the
//! name of a metric.

use std::fmt::Write;

use busloom_plugin_api::{Kind, Role, Value};

use super::snapshot::{DeviceState, Link, Plugin, Snapshot};

/// A metric's name after `busloom_`, its help, and its value for one thing.
type Measure<T> = (&'static str, &'static str, fn(&T) -> f64);

const OF_THE_AGENT: &[Measure<Snapshot>] = &[
    ("uptime_seconds", "Time since the agent started.", |it| it.agent.uptime_s.0),
    ("broker_connected", "Whether the broker is connected.", |it| it.broker.connected.into()),
    ("broker_connects_total", "Connections made to the broker.", |it| it.broker.connects as f64),
    ("spool_documents", "States that wait for the broker.", |it| it.spool.documents as f64),
    ("spool_bytes", "Disk space that the spool takes.", |it| it.spool.bytes as f64),
    ("spool_dropped_total", "States lost to a full spool or a failing disk.", |it| it.spool.dropped as f64),
    ("holds", "Setpoints that are being held.", |it| it.holds.len() as f64),
];

const OF_A_LINK: &[Measure<Link>] = &[
    ("link_open", "Whether the link is open.", |it| it.open.into()),
    ("link_received_bytes_total", "Payload bytes received.", |it| it.counts.received_bytes as f64),
    ("link_sent_bytes_total", "Payload bytes handed to the link.", |it| it.counts.sent_bytes as f64),
    ("link_bad_frames_total", "Frames that a driver rejected.", |it| it.counts.bad_frames as f64),
    ("link_losses_total", "Times that the open link lost something.", |it| it.counts.losses as f64),
    ("link_disconnects_total", "Times that the link closed.", |it| it.counts.disconnects as f64),
];

const OF_A_PLUGIN: &[Measure<Plugin>] = &[
    ("plugin_running", "Whether the plugin has a process.", |it| it.pid.is_some().into()),
    ("plugin_restarts_total", "Times that its process ended.", |it| it.mishaps.restarts as f64),
    ("plugin_driver_failures_total", "Times that one device's driver failed.", |it| {
        it.mishaps.driver_failures as f64
    }),
];

#[derive(Default)]
struct Exposition {
    text: String,
    family: &'static str,
}

impl Exposition {
    fn family(&mut self, name: &'static str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.text, "# HELP busloom_{name} {help}\n# TYPE busloom_{name} {kind}");
        self.family = name;
    }

    fn sample(&mut self, labels: &[(&str, &str)], value: f64) {
        let _ = write!(self.text, "busloom_{}", self.family);
        for (index, (name, text)) in labels.iter().enumerate() {
            let _ = write!(self.text, "{}{name}=\"", if index == 0 { '{' } else { ',' });
            for letter in text.chars() {
                match letter {
                    '\\' | '"' => self.text.extend(['\\', letter]),
                    '\n' => self.text.push_str("\\n"),
                    _ => self.text.push(letter),
                }
            }
            self.text.push('"');
        }
        let _ = writeln!(self.text, "{} {value}", if labels.is_empty() { "" } else { "}" });
    }

    fn table<T>(&mut self, measures: &[Measure<T>], things: &[T], label: &str, name_of: fn(&T) -> &str) {
        for (name, help, value) in measures {
            self.family(name, help);
            things.iter().for_each(|thing| self.sample(&[(label, name_of(thing))], value(thing)));
        }
    }
}

pub fn render(snapshot: &Snapshot) -> String {
    let mut out = Exposition::default();
    out.family("agent_info", "The agent's name and version.");
    out.sample(&[("name", &snapshot.agent.key), ("version", snapshot.agent.version)], 1.0);
    for (name, help, value) in OF_THE_AGENT {
        out.family(name, help);
        out.sample(&[], value(snapshot));
    }
    out.family("command_results_total", "Results of commands, and of the ends of holds.");
    for (status, count) in &snapshot.result_counts {
        out.sample(&[("status", status.word())], *count as f64);
    }
    out.table(OF_A_LINK, &snapshot.links, "link", |link| &link.address);
    out.family("plugin_info", "The plugin's version, and what confines its process.");
    for plugin in &snapshot.plugins {
        let sandbox = plugin.sandbox.as_ref().map(ToString::to_string).unwrap_or_default();
        out.sample(&[("plugin", &plugin.name), ("version", &plugin.version), ("sandbox", &sandbox)], 1.0);
    }
    out.table(OF_A_PLUGIN, &snapshot.plugins, "plugin", |plugin| &plugin.name);
    devices(&mut out, snapshot);
    readings(&mut out, snapshot);
    out.text
}

fn devices(out: &mut Exposition, snapshot: &Snapshot) {
    out.family("device_info", "What the device says that it is.");
    for device in &snapshot.devices {
        let labels = [
            ("device", device.key.as_str()),
            ("driver", &device.driver),
            ("manufacturer", &device.manufacturer),
            ("model", &device.model),
            ("serial", &device.serial),
            ("firmware", &device.firmware),
        ];
        out.sample(&labels, 1.0);
    }
    out.family("device_online", "Whether the device answers.");
    for device in &snapshot.devices {
        out.sample(&[("device", &device.key)], (device.state == DeviceState::Online).into());
    }
}

/// A value that is not known has no sample.
fn readings(out: &mut Exposition, snapshot: &Snapshot) {
    let entities = || {
        snapshot.devices.iter().flat_map(|device| {
            device.entities.iter().map(|entity| (device.key.as_str(), &*entity.declaration, &entity.value))
        })
    };
    for (name, help, counts) in [
        ("reading", "A measurement or setting in its unit; on is 1 and off is 0.", false),
        ("meter_total", "A total that the device or the agent counts up, in its unit.", true),
    ] {
        out.family(name, help);
        for (device, entity, value) in entities() {
            if let Some(number) = value.number().or(value.boolean().map(f64::from))
                && counts == matches!(entity.role, Role::Counter | Role::ResettingCounter)
            {
                out.sample(&[("device", device), ("entity", &entity.key), ("unit", &entity.unit)], number);
            }
        }
    }
    out.family("state", "The word that a choice has, and each flag that is set.");
    for (device, entity, value) in entities() {
        if let (Kind::Choice | Kind::Flags, Value::Text(words)) = (entity.kind, value) {
            for word in words.split(", ") {
                out.sample(&[("device", device), ("entity", &entity.key), ("state", word)], 1.0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn label_is_escaped_as_the_format_describes() {
        let mut out = Exposition { family: "x", ..Exposition::default() };
        out.sample(&[("path", r"C:\DIR\FILE.TXT"), ("error", "Cannot find file:\n\"FILE.TXT\"")], 1.5);
        let expected = r#"busloom_x{path="C:\\DIR\\FILE.TXT",error="Cannot find file:\n\"FILE.TXT\""} 1.5"#;
        assert_eq!(out.text.trim_end(), expected);
    }
}
