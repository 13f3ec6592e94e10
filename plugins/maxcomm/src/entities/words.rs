//! The codes of `SYS` and the bits of `SAL`.

#[rustfmt::skip]
pub const STATES: &[(i64, &str)] = &[
    (20000, "no_communication"), (20001, "running"), (20002, "too_little_sun"), (20003, "starting"),
    (20004, "at_mpp"), (20005, "fan_on"), (20006, "at_maximum_power"), (20007, "limited_by_temperature"),
    (20008, "feeding_grid"), (20009, "dc_current_limited"), (20010, "ac_current_limited"),
    (20011, "test_mode"), (20012, "remote_controlled"), (20013, "restart_delay"),
    (20014, "limited_externally"), (20015, "limited_by_frequency"), (20016, "limited_after_restart"),
    (20017, "booting"), (20018, "too_little_power_to_boot"), (20019, "too_little_power"),
    (20021, "not_initialized"), (20022, "disabled"), (20023, "idle"), (20024, "power_unit_not_ready"),
    (20050, "firmware_update"), (20105, "dc_insulation_fault"), (20106, "dc_insulation_fault"),
    (20109, "dc_voltage_high"), (20114, "leakage_current"), (20115, "no_grid"),
    (20116, "grid_frequency_high"), (20117, "grid_frequency_low"), (20118, "grid_fault"),
    (20119, "grid_voltage_mean_high"), (20122, "grid_voltage_high"), (20123, "grid_voltage_low"),
    (20124, "too_hot"), (20126, "external_input_1"), (20127, "external_input_2"),
    (20129, "wrong_phase_order"), (20131, "main_switch_off"), (20134, "fan_fault"),
    (20145, "grid_frequency_changing_too_fast"), (20150, "leakage_current_step"),
    (20151, "leakage_current_step"), (20154, "shutdown_1"), (20155, "shutdown_2"),
    (20157, "dc_insulation_fault"), (20164, "leakage_current"), (20165, "no_grid"),
    (20166, "grid_frequency_high"), (20167, "grid_frequency_low"), (20168, "grid_fault"),
    (20169, "grid_voltage_mean_high"), (20172, "grid_voltage_high"), (20173, "grid_voltage_low"),
    (20176, "wrong_dc_polarity"), (20180, "dc_voltage_low"), (20181, "blocked_externally"),
    (20189, "l_and_n_swapped"), (20190, "yield_below_average"), (20191, "limitation_fault"),
    (20999, "device_error"),
];

/// The states in which an inverter is about to lose its supply for want of light.
pub const DUSK_STATES: [u32; 3] = [20002, 20018, 20019];

#[rustfmt::skip]
pub const ALARMS: &[(i64, &str)] = &[
    (0, "external_fault_1"), (1, "dc_insulation"), (2, "earth_leakage"), (3, "midpoint_earth_fuse"),
    (4, "external_alarm_2"), (5, "long_temperature_limiting"), (6, "ac_feed_fault"), (7, "external_alarm_4"),
    (8, "fan"), (9, "fuse"), (10, "temperature_sensor"), (11, "alarm_12"), (12, "alarm_13"), (13, "alarm_14"),
    (14, "alarm_15"), (15, "alarm_16"), (16, "alarm_17"),
];

pub fn is_fault(state: u32) -> bool {
    matches!(state, 20101..=20199 | 20999)
}

/// A state in a line of text, with its number.
pub fn state_word(state: u32) -> String {
    match STATES.iter().find(|(code, _)| *code == i64::from(state)) {
        Some((_, word)) => format!("{} ({state})", word.replace('_', " ")),
        None if is_fault(state) => format!("device error ({state})"),
        None => format!("state {state}"),
    }
}
