//! Gathers the readings of many small replies into one report for each device.

use std::collections::BTreeMap;

use busloom_plugin_api::{Context, Value};

use crate::entities::Row;

/// No reading comes near this, unless a unit gives a nonsensical scale.
const ABSURD: f64 = 1e12;

pub struct Outbox {
    cx: Context,
    /// By child name; the configured device has the empty one.
    readings: BTreeMap<String, Vec<(&'static str, Value)>>,
}

impl Outbox {
    pub fn new(cx: &Context) -> Outbox {
        Outbox { cx: cx.clone(), readings: BTreeMap::new() }
    }

    /// A reading of the configured device.
    pub fn put(&mut self, entity: Row, value: impl Into<Value>) {
        self.put_in("", entity, value);
    }

    pub fn put_in(&mut self, child: &str, entity: Row, value: impl Into<Value>) {
        let value = Some(value.into()).filter(|value| value.number().is_none_or(|it| it.abs() < ABSURD));
        self.cx.child(child).declare(&entity);
        let readings = self.readings.entry(child.into()).or_default();
        readings.retain(|(key, _)| *key != entity.key);
        readings.push((entity.key, value.into()));
    }

    pub fn flush(&mut self) {
        for (child, readings) in std::mem::take(&mut self.readings) {
            self.cx.child(&child).report(&readings);
        }
    }
}
