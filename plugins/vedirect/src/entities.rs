//! What the labels and registers mean.

pub mod labels;
pub mod register;
pub mod registers;
#[rustfmt::skip]
mod words;

use busloom_plugin_api::Entity;
use busloom_plugin_api::Quantity::{
    Charge, Current, Duration, Energy, Other, Percent, Power, Temperature, Voltage,
};

type Row = Entity<'static>;
type Text = &'static str;

/// For the chargers that count no energy themselves.
pub const CHARGE_ENERGY: Row =
    Entity::energy_of("battery_charge_energy", "Battery charge energy", "battery_power");

/// Every entity that a device may have.
pub fn catalogue() -> impl Iterator<Item = Row> {
    let registers = registers::all().filter(|register| !register.live).map(|register| register.entity);
    labels::LABELS.iter().map(|label| label.entity).chain([CHARGE_ENERGY]).chain(registers)
}

const fn volts(key: Text, name: Text, precision: u32) -> Row {
    Entity::number(key, name, Voltage, precision)
}

const fn amperes(key: Text, name: Text, precision: u32) -> Row {
    Entity::number(key, name, Current, precision)
}

const fn watts(key: Text, name: Text) -> Row {
    Entity::number(key, name, Power, 0)
}

const fn kwh(key: Text, name: Text) -> Row {
    Entity::number(key, name, Energy, 2)
}

const fn amp_hours(key: Text, name: Text, precision: u32) -> Row {
    Entity::number(key, name, Charge, precision)
}

const fn percent(key: Text, name: Text, precision: u32) -> Row {
    Entity::number(key, name, Percent, precision)
}

const fn celsius(key: Text, name: Text, precision: u32) -> Row {
    Entity::number(key, name, Temperature, precision)
}

const fn seconds(key: Text, name: Text) -> Row {
    Entity::number(key, name, Duration, 0)
}

const fn count(key: Text, name: Text) -> Row {
    Entity::number(key, name, Other, 0)
}
