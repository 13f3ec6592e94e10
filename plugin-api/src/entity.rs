//! What a value means, as a row of a driver's table.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use crate::abi::*;
use crate::time::millis;
use crate::{Kind, Prominence, Quantity, Role};

/// The meaning of one value. Every method is `const`, so tables of these can be constants; a range that
/// the device states is added at run time with the same methods.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Entity<'a> {
    /// Its lasting identity, in `snake_case`.
    pub key: &'a str,
    /// The name that people see.
    pub name: &'a str,
    /// The type of its value.
    pub kind: Kind,
    /// What a number measures.
    pub quantity: Quantity,
    /// The decimals that the device resolves.
    pub precision: u32,
    /// How it behaves over time.
    pub role: Role,
    /// Codes, or for flags bit numbers, with their words.
    pub choices: &'a [(i64, &'a str)],
    /// The least value that a numeric setting takes.
    pub min: f64,
    /// The greatest value that a numeric setting takes.
    pub max: f64,
    pub(crate) step: f64,
    pub(crate) unit: &'a str,
    pub(crate) prominence: Prominence,
    pub(crate) flags: u32,
    pub(crate) lifetime_ms: u32,
    pub(crate) safe: Option<f64>,
    pub(crate) refresh_ms: u32,
    pub(crate) source: &'a str,
}

impl<'a> Entity<'a> {
    const fn new(key: &'a str, name: &'a str, kind: Kind) -> Self {
        Entity {
            key,
            name,
            kind,
            quantity: Quantity::Other,
            precision: 0,
            role: Role::Measurement,
            choices: &[],
            min: 0.0,
            max: 0.0,
            step: 0.0,
            unit: "",
            prominence: Prominence::Primary,
            flags: 0,
            lifetime_ms: 0,
            safe: None,
            refresh_ms: 0,
            source: "",
        }
    }

    const fn with(self, flag: u32) -> Self {
        Entity { flags: self.flags | flag, ..self }
    }

    /// A measurement in the unit of `quantity`, with `precision` decimals.
    pub const fn number(key: &'a str, name: &'a str, quantity: Quantity, precision: u32) -> Self {
        Entity { quantity, precision, ..Self::new(key, name, Kind::Number) }
    }

    /// Something that is on or off.
    pub const fn boolean(key: &'a str, name: &'a str) -> Self {
        Self::new(key, name, Kind::Boolean)
    }

    /// An enumeration. Report its code: the agent publishes the word, or `code_N` if there is none.
    pub const fn choice(key: &'a str, name: &'a str, choices: &'a [(i64, &'a str)]) -> Self {
        Entity { choices, ..Self::new(key, name, Kind::Choice) }
    }

    /// A bit mask, with words by bit number. The agent publishes the words of the bits that are set.
    pub const fn flags(key: &'a str, name: &'a str, bits: &'a [(i64, &'a str)]) -> Self {
        Entity { choices: bits, ..Self::new(key, name, Kind::Flags) }
    }

    /// Free text.
    pub const fn text(key: &'a str, name: &'a str) -> Self {
        Self::new(key, name, Kind::Text)
    }

    /// An action without a value.
    pub const fn button(key: &'a str, name: &'a str) -> Self {
        Self::new(key, name, Kind::Button).setting()
    }

    /// A kWh counter that the agent integrates from the positive part of the entity `power`.
    pub const fn energy_of(key: &'a str, name: &'a str, power: &'a str) -> Self {
        Entity { source: power, ..Self::number(key, name, Quantity::Energy, 3).counter() }
    }

    /// A kWh counter that the agent integrates from the negative part of the entity `power`.
    pub const fn energy_of_negative(key: &'a str, name: &'a str, power: &'a str) -> Self {
        Self::energy_of(key, name, power).with(BUSLOOM_ENTITY_NEGATIVE_PART)
    }

    /// The same under another key and name, as for one phase of several.
    pub const fn called(self, key: &'a str, name: &'a str) -> Self {
        Entity { key, name, ..self }
    }

    /// The unit of a [`Quantity::Other`].
    pub const fn unit(self, unit: &'a str) -> Self {
        Entity { unit, ..self }
    }

    /// A total that only rises and is never negative.
    pub const fn counter(self) -> Self {
        Entity { role: Role::Counter, ..self }
    }

    /// A total that starts again from 0 now and then, such as the day's yield.
    pub const fn resetting_counter(self) -> Self {
        Entity { role: Role::ResettingCounter, ..self }
    }

    /// A figure that needs no statistics: a rating, a record, yesterday's yield.
    pub const fn fact(self) -> Self {
        Entity { role: Role::Fact, ..self }
    }

    /// Takes commands. A number also needs a [`range`](Self::range).
    pub const fn setting(self) -> Self {
        Entity { role: Role::Setting, ..self }
    }

    /// The values that a numeric setting takes.
    pub const fn range(self, min: f64, max: f64) -> Self {
        Entity { min, max, ..self }
    }

    /// Commands must be multiples of `step`, instead of one unit of the last decimal.
    pub const fn step(self, step: f64) -> Self {
        Entity { step, ..self }
    }

    /// Shown under diagnostics, or under configuration.
    pub const fn detail(self) -> Self {
        Entity { prominence: Prominence::Detail, ..self }
    }

    /// Disabled in Home Assistant until the user enables it.
    pub const fn hidden(self) -> Self {
        Entity { prominence: Prominence::Hidden, ..self }
    }

    /// A boolean that means trouble when it is on.
    pub const fn problem(self) -> Self {
        self.with(BUSLOOM_ENTITY_PROBLEM)
    }

    /// A write wears flash: the agent skips unchanged values and keeps a daily budget.
    pub const fn wears_flash(self) -> Self {
        self.with(BUSLOOM_ENTITY_WEARS_FLASH)
    }

    /// Writable only for a user who names its key.
    pub const fn dangerous(self) -> Self {
        self.with(BUSLOOM_ENTITY_DANGEROUS)
    }

    /// Writable only once the user gives `limits`, because the device states no safe range.
    pub const fn needs_limits(self) -> Self {
        self.with(BUSLOOM_ENTITY_NEEDS_LIMITS)
    }

    /// A setpoint that the agent repeats every `refresh` and returns to `safe` when control ends.
    /// For a boolean, 0 is off; `None` makes the release a command with a null value.
    pub const fn held(self, safe: Option<f64>, refresh: Duration) -> Self {
        Entity { safe, refresh_ms: millis(refresh), ..self.setting().with(BUSLOOM_ENTITY_HELD) }
    }

    /// A reported value stays true this long, instead of as long as the device's silence limit.
    /// Whatever is read less often than that needs it.
    pub const fn lasts(self, lifetime: Duration) -> Self {
        Entity { lifetime_ms: millis(lifetime), ..self }
    }

    /// Differs whenever the declaration does.
    pub(crate) fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.name, self.kind, self.quantity, self.precision, self.role, self.choices).hash(&mut hasher);
        (self.unit, self.prominence, self.flags, self.lifetime_ms, self.refresh_ms).hash(&mut hasher);
        let numbers = [self.min, self.max, self.step, self.safe.unwrap_or(f64::NAN)];
        (self.source, numbers.map(f64::to_bits)).hash(&mut hasher);
        hasher.finish()
    }
}
