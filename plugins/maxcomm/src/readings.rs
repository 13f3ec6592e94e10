//! From the fields of an answer to the values of entities.

use std::collections::{BTreeMap, BTreeSet};

use busloom_plugin_api::{Entity, Role, Value};

use crate::calendar::{Date, Moment};
use crate::entities::{self, Form, Only, Pace, Row};
use crate::frame::{Message, numbers};

/// In °C. What a heat sink reads in frost is not known, and anything above this is taken for that.
const HOTTEST: u32 = 200;

impl Row {
    /// `None` for a key that does not apply at present, and for a value that makes no sense.
    pub fn decode(&self, text: &str) -> Option<Value> {
        let [raw] = numbers(text)?;
        Some(match self.form {
            Form::Number => self.scaled(raw)?.into(),
            Form::HeatSink => (raw <= HOTTEST).then_some(raw)?.into(),
            // A whole year can only mean itself.
            Form::Year => self.scaled(raw.checked_sub(2000).unwrap_or(raw))?.into(),
            Form::Period => (raw > 0).then(|| 1e6 / f64::from(raw))?.into(),
            Form::Fault => entities::is_fault(raw).into(),
            Form::Date => {
                numbers(text).and_then(|[year, month, day]| Date::new(year, month, day))?.to_string().into()
            }
            Form::Time => Moment::new(Date::default(), numbers(text)?)?.time().into(),
            Form::Moment => Moment::parse(text)?.to_string().into(),
            Form::Event => {
                let [_, _, state] = numbers(text).filter(|[_, _, state]| *state != 0)?;
                format!("{} {}", Moment::parse(text)?, entities::state_word(state)).into()
            }
            Form::Record => {
                const UNUSED: [u32; 4] = [2000 << 16, 0, 0, 0];
                let [_, energy, peak, hours] =
                    numbers(text).filter(|record| *record != UNUSED)?.map(f64::from);
                let (date, energy, peak, hours) =
                    (Date::unpack(raw)?, energy / 10.0, peak / 2.0, hours / 10.0);
                format!("{date}: {energy:.1} kWh, peak {peak:.1} W, {hours:.1} h").into()
            }
            Form::Button => return None,
        })
    }

    fn scaled(&self, raw: u32) -> Option<f64> {
        let number = f64::from(raw) * self.scale + self.offset;
        (self.entity.role != Role::Setting || (self.entity.min..=self.entity.max).contains(&number))
            .then_some(number)
    }

    /// The digits for a setting's value, if it is in range.
    pub fn encode(&self, number: f64) -> Option<u32> {
        let in_range = (self.entity.min..=self.entity.max).contains(&number);
        in_range.then(|| ((number - self.offset) / self.scale).round() as u32)
    }
}

pub struct Reading {
    pub entity: Entity<'static>,
    pub pace: Pace,
    /// `None` for a button.
    pub value: Option<Value>,
}

/// What one device has said so far, on which the meaning of its next answer depends.
#[derive(Default)]
pub struct Readings {
    /// Each key that it has named, with the first number of its latest value.
    latest: BTreeMap<&'static str, Option<u32>>,
    used: BTreeSet<&'static str>,
    /// The entities that have had a value.
    shown: BTreeSet<&'static str>,
    /// Its lifetime yield was set to 0 on purpose.
    pub cleared: bool,
}

impl Readings {
    pub fn has(&self, wire: &str) -> bool {
        self.latest.contains_key(wire)
    }

    pub fn number(&self, wire: &str) -> Option<u32> {
        *self.latest.get(wire)?
    }

    /// For a device that has been away: its keys are still known, but its values are old.
    pub fn forget_values(&mut self) {
        self.latest.values_mut().for_each(|number| *number = None);
    }

    /// An inverter without any lifetime yield has not loaded its counters. Home Assistant would take their
    /// zeros for a reset, and count everything again when they return.
    pub fn is_blank(&self) -> bool {
        self.number("KT0") == Some(0) && !self.cleared
    }

    /// The values of the keys that were `asked`. An entity appears from its first value on, and is null
    /// whenever it has none.
    pub fn take(&mut self, asked: &[&str], answer: &Message) -> Vec<Reading> {
        let rows = || entities::rows().filter(|row| asked.contains(&row.wire));
        for row in rows() {
            let text = answer.value(row.wire);
            let number = text.and_then(numbers).map(|[first]| first);
            if text.is_some() || self.has(row.wire) {
                self.latest.insert(row.wire, number);
            }
            if number > Some(0) {
                self.used.insert(row.wire);
            }
        }
        self.cleared &= self.number("KT0") <= Some(0);
        rows().filter_map(|row| self.reading(row, answer.value(row.wire))).collect()
    }

    fn reading(&mut self, row: &Row, text: Option<&str>) -> Option<Reading> {
        let applies = match row.only {
            Only::Always => true,
            Only::With(other) => self.has(other),
            Only::Without(other) => !self.has(other),
            Only::Using(other) => self.used.contains(other),
        };
        if !applies || !self.has(row.wire) {
            return None;
        }
        let (entity, pace) = (row.entity, entities::by_wire(row.wire)?.pace);
        if row.form == Form::Button {
            return Some(Reading { entity, pace: Pace::EachPoll, value: None });
        }
        let value = text.and_then(|text| row.decode(text));
        if value.is_some() {
            self.shown.insert(entity.key);
        }
        let doubtful = matches!(entity.role, Role::Counter | Role::ResettingCounter) && self.is_blank();
        let value = value.filter(|value| !doubtful || value.number() != Some(0.0));
        self.shown.contains(entity.key).then(|| Reading { entity, pace, value: Some(value.into()) })
    }
}
