//! A device's keys that name entities, checked against its driver's catalogue.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::host::{Declaration, Description, check_key};
use busloom_plugin_api::{Kind, Role};

use super::device::DAY;
use super::field::{Field, Table};
use super::tree::Value;
use super::words::{quoted, suggestion};
use super::{Display, Policy};
use crate::mqtt::discovery::RESULT_KEYS;

/// The entities that a key of the configuration applies to.
#[derive(Clone, Copy)]
struct Sort {
    noun: &'static str,
    includes: fn(&Declaration) -> bool,
}

const ENTITY: Sort = Sort { noun: "entity", includes: |_| true };
const NUMBER: Sort = Sort { noun: "number", includes: |entity| entity.kind == Kind::Number };
const SETTING: Sort = Sort { noun: "setting", includes: |entity| entity.role == Role::Setting };
const NUMERIC_SETTING: Sort = Sort {
    noun: "numeric setting",
    includes: |entity| entity.role == Role::Setting && entity.kind == Kind::Number,
};

impl Sort {
    /// The catalogue's entries for `key`, of which there are several where products differ.
    fn entries<'a>(self, key: &'a str, driver: &'a Description) -> impl Iterator<Item = &'a Declaration> {
        driver.catalogue.iter().filter(move |entity| entity.key == key && (self.includes)(entity))
    }

    fn key(self, key: String, field: &Field, driver: &Description) -> Option<String> {
        if driver.catalogue.is_empty() {
            return check_key(&key).map_or_else(|fault| field.refuse(|| format!("{fault}.")), |()| Some(key));
        }
        if self.entries(&key, driver).next().is_some() {
            return Some(key);
        }
        field.refuse(|| {
            if ENTITY.entries(&key, driver).next().is_some() {
                return format!(
                    "\"{key}\" is no {} of the {} driver. Remove it here.",
                    self.noun, driver.name
                );
            }
            let mut keys: Vec<_> =
                driver.catalogue.iter().filter(|e| (self.includes)(e)).map(|e| &e.key).collect();
            keys.sort();
            keys.dedup();
            format!(
                "the {} driver has no {} {}. {}",
                driver.name,
                self.noun,
                quoted(&key),
                suggestion(&key, &keys)
            )
        })
    }

    /// Reads a table such as `rename.KEY = …`.
    fn by_key<T>(
        self,
        field: Option<Field>,
        driver: &Description,
        value: impl Fn(&str, Field) -> Option<T>,
    ) -> BTreeMap<String, T> {
        let entry = |(key, field): (String, Field)| {
            let key = self.key(key, &field, driver)?;
            value(&key, field).map(|value| (key, value))
        };
        field.and_then(Field::table).map(Table::fields).into_iter().flatten().filter_map(entry).collect()
    }
}

pub fn policy(table: &mut Table, driver: &Description) -> Policy {
    let mut policy = Policy::default();
    let writable = table.take("writable");
    policy.limits =
        NUMERIC_SETTING.by_key(table.take("limits"), driver, |key, field| limits(key, field, driver));
    policy.deadband = NUMBER.by_key(table.take("deadband"), driver, |_, field| {
        field.number().and_then(|band| if band >= 0.0 { Some(band) } else { field.expected("0 or more") })
    });
    if let Some(budget) = table.take("write_budget").and_then(|field| field.integer(1..=100_000)) {
        policy.write_budget = budget as u32;
    }
    if let Some(time) = table.take("min_interval").and_then(|field| field.duration(Duration::ZERO..=DAY)) {
        policy.min_interval = time;
    }
    let Some(writable) = writable else { return policy };
    if let Some(on) = writable.yes_or_no() {
        policy.ordinary_writable = on;
    } else if matches!(writable.node.value, Value::Bare(_) | Value::Table(_)) {
        writable.expected::<()>("true, false or a list of settings");
    } else {
        writable.items().iter().for_each(|item| allow(item, &mut policy, driver));
    }
    policy
}

fn allow(item: &Field, policy: &mut Policy, driver: &Description) {
    let Some(text) = item.text() else { return };
    if text == "*" {
        policy.ordinary_writable = true;
    } else if let Some(key) = SETTING.key(text, item, driver) {
        let needs_limits =
            !driver.catalogue.is_empty() && SETTING.entries(&key, driver).all(|e| e.needs_limits);
        if needs_limits && !policy.limits.contains_key(&key) {
            item.warn(&format!("\"{key}\" stays read-only until you add limits.{key} = [LEAST, MOST]."));
        }
        if !policy.writable.contains(&key) {
            policy.writable.push(key);
        }
    }
}

fn limits(key: &str, field: Field, driver: &Description) -> Option<(f64, f64)> {
    let (report, place, name) = (field.report, field.node.place.clone(), field.name.clone());
    let [least, most] = &field.items()[..] else {
        report.fault(&place, || {
            format!("{name}: expected two numbers, [LEAST, MOST], with a point for decimals.")
        });
        return None;
    };
    let (low, high) = least.number().zip(most.number())?;
    if low >= high {
        return least
            .refuse(|| format!("the first number must be below the second, but {low} is not below {high}."));
    }
    let ranges = NUMERIC_SETTING.entries(key, driver).map(|entity| (entity.min, entity.max));
    match ranges.reduce(|all, one| (all.0.min(one.0), all.1.max(one.1))) {
        Some((min, max)) if high < min || low > max => {
            least.refuse(|| format!("{low} to {high} lies outside the setting's range of {min} to {max}."))
        }
        _ => Some((low, high)),
    }
}

pub fn display(table: &mut Table, driver: &Description) -> Display {
    let hidden = |item: &Field| match item.text()? {
        key if RESULT_KEYS.contains(&key.as_str()) => Some(key),
        key => ENTITY.key(key, item, driver),
    };
    Display {
        name: table.take("name").and_then(|field| field.label()),
        area: table.take("area").and_then(|field| field.label()),
        hide: table.take("hide").map(Field::items).iter().flatten().filter_map(hidden).collect(),
        rename: ENTITY.by_key(table.take("rename"), driver, |_, field| field.label()),
    }
}
