//! What goes into an instance and what comes out, as owned values.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Declaration;
use crate::{CanFrame, Cause, Level, LinkInfo, Outcome, Time, Value};

/// Which of a plugin's function tables to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    Driver,
    Simulator,
    Probe,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opening {
    pub side: Side,
    /// A JSON object.
    pub options: String,
    pub interval_ms: u32,
    pub link_id: u64,
}

/// A command on its way to a driver.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Write {
    pub id: u64,
    pub cause: Cause,
    pub expires: Time,
    pub child: String,
    pub key: String,
    pub value: Value,
}

impl Write {
    /// A command that has not begun this long after it arrived is refused.
    pub const BEGIN_WITHIN: Duration = Duration::from_secs(10);
    /// A driver that has not finished a command this long after getting it counts as stuck.
    pub const FINISH_WITHIN: Duration = Duration::from_secs(30);
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    LinkUp(LinkInfo),
    LinkDown,
    Bytes(Vec<u8>),
    Frame(CanFrame),
    Timer,
    Turn,
    Command(Write),
    Stop,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Identity {
    pub manufacturer: String,
    pub model: String,
    pub serial: String,
    pub firmware: String,
    pub silence_ms: u32,
}

impl Identity {
    /// The silence limit of a device whose driver states none.
    pub fn default_silence(interval: Duration) -> Duration {
        interval.saturating_mul(3).max(Duration::from_secs(10))
    }

    /// Takes over the fields that `newer` gives.
    pub fn merge(&mut self, newer: Identity) {
        for (field, text) in [
            (&mut self.manufacturer, newer.manufacturer),
            (&mut self.model, newer.model),
            (&mut self.serial, newer.serial),
            (&mut self.firmware, newer.firmware),
        ] {
            if !text.is_empty() {
                *field = text;
            }
        }
        if newer.silence_ms != 0 {
            self.silence_ms = newer.silence_ms;
        }
    }
}

/// A call of a host function. `child` is empty for the configured device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action {
    TakeBus,
    ReleaseBus,
    Send(Vec<u8>),
    SendFrame(CanFrame),
    Reconnect,
    Identify { child: String, identity: Identity },
    Declare { child: String, entity: Box<Declaration> },
    Report { child: String, readings: Vec<(String, Value)> },
    Offline { child: String, reason: String },
    Finish { id: u64, outcome: Outcome },
    BadFrame,
    Log { level: Level, message: String },
    Found { description: String, options: String },
    Done,
}

impl Action {
    pub const MAX_SEND: usize = 4096;
    pub const MAX_READINGS: usize = 1024;
    pub const MAX_TEXT: usize = 255;
    pub const MAX_MESSAGE: usize = 1024;

    /// Checks what must hold whatever the state, and makes free text short and printable.
    pub fn check(&mut self) -> Result<(), String> {
        if let Action::Identify { child, .. }
        | Action::Declare { child, .. }
        | Action::Report { child, .. }
        | Action::Offline { child, .. } = self
            && !child.is_empty()
        {
            super::check_key(child).map_err(|fault| format!("child device {fault}"))?;
        }
        match self {
            Action::Send(bytes) if bytes.len() > Self::MAX_SEND => {
                return Err(format!("{} bytes in one send; the limit is {}", bytes.len(), Self::MAX_SEND));
            }
            Action::Report { readings, .. } if readings.len() > Self::MAX_READINGS => {
                return Err(format!(
                    "{} readings in one report; the limit is {}",
                    readings.len(),
                    Self::MAX_READINGS
                ));
            }
            Action::Report { readings, .. } => {
                for (_, value) in readings {
                    if let Value::Text(text) = value {
                        tidy(text, Self::MAX_TEXT);
                    }
                }
            }
            Action::Identify { identity: Identity { manufacturer, model, serial, firmware, .. }, .. } => {
                [manufacturer, model, serial, firmware]
                    .into_iter()
                    .for_each(|text| tidy(text, Self::MAX_TEXT));
            }
            Action::Declare { entity, .. } => entity.check()?,
            Action::Offline { reason: text, .. }
            | Action::Finish { outcome: Outcome { reason: text, .. }, .. }
            | Action::Log { message: text, .. } => tidy(text, Self::MAX_MESSAGE),
            Action::Found { description, options } => {
                tidy(description, Self::MAX_TEXT);
                tidy(options, Self::MAX_MESSAGE);
            }
            _ => {}
        }
        Ok(())
    }
}

fn tidy(text: &mut String, limit: usize) {
    if text.contains(char::is_control) {
        *text = text.replace(char::is_control, " ");
    }
    text.truncate(text.floor_char_boundary(limit));
}
