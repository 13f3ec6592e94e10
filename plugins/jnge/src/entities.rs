//! The table: each register, how to read it, and what it means.

mod words;

use busloom_plugin_api::Quantity::{
    ApparentPower, Current, Duration, Energy, Frequency, Other, Power, Temperature, Voltage,
};
use busloom_plugin_api::{Entity, Quantity, Role};

pub use words::DeviceType;

pub const MAINS_FREQUENCY: u16 = 0x100A;
pub const STATE: u16 = 0x100C;
pub const RATED_POWER: u16 = 0x1017;
pub const VERSION: u16 = 0x101B;
pub const ALARMS: u16 = 0x101D;
pub const ADDRESS: u16 = 0x1031;
pub const BYPASS_LOW: u16 = 0x1033;
pub const BYPASS_HIGH: u16 = 0x1035;
pub const START_VOLTAGE: u16 = 0x1037;
pub const STOP_VOLTAGE: u16 = 0x1038;
pub const PV_REGISTERS: std::ops::RangeInclusive<u16> = 0x101E..=0x1023;

pub const PV_YIELD: Entity = Entity::energy_of("yield_total", "Yield total", "pv_power");
pub const FACTORY_RESET: Entity = Entity::button("factory_reset", "Factory reset").hidden().dangerous();

/// How a register becomes a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// A number times the row's scale, a code, a mask or a boolean, as the entity's kind says.
    Plain,
    Signed,
    /// The high word, followed by the low one.
    Wide,
    /// The known inverters leave it at 0, which is no value.
    UnlessZero,
    /// Signed, and without a sensor no value.
    BatterySensor,
    /// The inverter's frequency, which in bypass gives way to that of the mains.
    OutputFrequency,
    /// Whether the state is the fault state.
    Fault,
}

#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub register: u16,
    pub entity: Entity<'static>,
    pub form: Form,
    pub scale: f64,
    /// Only an inverter with a PV charger has it.
    pub needs_pv: bool,
}

const fn row(register: u16, entity: Entity<'static>) -> Row {
    Row { register, entity, form: Form::Plain, scale: 1.0, needs_pv: false }
}

/// The register holds the value without its decimal point.
const fn number(
    register: u16,
    key: &'static str,
    name: &'static str,
    quantity: Quantity,
    decimals: u32,
) -> Row {
    Row {
        scale: 1.0 / 10u32.pow(decimals) as f64,
        ..row(register, Entity::number(key, name, quantity, decimals))
    }
}

const fn volts(register: u16, key: &'static str, name: &'static str) -> Row {
    number(register, key, name, Voltage, 1)
}

/// The inverter tells neither its nominal voltage nor a safe range.
const fn battery_volts(register: u16, key: &'static str, name: &'static str) -> Row {
    volts(register, key, name).range(0.0, 6553.5).needs_limits()
}

const fn bypass_volts(register: u16, key: &'static str, name: &'static str) -> Row {
    volts(register, key, name).range(50.0, 350.0).dangerous()
}

impl Row {
    const fn with(self, entity: Entity<'static>) -> Row {
        Row { entity, ..self }
    }

    const fn form(self, form: Form) -> Row {
        Row { form, ..self }
    }

    const fn pv(self) -> Row {
        Row { needs_pv: true, ..self }
    }

    const fn unit(self, unit: &'static str) -> Row {
        self.with(self.entity.unit(unit))
    }

    const fn hours(self) -> Row {
        Row { scale: 3600.0, ..self.with(self.entity.step(3600.0)) }
    }

    const fn detail(self) -> Row {
        self.with(self.entity.detail())
    }

    const fn hidden(self) -> Row {
        self.with(self.entity.hidden())
    }

    const fn counter(self) -> Row {
        self.with(self.entity.counter())
    }

    const fn fact(self) -> Row {
        self.with(self.entity.fact().hidden())
    }

    const fn setting(self) -> Row {
        self.with(self.entity.setting().wears_flash())
    }

    const fn range(self, min: f64, max: f64) -> Row {
        self.with(self.entity.range(min, max)).setting().detail()
    }

    const fn needs_limits(self) -> Row {
        self.with(self.entity.needs_limits())
    }

    const fn dangerous(self) -> Row {
        self.with(self.entity.dangerous())
    }
}

#[rustfmt::skip]
pub const ROWS: &[Row] = &[
    volts(0x1000, "inverter_voltage", "Inverter voltage").hidden(),
    volts(0x1001, "ac_input_voltage", "AC input voltage"),
    volts(0x1002, "ac_output_voltage", "AC output voltage"),
    number(0x1003, "inverter_frequency", "Inverter frequency", Frequency, 2).hidden(),
    number(0x1003, "ac_output_frequency", "AC output frequency", Frequency, 2).form(Form::OutputFrequency).detail(),
    row(0x1004, Entity::choice("active_mode", "Active mode", words::MODES)).hidden(),
    number(0x1005, "ac_output_current", "AC output current", Current, 2).detail(),
    volts(0x1006, "battery_voltage", "Battery voltage"),
    number(0x1007, "temperature", "Temperature", Temperature, 1).form(Form::Signed).detail(),
    row(0x1008, Entity::choice("mains_charge_stage", "Mains charge stage", words::MAINS_CHARGE_STAGES)).detail(),
    number(0x1009, "mains_charge_current", "Mains charge current", Current, 2).detail(),
    number(MAINS_FREQUENCY, "ac_input_frequency", "AC input frequency", Frequency, 2).detail(),
    row(0x100B, Entity::boolean("pv_fan", "PV charger fan")).pv().hidden(),
    row(STATE, Entity::choice("state", "State", words::STATES)),
    row(STATE, Entity::boolean("fault", "Fault").problem()).form(Form::Fault),
    number(0x100D, "status_word", "Status word", Other, 0).fact(),
    number(0x100E, "ac_output_energy", "AC output energy", Energy, 1).form(Form::Wide).counter(),
    number(0x1010, "ac_output_power", "AC output power", Power, 0),
    number(0x1011, "active_battery_strings", "Active battery cells or blocks", Other, 0).fact(),
    row(0x1012, Entity::choice("active_battery_type", "Active battery type", words::BATTERY_TYPES)).hidden(),
    number(0x1013, "compensation_voltage", "Temperature compensation voltage", Voltage, 3).hidden(),
    number(0x1014, "battery_temperature", "Battery temperature", Temperature, 1).form(Form::BatterySensor).detail(),
    row(0x1015, Entity::choice("nominal_frequency", "Nominal frequency", words::FREQUENCIES)).hidden(),
    row(0x1016, Entity::boolean("inverter_on", "Inverter switched on")).detail(),
    number(RATED_POWER, "rated_power", "Rated power", ApparentPower, 0).fact(),
    volts(0x1018, "nominal_output_voltage", "Nominal output voltage").fact(),
    volts(0x1019, "voltage_level", "Voltage level").form(Form::UnlessZero).fact(),
    number(0x101A, "current_level", "Current level", Current, 2).form(Form::UnlessZero).fact(),
    number(VERSION, "software_version", "Software version", Other, 0).form(Form::UnlessZero).fact(),
    row(0x101C, Entity::flags("faults", "Faults", words::FAULTS)).detail(),
    row(ALARMS, Entity::flags("alarms", "Alarms", words::ALARMS)).detail(),
    row(0x101E, Entity::flags("pv_faults", "PV charger faults", words::PV_FAULTS)).pv().detail(),
    row(0x101F, Entity::boolean("pv_charger_on", "PV charger switched on")).pv().detail(),
    volts(0x1020, "pv_voltage", "PV voltage").pv().detail(),
    // It is measured on the battery's side, so it is not `pv_current`.
    number(0x1021, "pv_charge_current", "PV charge current", Current, 1).pv().detail(),
    row(0x1022, Entity::choice("pv_charge_stage", "PV charge stage", words::PV_CHARGE_STAGES)).pv().detail(),
    number(0x1023, "pv_power", "PV power", Power, 1).pv(),

    battery_volts(0x1024, "over_voltage", "Over-voltage"),
    battery_volts(0x1025, "charge_voltage_limit", "Charge voltage limit"),
    battery_volts(0x1026, "over_voltage_recovery", "Over-voltage recovery"),
    battery_volts(0x1027, "absorption_voltage", "Absorption voltage"),
    battery_volts(0x1028, "absorption_return_voltage", "Absorption return voltage"),
    battery_volts(0x1029, "float_voltage", "Float voltage"),
    battery_volts(0x102A, "over_discharge_voltage", "Over-discharge voltage"),
    battery_volts(0x102B, "under_voltage_recovery", "Under-voltage recovery"),
    battery_volts(0x102C, "under_voltage", "Under-voltage"),
    number(0x102D, "absorption_time", "Absorption time", Duration, 0).hours().range(3600.0, 10800.0).needs_limits(),
    number(0x102E, "temperature_compensation_per_cell", "Temperature compensation per cell", Other, 0)
        .unit("mV/°C/2V").range(0.0, 6.0).needs_limits(),
    number(0x102F, "battery_strings", "Battery cells or blocks", Other, 0).range(1.0, 65535.0).needs_limits(),
    // A choice cannot have limits, and a wrong one ruins a battery as a wrong voltage does.
    row(0x1030, Entity::choice("battery_type", "Battery type", words::BATTERY_TYPES)).setting().detail().dangerous(),
    number(ADDRESS, "bus_address", "Bus address", Other, 0).range(1.0, 254.0).hidden().dangerous(),
    number(0x1032, "option_word", "Option word", Other, 0).fact(),
    bypass_volts(BYPASS_LOW, "bypass_low_voltage", "Bypass low voltage"),
    bypass_volts(0x1034, "bypass_low_voltage_recovery", "Bypass low voltage recovery"),
    bypass_volts(BYPASS_HIGH, "bypass_high_voltage", "Bypass high voltage"),
    bypass_volts(0x1036, "bypass_high_voltage_recovery", "Bypass high voltage recovery"),
    battery_volts(START_VOLTAGE, "inverter_start_voltage", "Inverter start voltage"),
    battery_volts(STOP_VOLTAGE, "inverter_stop_voltage", "Inverter stop voltage"),
    row(0x1039, Entity::boolean("output_enabled", "Output enabled")).setting().detail().dangerous(),
    row(0x103A, Entity::choice("ac_source", "AC source", words::AC_SOURCES)).setting().detail(),
    row(0x103B, Entity::choice("mode", "Mode", words::MODES)).setting(),
    number(0x103C, "energy_saving_on_power", "Energy saving on point", ApparentPower, 0).range(0.0, 10000.0),
    number(0x103D, "energy_saving_off_power", "Energy saving off point", ApparentPower, 0).range(0.0, 10000.0),
    row(0x103E, Entity::boolean("pv_charging", "PV charging")).setting().detail(),
    number(0x103F, "mains_charge_current_limit", "Mains charge current limit", Current, 2).range(0.0, 100.0),
    battery_volts(0x1040, "recharge_voltage", "Recharge voltage"),
    row(0x104A, Entity::boolean("pv_fan_setting", "PV charger fan setting")).pv().hidden(),
];

pub fn setting(key: &str) -> Option<&'static Row> {
    ROWS.iter().find(|row| row.entity.key == key && row.entity.role == Role::Setting)
}

pub fn catalogue() -> impl Iterator<Item = Entity<'static>> {
    ROWS.iter().map(|row| row.entity).chain([PV_YIELD, FACTORY_RESET])
}
