//! The codes and bits of the registers, and the device types.

type Words = &'static [(i64, &'static str)];

#[rustfmt::skip]
pub const STATES: Words = &[
    (0, "standby"), (1, "mains_charge_starting"), (2, "inverter_starting"), (3, "inverting"), (4, "bypass"),
    (5, "bypass_charging"), (6, "fault"), (7, "commissioning"),
];

pub const MODES: Words =
    &[(0, "smart"), (1, "battery_priority"), (2, "mains_priority"), (3, "energy_saving")];

pub const MAINS_CHARGE_STAGES: Words = &[(0, "standby"), (1, "constant_current"), (2, "boost"), (3, "full")];

pub const PV_CHARGE_STAGES: Words = &[(0, "off"), (1, "mppt"), (2, "boost"), (3, "float"), (4, "equalize")];

pub const BATTERY_TYPES: Words =
    &[(0, "lead_acid"), (1, "gel"), (2, "ternary_lithium"), (3, "lithium_iron_phosphate"), (4, "custom")];

pub const FREQUENCIES: Words = &[(0, "50_hz"), (1, "60_hz")];

pub const AC_SOURCES: Words = &[(0, "grid"), (1, "generator")];

/// Fault code 1. The document calls bit 10 over-voltage, but real units set it on a low battery.
#[rustfmt::skip]
pub const FAULTS: Words = &[
    (0, "battery_over_voltage"), (1, "battery_too_hot"), (2, "charge_over_current"),
    (3, "charge_soft_start_failed"), (4, "inverter_soft_over_current"), (5, "inverter_too_hot"),
    (6, "inverter_short_circuit"), (7, "output_overload"), (8, "memory_error"),
    (9, "inverter_soft_start_failed"), (10, "battery_under_voltage"), (11, "inverter_over_voltage"),
    (12, "serial_communication_failed"), (13, "inverter_hard_over_current"), (14, "heat_sink_sensor_failed"),
    (15, "transformer_too_hot"),
];

/// Fault code 2. The document calls bit 1 over-voltage, but real units set it without mains.
#[rustfmt::skip]
pub const ALARMS: Words = &[
    (0, "ac_input_over_voltage"), (1, "ac_input_under_voltage"), (2, "battery_slightly_low"),
    (3, "inverter_relay_failed"), (4, "bypass_relay_failed"), (5, "battery_sensor_failed"),
    (6, "can_communication_failed"), (7, "bus_over_voltage"), (8, "bus_under_voltage"),
    (9, "inverter_current_zero_point"), (10, "inverter_voltage_zero_point"), (11, "load_voltage_zero_point"),
    (12, "mains_zero_point"), (15, "manual_fault"),
];

/// The document repeats bit 0 at bit 11, which in the maker's charge controllers is under-voltage.
#[rustfmt::skip]
pub const PV_FAULTS: Words = &[
    (0, "battery_over_voltage"), (1, "battery_not_connected"), (2, "pv_over_voltage"),
    (3, "controller_short_circuit"), (4, "charge_over_current"), (5, "controller_too_hot"),
    (6, "battery_too_hot"), (7, "output_overload"), (8, "memory_error"), (11, "battery_under_voltage"),
    (12, "controller_sensor_failed"), (13, "battery_sensor_failed"), (14, "pv_under_voltage"),
];

/// Each type byte with its product, and whether the register map fits it.
const DEVICE_TYPES: &[(u8, &str, bool)] = &[
    (0x11, "all-in-one inverter", true),
    (0x21, "MPPT controller", false),
    (0x22, "PWM controller", false),
    (0x23, "mains complementary controller", false),
    (0x31, "inverter", true),
    (0x32, "mains hybrid inverter", true),
    (0x41, "wind and solar controller", false),
];

pub struct DeviceType(pub u8);

impl DeviceType {
    /// The product's name if the register map fits it, and otherwise what to tell the user.
    pub fn inverter(&self) -> Result<&'static str, String> {
        let known = DEVICE_TYPES.iter().find(|(code, ..)| *code == self.0);
        match known.map_or(("device of an unknown kind", false), |(_, name, fits)| (*name, *fits)) {
            (name, true) => Ok(name),
            (name, false) => Err(format!(
                "this is a JNGE {name} (type 0x{:02X}), whose registers differ from an inverter's. The driver \
                 serves types 0x11, 0x31 and 0x32: check the address.",
                self.0
            )),
        }
    }
}
