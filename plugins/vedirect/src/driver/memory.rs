//! What the device has said about its registers, and the entities that follow from it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use busloom_plugin_api::{Context, Entity, Kind, Value};

use crate::entities::register::{Bounds, Format, Quirk, Register};
use crate::entities::registers::{self, LOAD_CURRENT, RATED_CURRENT};
use crate::frame::hex::{Access, NOT_SUPPORTED, UNKNOWN_ID};
use crate::nameplate::Nameplate;
use crate::products::Family;

#[derive(Default)]
pub struct Memory {
    interval: Duration,
    /// The device has named its product in a HEX frame, so its family's table applies.
    pub identified: bool,
    /// The settings are to be read at the next chance.
    pub stale: bool,
    /// A sweep is under way, and reports its values together at its end.
    pub sweeping: bool,
    values: BTreeMap<u16, Vec<u8>>,
    lacking: BTreeSet<u16>,
    /// The registers with a value that has not been reported.
    news: BTreeSet<u16>,
    declared: BTreeSet<&'static str>,
}

impl Memory {
    pub fn new(interval: Duration) -> Memory {
        Memory { interval, stale: true, ..Memory::default() }
    }

    pub fn forget(&mut self) {
        *self = Memory::new(self.interval);
    }

    /// The time between sweeps. Each one may cost older firmware a few blocks.
    pub fn period(&self, nameplate: &Nameplate) -> Duration {
        let shortest = match nameplate.family() {
            _ if nameplate.is_mppt_before(0x153) => 300,
            Some(Family::Mppt | Family::MpptRs | Family::OrionXs) => 5,
            _ => 60,
        };
        self.interval.max(Duration::from_secs(shortest))
    }

    pub fn note(&mut self, access: &Access) {
        if access.flags & (UNKNOWN_ID | NOT_SUPPORTED) != 0 {
            self.lacking.insert(access.id);
        } else {
            // Any other flag means "no value yet", as for a day before the charger's first.
            self.values.insert(access.id, if access.flags == 0 { access.value.into() } else { Vec::new() });
            self.news.insert(access.id);
        }
    }

    /// Unasked frames come only on a change, so they can refresh a register but not stand in for polling it.
    pub fn note_unasked(&mut self, access: &Access) {
        if access.flags == 0 && self.values.contains_key(&access.id) {
            self.note(access);
        }
    }

    pub fn lacks(&self, id: u16) -> bool {
        self.lacking.contains(&id)
    }

    /// Whether the device has given a value for it, or said that it has none.
    pub fn knows(&self, id: u16) -> bool {
        self.values.contains_key(&id) || self.lacks(id)
    }

    pub fn word(&self, id: u16) -> Option<i64> {
        Format::U16.number(self.values.get(&id)?)
    }

    /// Declares the registers that have news and adds their values, those that TEXT has only if `live`.
    pub fn take_news(
        &mut self,
        cx: &Context,
        nameplate: &Nameplate,
        live: bool,
        readings: &mut Vec<(&'static str, Value)>,
    ) {
        let news = std::mem::take(&mut self.news);
        if news.is_empty() || !self.identified {
            return;
        }
        for register in nameplate.family().into_iter().flat_map(registers::of) {
            let key = register.entity.key;
            if register.entity.kind == Kind::Button {
                cx.device().declare(&register.entity);
            } else if news.contains(&register.id) && (live || !register.live) {
                let value = self.value(register);
                // A sensor that is not fitted gets no entity. No limit, however, is the usual state.
                let present =
                    value != Value::Null || register.quirk == Quirk::Limit || self.declared.contains(key);
                if let Some(entity) = self.entity(register, nameplate).filter(|_| present) {
                    cx.device().declare(&covering(entity, &value));
                    self.declared.insert(key);
                    readings.push((key, value));
                }
            }
        }
    }

    fn value(&self, register: &Register) -> Value {
        let value = self.values.get(&register.id).map_or(Value::Null, |bytes| register.value(bytes));
        if register.quirk != Quirk::IncludesLoad || self.lacks(LOAD_CURRENT) {
            return value;
        }
        let load = self.knows(LOAD_CURRENT).then(|| self.word(LOAD_CURRENT).unwrap_or(0) as f64 / 10.0);
        value.number().zip(load).map(|(total, load)| total - load).into()
    }

    /// The entity with this device's range. `None` while the device has yet to answer for that range.
    pub fn entity(&self, register: &Register, nameplate: &Nameplate) -> Option<Entity<'static>> {
        let mut entity = register.entity;
        if !register.live {
            // One sweep may fail without the value being withdrawn.
            entity = entity
                .lasts(self.period(nameplate).saturating_mul(2).saturating_add(Duration::from_secs(30)));
        }
        let stated = |id, unit: f64| self.word(id).map(|number| number as f64 / unit);
        let range = match register.bounds {
            Bounds::Table => return Some(entity),
            Bounds::Rating if self.knows(RATED_CURRENT) => {
                let rating = stated(RATED_CURRENT, 10.0).or_else(|| nameplate.product()?.rated_current());
                rating.map(|rating| (0.0, rating))
            }
            Bounds::Stated(low, high) if self.knows(low) && self.knows(high) => {
                stated(low, 100.0).zip(stated(high, 100.0))
            }
            _ => return None,
        };
        Some(
            range
                .filter(|(min, max)| min < max)
                .map_or(entity.needs_limits(), |(min, max)| entity.range(min, max)),
        )
    }
}

/// Home Assistant rejects a state outside a number's range, so the declaration stretches to what the
/// device has. A write is still checked against the true range.
fn covering<'a>(entity: Entity<'a>, value: &Value) -> Entity<'a> {
    let decimal = 10f64.powi(entity.precision as i32);
    match value.number().map(|number| (number * decimal).round() / decimal) {
        Some(number) if entity.min < entity.max => {
            entity.range(entity.min.min(number), entity.max.max(number))
        }
        _ => entity,
    }
}
