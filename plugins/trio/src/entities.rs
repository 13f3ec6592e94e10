//! What is read, and what is worked out from it.

use busloom_plugin_api::Entity;
use busloom_plugin_api::Quantity::{
    self, ApparentPower, Current, Frequency, Other, Power, ReactivePower, Temperature, Voltage,
};

use crate::frame::{self, Item};
use crate::settings::SETTINGS;
use crate::status;

/// Every measurement comes in thousandths of its unit.
const fn milli(key: &'static str, name: &'static str, quantity: Quantity) -> Entity<'static> {
    Entity::number(key, name, quantity, 3)
}

const fn fine(item: Item, key: &'static str, name: &'static str, of: Quantity) -> (Item, Entity<'static>) {
    (item, milli(key, name, of).hidden())
}

pub const DC_VOLTAGE: Entity = milli("dc_voltage", "DC voltage", Voltage);
pub const DC_CURRENT: Entity = milli("dc_current", "DC current", Current);
pub const DC_POWER: Entity = Entity::number("dc_power", "DC power", Power, 0);
pub const AC_POWER: Entity = milli("ac_input_power", "AC input power", Power);
pub const TEMPERATURE: Entity = milli("temperature", "Temperature", Temperature).detail();

/// A module's measurements. Voltage and current are neighbours, so that their product is of one moment.
pub const MEASUREMENTS: &[(Item, Entity)] = &[
    (frame::DC_VOLTAGE, DC_VOLTAGE),
    (frame::DC_CURRENT, DC_CURRENT),
    (frame::AC_POWER, AC_POWER),
    (frame::TEMPERATURE, TEMPERATURE),
    (0x2107, milli("ac_input_frequency", "AC input frequency", Frequency).detail()),
    (0x1103, milli("ac_input_voltage_l1_l2", "AC input voltage L1-L2", Voltage).detail()),
    fine(0x1104, "ac_input_voltage_l2_l3", "AC input voltage L2-L3", Voltage),
    fine(0x1105, "ac_input_voltage_l3_l1", "AC input voltage L3-L1", Voltage),
    fine(0x2101, "ac_input_voltage_l1", "AC input voltage L1", Voltage),
    fine(0x2102, "ac_input_voltage_l2", "AC input voltage L2", Voltage),
    fine(0x2103, "ac_input_voltage_l3", "AC input voltage L3", Voltage),
    fine(0x2104, "ac_input_current_l1", "AC input current L1", Current),
    fine(0x2105, "ac_input_current_l2", "AC input current L2", Current),
    fine(0x2106, "ac_input_current_l3", "AC input current L3", Current),
    fine(0x2109, "ac_input_power_l1", "AC input power L1", Power),
    fine(0x210A, "ac_input_power_l2", "AC input power L2", Power),
    fine(0x210B, "ac_input_power_l3", "AC input power L3", Power),
    fine(0x210C, "ac_input_reactive_power", "AC input reactive power", ReactivePower),
    fine(0x210D, "ac_input_reactive_power_l1", "AC input reactive power L1", ReactivePower),
    fine(0x210E, "ac_input_reactive_power_l2", "AC input reactive power L2", ReactivePower),
    fine(0x210F, "ac_input_reactive_power_l3", "AC input reactive power L3", ReactivePower),
    fine(0x2110, "ac_input_apparent_power", "AC input apparent power", ApparentPower),
    fine(0x2111, "ac_input_apparent_power_l1", "AC input apparent power L1", ApparentPower),
    fine(0x2112, "ac_input_apparent_power_l2", "AC input apparent power L2", ApparentPower),
    fine(0x2113, "ac_input_apparent_power_l3", "AC input apparent power L3", ApparentPower),
];

/// Energy comes from the DC side, whose direction is known. The sign of the AC power is undocumented.
pub const ENERGIES: [Entity; 2] = [
    Entity::energy_of("dc_charge_energy", "DC charge energy", DC_POWER.key),
    Entity::energy_of_negative("dc_discharge_energy", "DC discharge energy", DC_POWER.key),
];

/// A group or a module in one word.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Deactivated,
    Off,
    Fault,
    Starting,
    Running,
}

pub const STATE: Entity = Entity::choice(
    "state",
    "State",
    &[
        (State::Off as i64, "off"),
        (State::Running as i64, "running"),
        (State::Starting as i64, "starting"),
        (State::Fault as i64, "fault"),
        (State::Deactivated as i64, "deactivated"),
    ],
);
pub const FAULT: Entity = Entity::boolean("fault", "Fault").problem();
pub const FAULTS: Entity = Entity::flags("faults", "Faults", status::FAULTS).detail();
pub const STATUS: Entity = Entity::flags("status", "Status", status::STATES).detail();
pub const ERROR: Entity = Entity::choice(
    "answer_error",
    "Answer error",
    &[
        (0, "no_error"),
        (frame::INVALID_COMMAND as i64, "invalid_command"),
        (frame::INVALID_DATA as i64, "invalid_data"),
        (frame::STARTING as i64, "still_starting"),
    ],
)
.detail();

pub const MODULE_COUNT: Entity = Entity::number("module_count", "Modules", Other, 0).detail();
pub const MODULES_RUNNING: Entity = Entity::number("modules_running", "Modules running", Other, 0).detail();
pub const OTHER_CONTROLLER: Entity =
    Entity::boolean("other_controller", "Other controller").problem().detail();

/// Whether the document lists a read of this item.
pub fn is_readable(item: Item) -> bool {
    use frame::{GROUP_NUMBER, MODULE_COUNT, STATUS_1, STATUS_2, SYSTEM_CURRENT, SYSTEM_VOLTAGE};
    matches!(item, SYSTEM_VOLTAGE | SYSTEM_CURRENT | MODULE_COUNT | STATUS_1 | STATUS_2 | GROUP_NUMBER)
        || MEASUREMENTS.iter().any(|(listed, _)| *listed == item)
}

pub fn catalogue() -> impl Iterator<Item = Entity<'static>> {
    [STATE, FAULT, FAULTS, STATUS, ERROR, MODULE_COUNT, MODULES_RUNNING, OTHER_CONTROLLER, DC_POWER]
        .into_iter()
        .chain(ENERGIES)
        .chain(MEASUREMENTS.iter().map(|(_, entity)| *entity))
        .chain(SETTINGS.iter().map(|setting| setting.entity))
}
