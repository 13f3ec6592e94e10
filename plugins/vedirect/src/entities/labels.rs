//! The labels of TEXT blocks.

use busloom_plugin_api::Quantity::{ApparentPower, StateOfCharge};
use busloom_plugin_api::{Entity, Kind, Role, Value};

use super::{Row, Text, amp_hours, amperes, celsius, count, kwh, percent, seconds, volts, watts, words};
use crate::frame::Block;
use crate::products::Family;

/// The `MODE` of an inverter that sends a block only every 30 s.
pub const HIBERNATE: i64 = 253;

pub struct Label {
    label: Text,
    scale: f64,
    /// The number that stands for "does not apply".
    unknown: Option<i64>,
    only: Option<Sender>,
    pub entity: Row,
}

/// The senders whose labels mean something of their own.
#[derive(Clone, Copy, PartialEq)]
enum Sender {
    Inverter,
    /// A battery monitor that is set to measure a source or a load.
    Meter,
}

const fn scaled(label: Text, scale: f64, entity: Row) -> Label {
    Label { label, scale, unknown: None, only: None, entity }
}

const fn plain(label: Text, entity: Row) -> Label {
    scaled(label, 1.0, entity)
}

const fn milli(label: Text, entity: Row) -> Label {
    scaled(label, 0.001, entity)
}

impl Label {
    const fn unknown_at(self, number: i64) -> Label {
        Label { unknown: Some(number), ..self }
    }

    const fn only(self, sender: Sender) -> Label {
        Label { only: Some(sender), ..self }
    }

    fn value(&self, text: &str) -> Value {
        let is = |word| text.eq_ignore_ascii_case(word);
        let signed = self.entity.kind != Kind::Flags
            && !matches!(self.entity.role, Role::Counter | Role::ResettingCounter);
        match self.entity.kind {
            Kind::Boolean => (is("on") || is("off")).then(|| is("on")).into(),
            Kind::Text => (text != UNKNOWN).then_some(text).into(),
            _ => Block::integer(text)
                .filter(|number| Some(*number) != self.unknown && (signed || *number >= 0))
                .map(|number| number as f64 * self.scale)
                .into(),
        }
    }
}

const UNKNOWN: &str = "---";
const POWER: Label = plain("P", watts("battery_power", "Battery power"));
pub(super) const INVERTER_MODE: Row = Entity::choice("mode", "Mode", words::INVERTER_MODES).setting();

/// Where a label has two rows, the one for a particular sender comes last and wins.
#[rustfmt::skip]
pub static LABELS: &[Label] = &[
    milli("V", volts("battery_voltage", "Battery voltage", 3)),
    milli("I", amperes("battery_current", "Battery current", 3)),
    POWER,
    scaled("SOC", 0.1, Entity::number("state_of_charge", "State of charge", StateOfCharge, 1)),
    milli("CE", amp_hours("consumed_charge", "Consumed charge", 3)),
    scaled("TTG", 60.0, seconds("time_to_go", "Time to go")).unknown_at(-1),
    plain("T", celsius("battery_temperature", "Battery temperature", 0)),
    milli("VS", volts("starter_voltage", "Starter voltage", 3).detail()),
    milli("VM", volts("midpoint_voltage", "Midpoint voltage", 3).detail()),
    scaled("DM", 0.1, percent("midpoint_deviation", "Midpoint deviation", 1).detail()),
    milli("V2", volts("battery_voltage_2", "Battery 2 voltage", 3)),
    milli("I2", amperes("battery_current_2", "Battery 2 current", 3)),
    milli("V3", volts("battery_voltage_3", "Battery 3 voltage", 3)),
    milli("I3", amperes("battery_current_3", "Battery 3 current", 3)),
    milli("VPV", volts("pv_voltage", "PV voltage", 3)),
    plain("PPV", watts("pv_power", "PV power")),
    plain("MPPT", Entity::choice("tracker_mode", "Tracker mode", words::TRACKER_MODES).detail()),
    milli("IL", amperes("load_current", "Load current", 3)),
    plain("LOAD", Entity::boolean("load_output", "Load output").detail()),
    scaled("AC_OUT_V", 0.01, volts("ac_output_voltage", "AC output voltage", 2)),
    scaled("AC_OUT_I", 0.1, amperes("ac_output_current", "AC output current", 1)),
    plain("AC_OUT_S", Entity::number("ac_output_apparent_power", "AC output apparent power", ApparentPower, 0)),
    scaled("DC_IN_V", 0.01, volts("dc_input_voltage", "DC input voltage", 2)),
    scaled("DC_IN_I", 0.1, amperes("dc_input_current", "DC input current", 1)),
    plain("DC_IN_P", watts("dc_input_power", "DC input power")),
    plain("CS", Entity::choice("state", "State", words::STATES)).unknown_at(255),
    plain("MODE", Entity::choice("mode", "Mode", words::MODES).detail()),
    plain("ERR", Entity::choice("error", "Error", words::ERRORS)),
    plain("Alarm", Entity::boolean("alarm", "Alarm").problem()),
    plain("AR", Entity::flags("alarms", "Alarms", words::ALARM_BITS).detail()),
    plain("WARN", Entity::flags("warnings", "Warnings", words::ALARM_BITS)),
    plain("OR", Entity::flags("off_reasons", "Off reasons", words::OFF_BITS).detail()),
    plain("Relay", Entity::boolean("relay", "Relay").detail()),
    plain("MON", Entity::choice("monitor_mode", "Monitor mode", words::MONITOR_MODES).hidden()),
    milli("H1", amp_hours("deepest_discharge", "Deepest discharge", 3).fact().detail()),
    milli("H2", amp_hours("last_discharge", "Last discharge", 3).fact().detail()),
    milli("H3", amp_hours("average_discharge", "Average discharge", 3).fact().hidden()),
    plain("H4", count("charge_cycles", "Charge cycles").counter().detail()),
    plain("H5", count("full_discharges", "Full discharges").counter().hidden()),
    milli("H6", amp_hours("total_charge_drawn", "Total charge drawn", 3).fact().hidden()),
    milli("H7", volts("lowest_battery_voltage", "Lowest battery voltage", 3).fact().hidden()),
    milli("H8", volts("highest_battery_voltage", "Highest battery voltage", 3).fact().hidden()),
    plain("H9", seconds("time_since_full_charge", "Time since full charge").fact().hidden()),
    plain("H10", count("automatic_synchronizations", "Automatic synchronizations").counter().hidden()),
    plain("H11", count("low_voltage_alarms", "Low voltage alarms").counter().hidden()),
    plain("H12", count("high_voltage_alarms", "High voltage alarms").counter().hidden()),
    plain("H13", count("low_starter_voltage_alarms", "Low starter voltage alarms").counter().hidden()),
    plain("H14", count("high_starter_voltage_alarms", "High starter voltage alarms").counter().hidden()),
    milli("H15", volts("lowest_starter_voltage", "Lowest starter voltage", 3).fact().hidden()),
    milli("H16", volts("highest_starter_voltage", "Highest starter voltage", 3).fact().hidden()),
    scaled("H17", 0.01, kwh("battery_discharge_energy", "Battery discharge energy").counter()),
    scaled("H18", 0.01, kwh("battery_charge_energy", "Battery charge energy").counter()),
    scaled("H19", 0.01, kwh("yield_total", "Yield total").counter()),
    scaled("H20", 0.01, kwh("yield_today", "Yield today").resetting_counter()),
    plain("H21", watts("peak_power_today", "Peak power today").fact().detail()),
    scaled("H22", 0.01, kwh("yield_yesterday", "Yield yesterday").fact().detail()),
    plain("H23", watts("peak_power_yesterday", "Peak power yesterday").fact().detail()),
    plain("HSDS", count("day_number", "Day number").fact().hidden()),
    plain("HC#", Entity::text("hardware_code", "Hardware code").hidden()),
    plain("CAP_BLE", Entity::flags("bluetooth_capabilities", "Bluetooth capabilities", words::BLUETOOTH_BITS).hidden()),
    plain("MODE", INVERTER_MODE).only(Sender::Inverter),
    milli("V", volts("dc_voltage", "DC voltage", 3)).only(Sender::Meter),
    milli("I", amperes("dc_current", "DC current", 3)).only(Sender::Meter),
    plain("P", watts("dc_power", "DC power")).only(Sender::Meter),
    scaled("H17", 0.01, kwh("produced_energy", "Energy produced").counter()).only(Sender::Meter),
    scaled("H18", 0.01, kwh("consumed_energy", "Energy consumed").counter()).only(Sender::Meter),
];

/// The usual entity of a label. A misspelt label fails the build.
pub(super) const fn entity_of(label: Text) -> Row {
    let mut row = 0;
    while !LABELS[row].label.eq_ignore_ascii_case(label) {
        row += 1;
    }
    LABELS[row].entity
}

/// The values of a block, each with its row of [`LABELS`]. Unlisted labels are passed over.
pub fn readings(block: &Block, family: Option<Family>) -> impl Iterator<Item = (usize, Value)> {
    // The history block has no `MON`, but only a meter leaves the charge cycles unknown.
    let meter = block.number("MON").is_some_and(|mode| mode != 0) || block.get("H4") == Some(UNKNOWN);
    let sender =
        meter.then_some(Sender::Meter).or((family == Some(Family::Inverter)).then_some(Sender::Inverter));
    let find = move |label: &str| {
        LABELS.iter().rposition(|row| {
            row.label.eq_ignore_ascii_case(label) && (row.only.is_none() || row.only == sender)
        })
    };
    // A meter sends a battery's labels as well, which would be entities that never have a value.
    let fields = block.fields().filter(move |(_, text)| !meter || *text != UNKNOWN);
    let stated =
        fields.filter_map(move |(label, text)| find(label).map(|row| (row, LABELS[row].value(text))));
    let derived = (block.get("I").is_some() && block.get(POWER.label).is_none()).then(|| find(POWER.label));
    stated.chain(derived.flatten().map(|row| (row, output_power(block).into())))
}

/// Chargers state no power, only the voltage and the current of each output.
fn output_power(block: &Block) -> Option<f64> {
    let outputs = [("V", "I"), ("V2", "I2"), ("V3", "I3")].into_iter();
    let present = outputs.filter(|(_, current)| block.get(current).is_some());
    present
        .map(|(voltage, current)| Some(block.number(voltage)? as f64 * block.number(current)? as f64 / 1e6))
        .sum()
}
