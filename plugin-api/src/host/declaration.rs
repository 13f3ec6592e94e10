//! An entity as the host holds it.

use serde::{Deserialize, Serialize};

use crate::{Kind, Prominence, Quantity, Role, Value};

pub(super) const MAX_CHOICES: usize = 512;
/// A mask travels as an `f64`, which holds this many bits exactly.
const MASK_BITS: i64 = 53;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Held {
    /// `None` stands for null.
    pub safe: Option<f64>,
    pub refresh_ms: u32,
}

/// The power that an energy counter is integrated from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub key: String,
    pub negative_part: bool,
}

/// The state directory stores these as JSON: a new field needs `#[serde(default)]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Declaration {
    pub key: String,
    pub name: String,
    pub kind: Kind,
    pub quantity: Quantity,
    pub precision: u32,
    /// The quantity's unit, or the entity's own.
    pub unit: String,
    pub role: Role,
    pub prominence: Prominence,
    pub wears_flash: bool,
    pub dangerous: bool,
    pub needs_limits: bool,
    pub problem: bool,
    /// 0: the device's silence limit.
    pub lifetime_ms: u32,
    pub min: f64,
    pub max: f64,
    pub step: f64,
    pub choices: Vec<(i64, String)>,
    pub held: Option<Held>,
    pub source: Option<Source>,
}

/// Checks a name that becomes part of topics and templates.
pub fn check_key(key: &str) -> Result<(), String> {
    if is_word(key) && key.starts_with(|first: char| first.is_ascii_lowercase()) {
        return Ok(());
    }
    Err(format!("{:?} is not snake_case of at most 64 bytes", &key[..key.floor_char_boundary(80)]))
}

fn is_word(word: &str) -> bool {
    (1..=64).contains(&word.len())
        && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
}

pub(super) fn is_label(text: &str, limit: usize) -> bool {
    text.len() <= limit && !text.contains(char::is_control)
}

impl Declaration {
    pub fn check(&self) -> Result<(), String> {
        check_key(&self.key).map_err(|fault| format!("entity key {fault}"))?;
        let setting = self.role == Role::Setting;
        let counter = matches!(self.role, Role::Counter | Role::ResettingCounter);
        let number = self.kind == Kind::Number;
        let reserved = |word: &str| matches!(word, "none" | "unlisted") || word.starts_with("code_");
        let rules = [
            (self.key != "time", "the key \"time\" is reserved"),
            (
                !self.name.trim().is_empty() && is_label(&self.name, 100),
                "it needs a name of at most 100 bytes",
            ),
            (is_label(&self.unit, 16), "its unit is longer than 16 bytes"),
            (
                self.quantity == Quantity::Other || self.unit == self.quantity.unit(),
                "its unit is not its quantity's",
            ),
            (self.precision <= 6, "its precision is above 6"),
            ([self.min, self.max, self.step].iter().all(|n| n.abs() < 1e15), "its range is not finite"),
            (self.step > 0.0, "its step is not above 0"),
            (!(setting && number) || self.min < self.max, "a numeric setting needs min below max"),
            (!setting || !matches!(self.kind, Kind::Flags | Kind::Text), "flags and text cannot be settings"),
            (setting || self.kind != Kind::Button, "a button must be a setting"),
            (number || !counter, "a counter must be a number"),
            (number || !self.needs_limits, "only a number can need limits"),
            (self.kind != Kind::Choice || !self.choices.is_empty(), "a choice needs words"),
            (self.choices.len() <= MAX_CHOICES, "it has more than 512 words"),
            (
                self.choices.iter().all(|(_, word)| is_word(word) && !reserved(word)),
                "its words must be snake_case, and not none, unlisted or code_…",
            ),
            (
                self.kind != Kind::Flags || self.choices.iter().all(|(bit, _)| (0..MASK_BITS).contains(bit)),
                "its bit numbers must be 0 to 52",
            ),
            (
                self.held.as_ref().is_none_or(|held| {
                    let holdable = setting && self.kind != Kind::Button && !self.wears_flash;
                    holdable && held.refresh_ms >= 100 && held.safe.is_none_or(f64::is_finite)
                }),
                "a held entity must be a setting that wears no flash, refreshed every 100 ms or slower",
            ),
            (
                self.source.as_ref().is_none_or(|source| {
                    is_word(&source.key) && self.quantity == Quantity::Energy && self.role == Role::Counter
                }),
                "only an energy counter can have a source",
            ),
        ];
        match rules.iter().find(|(kept, _)| !kept) {
            Some((_, rule)) => Err(format!("entity {}: {rule}", self.key)),
            None => Ok(()),
        }
    }

    /// The value that a release commands, for a held setting.
    pub fn safe_value(&self) -> Option<Value> {
        let safe = self.held.as_ref()?.safe;
        Some(if self.kind == Kind::Boolean { safe.map(|on| on != 0.0).into() } else { safe.into() })
    }

    pub fn round(&self, number: f64) -> f64 {
        let scale = 10f64.powi(self.precision as i32);
        // Adding 0 turns -0 into 0.
        (number * scale).round() / scale + 0.0
    }

    pub fn word(&self, code: i64) -> Option<&str> {
        self.choices.iter().find(|(known, _)| *known == code).map(|(_, word)| word.as_str())
    }

    /// Each of its words once, in the order declared.
    pub fn words(&self) -> Vec<&str> {
        let mut words = Vec::new();
        for (_, word) in &self.choices {
            if !words.contains(&word.as_str()) {
                words.push(word);
            }
        }
        words
    }

    /// A reported value as it is published: rounded, or turned into words. `None` if it does not fit.
    pub fn show(&self, value: Value) -> Option<Value> {
        let whole =
            |number: f64| (number.fract() == 0.0 && number.abs() < 2f64.powi(53)).then_some(number as i64);
        Some(match (self.kind, value) {
            (_, Value::Null) => Value::Null,
            (Kind::Number, Value::Number(number)) if number.abs() < 1e15 => self.round(number).into(),
            (Kind::Boolean, value @ Value::Boolean(_)) | (Kind::Text, value @ Value::Text(_)) => value,
            (Kind::Choice, Value::Number(code)) => {
                let code = whole(code)?;
                self.word(code).map_or_else(|| format!("code_{code}"), String::from).into()
            }
            (Kind::Flags, Value::Number(mask)) => {
                self.flag_words(whole(mask).filter(|mask| *mask >= 0)?).into()
            }
            _ => return None,
        })
    }

    fn flag_words(&self, mask: i64) -> String {
        let mut words = Vec::new();
        for bit in (0..i64::from(i64::BITS - mask.leading_zeros())).filter(|bit| mask >> bit & 1 == 1) {
            let word = self.word(bit).map_or_else(|| format!("bit_{bit}"), String::from);
            if !words.contains(&word) {
                words.push(word);
            }
        }
        if words.is_empty() { "none".into() } else { words.join(", ") }
    }
}
