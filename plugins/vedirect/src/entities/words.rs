//! The words for codes and bits. TEXT and HEX use the same numbers.

type Words = &'static [(i64, &'static str)];

pub const STATES: Words = &[
    (0, "off"), (1, "low_power"), (2, "fault"), (3, "bulk"), (4, "absorption"), (5, "float"), (6, "storage"),
    (7, "equalize"), (8, "pass_through"), (9, "inverting"), (10, "assisting"), (11, "power_supply"),
    (244, "sustain"), (245, "starting"), (246, "repeated_absorption"), (247, "auto_equalize"),
    (248, "battery_safe"), (249, "load_detect"), (250, "blocked"), (252, "external_control"),
];

pub const TRACKER_MODES: Words = &[(0, "off"), (1, "limited"), (2, "tracking")];

pub const MODES: Words = &[
    (0, "off"), (1, "charger_on"), (2, "inverter_on"), (3, "on"), (4, "off"), (5, "eco"), (253, "hibernate"),
];

pub const INVERTER_MODES: Words = &[(2, "on"), (4, "off"), (5, "eco"), (253, "hibernate")];

pub const MONITOR_MODES: Words = &[
    (-9, "solar_charger"), (-8, "wind_turbine"), (-7, "shaft_generator"), (-6, "alternator"),
    (-5, "fuel_cell"), (-4, "water_generator"), (-3, "dc_dc_charger"), (-2, "ac_charger"),
    (-1, "generic_source"), (0, "battery_monitor"), (1, "generic_load"), (2, "electric_drive"), (3, "fridge"),
    (4, "water_pump"), (5, "bilge_pump"), (6, "dc_system"), (7, "inverter"), (8, "water_heater"),
];

pub const ALARM_BITS: Words = &[
    (0, "low_voltage"), (1, "high_voltage"), (2, "low_state_of_charge"), (3, "low_starter_voltage"),
    (4, "high_starter_voltage"), (5, "low_temperature"), (6, "high_temperature"), (7, "midpoint_voltage"),
    (8, "overload"), (9, "dc_ripple"), (10, "low_ac_output_voltage"), (11, "high_ac_output_voltage"),
    (12, "short_circuit"), (13, "bms_lockout"),
];

pub const OFF_BITS: Words = &[
    (0, "no_input_power"), (1, "power_switch"), (2, "switched_off"), (3, "remote_input"), (4, "protection"),
    (5, "pay_as_you_go"), (6, "bms"), (7, "engine_shutdown"), (8, "analyzing_input"), (9, "battery_cold"),
];

pub const LOAD_OFF_BITS: Words = &[
    (0, "battery_low"), (1, "short_circuit"), (2, "timer"), (3, "remote_input"), (4, "pay_as_you_go"),
    (7, "starting"),
];

pub const BLUETOOTH_BITS: Words = &[(0, "can_be_switched_off"), (1, "switching_off_is_permanent")];

pub const ERRORS: Words = &[
    (0, "no_error"), (1, "battery_hot"), (2, "battery_voltage_high"), (3, "temperature_sensor"),
    (4, "temperature_sensor"), (5, "temperature_sensor"), (6, "voltage_sense"), (7, "voltage_sense"),
    (8, "voltage_sense"), (11, "battery_ripple"), (14, "battery_cold"),
    (17, "charger_hot"), (18, "overcurrent"), (19, "current_reversed"), (20, "bulk_time_exceeded"),
    (21, "current_sensor"), (22, "internal_temperature_sensor"), (23, "internal_temperature_sensor"),
    (24, "fan"), (26, "terminals_hot"), (27, "short_circuit"), (28, "converter"), (29, "overcharge"),
    (33, "input_voltage_high"), (34, "input_current_high"), (35, "input_power_high"),
    (38, "input_shutdown_battery_voltage"), (39, "input_shutdown_current"), (40, "input_shutdown_failed"),
    (41, "pv_insulation"), (42, "ground_fault"), (43, "ground_relay"), (50, "overload"), (51, "inverter_hot"),
    (52, "peak_current"), (53, "output_level"), (54, "output_level"), (55, "inverter_self_test"),
    (56, "inverter_self_test"), (57, "ac_on_output"), (58, "inverter_self_test"),
    (65, "device_lost"), (66, "incompatible_device"), (67, "bms_lost"), (68, "network_misconfigured"),
    (69, "network_misconfigured"), (70, "network_misconfigured"), (71, "network_misconfigured"),
    (80, "pv_shutdown"), (81, "pv_shutdown"), (82, "pv_shutdown"), (83, "pv_shutdown"), (84, "pv_shutdown"),
    (85, "pv_shutdown"), (86, "pv_shutdown"), (87, "pv_shutdown"),
    (114, "cpu_hot"), (116, "calibration_lost"), (117, "wrong_firmware"), (119, "settings_invalid"),
    (120, "reference_voltage"), (121, "tester"),
    (150, "battery_hot_warning"), (151, "battery_cold_warning"), (160, "derating_warning"),
    (161, "short_circuit_warning"), (162, "converter_warning"),
    (200, "internal"), (201, "internal"), (202, "internal"), (203, "internal"), (204, "internal"),
    (205, "internal"), (206, "internal"), (207, "internal"), (208, "internal"), (209, "internal"),
    (210, "internal"), (211, "internal"), (212, "internal"), (213, "internal"), (214, "internal"),
    (215, "internal"), (255, "unknown_error"),
];

pub const BATTERY_TYPES: Words = &[
    (1, "preset_1"), (2, "preset_2"), (3, "preset_3"), (4, "preset_4"), (5, "preset_5"), (6, "preset_6"),
    (7, "preset_7"), (8, "preset_8"), (255, "user_defined"),
];

pub const FUNCTIONS: Words = &[(0, "charger"), (1, "power_supply")];

pub const LOAD_MODES: Words = &[
    (0, "off"), (1, "automatic"), (2, "conventional_1"), (3, "conventional_2"), (4, "on"), (5, "user_1"),
    (6, "user_2"), (7, "energy_selector"),
];

pub const MPPT_RELAY_MODES: Words = &[
    (0, "off"), (1, "pv_voltage_high"), (2, "hot"), (3, "battery_low"), (4, "equalizing"), (5, "error"),
    (6, "cold"), (7, "battery_high"), (8, "float_or_storage"), (9, "day"), (10, "load_output"),
];

pub const BMV_RELAY_MODES: Words = &[(0, "default"), (1, "charger"), (2, "remote")];

pub const INVERTER_RELAY_MODES: Words =
    &[(0, "alarm"), (2, "remote"), (3, "off"), (4, "inverting"), (5, "battery_low"), (6, "fan")];

pub const AUX_INPUTS: Words = &[(0, "starter"), (1, "midpoint"), (2, "temperature")];

pub const FREQUENCIES: Words = &[(0, "60_hz"), (1, "50_hz")];
