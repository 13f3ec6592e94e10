//! The table: each key on the wire, how to read it, and what it means.

mod history;
mod models;
mod words;

use std::time::Duration;

use busloom_plugin_api::Quantity::{
    self, Current, Energy, Frequency, Irradiance, Other, Percent, Power, Temperature, Voltage,
};
use busloom_plugin_api::{Entity, Role};

pub use models::model;
pub use words::{DUSK_STATES, is_fault, state_word};

/// Every device has it. It is asked on its own, so that its answer cannot be taken for another.
pub const TYPE: &str = "TYP";
pub const SET_CLOCK: Entity = Entity::button("set_clock", "Set clock to local time").detail();
pub const CLEAR_COUNTERS: Entity =
    Entity::button("clear_counters", "Clear all energy counters").hidden().dangerous();

/// How the text after `=` becomes a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// The first number, times the row's scale, plus its offset.
    Number,
    /// An unsigned temperature, which makes no sense in frost.
    HeatSink,
    /// Years since 2000.
    Year,
    /// A frequency, from its period in µs.
    Period,
    /// Whether a state code stands for a fault.
    Fault,
    Date,
    Time,
    Moment,
    /// `date,seconds,state code`
    Event,
    /// `date,energy,peak power,hours`
    Record,
    /// No value: the key only shows that the device can do this.
    Button,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    EachPoll,
    Slow,
    Rare,
    /// Only with the option `history`.
    History,
}

impl Pace {
    pub const fn period(self) -> Duration {
        Duration::from_secs(match self {
            Pace::EachPoll => 0,
            Pace::Slow => 60,
            Pace::Rare | Pace::History => 600,
        })
    }
}

/// What else must be true of the device for a row to apply.
#[derive(Clone, Copy, Debug)]
pub enum Only {
    Always,
    With(&'static str),
    Without(&'static str),
    /// That key has been above 0. Inverters with one tracker answer 0 for the others.
    Using(&'static str),
}

#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub wire: &'static str,
    pub entity: Entity<'static>,
    pub form: Form,
    pub scale: f64,
    pub offset: f64,
    pub pace: Pace,
    pub only: Only,
}

const fn row(wire: &'static str, entity: Entity<'static>) -> Row {
    Row {
        wire,
        entity,
        form: Form::Number,
        scale: 1.0,
        offset: 0.0,
        pace: Pace::EachPoll,
        only: Only::Always,
    }
}

/// One of the document's "network variables": a quantity with its resolution.
#[derive(Clone, Copy)]
struct Variable {
    quantity: Quantity,
    scale: f64,
    precision: u32,
    unit: &'static str,
}

const fn variable(quantity: Quantity, scale: f64, precision: u32) -> Variable {
    Variable { quantity, scale, precision, unit: "" }
}

const VOLTS: Variable = variable(Voltage, 0.1, 1);
const AMPS: Variable = variable(Current, 0.01, 2);
const WATTS: Variable = variable(Power, 0.5, 1);
const HERTZ: Variable = variable(Frequency, 0.01, 2);
const FINE_KWH: Variable = variable(Energy, 0.1, 1);
const KWH: Variable = variable(Energy, 1.0, 0);
const CELSIUS: Variable = variable(Temperature, 1.0, 0);
const HOURS: Variable = variable(Quantity::Duration, 3600.0, 0);
const PLAIN: Variable = variable(Other, 1.0, 0);
const SOLAR_KWH: Variable = Variable { unit: "kWh/m²", ..variable(Other, 0.1, 1) };

const fn number(wire: &'static str, key: &'static str, name: &'static str, variable: Variable) -> Row {
    let entity = Entity::number(key, name, variable.quantity, variable.precision).unit(variable.unit);
    Row { scale: variable.scale, ..row(wire, entity.detail()) }
}

/// A number on the device's first screen.
const fn headline(wire: &'static str, key: &'static str, name: &'static str, variable: Variable) -> Row {
    let entity = Entity::number(key, name, variable.quantity, variable.precision).unit(variable.unit);
    Row { entity, ..number(wire, key, name, variable) }
}

const fn text(wire: &'static str, key: &'static str, name: &'static str, form: Form) -> Row {
    row(wire, Entity::text(key, name).fact()).form(form).slow().hidden()
}

/// A setting that replaces a counter's value. The counter is another entity, so that it keeps its statistics.
const fn overwrite(wire: &'static str, key: &'static str, name: &'static str, variable: Variable) -> Row {
    let row = number(wire, key, name, variable).slow().hidden().setting(0, i32::MAX as u32);
    Row { entity: row.entity.dangerous(), ..row }
}

impl Row {
    const fn form(self, form: Form) -> Row {
        Row { form, ..self }
    }

    const fn offset(self, offset: f64) -> Row {
        Row { offset, ..self }
    }

    const fn only(self, only: Only) -> Row {
        Row { only, ..self }
    }

    const fn slow(self) -> Row {
        Row { pace: Pace::Slow, ..self }
    }

    const fn hidden(self) -> Row {
        Row { entity: self.entity.hidden(), ..self }
    }

    const fn counter(self) -> Row {
        Row { entity: self.entity.counter(), ..self }
    }

    const fn resets(self) -> Row {
        Row { entity: self.entity.resetting_counter(), ..self }
    }

    const fn fact(self) -> Row {
        Row { entity: self.entity.fact(), pace: Pace::Rare, ..self }
    }

    /// The range is in digits on the wire.
    const fn setting(self, min: u32, max: u32) -> Row {
        let (min, max) = (min as f64 * self.scale + self.offset, max as f64 * self.scale + self.offset);
        Row { entity: self.entity.setting().range(min, max).step(self.scale).wears_flash(), ..self }
    }
}

const SINGLE_PHASE: Only = Only::Without("UL2");
const SECOND_TRACKER: Only = Only::Using("UD02");
const THIRD_TRACKER: Only = Only::Using("UD03");

/// A key may have several rows, and the first gives its pace. Keys are asked in this order, so one that a row
/// depends on must come before it, or with it among the first fifteen.
#[rustfmt::skip]
const READINGS: &[Row] = &[
    headline("PAC", "ac_output_power", "AC output power", WATTS),
    row("SYS", Entity::choice("state", "State", words::STATES)),
    row("SYS", Entity::boolean("fault", "Fault").problem()).form(Form::Fault),
    row("SAL", Entity::flags("alarms", "Alarms", words::ALARMS)),
    headline("KDY", "yield_today", "Yield today", FINE_KWH).resets(),
    headline("KT0", "yield_total", "Yield total", KWH).counter(),
    headline("UL1", "ac_output_voltage", "AC output voltage", VOLTS).only(SINGLE_PHASE),
    number("UL1", "ac_output_voltage_l1", "AC output voltage L1", VOLTS).only(Only::With("UL2")),
    number("UL2", "ac_output_voltage_l2", "AC output voltage L2", VOLTS),
    number("UL3", "ac_output_voltage_l3", "AC output voltage L3", VOLTS),
    number("IL1", "ac_output_current", "AC output current", AMPS).only(SINGLE_PHASE),
    number("IL1", "ac_output_current_l1", "AC output current L1", AMPS).only(Only::With("UL2")),
    number("IL2", "ac_output_current_l2", "AC output current L2", AMPS),
    number("IL3", "ac_output_current_l3", "AC output current L3", AMPS),
    headline("PDC", "pv_power", "PV power", WATTS),
    number("UDC", "pv_voltage", "PV voltage", VOLTS),
    number("IDC", "pv_current", "PV current", AMPS),
    number("TNF", "ac_output_frequency", "AC output frequency", HERTZ),
    number("TNP", "ac_output_frequency", "AC output frequency", HERTZ).form(Form::Period).only(Only::Without("TNF")),
    number("TNP", "grid_period", "Grid period", Variable { unit: "µs", ..PLAIN }).hidden(),
    headline("TKK", "temperature", "Temperature", CELSIUS).form(Form::HeatSink),
    number("PRL", "relative_power", "Share of installed power", variable(Percent, 1.0, 0)),
    number("UD01", "pv_voltage_1", "PV 1 voltage", VOLTS),
    number("ID01", "pv_current_1", "PV 1 current", AMPS),
    number("PD01", "pv_power_1", "PV 1 power", WATTS),
    number("UD02", "pv_voltage_2", "PV 2 voltage", VOLTS).only(SECOND_TRACKER),
    number("ID02", "pv_current_2", "PV 2 current", AMPS).only(SECOND_TRACKER),
    number("PD02", "pv_power_2", "PV 2 power", WATTS).only(SECOND_TRACKER),
    number("UD03", "pv_voltage_3", "PV 3 voltage", VOLTS).only(THIRD_TRACKER),
    number("ID03", "pv_current_3", "PV 3 current", AMPS).only(THIRD_TRACKER),
    number("PD03", "pv_power_3", "PV 3 power", WATTS).only(THIRD_TRACKER),

    headline("RAD", "irradiance", "Irradiance", variable(Irradiance, 1.0, 0)),
    headline("TSZ", "cell_temperature", "Solar cell temperature", CELSIUS).offset(-32767.0),
    headline("RDY", "irradiation_today", "Irradiation today", SOLAR_KWH).resets(),
    headline("I1P", "pulse_power_1", "Pulse counter 1 power", WATTS),
    headline("I1D", "pulse_energy_today_1", "Pulse counter 1 today", FINE_KWH).resets(),
    headline("I1T", "pulse_energy_total_1", "Pulse counter 1 total", FINE_KWH).counter(),
    headline("I2P", "pulse_power_2", "Pulse counter 2 power", WATTS),
    headline("I2D", "pulse_energy_today_2", "Pulse counter 2 today", FINE_KWH).resets(),
    headline("I2T", "pulse_energy_total_2", "Pulse counter 2 total", FINE_KWH).counter(),

    number("DIN", "serial_number", "Serial number", PLAIN).fact().hidden(),
    number("SWV", "software_version", "Software version", PLAIN).fact().hidden(),
    number("BDN", "software_build", "Software build", PLAIN).fact().hidden(),
    number("PIN", "installed_power", "Installed power", WATTS).slow().setting(0, i32::MAX as u32),
    number("KMT", "yield_this_month", "Yield this month", KWH).slow().resets(),
    number("KYR", "yield_this_year", "Yield this year", KWH).slow().resets(),
    number("KLD", "yield_yesterday", "Yield yesterday", FINE_KWH).fact(),
    number("KLM", "yield_last_month", "Yield last month", KWH).fact(),
    number("KLY", "yield_last_year", "Yield last year", KWH).fact(),
    number("KHR", "operating_time", "Operating time", HOURS).slow().counter(),
    number("CAC", "starts", "Starts", PLAIN).slow().counter().hidden(),
    number("TK2", "temperature_2", "Temperature 2", CELSIUS).slow().form(Form::HeatSink),
    number("TK3", "temperature_3", "Temperature 3", CELSIUS).slow().form(Form::HeatSink),
    number("UGD", "earth_voltage", "Voltage to earth", VOLTS).slow().hidden(),
    number("RYR", "irradiation_this_year", "Irradiation this year", SOLAR_KWH).slow().resets(),
    number("RT0", "irradiation_total", "Irradiation total", SOLAR_KWH).slow().counter(),
    number("I1Y", "pulse_energy_this_year_1", "Pulse counter 1 this year", FINE_KWH).slow().resets(),
    number("I2Y", "pulse_energy_this_year_2", "Pulse counter 2 this year", FINE_KWH).slow().resets(),
    number("I1S", "pulse_scale_1", "Pulse counter 1 scaling", PLAIN).slow().setting(0, 0xFFFF),
    number("I2S", "pulse_scale_2", "Pulse counter 2 scaling", PLAIN).slow().setting(0, 0xFFFF),

    text("SDAT", "clock", "Clock", Form::Moment),
    text("DATE", "clock_date", "Clock date", Form::Date),
    text("TIME", "clock_time", "Clock time", Form::Time),
    number("DYR", "clock_year", "Clock year", PLAIN).form(Form::Year).offset(2000.0).slow().hidden().setting(0, 99),
    number("DMT", "clock_month", "Clock month", PLAIN).slow().hidden().setting(1, 12),
    number("DDY", "clock_day", "Clock day", PLAIN).slow().hidden().setting(1, 31),
    number("THR", "clock_hour", "Clock hour", PLAIN).slow().hidden().setting(0, 23),
    number("TMI", "clock_minute", "Clock minute", PLAIN).slow().hidden().setting(0, 59),
    row("SDAT", SET_CLOCK).form(Form::Button),
    row("TIME", SET_CLOCK).form(Form::Button),
    row("TMI", SET_CLOCK).form(Form::Button),

    text("FDAT", "first_start", "First start", Form::Moment).fact(),
    number("PAM", "ac_output_power_limit", "AC output power limit", WATTS).fact().hidden(),
    number("ULH", "grid_voltage_max", "Highest grid voltage allowed", VOLTS).fact().hidden(),
    number("ULL", "grid_voltage_min", "Lowest grid voltage allowed", VOLTS).fact().hidden(),
    number("UMX", "grid_voltage_mean_max", "Highest 10-minute grid voltage allowed", VOLTS).fact().hidden(),
    number("TNH", "grid_frequency_max", "Highest grid frequency allowed", HERTZ).fact().hidden(),
    number("TNL", "grid_frequency_min", "Lowest grid frequency allowed", HERTZ).fact().hidden(),
    number("ADR", "bus_address", "Bus address", PLAIN).fact().hidden(),

    overwrite("KDY", "set_yield_today", "Overwrite yield today", FINE_KWH),
    overwrite("KMT", "set_yield_this_month", "Overwrite yield this month", KWH),
    overwrite("KYR", "set_yield_this_year", "Overwrite yield this year", KWH),
    overwrite("KT0", "set_yield_total", "Overwrite yield total", KWH),
    overwrite("KHR", "set_operating_time", "Overwrite operating time", HOURS),
    overwrite("RDY", "set_irradiation_today", "Overwrite irradiation today", SOLAR_KWH),
    overwrite("RYR", "set_irradiation_this_year", "Overwrite irradiation this year", SOLAR_KWH),
    overwrite("RT0", "set_irradiation_total", "Overwrite irradiation total", SOLAR_KWH),
    overwrite("I1D", "set_pulse_energy_today_1", "Overwrite pulse counter 1 today", FINE_KWH),
    overwrite("I1Y", "set_pulse_energy_this_year_1", "Overwrite pulse counter 1 this year", FINE_KWH),
    overwrite("I1T", "set_pulse_energy_total_1", "Overwrite pulse counter 1 total", FINE_KWH),
    overwrite("I2D", "set_pulse_energy_today_2", "Overwrite pulse counter 2 today", FINE_KWH),
    overwrite("I2Y", "set_pulse_energy_this_year_2", "Overwrite pulse counter 2 this year", FINE_KWH),
    overwrite("I2T", "set_pulse_energy_total_2", "Overwrite pulse counter 2 total", FINE_KWH),
    row("KT0", CLEAR_COUNTERS).form(Form::Button),
];

pub fn rows() -> impl Iterator<Item = &'static Row> {
    READINGS.iter().chain(history::ROWS.iter().copied().flatten())
}

/// The first row of a key on the wire.
pub fn by_wire(wire: &str) -> Option<&'static Row> {
    rows().find(|row| row.wire == wire)
}

/// The numeric setting with this entity key.
pub fn setting(key: &str) -> Option<&'static Row> {
    rows().find(|row| row.entity.key == key && row.entity.role == Role::Setting && row.form != Form::Button)
}

pub fn catalogue() -> Vec<Entity<'static>> {
    let mut entities: Vec<_> = rows().map(|row| row.entity).collect();
    entities.dedup_by_key(|entity| entity.key);
    entities
}
