//! The registers of each family.

use std::time::Duration;

use busloom_plugin_api::Entity;
use busloom_plugin_api::Quantity::{ApparentPower, Other};

use super::labels::INVERTER_MODE;
use super::register::Format::{Empty, S16, S32, U8, U16, U32};
use super::register::{Bounds, Quirk, Register, byte, live, scaled};
use super::{Row, Text, amp_hours, amperes, celsius, count, kwh, percent, seconds, volts, watts, words};
use crate::products::Family;

pub const FIRMWARE: u16 = 0x0102;
pub const SERIAL: u16 = 0x010A;
pub const MODEL: u16 = 0x010B;
pub const REMOTE_CONTROL: u16 = 0x0202;
pub const RELAY_MODE: u16 = 0x034F;
pub const NETWORK_MODE: u16 = 0x200E;
pub const LOAD_CURRENT: u16 = 0xEDAD;
pub const RATED_CURRENT: u16 = 0xEDDF;
pub const MAX_CURRENT: u16 = 0xEDF0;
pub const BATTERY_TYPE: u16 = 0xEDF1;
pub const FLOAT_VOLTAGE: u16 = 0xEDF6;
pub const ABSORPTION_VOLTAGE: u16 = 0xEDF7;
const TODAY: u16 = 0x1050;
const YESTERDAY: u16 = 0x1051;

const RELAY: Row = Entity::boolean("relay_closed", "Relay closed").setting();
const BATTERY_VOLTAGES: Bounds = Bounds::Stated(0x2211, 0x2212);
/// A third of the minute after which a charger forgets its limit.
const LIMIT_REFRESH: Duration = Duration::from_secs(20);

/// The registers that a family may have. The device says which of them it lacks.
pub fn of(family: Family) -> impl Iterator<Item = &'static Register> {
    let tables: &[&[Register]] = match family {
        Family::Bmv => &[MONITOR, BMV],
        Family::Shunt => &[MONITOR],
        Family::Mppt => &[STATE, CHARGER, SENSOR, SOLAR, MPPT],
        Family::MpptRs => &[STATE, CHARGER, SENSOR, SOLAR, OUTPUT, TRACKERS],
        Family::Inverter => &[STATE, INVERTER],
        Family::InverterRs => &[STATE],
        Family::AcCharger => &[STATE, CHARGER, OUTPUT, SUPPLY],
        Family::OrionXs => &[STATE, CHARGER, SENSOR, OUTPUT, SUPPLY, ORION],
    };
    tables.iter().copied().flatten()
}

pub(super) fn all() -> impl Iterator<Item = &'static Register> {
    [CHARGER, SENSOR, SOLAR, MPPT, TRACKERS, SUPPLY, ORION, MONITOR, BMV, INVERTER].into_iter().flatten()
}

/// A setting that the device stores. Where the documents do not say so, it is presumed.
const fn stored(entity: Row) -> Row {
    entity.setting().wears_flash().detail()
}

const fn charge_voltage(id: u16, key: Text, name: Text) -> Register {
    let entity = stored(volts(key, name, 2)).range(0.0, 655.34);
    scaled(id, U16, 0.01, entity).within(BATTERY_VOLTAGES).quirk(Quirk::UserProfile)
}

/// A level that decides whether a battery is drained, and for which the device states no range.
const fn switching_voltage(id: u16, key: Text, name: Text) -> Register {
    scaled(id, U16, 0.01, stored(volts(key, name, 2)).range(0.0, 655.34).needs_limits().hidden())
}

const fn monitor_voltage(id: u16, key: Text, name: Text) -> Register {
    scaled(id, U16, 0.1, stored(volts(key, name, 1)).range(0.0, 95.0).hidden())
}

const fn monitor_charge(id: u16, key: Text, name: Text) -> Register {
    scaled(id, U16, 0.1, stored(percent(key, name, 1)).range(0.0, 99.0).hidden())
}

const fn inverter_voltage(id: u16, key: Text, name: Text) -> Register {
    scaled(id, U16, 0.01, volts(key, name, 2).setting().range(0.0, 655.34).detail()).within(BATTERY_VOLTAGES)
}

const fn today(offset: usize, scale: f64, entity: Row) -> Register {
    scaled(TODAY, U16, scale, entity.fact().hidden()).at(offset)
}

const STATE: &[Register] = &[live(0x0201, U8, 0, "CS"), live(0x0207, U32, 0, "OR")];

#[rustfmt::skip]
const CHARGER: &[Register] = &[
    byte(0x0200, Entity::boolean("charger_enabled", "Charger").setting().wears_flash()).quirk(Quirk::OnOff),
    scaled(MAX_CURRENT, U16, 0.1, stored(amperes("max_charge_current", "Maximum charge current", 1)).range(0.0, 6553.4))
        .within(Bounds::Rating),
    scaled(0x2015, U16, 0.1, amperes("charge_current_limit", "Charge current limit", 1).range(0.0, 6553.4).held(None, LIMIT_REFRESH))
        .within(Bounds::Rating).quirk(Quirk::Limit),
    byte(BATTERY_TYPE, stored(Entity::choice("battery_type", "Battery type", words::BATTERY_TYPES)).dangerous()),
    charge_voltage(ABSORPTION_VOLTAGE, "absorption_voltage", "Absorption voltage"),
    charge_voltage(FLOAT_VOLTAGE, "float_voltage", "Float voltage"),
    charge_voltage(0xEDF4, "equalize_voltage", "Equalize voltage"),
    scaled(0xEDF2, S16, 0.01, Entity::number("temperature_compensation", "Temperature compensation", Other, 2).unit("mV/K").fact().hidden()),
    scaled(0xEDFB, U16, 36.0, seconds("max_absorption_time", "Maximum absorption time").fact().hidden()),
    scaled(0xEDE7, U16, 0.1, amperes("absorption_end_current", "Absorption end current", 1).fact().hidden()),
    scaled(0xED2E, U16, 0.01, volts("rebulk_offset", "Re-bulk offset", 2).fact().hidden()),
    byte(0xEDFD, count("equalize_interval", "Equalize interval").unit("d").fact().hidden()),
    byte(0xEDEF, volts("system_voltage", "System voltage", 0).fact().hidden()),
    byte(0xEDE8, Entity::boolean("bms_controlled", "Controlled by a BMS").hidden()),
    scaled(RATED_CURRENT, U16, 0.1, amperes("rated_current", "Rated current", 1).fact().hidden()),
    scaled(0xEDDB, S16, 0.01, celsius("temperature", "Temperature", 2).detail()),
    live(0xEDDA, U8, 0, "ERR"),
];

const SENSOR: &[Register] =
    &[scaled(0xEDEC, U16, 0.01, celsius("battery_temperature", "Battery temperature", 2))
        .quirk(Quirk::Kelvin)];

#[rustfmt::skip]
const SOLAR: &[Register] = &[
    live(0xEDBB, U16, 2, "VPV"),
    live(0xEDBC, U32, 2, "PPV"),
    live(0xEDB3, U8, 0, "MPPT"),
    live(0xEDDC, U32, 2, "H19"),
    live(TODAY, U32, 2, "H20").at(1),
    live(TODAY, U32, 0, "H21").at(24),
    live(TODAY, U16, 0, "HSDS").at(32),
    live(YESTERDAY, U32, 2, "H22").at(1),
    live(YESTERDAY, U32, 0, "H23").at(24),
    scaled(0xEDDD, U32, 0.01, kwh("yield_lifetime", "Lifetime yield").counter().detail()),
    scaled(TODAY, U32, 0.01, kwh("load_energy_today", "Load energy today").resetting_counter().detail()).at(5),
    today(9, 0.01, volts("highest_battery_voltage_today", "Highest battery voltage today", 2)),
    today(11, 0.01, volts("lowest_battery_voltage_today", "Lowest battery voltage today", 2)),
    today(18, 60.0, seconds("bulk_time_today", "Bulk time today")),
    today(20, 60.0, seconds("absorption_time_today", "Absorption time today")),
    today(22, 60.0, seconds("float_time_today", "Float time today")),
    today(28, 0.1, amperes("peak_battery_current_today", "Peak battery current today", 1)),
    today(30, 0.01, volts("peak_pv_voltage_today", "Peak PV voltage today", 2)),
    byte(0xEDD9, stored(Entity::choice("relay_mode", "Relay mode", words::MPPT_RELAY_MODES))),
];

#[rustfmt::skip]
const MPPT: &[Register] = &[
    live(0xEDD5, U16, 2, "V"),
    live(LOAD_CURRENT, U16, 1, "IL"),
    live(0xEDD7, U16, 1, "I").quirk(Quirk::IncludesLoad),
    live(0xEDA8, U8, 0, "LOAD"),
    byte(0xEDAB, Entity::choice("load_output_mode", "Load output mode", words::LOAD_MODES).setting().wears_flash())
        .quirk(Quirk::LoadMode),
    switching_voltage(0xED9C, "load_low_voltage", "Load output low level"),
    switching_voltage(0xED9D, "load_high_voltage", "Load output high level"),
    byte(0xED91, Entity::flags("load_off_reasons", "Load off reasons", words::LOAD_OFF_BITS).hidden()),
];

const TRACKERS: &[Register] = &[
    scaled(0xECCB, U16, 0.01, volts("pv_voltage_1", "PV 1 voltage", 2).detail()),
    scaled(0xECCC, U32, 0.01, watts("pv_power_1", "PV 1 power").detail()),
    scaled(0xECDB, U16, 0.01, volts("pv_voltage_2", "PV 2 voltage", 2).detail()),
    scaled(0xECDC, U32, 0.01, watts("pv_power_2", "PV 2 power").detail()),
    scaled(0xECEB, U16, 0.01, volts("pv_voltage_3", "PV 3 voltage", 2).detail()),
    scaled(0xECEC, U32, 0.01, watts("pv_power_3", "PV 3 power").detail()),
    scaled(0xECFB, U16, 0.01, volts("pv_voltage_4", "PV 4 voltage", 2).detail()),
    scaled(0xECFC, U32, 0.01, watts("pv_power_4", "PV 4 power").detail()),
];

const OUTPUT: &[Register] = &[live(0xED8D, S16, 2, "V"), live(0xED8F, S16, 1, "I")];

#[rustfmt::skip]
const SUPPLY: &[Register] = &[
    // A power supply holds its voltage for ever, which ruins a battery.
    byte(0x0206, stored(Entity::choice("function", "Function", words::FUNCTIONS)).dangerous()),
    charge_voltage(0xEDF5, "storage_voltage", "Storage voltage"),
    scaled(0xEDE9, U16, 0.01, volts("power_supply_voltage", "Power supply voltage", 2).fact().hidden()),
];

const ORION: &[Register] = &[
    live(0xEDBB, U16, 2, "DC_IN_V"),
    live(0xEDBD, U16, 1, "DC_IN_I"),
    live(0xEDBC, U32, 2, "DC_IN_P"),
    switching_voltage(0xEE36, "engine_shutdown_voltage", "Engine shutdown voltage"),
    switching_voltage(0xEE37, "engine_start_voltage", "Engine start voltage"),
    switching_voltage(0xEE38, "engine_delayed_start_voltage", "Engine delayed start voltage"),
];

#[rustfmt::skip]
const MONITOR: &[Register] = &[
    live(0xED8D, S16, 2, "V"),
    live(0xED8C, S32, 3, "I"),
    live(0xED8E, S16, 0, "P"),
    live(0x0FFF, U16, 2, "SOC"),
    live(0xEEFF, S32, 1, "CE"),
    live(0x0FFE, U16, 0, "TTG").minutes(),
    live(0xED7D, S16, 2, "VS"),
    live(0xEDEC, U16, 2, "T").quirk(Quirk::Kelvin),
    live(0x0310, U32, 2, "H17"),
    live(0x0311, U32, 2, "H18"),
    byte(0xEEB6, Entity::boolean("synchronized", "Synchronized").detail()),
    scaled(0x102C, Empty, 1.0, Entity::button("synchronize", "Synchronize to 100 %")),
    // A calibration, which is right only while no current flows.
    scaled(0x1029, Empty, 1.0, Entity::button("zero_current", "Calibrate zero current").dangerous().detail()),
    scaled(0x1000, U16, 1.0, stored(amp_hours("battery_capacity", "Battery capacity", 0)).range(1.0, 9999.0)),
    monitor_voltage(0x1001, "charged_voltage", "Charged voltage"),
    scaled(0x1002, U16, 0.1, stored(percent("tail_current", "Tail current", 1)).range(0.5, 10.0).hidden()),
    scaled(0x1003, U16, 60.0, stored(seconds("charged_detection_time", "Charged detection time")).range(60.0, 3000.0).step(60.0).hidden()),
    scaled(0x1004, U16, 1.0, stored(percent("charge_efficiency", "Charge efficiency", 0)).range(50.0, 99.0).hidden()),
    scaled(0x1005, U16, 0.01, stored(Entity::number("peukert_exponent", "Peukert exponent", Other, 2)).range(1.0, 1.5).hidden()),
    scaled(0x1006, U16, 0.01, stored(amperes("current_threshold", "Current threshold", 2)).range(0.0, 2.0).hidden()),
    scaled(0x1007, U16, 60.0, stored(seconds("time_to_go_averaging", "Time-to-go averaging")).range(0.0, 720.0).step(60.0).hidden()),
    monitor_charge(0x1008, "discharge_floor", "Discharge floor"),
    monitor_voltage(0x0320, "low_voltage_alarm_set", "Low voltage alarm"),
    monitor_voltage(0x0321, "low_voltage_alarm_clear", "Low voltage alarm clear"),
    monitor_voltage(0x0322, "high_voltage_alarm_set", "High voltage alarm"),
    monitor_voltage(0x0323, "high_voltage_alarm_clear", "High voltage alarm clear"),
    monitor_charge(0x0328, "low_charge_alarm_set", "Low state of charge alarm"),
    monitor_charge(0x0329, "low_charge_alarm_clear", "Low state of charge alarm clear"),
    byte(0xEEF8, Entity::choice("aux_input", "Auxiliary input", words::AUX_INPUTS).hidden()),
];

const BMV: &[Register] = &[
    byte(RELAY_MODE, stored(Entity::choice("relay_mode", "Relay mode", words::BMV_RELAY_MODES))),
    byte(0x034E, RELAY.wears_flash()).quirk(Quirk::Relay),
    monitor_charge(0x1009, "discharge_floor_clear", "Discharge floor clear"),
    byte(0xEEFC, stored(Entity::boolean("buzzer", "Buzzer"))),
    scaled(0x031F, Empty, 1.0, Entity::button("acknowledge_alarm", "Acknowledge alarm").detail()),
];

/// An inverter keeps its settings in RAM until it is told to save them.
#[rustfmt::skip]
const INVERTER: &[Register] = &[
    byte(0x0200, INVERTER_MODE).in_text().quirk(Quirk::InverterMode),
    live(0xED8D, S16, 2, "V"),
    live(0x2200, S16, 2, "AC_OUT_V"),
    live(0x2201, S16, 1, "AC_OUT_I"),
    live(0x2205, S32, 0, "AC_OUT_S"),
    live(0x031C, U16, 0, "WARN"),
    live(0x031E, U16, 0, "AR"),
    scaled(0x1041, U32, 0.01, Entity::number("ac_output_apparent_energy", "AC output apparent energy", Other, 2).unit("kVAh").counter().detail()),
    scaled(0x2203, S16, 1.0, Entity::number("rated_power", "Rated power", ApparentPower, 0).fact().hidden()),
    scaled(0x0230, U16, 0.01, volts("ac_output_voltage_setpoint", "AC output voltage setpoint", 2).setting().range(0.0, 655.34).dangerous().detail())
        .within(Bounds::Stated(0x0231, 0x0232)),
    byte(0xEB03, Entity::choice("ac_output_frequency_setting", "AC output frequency setting", words::FREQUENCIES).setting().dangerous().hidden()),
    inverter_voltage(0x2210, "low_battery_shutdown_voltage", "Low battery shutdown voltage"),
    inverter_voltage(0x0320, "restart_voltage", "Warning and restart voltage"),
    inverter_voltage(0x0321, "charge_detect_voltage", "Charge detection voltage"),
    byte(0xEBBA, Entity::boolean("dynamic_cutoff", "Dynamic cut-off").hidden()),
    byte(RELAY_MODE, Entity::choice("relay_mode", "Relay mode", words::INVERTER_RELAY_MODES).setting().detail()),
    byte(0x034E, RELAY).quirk(Quirk::Relay),
    byte(0xEB99, stored(Entity::button("save_settings", "Save settings"))),
];
