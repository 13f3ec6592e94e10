//! A whole configuration, from its text to a `Config`.

use std::path::PathBuf;
use std::time::Duration;

use super::device::Drivers;
use super::encoding::Decoded;
use super::field::{Field, Table};
use super::tree::{self, Node, Place, Report, Value};
use super::words::{key_for, quoted, spelled, suggestion};
use super::{Config, Contact, DeviceConfig, Flag, device, environment, network, print, sharing};
use crate::catalog::Catalog;

const MAX_DEVICES: usize = 2000;
pub const SYSTEM_STATE_DIR: &str = "/var/lib/busloom";

/// The layers of a configuration, each overriding the one before.
#[derive(Default)]
pub struct Layers {
    pub origin: String,
    /// Relative paths start here.
    pub directory: PathBuf,
    pub file: Decoded,
    pub variables: Vec<(String, String)>,
    pub flags: Vec<Flag>,
}

impl Layers {
    pub fn config(self) -> Result<Config, String> {
        let (mut config, warnings) = self.read(settings)?;
        config.warnings = warnings;
        config.redacted = print::redacted(&config);
        Ok(config)
    }

    pub fn contact(self) -> Result<Contact, String> {
        self.read(|mut root| contact(&mut root)).map(|(contact, _)| contact)
    }

    fn read<T>(self, interpret: fn(Table) -> T) -> Result<(T, Vec<String>), String> {
        let report = &Report::new(&self.origin, self.directory);
        let mut node = tree::parse(&self.file.text, &self.origin)?;
        if let Some(line) = self.file.guessed_line {
            let remark =
                "this is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8.";
            report.warn(&Place::Line(line), remark.into());
        }
        environment::apply(&mut node, self.variables, report);
        for Flag { name, keys, value } in self.flags {
            environment::set(&mut node, keys, Node { place: Place::Flag(name), value: Value::Text(value) });
        }
        let root = Field { report, node, name: String::new(), help: "" }.table();
        let read = interpret(root.ok_or("a configuration is a table")?);
        Ok((read, report.verdict()?))
    }
}

fn contact(root: &mut Table) -> Contact {
    let (name, written) = root.take("name").and_then(names).unzip();
    Contact {
        display_name: written.filter(|written| Some(written) != name.as_ref()),
        name,
        state_dir: root.take("state_dir").and_then(|field| field.path()).unwrap_or_else(default_state_dir),
        mqtt: network::mqtt(root.table("mqtt")),
    }
}

fn settings(mut root: Table) -> Config {
    let Contact { name, display_name, state_dir, mqtt } = contact(&mut root);
    let plugin_dirs: Vec<_> =
        root.take("plugin_dirs").map(Field::items).iter().flatten().filter_map(Field::path).collect();
    let grace = Duration::from_secs(1)..=device::DAY;
    let hold_grace = root.take("hold_grace").and_then(|field| field.duration(grace));
    let http = root.take("http").and_then(Field::table).map(network::http);
    let unsandboxed = unsandboxed(root.table("plugins"), &plugin_dirs);
    let mut drivers = Drivers::new(Catalog::new(&plugin_dirs, &unsandboxed));
    let mut devices = devices(root.table("devices"), &mut drivers);
    let plugins = drivers.into_used();
    sharing::check(&mut devices, &plugins, root.report);
    root.finish();
    Config {
        name,
        display_name,
        state_dir,
        plugin_dirs,
        hold_grace: hold_grace.unwrap_or(Duration::from_secs(60)),
        mqtt,
        http,
        plugins,
        devices: devices.into_iter().map(|(_, device)| device).collect(),
        warnings: Vec::new(),
        redacted: String::new(),
    }
}

/// The agent's name for topics, and as it was written.
fn names(field: Field) -> Option<(String, String)> {
    let name = field.label()?;
    key_for(&name).or_else(|| field.expected("a name with a letter or a digit")).map(|key| (key, name))
}

pub fn default_state_dir() -> PathBuf {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    // systemd separates several directories with colons.
    let of_service = variable("STATE_DIRECTORY").and_then(|list| std::env::split_paths(&list).next());
    let of_user = || {
        let chosen = variable("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
        let base = chosen.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
        (!nix::unistd::geteuid().is_root()).then(|| base.join("busloom"))
    };
    of_service.or_else(of_user).unwrap_or_else(|| SYSTEM_STATE_DIR.into())
}

fn unsandboxed(plugins: Table, plugin_dirs: &[PathBuf]) -> Vec<String> {
    let exempt = |(title, field): (String, Field)| {
        let names = Catalog::new(plugin_dirs, &[]).names();
        let name = spelled(&title, &names).or_else(|| {
            field.refuse(|| format!("there is no plugin {}. {}", quoted(&title), suggestion(&title, &names)))
        });
        let mut table = field.table()?;
        let sandbox = table.take("sandbox").and_then(|field| field.boolean());
        table.finish();
        name.filter(|_| sandbox == Some(false)).map(String::from)
    };
    plugins.fields().into_iter().take(MAX_DEVICES).filter_map(exempt).collect()
}

fn devices(table: Table, drivers: &mut Drivers) -> Vec<(Place, DeviceConfig)> {
    let (report, place) = (table.report, table.place.clone());
    let fields = table.fields();
    if fields.is_empty() {
        report.warn(&place, "no device is configured. `busloom init` finds them.".into());
    }
    if let Some((_, field)) = fields.get(MAX_DEVICES) {
        let problem = || format!("an agent takes at most {MAX_DEVICES} devices. Spread them over several.");
        return field.refuse(problem).unwrap_or_default();
    }
    let read = |(title, field): (String, Field)| {
        if matches!(title.as_str(), "driver" | "link") && field.written().is_some() {
            return field
                .refuse(|| "each device needs a table with its name, such as [devices.roof].".into());
        }
        Some((field.node.place.clone(), device::read(&title, field, drivers)?))
    };
    fields.into_iter().filter_map(read).collect()
}
