//! Reads typed values from the tree. What has one meaning is accepted however it is spelled; nothing is
//! rounded or guessed. A method that returns `None` has reported why.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use super::tree::{Node, Place, Report, Value};
use super::words::{quoted, spelled, suggestion};
use super::{Secret, units};

/// One value, with its dotted name for messages.
pub struct Field<'a> {
    pub report: &'a Report,
    pub node: Node,
    pub name: String,
    /// What the key is for, added to each fault.
    pub help: &'a str,
}

impl<'a> Field<'a> {
    pub fn refuse<T>(&self, problem: impl FnOnce() -> String) -> Option<T> {
        let message = || format!("{}: {} {}", self.name, problem(), self.help).trim_end().to_owned();
        self.report.fault(&self.node.place, message);
        None
    }

    pub fn warn(&self, remark: &str) {
        self.report.warn(&self.node.place, format!("{}: {remark}", self.name));
    }

    pub fn expected<T>(&self, wanted: &str) -> Option<T> {
        self.refuse(|| {
            let given = match &self.node.value {
                Value::Text(text) if text.contains('@') || is_secret(&self.name) => "this text".into(),
                Value::Bare(_) if is_secret(&self.name) => "a number".into(),
                Value::Text(text) => quoted(text),
                Value::Bare(text) => text.chars().take(40).collect(),
                Value::Boolean(on) => on.to_string(),
                Value::List(_) => "a list".into(),
                Value::Table(_) => "a table".into(),
            };
            format!("expected {wanted}, not {given}.")
        })
    }

    /// What was written, in quotes or not.
    pub fn written(&self) -> Option<&str> {
        let (Value::Text(text) | Value::Bare(text)) = &self.node.value else { return None };
        Some(text.trim())
    }

    /// One line of text, trimmed and not empty.
    pub fn text(&self) -> Option<String> {
        match self.written() {
            Some("") => self.refuse(|| "it is empty. Fill it in, or remove the line.".into()),
            Some(text) if text.len() > 1024 => self.refuse(|| "it is longer than 1024 bytes.".into()),
            Some(text) if !text.contains(char::is_control) => Some(text.into()),
            _ => self.expected("one line of text"),
        }
    }

    /// Text that people will see as a name.
    pub fn label(&self) -> Option<String> {
        let text = self.text()?;
        if text.chars().count() > 100 {
            self.expected("a name of at most 100 characters")
        } else {
            Some(text)
        }
    }

    /// Exactly as written, spaces included.
    pub fn secret(&self) -> Option<Secret> {
        match &self.node.value {
            Value::Text(text) | Value::Bare(text) => Some(Secret(text.clone())),
            _ => self.refuse(|| "expected text in quotes.".into()),
        }
    }

    pub fn path(&self) -> Option<PathBuf> {
        let text = self.text()?;
        if text.starts_with('~') {
            return self.refuse(|| "\"~\" differs from user to user. Write the whole path.".into());
        }
        Some(self.report.directory.join(text))
    }

    pub fn integer(&self, range: RangeInclusive<i64>) -> Option<i64> {
        let number = self.written().and_then(units::integer).filter(|number| range.contains(number));
        number.or_else(|| self.expected(&format!("a whole number from {} to {}", range.start(), range.end())))
    }

    pub fn number(&self) -> Option<f64> {
        self.written().and_then(units::number).or_else(|| self.expected("a number such as 12 or 0.5"))
    }

    /// `None`, without a fault, for anything but yes or no.
    pub fn yes_or_no(&self) -> Option<bool> {
        match &self.node.value {
            Value::Boolean(on) => Some(*on),
            _ => self.written().and_then(units::boolean),
        }
    }

    pub fn boolean(&self) -> Option<bool> {
        self.yes_or_no().or_else(|| self.expected("true or false"))
    }

    pub fn duration(&self, range: RangeInclusive<Duration>) -> Option<Duration> {
        self.written().and_then(units::duration).filter(|time| range.contains(time)).or_else(|| {
            let [least, most] = [range.start(), range.end()].map(|time| humantime::format_duration(*time));
            self.expected(&format!("a time from {least} to {most}, such as \"30s\""))
        })
    }

    /// One of `words`, each of which is a `what`.
    pub fn word(&self, what: &str, words: &[impl AsRef<str>]) -> Option<String> {
        let text = self.text()?;
        let word = spelled(&text, words).map(String::from);
        word.or_else(|| {
            self.refuse(|| format!("there is no {what} {}. {}", quoted(&text), suggestion(&text, words)))
        })
    }

    /// The items of a list. A lone value is a list of one, and a variable has commas between its items.
    pub fn items(self) -> Vec<Field<'a>> {
        let Field { report, node, name, help } = self;
        let nodes = match (node.value, &node.place) {
            (Value::List(nodes), _) => nodes,
            (Value::Text(text), place @ Place::Variable(_)) => text
                .split(',')
                .map(|item| Node { place: place.clone(), value: Value::Text(item.into()) })
                .collect(),
            (value, _) => vec![Node { place: node.place, value }],
        };
        nodes.into_iter().map(|node| Field { report, node, name: name.clone(), help }).collect()
    }

    pub fn table(self) -> Option<Table<'a>> {
        let Value::Table(entries) = self.node.value else {
            return self
                .refuse(|| format!("expected a table, such as [{}] with its keys below it.", self.name));
        };
        Some(Table {
            report: self.report,
            place: self.node.place,
            name: self.name,
            entries,
            known: Vec::new(),
        })
    }
}

/// Whether a key's value must stay out of messages. Drivers' options are judged by their names alone.
pub fn is_secret(name: &str) -> bool {
    let key = name.rsplit('.').next().unwrap_or(name);
    key.split('_').any(|part| matches!(part, "password" | "passphrase" | "secret" | "token" | "pin" | "key"))
        && !key.ends_with("_file")
}

/// A table whose keys are taken one by one, so that those left over are the misspelt ones.
pub struct Table<'a> {
    pub report: &'a Report,
    pub place: Place,
    pub name: String,
    entries: Vec<(String, Node)>,
    known: Vec<String>,
}

/// Words that other programs use for our keys, where spelling alone would not lead to them.
const SYNONYMS: &[(&str, &[&str])] = &[
    ("url", &["host", "hostname", "server", "broker", "port", "address"]),
    ("link", &["port", "device", "path", "serial", "host", "url", "interface"]),
    ("listen", &["port", "bind", "address"]),
    ("driver", &["type", "protocol", "plugin"]),
    ("baud", &["speed", "bitrate", "bit_rate"]),
    ("mqtt", &["broker"]),
];

impl<'a> Table<'a> {
    pub fn take(&mut self, key: &str) -> Option<Field<'a>> {
        self.known.push(key.into());
        let (key, node) = self.entries.remove(self.entries.iter().position(|(name, _)| name == key)?);
        Some(self.field(&key, node))
    }

    /// As `take`, with a fault if the key is missing.
    pub fn require(&mut self, key: &str, help: &str) -> Option<Field<'a>> {
        let field = self.take(key);
        if field.is_none() {
            self.report.fault(&self.place, || format!("{}: \"{key}\" is missing. {help}", self.name));
        }
        field
    }

    /// The table under `key`; an empty one if there is none.
    pub fn table(&mut self, key: &str) -> Table<'a> {
        self.take(key).and_then(Field::table).unwrap_or_else(|| Table {
            report: self.report,
            place: self.place.clone(),
            name: key.into(),
            entries: Vec::new(),
            known: Vec::new(),
        })
    }

    /// Every entry, for a table whose keys are the user's choice.
    pub fn fields(mut self) -> Vec<(String, Field<'a>)> {
        let entries = std::mem::take(&mut self.entries);
        entries.into_iter().map(|(key, node)| (key.clone(), self.field(&key, node))).collect()
    }

    fn field(&self, key: &str, node: Node) -> Field<'a> {
        let is_bare = (1..=64).contains(&key.len())
            && key.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b));
        let key = if is_bare { key.into() } else { quoted(key) };
        let name = if self.name.is_empty() { key } else { format!("{}.{key}", self.name) };
        Field { report: self.report, node, name, help: "" }
    }

    /// Reports the keys that nobody asked for.
    pub fn finish(self) {
        for (key, node) in &self.entries {
            let message = || {
                let synonym = SYNONYMS.iter().find(|(own, others)| {
                    others.contains(&key.as_str()) && self.known.iter().any(|known| known == own)
                });
                let cure = if !self.name.is_empty() && super::environment::KEYS.contains(&key.as_str()) {
                    "Move it to the top of the file, above the first [table].".into()
                } else {
                    suggestion(synonym.map_or(key.as_str(), |(own, _)| own), &self.known)
                };
                let within =
                    if self.name.is_empty() { String::new() } else { format!(" in [{}]", self.name) };
                format!("unknown key {}{within}. {cure}", quoted(key))
            };
            match node.place {
                Place::Line(_) => self.report.fault(&node.place, message),
                _ => self.report.warn(&node.place, format!("ignored: {}", message())),
            }
        }
    }
}
