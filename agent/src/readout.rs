//! What an instance says, in the form in which `simulate`, `record` and `replay` print it.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use busloom_plugin_api::host::{Action, Declaration, Identity};
use busloom_plugin_api::{Level, Status};
use serde::Serialize;

use crate::mqtt::payload::json;

/// Past this, a plugin is declaring without end.
const MAX_ENTITIES: usize = 65_536;

/// As JSON, an object whose `event` is the variant's name. `child` is empty for the device itself.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Remark {
    Identity {
        child: String,
        manufacturer: String,
        model: String,
        serial: String,
        firmware: String,
    },
    Values {
        child: String,
        values: BTreeMap<String, serde_json::Value>,
    },
    Offline {
        child: String,
        reason: String,
    },
    Result {
        child: String,
        entity: String,
        status: Status,
        reason: String,
    },
    Log {
        level: Level,
        message: String,
    },
    BadFrame,
    /// On a paced line, one end began to send while the other was sending.
    Collision,
}

impl Remark {
    /// One line of JSON, with `time`.
    pub fn json(&self, time: impl fmt::Display) -> String {
        #[derive(Serialize)]
        struct Timed<'a> {
            #[serde(flatten)]
            remark: &'a Remark,
            time: String,
        }
        serde_json::to_string(&Timed { remark: self, time: time.to_string() }).unwrap_or_default()
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Remark::Identity { child, .. }
        | Remark::Values { child, .. }
        | Remark::Offline { child, .. }
        | Remark::Result { child, .. } = self
            && !child.is_empty()
        {
            write!(f, "{child}: ")?;
        }
        match self {
            Remark::Identity { manufacturer, model, serial, firmware, .. } => {
                let fields = [("", manufacturer), ("", model), ("serial ", serial), ("firmware ", firmware)];
                let known = fields.iter().filter(|(_, text)| !text.is_empty());
                f.write_str(
                    &known.map(|(label, text)| format!("{label}{text}")).collect::<Vec<_>>().join(", "),
                )
            }
            Remark::Values { values, .. } => f.write_str(
                &values.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" "),
            ),
            Remark::Offline { reason, .. } => write!(f, "offline: {reason}"),
            Remark::Result { entity, status, reason, .. } => {
                write!(f, "{entity}: {}{}{reason}", status.word(), if reason.is_empty() { "" } else { ": " })
            }
            Remark::Log { level, message } => write!(f, "{}: {message}", level.word()),
            Remark::BadFrame => f.write_str("bad frame"),
            Remark::Collision => f.write_str("collision"),
        }
    }
}

/// Remembers an instance's declarations, so as to show its values as they would be published.
#[derive(Default)]
pub struct Readout {
    entities: HashMap<(String, String), Declaration>,
}

impl Readout {
    pub fn entity(&self, child: &str, key: &str) -> Option<&Declaration> {
        self.entities.get(&(child.to_owned(), key.to_owned()))
    }

    /// `None` for an action that concerns only the link or a command.
    pub fn note(&mut self, action: Action) -> Option<Remark> {
        match action {
            Action::Declare { child, entity } if self.entities.len() < MAX_ENTITIES => {
                self.entities.insert((child, entity.key.clone()), *entity);
                None
            }
            Action::Identify { child, identity: Identity { manufacturer, model, serial, firmware, .. } } => {
                let any = [&manufacturer, &model, &serial, &firmware].iter().any(|text| !text.is_empty());
                any.then_some(Remark::Identity { child, manufacturer, model, serial, firmware })
            }
            Action::Report { child, readings } => {
                let shown = readings.into_iter().filter_map(|(key, value)| {
                    let value = json(&self.entity(&child, &key)?.show(value)?);
                    Some((key, value))
                });
                Some(Remark::Values { values: shown.collect(), child })
            }
            Action::Offline { child, reason } => Some(Remark::Offline { child, reason }),
            Action::Log { level, message } => Some(Remark::Log { level, message }),
            Action::BadFrame => Some(Remark::BadFrame),
            _ => None,
        }
    }
}
