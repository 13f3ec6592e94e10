//! What the readings and controls mean. The stored settings are in [`crate::settings`].

use std::time::Duration;

use busloom_plugin_api::Quantity::{self, *};
use busloom_plugin_api::{Entity, Value};

use crate::winmon::Scale;

pub type Row = Entity<'static>;

const fn number(key: &'static str, name: &'static str, quantity: Quantity, decimals: u32) -> Row {
    Entity::number(key, name, quantity, decimals)
}

/// An entity of a single-phase system, then the same for L1 to L4.
macro_rules! phased {
    ($key:literal, $name:literal, $quantity:expr, $decimals:literal) => {
        [
            number($key, $name, $quantity, $decimals).detail(),
            number(concat!($key, "_l1"), concat!($name, " L1"), $quantity, $decimals).detail(),
            number(concat!($key, "_l2"), concat!($name, " L2"), $quantity, $decimals).detail(),
            number(concat!($key, "_l3"), concat!($name, " L3"), $quantity, $decimals).detail(),
            number(concat!($key, "_l4"), concat!($name, " L4"), $quantity, $decimals).detail(),
        ]
    };
}

/// The entities of the AC input or output, with the RAM ids whose scales apply.
pub struct AcRows {
    pub voltage_id: u8,
    pub current_id: u8,
    pub voltage: [Row; 5],
    pub current: [Row; 5],
    pub apparent_power: [Row; 5],
}

pub const AC_INPUT: AcRows = AcRows {
    voltage_id: 0,
    current_id: 1,
    voltage: phased!("ac_input_voltage", "AC input voltage", Voltage, 2),
    current: phased!("ac_input_current", "AC input current", Current, 2),
    apparent_power: phased!("ac_input_apparent_power", "AC input apparent power", ApparentPower, 0),
};
pub const AC_OUTPUT: AcRows = AcRows {
    voltage_id: 2,
    current_id: 3,
    voltage: phased!("ac_output_voltage", "AC output voltage", Voltage, 2),
    current: phased!("ac_output_current", "AC output current", Current, 2),
    apparent_power: phased!("ac_output_apparent_power", "AC output apparent power", ApparentPower, 0),
};
pub const AC_INPUT_FREQUENCY: [Row; 5] = phased!("ac_input_frequency", "AC input frequency", Frequency, 2);

/// How a RAM variable's word becomes its value.
#[derive(Clone, Copy, PartialEq)]
enum Reading {
    Plain,
    /// Signed, although many units say that it is not.
    Signed,
    /// Positive towards the grid on the wire.
    Negated,
    /// A period in tenths of a second.
    Period,
    Fraction,
    Bit,
}

pub struct Variable {
    pub entity: Row,
    reading: Reading,
}

impl Variable {
    pub fn fits(&self, scale: Scale) -> bool {
        self.reading == Reading::Bit || matches!(scale, Scale::Linear { .. })
    }

    /// The value of a word; for a bit, 0 or 1.
    pub fn number(&self, scale: Scale, word: u16) -> Option<f64> {
        match self.reading {
            Reading::Plain | Reading::Bit => Some(scale.read(word)),
            Reading::Signed => Some(scale.apply(word as i16)),
            Reading::Negated => Some(-scale.read(word)),
            // A counter at either end of its range has measured nothing.
            Reading::Period if matches!(word, 0 | 0xFF | 0xFFFF) => None,
            Reading::Period => Some(scale.read(word)).filter(|time| *time > 0.0).map(|time| 10.0 / time),
            Reading::Fraction => Some(100.0 * scale.read(word)).filter(|it| (0.0..100.01).contains(it)),
        }
    }

    pub fn value(&self, scale: Scale, word: u16) -> Value {
        let number = self.number(scale, word);
        if self.reading == Reading::Bit { number.map(|bit| bit != 0.0).into() } else { number.into() }
    }

    /// The entity, with the resolution that this unit has.
    pub fn declared(&self, scale: Scale) -> Row {
        let plain = matches!(self.reading, Reading::Plain | Reading::Signed | Reading::Negated);
        if plain { resolving(self.entity, scale.decimals()) } else { self.entity }
    }
}

pub const fn resolving(mut entity: Row, decimals: u32) -> Row {
    entity.precision = decimals;
    entity
}

const fn variable(reading: Reading, entity: Row) -> Variable {
    Variable { entity, reading }
}

const fn unfiltered(reading: Reading, key: &'static str, name: &'static str) -> Variable {
    variable(reading, number(key, name, Power, 0).hidden())
}

/// The RAM ids that the driver needs by name.
pub mod id {
    pub const BATTERY_VOLTAGE: u8 = 4;
    pub const BATTERY_CURRENT: u8 = 5;
    pub const INVERTER_PERIOD: u8 = 7;
    pub const MAINS_PERIOD: u8 = 8;
    pub const STATE_OF_CHARGE: u8 = 13;
    pub const INPUT_POWER: u8 = 15;
    pub const OUTPUT_POWER: u8 = 16;
    /// What the info frames carry too.
    pub const IN_FRAMES: [u8; 8] = [0, 1, 2, 3, 4, 5, 7, 8];
    pub const POWERS: [u8; 3] = [14, INPUT_POWER, OUTPUT_POWER];
}

/// The RAM variables, by id.
pub static VARIABLES: [Variable; 20] = [
    variable(Reading::Plain, AC_INPUT.voltage[0]),
    variable(Reading::Signed, AC_INPUT.current[0]),
    variable(Reading::Plain, AC_OUTPUT.voltage[0]),
    variable(Reading::Signed, AC_OUTPUT.current[0]),
    variable(Reading::Plain, number("battery_voltage", "Battery voltage", Voltage, 2)),
    variable(Reading::Plain, number("battery_current", "Battery current", Current, 2).detail()),
    variable(Reading::Plain, number("battery_ripple_voltage", "Battery ripple voltage", Voltage, 2).hidden()),
    variable(Reading::Period, number("ac_output_frequency", "AC output frequency", Frequency, 2).detail()),
    variable(Reading::Period, AC_INPUT_FREQUENCY[0]),
    variable(Reading::Plain, number("ac_load_current", "AC load current", Current, 2).hidden()),
    variable(Reading::Bit, Entity::boolean("virtual_switch", "Virtual switch").detail()),
    variable(Reading::Bit, Entity::boolean("ac_input_ignored", "AC input ignored").detail()),
    variable(Reading::Bit, Entity::boolean("relay", "Relay").detail()),
    variable(Reading::Fraction, number("state_of_charge", "State of charge", StateOfCharge, 1)),
    // It balances the two AC powers without losses, so it is not taken for the battery's power.
    variable(Reading::Plain, number("converter_power", "Converter power", Power, 0).detail()),
    variable(Reading::Negated, number("ac_input_power", "AC input power", Power, 0)),
    variable(Reading::Plain, number("ac_output_power", "AC output power", Power, 0)),
    unfiltered(Reading::Plain, "converter_power_unfiltered", "Converter power, unfiltered"),
    unfiltered(Reading::Negated, "ac_input_power_unfiltered", "AC input power, unfiltered"),
    unfiltered(Reading::Plain, "ac_output_power_unfiltered", "AC output power, unfiltered"),
];

pub const BATTERY_POWER: Row = number("battery_power", "Battery power", Power, 0);

/// Declared with the power that each is integrated from.
pub const BATTERY_ENERGY: [Row; 2] = [
    Entity::energy_of("battery_charge_energy", "Battery charge energy", "battery_power").detail(),
    Entity::energy_of_negative("battery_discharge_energy", "Battery discharge energy", "battery_power")
        .detail(),
];
pub const AC_ENERGY: [(u8, Row); 3] = [
    (id::INPUT_POWER, Entity::energy_of("ac_input_import_energy", "Grid import", "ac_input_power").detail()),
    (
        id::INPUT_POWER,
        Entity::energy_of_negative("ac_input_export_energy", "Grid export", "ac_input_power").detail(),
    ),
    (id::OUTPUT_POWER, Entity::energy_of("ac_output_energy", "AC output energy", "ac_output_power").detail()),
];

const STATES: &[(i64, &str)] = &[
    (0, "down"),
    (1, "startup"),
    (2, "off"),
    (3, "slave"),
    (4, "invert_full"),
    (5, "invert_half"),
    (6, "invert_aes"),
    (7, "power_assist"),
    (8, "bypass"),
    (9, "charge"),
];
pub const NOT_CHARGING: i32 = -1;
const STAGES: &[(i64, &str)] = &[
    (NOT_CHARGING as i64, "not_charging"),
    (0, "initializing"),
    (1, "bulk"),
    (2, "absorption"),
    (3, "float"),
    (4, "storage"),
    (5, "repeated_absorption"),
    (6, "forced_absorption"),
    (7, "equalize"),
    (8, "bulk_stopped"),
];
pub const STATE: Row = Entity::choice("state", "State", STATES);
pub const CHARGE_STAGE: Row = Entity::choice("charge_stage", "Charge stage", STAGES).detail();

/// A button that forces a charge stage: the state to ask for, and the stages that show success.
pub struct Force {
    pub entity: Row,
    pub request: u8,
    pub stages: &'static [u8],
}

pub const FORCES: [Force; 3] = [
    Force {
        entity: Entity::button("force_absorption", "Force absorption").detail(),
        request: 2,
        stages: &[2, 6],
    },
    Force { entity: Entity::button("force_float", "Force float").detail(), request: 3, stages: &[3] },
    // Hidden, because one stray tap would overcharge a lithium battery.
    Force { entity: Entity::button("force_equalize", "Force equalize").hidden(), request: 1, stages: &[7] },
];

const LEDS: &[(i64, &str)] = &[
    (0, "mains"),
    (1, "absorption"),
    (2, "bulk"),
    (3, "float"),
    (4, "inverter"),
    (5, "overload"),
    (6, "low_battery"),
    (7, "temperature"),
];
const TROUBLES: &[(i64, &str)] = LEDS.split_at(5).1;
pub const LEDS_ON: Row = Entity::flags("leds_on", "LEDs on", LEDS).detail();
pub const LEDS_BLINKING: Row = Entity::flags("leds_blinking", "LEDs blinking", LEDS).detail();
pub const WARNINGS: Row = Entity::flags("warnings", "Warnings", TROUBLES).detail();
pub const ALARMS: Row = Entity::flags("alarms", "Alarms", TROUBLES);

const MODES: &[(i64, &str)] = &[(3, "on"), (1, "charger_only"), (2, "inverter_only"), (4, "off")];
const FRONT_POSITIONS: &[(i64, &str)] = &[(3, "on"), (1, "charger_only"), (4, "off")];
pub const MODE: Row = Entity::choice("mode", "Mode", MODES).setting();
pub const EFFECTIVE_MODE: Row = Entity::choice("effective_mode", "Effective mode", MODES).detail();
pub const FRONT_SWITCH: Row = Entity::choice("front_switch", "Front switch", FRONT_POSITIONS).detail();
pub const REMOTE_TERMINAL: Row = Entity::boolean("remote_terminal", "Remote on/off terminal").hidden();
pub const GENERATOR: Row = Entity::boolean("generator_selected", "Generator selected").hidden();
pub const STANDBY: Row = Entity::boolean("standby", "Interface standby").setting().detail();

pub const LIMIT: Row =
    number("ac_input_current_limit", "AC input current limit", Current, 1).setting().range(0.0, 3276.7);
pub const LIMIT_MINIMUM: Row =
    number("ac_input_current_limit_min", "Lowest AC input current limit", Current, 1).fact().detail();
pub const LIMIT_MAXIMUM: Row =
    number("ac_input_current_limit_max", "Highest AC input current limit", Current, 1).fact().detail();
pub const LIMIT_ADJUSTABLE: Row =
    Entity::boolean("ac_input_current_limit_adjustable", "AC input current limit adjustable").hidden();
pub const ACTIVE_INPUT: Row = number("active_input", "Last active AC input", Other, 0).fact().detail();

pub const PANEL_DETECTED: Row = Entity::boolean("panel_detected", "Remote panel detected").hidden();
pub const PANEL_MODE: Row = Entity::choice("panel_mode", "Panel switch", MODES).detail();
pub const PANEL_LIMIT: Row = number("panel_current_limit", "Panel current limit", Current, 1).detail();
pub const PANEL_GENERATOR: Row =
    Entity::boolean("panel_generator_selected", "Panel generator selected").detail();

/// Some units drop the setpoint unless it is written every second.
pub const SETPOINT: Row = number("ac_power_setpoint", "AC power setpoint", Power, 0)
    .range(-32767.0, 32768.0)
    .held(Some(0.0), Duration::from_secs(1));

pub const FIRMWARE: Row = Entity::text("firmware", "Firmware").hidden();
pub const INTERFACE_FIRMWARE: Row = Entity::text("interface_firmware", "Interface firmware").hidden();

/// The child device of the unit at this address.
pub fn child_name(address: u8) -> String {
    format!("unit_{}", address + 1)
}

pub fn catalogue() -> Vec<Row> {
    let mut rows = vec![MODE, LIMIT, SETPOINT, STATE, CHARGE_STAGE, ALARMS, WARNINGS, BATTERY_POWER];
    rows.extend(VARIABLES.iter().map(|variable| variable.entity));
    rows.extend(BATTERY_ENERGY.into_iter().chain(AC_ENERGY.map(|(_, energy)| energy)));
    for side in [AC_INPUT, AC_OUTPUT] {
        rows.extend([&side.voltage[1..], &side.current[1..], &side.apparent_power].concat());
    }
    rows.extend(&AC_INPUT_FREQUENCY[1..]);
    rows.extend([LEDS_ON, LEDS_BLINKING, EFFECTIVE_MODE, FRONT_SWITCH, REMOTE_TERMINAL, GENERATOR, STANDBY]);
    rows.extend([LIMIT_MINIMUM, LIMIT_MAXIMUM, LIMIT_ADJUSTABLE, ACTIVE_INPUT]);
    rows.extend([PANEL_DETECTED, PANEL_MODE, PANEL_LIMIT, PANEL_GENERATOR, FIRMWARE, INTERFACE_FIRMWARE]);
    rows.extend(FORCES.map(|force| force.entity));
    rows
}
