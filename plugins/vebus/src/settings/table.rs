//! Every documented setting and flag. Unused and "not promoted" flags have no row, so nothing writes them.

use busloom_plugin_api::Entity;
use busloom_plugin_api::Quantity::{self, *};

use super::{Form, Setting};

type Text = &'static str;

/// The resolution and the range are stand-ins for the catalogue: each unit states its own.
const fn number(id: u8, key: Text, name: Text, quantity: Quantity) -> Setting {
    let decimals = match quantity {
        Voltage | Current | Other => 2,
        Percent => 1,
        _ => 0,
    };
    Setting::new(id, Form::Number, Entity::number(key, name, quantity, decimals).range(-1e9, 1e9))
}

const fn choice(id: u8, form: Form, key: Text, name: Text, words: &'static [(i64, Text)]) -> Setting {
    Setting::new(id, form, Entity::choice(key, name, words))
}

/// Flags are numbered on through the settings 0, 1 and 60.
const fn flag(flag: usize, key: Text, name: Text) -> Setting {
    Setting::new([0, 1, 60][flag / 16], Form::Flag(1 << (flag % 16)), Entity::boolean(key, name))
}

const ARRANGEMENTS: &[(i64, Text)] = &[(0, "three_phase"), (1, "split_phase_180"), (2, "two_leg_120")];
const USAGES: &[(i64, Text)] = &[(0, "not_used"), (1, "relay"), (2, "ignore_ac_input")];
const EVENTS: &[(i64, Text)] = &[(0, "bulk_finished"), (1, "absorption_finished"), (2, "voltage_reached")];

pub static SETTINGS: &[Setting] = &[
    // First, because the state of charge waits for it.
    number(64, "battery_capacity", "Battery capacity", Charge).shown(),
    number(2, "absorption_voltage", "Absorption voltage", Voltage).shown(),
    number(3, "float_voltage", "Float voltage", Voltage).shown(),
    number(4, "max_charge_current", "Maximum charge current", Current).shown(),
    flag(6, "charger_enabled", "Charger").inverted().shown(),
    flag(5, "power_assist", "PowerAssist").shown(),
    flag(4, "bulk_protection_disabled", "Keep charging after 10 h of bulk"),
    flag(8, "aes_disabled", "AES disabled"),
    flag(11, "storage_mode", "Storage mode (reduced float)"),
    flag(15, "remote_overrules_ac2", "Remote overrules the limit of AC input 2"),
    flag(30, "remote_overrules_ac1", "Remote overrules the limit of AC input 1").shown(),
    flag(28, "dynamic_current_limiter", "Dynamic current limiter"),
    flag(29, "tubular_plate_curve", "Tubular plate traction battery curve"),
    flag(31, "aes_low_power_shutdown", "Low power shutdown in AES"),
    number(6, "ac1_current_limit", "Stored limit of AC input 1", Current),
    number(49, "ac2_current_limit", "Stored limit of AC input 2", Current),
    number(7, "repeated_absorption_time", "Repeated absorption time", Duration),
    number(8, "repeated_absorption_interval", "Repeated absorption interval", Duration),
    number(9, "max_absorption_time", "Maximum absorption time", Duration),
    number(10, "charge_characteristic", "Charge characteristic", Other),
    number(11, "low_battery_shutdown_voltage", "Low battery shutdown voltage", Voltage).shown(),
    number(12, "low_battery_hysteresis", "Low battery restart hysteresis", Voltage),
    Setting {
        form: Form::Biased,
        ..number(63, "low_battery_warning_offset", "Low battery warning offset", Voltage)
    },
    number(48, "assist_boost_factor", "PowerAssist boost factor", Other),
    number(50, "aes_current", "AES entry current", Current),
    number(51, "aes_hysteresis", "AES current hysteresis", Current),
    number(65, "bulk_finished_state_of_charge", "State of charge when bulk ends", Percent),
    // The grid, the phases and the ground relay.
    number(5, "ac_output_voltage_setpoint", "AC output voltage setpoint", Voltage).dangerous(),
    number(13, "slave_count", "Number of slaves", Other).dangerous(),
    choice(14, Form::Choice, "phase_arrangement", "Phase arrangement", ARRANGEMENTS).dangerous(),
    number(44, "ac_input_low_voltage", "Lowest accepted AC input voltage", Voltage).dangerous(),
    number(45, "ac_input_low_hysteresis", "Hysteresis on the lowest AC input voltage", Voltage).dangerous(),
    number(46, "ac_input_high_voltage", "Highest accepted AC input voltage", Voltage).dangerous(),
    number(47, "ac_input_high_hysteresis", "Hysteresis on the highest AC input voltage", Voltage).dangerous(),
    flag(0, "multi_phase_system", "Multi-phase system").dangerous(),
    flag(1, "multi_phase_leader", "Multi-phase leader").dangerous(),
    flag(2, "frequency_60_hz", "60 Hz").dangerous(),
    flag(3, "wave_check_disabled", "Wave check disabled").dangerous(),
    flag(13, "ground_relay_disabled", "Ground relay disabled").dangerous(),
    flag(14, "weak_ac_input", "Weak AC input").dangerous(),
    flag(27, "wide_input_frequency", "Accept a wide input frequency").dangerous(),
    // The virtual switch. Most conditions have a level, and a time for which it must be passed.
    choice(15, Form::Choice, "vs_usage", "Virtual switch usage", USAGES),
    number(16, "vs_on_current_high", "VS on: current high", Current),
    number(17, "vs_on_battery_high", "VS on: battery high", Voltage),
    number(18, "vs_on_battery_low", "VS on: battery low", Voltage),
    number(19, "vs_on_current_high_time", "VS on: current high time", Duration),
    number(20, "vs_on_battery_high_time", "VS on: battery high time", Duration),
    number(21, "vs_on_battery_low_time", "VS on: battery low time", Duration),
    number(22, "vs_on_not_charging_time", "VS on: not charging time", Duration),
    number(23, "vs_on_fan_on_time", "VS on: fan on time", Duration),
    number(24, "vs_on_temperature_alarm_time", "VS on: temperature alarm time", Duration),
    number(25, "vs_on_low_battery_alarm_time", "VS on: low battery alarm time", Duration),
    number(26, "vs_on_overload_alarm_time", "VS on: overload alarm time", Duration),
    number(27, "vs_on_ripple_alarm_time", "VS on: ripple alarm time", Duration),
    number(28, "vs_off_current_low", "VS off: current low", Current),
    number(29, "vs_off_battery_high", "VS off: battery high", Voltage),
    number(30, "vs_off_battery_low", "VS off: battery low", Voltage),
    number(31, "vs_off_current_low_time", "VS off: current low time", Duration),
    number(32, "vs_off_battery_high_time", "VS off: battery high time", Duration),
    number(33, "vs_off_battery_low_time", "VS off: battery low time", Duration),
    number(34, "vs_off_charging_time", "VS off: charging time", Duration),
    number(35, "vs_off_fan_off_time", "VS off: fan off time", Duration),
    number(36, "vs_off_bulk_finished_time", "VS off: bulk finished time", Duration),
    number(37, "vs_off_no_on_condition_time", "VS off: no on condition time", Duration),
    number(38, "vs_off_no_ac_input_time", "VS off: no AC input time", Duration),
    number(39, "vs_off_temperature_alarm_time", "VS off: temperature alarm time", Duration),
    number(40, "vs_off_low_battery_alarm_time", "VS off: low battery alarm time", Duration),
    number(41, "vs_off_overload_alarm_time", "VS off: overload alarm time", Duration),
    number(42, "vs_off_ripple_alarm_time", "VS off: ripple alarm time", Duration),
    number(43, "vs_minimum_on_time", "VS minimum on time", Duration),
    flag(16, "vs_on_bulk_protection", "VS on: bulk protection"),
    flag(17, "vs_on_temperature_warning", "VS on: temperature warning"),
    flag(18, "vs_on_low_battery_warning", "VS on: low battery warning"),
    flag(19, "vs_on_overload_warning", "VS on: overload warning"),
    flag(20, "vs_on_ripple_warning", "VS on: ripple warning"),
    flag(21, "vs_off_temperature_warning", "VS off: temperature warning"),
    flag(22, "vs_off_low_battery_warning", "VS off: low battery warning"),
    flag(23, "vs_off_overload_warning", "VS off: overload warning"),
    flag(24, "vs_off_ripple_warning", "VS off: ripple warning"),
    flag(25, "vs_on_general_failure", "VS on: general failure"),
    flag(26, "vs_inverted", "VS inverted"),
    number(52, "vs2_on_load_high", "VS2 on: load high", Current),
    number(53, "vs2_on_load_high_time", "VS2 on: load high time", Duration),
    number(54, "vs2_on_battery_low", "VS2 on: battery low", Voltage),
    number(55, "vs2_on_battery_low_time", "VS2 on: battery low time", Duration),
    number(56, "vs2_off_load_low", "VS2 off: load low", Current),
    number(57, "vs2_off_load_low_time", "VS2 off: load low time", Duration),
    Setting {
        form: Form::VoltageOrEvent,
        ..number(58, "vs2_off_battery_high", "VS2 off: battery high", Voltage)
    },
    choice(58, Form::Event, "vs2_off_battery_event", "VS2 off: battery event", EVENTS),
    number(59, "vs2_off_battery_high_time", "VS2 off: battery high time", Duration),
    flag(32, "vs2_off_ac1_available", "VS2 off: AC 1 available"),
    flag(33, "vs2_inverted", "VS2 inverted"),
    // These two shift the output frequency.
    flag(34, "vs_sets_inverter_period", "VS sets the inverter period").dangerous(),
    number(62, "vs_inverter_period", "VS inverter period", Other).dangerous(),
];
