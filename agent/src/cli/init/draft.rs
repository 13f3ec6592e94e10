//! The commented configuration that `init` writes.

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use busloom_plugin_api::host::Description;
use toml::Value;

use crate::catalog::Plugin;
use crate::config::words::key_for;
use crate::config::{self, MqttConfig};
use crate::link::Address;
use crate::scan::{Find, Survey};

pub struct Draft<'a> {
    pub name: String,
    pub state_dir: Option<PathBuf>,
    pub plugin_dirs: Vec<PathBuf>,
    pub mqtt: MqttConfig,
    pub password_file: Option<PathBuf>,
    pub baud: Option<u32>,
    pub entries: Vec<Entry<'a>>,
}

pub struct Entry<'a> {
    pub name: String,
    pub find: &'a Find,
    link: &'a Address,
    driver: &'a Description,
}

/// An entry for each find, named after the first two words of its description and numbered where they recur.
pub fn entries<'a>(surveys: &'a [Survey], plugins: &'a [Plugin]) -> Vec<Entry<'a>> {
    let entry = |(link, find): (&'a Address, &'a Find)| {
        let driver =
            plugins.iter().map(|plugin| &plugin.description).find(|known| known.name == find.driver)?;
        let product = find.description.split([',', '(']).next().unwrap_or_default();
        let name = product.split_whitespace().take(2).collect::<Vec<_>>().join(" ");
        let name = if config::device_key(&name).is_ok() { name } else { find.driver.clone() };
        Some(Entry { name, find, link, driver })
    };
    let finds = surveys.iter().flat_map(|survey| survey.finds.iter().map(|find| (&survey.link, find)));
    let mut entries: Vec<_> = finds.filter_map(entry).collect();
    let stems: Vec<_> = entries.iter().map(|entry| key_for(&entry.name)).collect();
    for (index, entry) in entries.iter_mut().enumerate() {
        let count = |some: &[Option<String>]| some.iter().filter(|stem| **stem == stems[index]).count();
        if count(&stems) > 1 {
            entry.name = format!("{} {}", entry.name, count(&stems[..=index]));
        }
    }
    entries
}

fn text(text: impl ToString) -> Value {
    text.to_string().into()
}

fn path(path: impl AsRef<Path>) -> Value {
    text(path.as_ref().display())
}

impl Display for Draft<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(
            f,
            "# Written by `busloom init`. After a change, run `busloom check` and restart the agent.\n"
        )?;
        writeln!(f, "# Part of every topic. With another name, Home Assistant sees new entities.")?;
        writeln!(f, "name = {}", text(&self.name))?;
        if let Some(directory) = &self.state_dir {
            writeln!(f, "state_dir = {}", path(directory))?;
        }
        if !self.plugin_dirs.is_empty() {
            writeln!(f, "plugin_dirs = {}", Value::Array(self.plugin_dirs.iter().map(path).collect()))?;
        }
        self.broker(f)?;
        writeln!(f, "\n# A status page for this machine's browser, and Prometheus metrics:")?;
        writeln!(f, "# [http]\n# listen = \"127.0.0.1:8710\"")?;
        if self.entries.is_empty() {
            writeln!(
                f,
                "\n# No device was found. Each needs a table like this; `busloom plugins` lists the drivers."
            )?;
            writeln!(f, "# [devices.NAME]\n# driver = \"DRIVER\"\n# link = \"/dev/serial/by-id/PORT\"")?;
        }
        self.entries.iter().try_for_each(|entry| self.device(f, entry))
    }
}

impl Draft<'_> {
    fn broker(&self, f: &mut Formatter) -> fmt::Result {
        let (mqtt, usual) = (&self.mqtt, MqttConfig::default());
        let url = if let [url] = &mqtt.urls[..] {
            text(url)
        } else {
            Value::Array(mqtt.urls.iter().map(text).collect())
        };
        let unusual = |topic: &String, usual: String| (*topic != usual).then(|| text(topic));
        let password_file = self.password_file.as_ref().filter(|_| mqtt.password.is_some());
        let keys = [
            ("url", Some(url)),
            ("username", mqtt.username.as_ref().map(text)),
            (
                "password",
                mqtt.password.as_ref().filter(|_| password_file.is_none()).map(|secret| text(&secret.0)),
            ),
            ("password_file", password_file.map(path)),
            ("ca_file", mqtt.ca_file.as_ref().map(path)),
            ("cert_file", mqtt.cert_file.as_ref().map(path)),
            ("key_file", mqtt.key_file.as_ref().map(path)),
            ("base_topic", unusual(&mqtt.base_topic, usual.base_topic)),
            ("discovery_prefix", unusual(&mqtt.discovery_prefix, usual.discovery_prefix)),
        ];
        writeln!(f, "\n[mqtt]")?;
        keys.into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .try_for_each(|(key, value)| writeln!(f, "{key} = {value}"))
    }

    fn device(&self, f: &mut Formatter, Entry { name, find, link, driver }: &Entry) -> fmt::Result {
        let is_complete =
            driver.options.iter().all(|spec| !spec.required || find.options.contains_key(&spec.name));
        let off = if is_complete { "" } else { "# " };
        writeln!(f, "\n# {}", find.description)?;
        if !is_complete {
            writeln!(f, "# Fill in what is missing, and remove the # before this table and its keys.")?;
        }
        let key = key_for(name).unwrap_or_default();
        writeln!(f, "{off}[devices.{key}]")?;
        if key != *name {
            writeln!(f, "{off}name = {}", text(name))?;
        }
        writeln!(f, "{off}driver = {}\n{off}link = {}", text(&driver.name), text(link))?;
        if let Some(baud) = self.baud.filter(|_| !matches!(link, Address::Tcp { .. })) {
            writeln!(f, "{off}baud = {baud}")?;
        }
        for spec in &driver.options {
            let value = find.options.get(&spec.name).and_then(|value| Value::try_from(value).ok());
            if spec.required && !spec.address {
                comment(f, &config::explanation(spec))?;
            }
            match value {
                Some(value) => writeln!(f, "{off}{} = {value}", spec.name)?,
                None if spec.required => writeln!(f, "# {} =", spec.name)?,
                None => {}
            }
        }
        writeln!(
            f,
            "# area = \"Cellar\"\n# writable = true    # lets Home Assistant change the ordinary settings"
        )
    }
}

fn comment(f: &mut Formatter, text: &str) -> fmt::Result {
    let mut line = String::from("#");
    for word in text.split_whitespace() {
        if line.len() + word.len() >= 100 {
            writeln!(f, "{}", std::mem::replace(&mut line, "#".into()))?;
        }
        line = format!("{line} {word}");
    }
    writeln!(f, "{line}")
}
