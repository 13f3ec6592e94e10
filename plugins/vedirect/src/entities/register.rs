//! A row of the register tables: how a value is laid out, and what a write must mind.

use busloom_plugin_api::{Kind, Role, Value};

use super::{Row, Text, labels};

const ZERO_CELSIUS: f64 = 273.15;
/// The bits of the load output's register that hold its mode.
pub const LOAD_MODE_MASK: i64 = 0x0F;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    /// A command: a set without a value.
    Empty,
    U8,
    U16,
    U32,
    S16,
    S32,
}

impl Format {
    fn width(self) -> usize {
        match self {
            Format::Empty => 0,
            Format::U8 => 1,
            Format::U16 | Format::S16 => 2,
            Format::U32 | Format::S32 => 4,
        }
    }

    pub fn encode(self, number: i64) -> Vec<u8> {
        number.to_le_bytes()[..self.width()].into()
    }

    /// The number, and whether it is the greatest of its width, which means "not available". Widths
    /// differ between firmwares, so the length that arrived decides.
    fn decode(self, bytes: &[u8]) -> Option<(i64, bool)> {
        let bits = matches!(bytes.len(), 1 | 2 | 4).then_some(8 * bytes.len())?;
        let unsigned = bytes.iter().rev().fold(0, |number, byte| number << 8 | i64::from(*byte));
        let greatest = (1 << (bits - usize::from(matches!(self, Format::S16 | Format::S32)))) - 1;
        Some((if unsigned > greatest { unsigned - (1 << bits) } else { unsigned }, unsigned == greatest))
    }

    /// The number, unless it is marked as not available.
    pub fn number(self, bytes: &[u8]) -> Option<i64> {
        self.decode(bytes).filter(|(_, missing)| !missing).map(|(number, _)| number)
    }
}

/// Where a setting's range comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Bounds {
    Table,
    /// From 0 to the charger's rated current.
    Rating,
    /// Two registers in 0.01 V. A device without them leaves it to the user's `limits`.
    Stated(u16, u16),
}

/// What sets a register apart from a scaled number that is simply written.
#[derive(Clone, Copy, PartialEq)]
pub enum Quirk {
    Plain,
    Kelvin,
    /// The charger's current includes what goes to the load output.
    IncludesLoad,
    /// 1 is on and 4 is off. Old MPPTs obey only after remote control is enabled.
    OnOff,
    /// The upper bits belong to the streetlight timer.
    LoadMode,
    /// Applies only while the battery type is user-defined.
    UserProfile,
    /// Obeyed only while the relay's mode is remote.
    Relay,
    /// Hibernation is easier to enter than to leave.
    InverterMode,
    /// Lapses after a minute, and needs the charger under external control.
    Limit,
}

#[derive(Clone, Copy)]
pub struct Register {
    pub id: u16,
    pub format: Format,
    scale: f64,
    /// Where the value lies in a longer record.
    offset: Option<usize>,
    /// TEXT has it too, so it is read only from a device that sends none.
    pub live: bool,
    pub bounds: Bounds,
    pub quirk: Quirk,
    pub entity: Row,
}

pub(super) const fn scaled(id: u16, format: Format, scale: f64, entity: Row) -> Register {
    Register {
        id,
        format,
        scale,
        offset: None,
        live: false,
        bounds: Bounds::Table,
        quirk: Quirk::Plain,
        entity,
    }
}

pub(super) const fn byte(id: u16, entity: Row) -> Register {
    scaled(id, Format::U8, 1.0, entity)
}

/// The register that stands in for a label, with `decimals` of the entity's unit.
pub(super) const fn live(id: u16, format: Format, decimals: u32, label: Text) -> Register {
    let mut entity = labels::entity_of(label);
    entity.precision = decimals;
    scaled(id, format, 1.0 / 10u32.pow(decimals) as f64, entity).in_text()
}

impl Register {
    pub(super) const fn in_text(self) -> Register {
        Register { live: true, ..self }
    }

    pub(super) const fn at(self, offset: usize) -> Register {
        Register { offset: Some(offset), ..self }
    }

    pub(super) const fn minutes(self) -> Register {
        Register { scale: 60.0, ..self }
    }

    pub(super) const fn within(self, bounds: Bounds) -> Register {
        Register { bounds, ..self }
    }

    pub(super) const fn quirk(self, quirk: Quirk) -> Register {
        Register { quirk, ..self }
    }

    /// What the register's bytes mean.
    pub fn value(&self, bytes: &[u8]) -> Value {
        let field = self.offset.map_or(Some(bytes), |offset| bytes.get(offset..offset + self.format.width()));
        let Some((number, missing)) = field.and_then(|field| self.format.decode(field)) else {
            return Value::Null;
        };
        // The user-defined battery type has the code that elsewhere means "not available".
        let listed =
            self.entity.kind == Kind::Choice && self.entity.choices.iter().any(|(code, _)| *code == number);
        match self.quirk {
            _ if missing && !listed => Value::Null,
            Quirk::Kelvin => (number as f64 * self.scale - ZERO_CELSIUS).into(),
            Quirk::OnOff => (!matches!(number, 0 | 4)).into(),
            Quirk::LoadMode => ((number & LOAD_MODE_MASK) as f64).into(),
            _ if self.entity.kind == Kind::Boolean => (number != 0).into(),
            _ => (number as f64 * self.scale).into(),
        }
    }

    /// The number that stands for a commanded value, if the register can hold it.
    pub fn number_for(&self, value: &Value) -> Option<i64> {
        let number = match (self.entity.kind, value) {
            (Kind::Button, _) => 1,
            (Kind::Boolean, Value::Boolean(false)) if self.quirk == Quirk::OnOff => 4,
            (Kind::Boolean, Value::Boolean(on)) => i64::from(*on),
            (Kind::Choice, Value::Number(code)) => {
                return self
                    .entity
                    .choices
                    .iter()
                    .map(|(known, _)| *known)
                    .find(|known| *known as f64 == *code);
            }
            (Kind::Number, Value::Number(number)) if number.is_finite() => {
                (number / self.scale).round() as i64
            }
            _ => return None,
        };
        let fits =
            self.format == Format::Empty || self.format.number(&self.format.encode(number)) == Some(number);
        fits.then_some(number)
    }

    pub fn is_setting(&self) -> bool {
        self.entity.role == Role::Setting
    }

    /// A value with its unit or its word, for a message.
    pub fn describe(&self, value: &Value) -> String {
        let Row { choices, precision, quantity, .. } = self.entity;
        match value {
            Value::Boolean(on) => if *on { "on" } else { "off" }.into(),
            Value::Number(number) => match choices.iter().find(|(code, _)| *code as f64 == *number) {
                Some((_, word)) => (*word).into(),
                None => format!("{number:.*} {}", precision as usize, quantity.unit()).trim_end().into(),
            },
            _ => "no value".into(),
        }
    }
}
