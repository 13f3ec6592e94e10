//! What is written. No other item ever is: some unlisted ones change the grid protection.

use std::time::Duration;

use busloom_plugin_api::Quantity::{self, Current, Frequency, Other, PowerFactor, ReactivePower, Voltage};
use busloom_plugin_api::{Entity, Role, Value};

use crate::frame::{self, Item, Target};
use crate::status::{AUTOMATIC, Mode, PARALLEL, SERIES};

/// How often the agent confirms that "on" is still wanted.
pub const REFRESH: Duration = Duration::from_secs(5);
/// The highest DC current of one module, in mA.
pub const MODULE_CURRENT: i32 = 73_300;
pub const MAX_MODULES: u8 = 48;

/// The codes of every switch but the operational readiness.
pub const DISABLED: i32 = 0xA0;
pub const ENABLED: i32 = 0xA1;
/// The codes of the reactive power mode.
pub const BY_POWER_FACTOR: i32 = 0xA1;
pub const BY_REACTIVE_POWER: i32 = 0xA2;

#[derive(Clone, Copy, PartialEq)]
pub enum Coding {
    Milli,
    Code,
    Switch { on: i32, off: i32 },
}

/// Which device has a setting.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Both,
    Module,
    /// The group has it, but it goes to every module on the bus.
    Bus,
}

#[derive(Clone, Copy)]
pub struct Setting {
    pub item: Item,
    pub entity: Entity<'static>,
    pub coding: Coding,
    pub reach: Reach,
    /// The item for a whole group, where that is another.
    pub group_item: Item,
    /// The modes that take it.
    pub modes: &'static [Mode],
    /// It changes mode, wiring or addressing.
    pub only_while_off: bool,
}

impl PartialEq for Setting {
    fn eq(&self, other: &Setting) -> bool {
        self.item == other.item
    }
}

impl Setting {
    const fn new(item: Item, coding: Coding, entity: Entity<'static>) -> Setting {
        let (entity, modes) = (entity.setting(), Mode::ALL);
        Setting { item, entity, coding, reach: Reach::Both, group_item: item, modes, only_while_off: false }
    }

    const fn switch(item: Item, entity: Entity<'static>) -> Setting {
        Setting::new(item, Coding::Switch { on: ENABLED, off: DISABLED }, entity.detail())
    }

    const fn only_in(self, modes: &'static [Mode]) -> Setting {
        Setting { modes, ..self }
    }

    const fn while_off(self) -> Setting {
        Setting { only_while_off: true, entity: self.entity.dangerous().detail(), ..self }
    }

    /// The setting that this item writes.
    pub fn of(item: Item) -> Option<&'static Setting> {
        SETTINGS.iter().find(|setting| item == setting.item || item == setting.group_item)
    }

    pub fn item_for(&self, target: Target) -> Item {
        if matches!(target, Target::Module(_)) { self.item } else { self.group_item }
    }

    pub fn belongs_to(&self, target: Target) -> bool {
        self.reach != if matches!(target, Target::Module(_)) { Reach::Bus } else { Reach::Module }
    }

    /// Its entity on the group or on a module.
    pub fn entity_for(&self, target: Target) -> Entity<'static> {
        match target {
            Target::Module(_) if *self == CURRENT => {
                self.entity.range(0.0, f64::from(MODULE_CURRENT) / 1000.0).detail()
            }
            Target::Module(_) if *self != OUTPUT => self.entity.detail(),
            _ => self.entity,
        }
    }

    /// Its entity for a role that cannot write.
    pub fn as_reading(&self) -> Entity<'static> {
        let mut entity = if *self == OUTPUT { OUTPUT_STATE } else { self.entity };
        entity.role = Role::Measurement;
        entity
    }

    /// `None` for a value that the entity does not take.
    pub fn encode(&self, value: &Value) -> Option<i32> {
        let Entity { min, max, choices, .. } = self.entity;
        let takes = |number: &f64| match choices {
            [] => (min..=max).contains(number),
            _ => choices.iter().any(|(code, _)| *code as f64 == *number),
        };
        match self.coding {
            Coding::Switch { on, off } => Some(if value.boolean()? { on } else { off }),
            Coding::Code => value.number().filter(takes).map(|code| code as i32),
            Coding::Milli => value.number().filter(takes).map(|number| (number * 1000.0).round() as i32),
        }
    }

    pub fn decode(&self, raw: i32) -> Value {
        match self.coding {
            Coding::Switch { on, off } => (raw == on || raw == off).then_some(raw == on).into(),
            Coding::Code => raw.into(),
            Coding::Milli => (f64::from(raw) / 1000.0).into(),
        }
    }

    /// Whether an answer carries the value that was written. Modules round numbers by one unit.
    pub fn matches(&self, written: i32, answered: i32) -> bool {
        written.abs_diff(answered) <= u32::from(self.coding == Coding::Milli)
    }

    /// A raw value in words, for reasons and log lines.
    pub fn describe(&self, raw: i32) -> String {
        let word = self.entity.choices.iter().find(|(code, _)| *code == i64::from(raw));
        match (word, self.decode(raw)) {
            (Some((_, word)), _) => (*word).into(),
            (_, Value::Boolean(on)) => on.to_string(),
            (_, Value::Number(number)) => number.to_string(),
            _ => format!("code {raw:#X}"),
        }
    }
}

const fn number(key: &'static str, name: &'static str, of: Quantity, min: f64, max: f64) -> Entity<'static> {
    Entity::number(key, name, of, 3).range(min, max).step(0.1)
}

const OUTPUT_STATE: Entity = Entity::boolean("output", "Output");
pub const OUTPUT: Setting = Setting::new(
    frame::READINESS,
    Coding::Switch { on: frame::ON, off: frame::OFF },
    OUTPUT_STATE.held(Some(0.0), REFRESH),
);

pub const VOLTAGE: Setting = Setting {
    group_item: frame::SYSTEM_VOLTAGE,
    ..Setting::new(
        frame::DC_VOLTAGE,
        Coding::Milli,
        number("dc_voltage_setpoint", "DC voltage setpoint", Voltage, 0.0, 1000.0).needs_limits(),
    )
    .only_in(&[Mode::AcDc])
};

/// For a group, the total of its modules. Positive in both directions.
pub const CURRENT: Setting = Setting {
    group_item: frame::SYSTEM_CURRENT,
    ..Setting::new(
        frame::DC_CURRENT,
        Coding::Milli,
        number("dc_current_setpoint", "DC current setpoint", Current, 0.0, 3518.4).needs_limits(),
    )
};

pub const MODE: Setting = Setting::new(
    0x2110,
    Coding::Code,
    Entity::choice(
        "operating_mode",
        "Operating mode",
        &[
            (Mode::AcDc as i64, Mode::AcDc.word()),
            (Mode::OnGrid as i64, Mode::OnGrid.word()),
            (Mode::OffGrid as i64, Mode::OffGrid.word()),
        ],
    )
    .wears_flash(),
)
.while_off();

pub const CUTOFF: Setting = Setting::new(
    0x1132,
    Coding::Milli,
    number("discharge_cutoff_voltage", "Discharge cut-off voltage", Voltage, 0.0, 1000.0)
        .needs_limits()
        .detail(),
)
.only_in(&[Mode::OnGrid, Mode::OffGrid]);

pub const DEACTIVATED: Setting = Setting::switch(0x1121, Entity::boolean("deactivated", "Deactivated"));
pub const SLOW_START: Setting = Setting::switch(0x1122, Entity::boolean("slow_start", "Slow start"));
pub const LED: Setting = Setting::switch(0x1120, Entity::boolean("led", "Flash the LED"));

pub const LEVELS: Setting = Setting::new(
    0x1126,
    Coding::Code,
    Entity::choice(
        "dc_levels",
        "DC power levels",
        &[(SERIES as i64, "series"), (PARALLEL as i64, "parallel"), (AUTOMATIC as i64, "automatic")],
    ),
)
.while_off();

pub const STABILIZATION: Setting =
    Setting::switch(0x1134, Entity::boolean("voltage_stabilization", "Voltage stabilization")).while_off();

pub const AC_VOLTAGE: Setting = Setting::new(
    0x2106,
    Coding::Milli,
    number("ac_output_voltage_setpoint", "AC output voltage setpoint", Voltage, 220.0, 230.0)
        .step(10.0)
        .wears_flash(),
)
.only_in(&[Mode::OffGrid])
.while_off();

pub const AC_FREQUENCY: Setting = Setting::new(
    0x2107,
    Coding::Milli,
    number("ac_output_frequency_setpoint", "AC output frequency setpoint", Frequency, 50.0, 60.0)
        .step(10.0)
        .wears_flash(),
)
.only_in(&[Mode::OffGrid])
.while_off();

pub const REACTIVE_MODE: Setting = Setting::new(
    0x2117,
    Coding::Code,
    Entity::choice(
        "reactive_power_mode",
        "Reactive power mode",
        &[
            (DISABLED as i64, "disabled"),
            (BY_POWER_FACTOR as i64, "power_factor"),
            (BY_REACTIVE_POWER as i64, "reactive_power"),
        ],
    )
    .dangerous()
    .detail(),
)
.only_in(&[Mode::OnGrid]);

pub const REACTIVE_POWER: Setting = Setting::new(
    0x2108,
    Coding::Milli,
    number("reactive_power_setpoint", "Reactive power setpoint", ReactivePower, -20_000.0, 20_000.0)
        .step(1.0)
        .needs_limits()
        .dangerous()
        .detail(),
)
.only_in(&[Mode::OnGrid]);

pub const POWER_FACTOR: Setting = Setting::new(
    0x2105,
    Coding::Milli,
    number("power_factor_setpoint", "Power factor setpoint", PowerFactor, -1.0, 1.0)
        .step(0.001)
        .dangerous()
        .detail(),
)
.only_in(&[Mode::OnGrid]);

pub const DIP_FUNCTION: Setting = Setting {
    reach: Reach::Bus,
    ..Setting::new(
        0x1123,
        Coding::Code,
        Entity::choice(
            "dip_switch_function",
            "DIP switch function",
            &[(0xA0, "group_number"), (0xA1, "module_number")],
        ),
    )
    .while_off()
};

pub const GROUP: Setting = Setting {
    reach: Reach::Module,
    ..Setting::new(
        0x1103,
        Coding::Code,
        Entity::number("group_number", "Group number", Other, 0).range(0.0, frame::LAST_ADDRESS as f64),
    )
    .while_off()
};

pub const SETTINGS: &[Setting] = &[
    OUTPUT,
    VOLTAGE,
    CURRENT,
    MODE,
    CUTOFF,
    DEACTIVATED,
    SLOW_START,
    LED,
    LEVELS,
    STABILIZATION,
    AC_VOLTAGE,
    AC_FREQUENCY,
    REACTIVE_MODE,
    REACTIVE_POWER,
    POWER_FACTOR,
    DIP_FUNCTION,
    GROUP,
];

/// What steers the power in one mode, in the order in which it is sent before each "on". A change of
/// mode voids it: a charge current must not become a discharge current.
pub const SETPOINTS: &[Setting] = &[REACTIVE_MODE, REACTIVE_POWER, POWER_FACTOR, CUTOFF, VOLTAGE, CURRENT];
