//! A descriptor as the host holds it.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::declaration::is_label;
use super::{Declaration, check_key};
use crate::{Medium, OptionKind, Parity};

/// The settings of a serial line. For CAN only `bit_rate` counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Line {
    pub bit_rate: u32,
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl Line {
    /// How long so many bytes take on a serial line.
    pub fn wire_time(&self, bytes: usize) -> Duration {
        let parity = u64::from(self.parity != Parity::None);
        self.bit_time(bytes as u64 * (1 + u64::from(self.data_bits) + parity + u64::from(self.stop_bits)))
    }

    /// How long an extended CAN frame of eight bytes takes, with the usual share of stuff bits.
    pub fn frame_time(&self) -> Duration {
        self.bit_time(140)
    }

    fn bit_time(&self, bits: u64) -> Duration {
        Duration::from_micros(bits * 1_000_000 / u64::from(self.bit_rate.max(1)))
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let parity = self.parity.word()[..1].to_uppercase();
        write!(f, "{} {}{parity}{}", self.bit_rate, self.data_bits, self.stop_bits)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OptionSpec {
    pub name: String,
    pub help: String,
    pub kind: OptionKind,
    pub required: bool,
    /// It tells devices on one link apart.
    pub address: bool,
    /// JSON; empty if there is none.
    pub fallback: String,
    pub min: i64,
    pub max: i64,
    pub words: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SceneSpec {
    pub name: String,
    pub in_demo: bool,
    /// The simulator's options, as JSON.
    pub options: String,
    /// The `[devices]` table without `driver` and `link`, as JSON.
    pub devices: String,
    /// `DEVICE KEY VALUE`, or empty.
    pub example: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Description {
    pub abi_version: u32,
    pub name: String,
    pub version: String,
    pub summary: String,
    pub medium: Medium,
    pub line: Line,
    pub interval_ms: u32,
    pub options: Vec<OptionSpec>,
    /// A key may stand here more than once, where products differ.
    pub catalogue: Vec<Declaration>,
    /// `None` without a simulator.
    pub scenes: Option<Vec<SceneSpec>>,
    pub has_probe: bool,
}

impl Description {
    pub fn check(&self) -> Result<(), String> {
        let require = |kept: bool, rule: &str| if kept { Ok(()) } else { Err(rule.to_owned()) };
        let json = |text: &str| serde_json::from_str::<serde_json::Value>(text).ok();
        let is_object = |text: &str| json(text).is_some_and(|value| value.is_object());
        check_key(&self.name).map_err(|fault| format!("its name {fault}"))?;
        require(is_label(&self.version, 64), "its version is not one line of at most 64 bytes")?;
        require(is_label(&self.summary, 200), "its summary is not one line of at most 200 bytes")?;
        let Line { bit_rate, data_bits, stop_bits, .. } = self.line;
        require(bit_rate > 0, "its bit rate is 0")?;
        require((5..=8).contains(&data_bits) && (1..=2).contains(&stop_bits), "its framing is impossible")?;
        for option in &self.options {
            check_key(&option.name).map_err(|fault| format!("option {fault}"))?;
            let sound = is_label(&option.help, 1024)
                && option.min <= option.max
                && option.words.iter().all(|word| is_label(word, 64))
                && (option.fallback.is_empty() || json(&option.fallback).is_some());
            require(sound, &format!("option {} has a bad help, range, word or fallback", option.name))?;
        }
        for scene in self.scenes.iter().flatten() {
            check_key(&scene.name).map_err(|fault| format!("scene {fault}"))?;
            let sound =
                is_object(&scene.options) && is_object(&scene.devices) && is_label(&scene.example, 200);
            require(sound, &format!("scene {} has bad options, devices or example", scene.name))?;
        }
        self.catalogue.iter().try_for_each(Declaration::check)
    }

    /// Whether its devices can share a link.
    pub fn is_addressed(&self) -> bool {
        self.options.iter().any(|option| option.address)
    }
}
