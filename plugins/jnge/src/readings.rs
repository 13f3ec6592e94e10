//! Between the registers of a block and the values of entities.

use busloom_plugin_api::{Entity, Kind, Role, Value};

use crate::entities::{ALARMS, Form, MAINS_FREQUENCY, PV_REGISTERS, ROWS, Row, STATE};
use crate::frame::Answer;

/// What the battery's temperature reads without a sensor: -48.0 °C.
const NO_SENSOR: u16 = 0xFE20;
const SENSOR_FAILED: u16 = 1 << 5;
const BYPASS_STATES: [u16; 2] = [4, 5];
const FAULT_STATE: u16 = 6;

impl Row {
    /// `None` if the block does not have this register.
    pub fn decode(&self, block: &Answer) -> Option<Value> {
        let raw = block.register(self.register)?;
        let signed = f64::from(raw.cast_signed());
        let digits = match self.form {
            Form::Fault => return Some((raw == FAULT_STATE).into()),
            Form::Plain if self.entity.kind == Kind::Boolean => {
                return Some((raw <= 1).then_some(raw == 1).into());
            }
            Form::Plain => Some(raw.into()),
            Form::Signed => Some(signed),
            Form::Wide => {
                Some(f64::from(u32::from(raw) << 16 | u32::from(block.register(self.register + 1)?)))
            }
            Form::UnlessZero => (raw != 0).then_some(raw.into()),
            Form::BatterySensor => {
                let failed = block.register(ALARMS).is_some_and(|alarms| alarms & SENSOR_FAILED != 0);
                (raw != NO_SENSOR && !failed).then_some(signed)
            }
            Form::OutputFrequency if BYPASS_STATES.contains(&block.register(STATE)?) => {
                block.register(MAINS_FREQUENCY).map(f64::from)
            }
            Form::OutputFrequency => Some(raw.into()),
        };
        Some(digits.map(|digits| digits * self.scale).into())
    }

    /// The register's content for a setting's value, or why there is none.
    pub fn encode(&self, value: &Value) -> Result<u16, String> {
        let Entity { min, max, choices, kind, .. } = self.entity;
        match (kind, value) {
            (Kind::Boolean, Value::Boolean(on)) => Ok((*on).into()),
            (Kind::Choice, Value::Number(code))
                if choices.iter().any(|(known, _)| *known as f64 == *code) =>
            {
                Ok(*code as u16)
            }
            (Kind::Number, Value::Number(number)) if (min..=max).contains(number) => {
                Ok((number / self.scale).round() as u16)
            }
            (Kind::Number, _) => Err(format!("it takes a number from {min} to {max}")),
            _ => Err(format!("{} does not take this value", self.entity.key)),
        }
    }

    /// A register's content as the user knows it.
    pub fn show(&self, raw: u16) -> String {
        let word = self.entity.choices.iter().find(|(code, _)| *code == i64::from(raw));
        match (word, self.entity.kind) {
            (Some((_, word)), _) => (*word).into(),
            (_, Kind::Boolean) => if raw == 0 { "off" } else { "on" }.into(),
            _ => format!("{:.*}", self.entity.precision as usize, f64::from(raw) * self.scale),
        }
    }
}

/// An inverter without a PV charger has the same type as one with it, but 0 in all these registers. One with
/// a charger reads a volt or two even at night.
pub fn shows_pv(block: &Answer) -> bool {
    PV_REGISTERS.into_iter().any(|register| block.register(register) > Some(0))
}

pub fn readings(block: &Answer, has_pv: bool) -> impl Iterator<Item = (Entity<'static>, Value)> {
    ROWS.iter().filter(move |row| has_pv || !row.needs_pv).filter_map(|row| {
        let (mut entity, value) = (row.entity, row.decode(block)?);
        // Whatever the device holds must be shown, also where it could not be written.
        if let (Role::Setting, Kind::Number, Some(number)) = (entity.role, entity.kind, value.number()) {
            entity = entity.range(entity.min.min(number), entity.max.max(number));
        }
        Some((entity, value))
    })
}
