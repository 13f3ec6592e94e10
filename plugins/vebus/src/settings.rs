//! The settings in a unit's EEPROM: how a stored word becomes a value, and a value a word.

mod table;

use busloom_plugin_api::{Entity, Quantity, Value};

pub use table::SETTINGS;

use crate::entities::{Row, resolving};
use crate::winmon::SettingInfo;

/// The state of charge means something only while this setting is above 0.
pub const BATTERY_CAPACITY: u8 = 64;

const WAVE_CHECK_DISABLED: u16 = 1 << 3;
/// Must always be the opposite of [`WAVE_CHECK_DISABLED`], in setting 0.
const WAVE_CHECK_MIRROR: u16 = 1 << 7;
/// Below this, the word of a [`Form::VoltageOrEvent`] names an event.
const FIRST_VOLTAGE: u16 = 0x100;
const AT_VOLTAGE: u16 = 2;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Number,
    /// Stored with 0x8000 added, to allow for a sign.
    Biased,
    Choice,
    /// The voltage in a word that can name an event instead.
    VoltageOrEvent,
    /// The event in that word.
    Event,
    /// This mask in a word of flags.
    Flag(u16),
}

/// An entity that lives in one stored word. Several may share the word.
#[derive(Clone, Copy)]
pub struct Setting {
    pub id: u8,
    pub entity: Row,
    form: Form,
    /// For a flag: the entity is on while the bit is clear.
    inverted: bool,
}

impl Setting {
    const fn new(id: u8, form: Form, entity: Row) -> Setting {
        Setting { id, form, inverted: false, entity: entity.setting().wears_flash().hidden() }
    }

    const fn shown(self) -> Setting {
        Setting { entity: self.entity.detail(), ..self }
    }

    const fn inverted(self) -> Setting {
        Setting { inverted: true, ..self }
    }

    const fn dangerous(self) -> Setting {
        Setting { entity: self.entity.dangerous(), ..self }
    }

    /// The size of one raw step in the entity's unit, and the raw offset.
    fn scale(&self, info: SettingInfo) -> (f64, f64) {
        let offset = if self.form == Form::Biased && info.offset == 0 { i16::MIN } else { info.offset };
        let highest = info.factor * (f64::from(info.maximum) + f64::from(offset));
        let unit = match self.entity.quantity {
            // The unit counts in minutes.
            Quantity::Duration => 60.0,
            // It may give a share as a fraction, as it does the state of charge; its range tells.
            Quantity::Percent if highest < 2.0 => 100.0,
            _ => 1.0,
        };
        (info.factor * unit, offset.into())
    }

    /// The decimals that show every step exactly, if a few do.
    fn exact_decimals(&self, info: SettingInfo) -> Option<u32> {
        let whole = |steps: f64| steps > 0.5 && (steps - steps.round()).abs() < 1e-6;
        (0..=3).find(|decimals| whole(self.scale(info).0 * 10f64.powi(*decimals as i32)))
    }

    fn decimals(&self, info: SettingInfo) -> u32 {
        self.exact_decimals(info).unwrap_or(5)
    }

    fn number(&self, info: SettingInfo, word: u16) -> f64 {
        let (step, offset) = self.scale(info);
        let shift = 10f64.powi(self.decimals(info) as i32);
        (step * (f64::from(word) + offset) * shift).round() / shift
    }

    /// The entity as this unit has it, with its value; `None` for a flag that the unit lacks.
    pub fn read(&self, info: SettingInfo, word: u16) -> Option<(Row, Value)> {
        let value = match self.form {
            Form::Flag(mask) if info.maximum & mask == 0 => return None,
            Form::Flag(mask) => ((word & mask != 0) != self.inverted).into(),
            Form::Choice => word.into(),
            Form::Event if word >= FIRST_VOLTAGE => AT_VOLTAGE.into(),
            Form::Event => (word < AT_VOLTAGE).then_some(word).into(),
            Form::VoltageOrEvent if word < FIRST_VOLTAGE => {
                return Some((self.ranged(info, info.maximum), Value::Null));
            }
            _ => return Some((self.ranged(info, word), self.number(info, word).into())),
        };
        Some((self.entity, value))
    }

    /// The range also covers `word`, because a unit may hold a value outside its own range.
    fn ranged(&self, info: SettingInfo, word: u16) -> Row {
        let entity = resolving(self.entity, self.decimals(info));
        if info.minimum >= info.maximum {
            return Entity::number(entity.key, entity.name, entity.quantity, entity.precision)
                .fact()
                .hidden();
        }
        let [min, max] = [info.minimum.min(word), info.maximum.max(word)].map(|end| self.number(info, end));
        let entity = entity.range(min, max);
        if self.exact_decimals(info).is_some() { entity.step(self.scale(info).0) } else { entity }
    }

    /// The word to store in place of `old`, or why there is none.
    pub fn write(&self, info: SettingInfo, old: u16, value: &Value) -> Result<u16, String> {
        if let Form::Flag(mask) = self.form {
            let on = value.boolean().ok_or("it takes on or off")?;
            return self.write_flag(info.maximum, old, mask, on != self.inverted);
        }
        let wanted = value.number().ok_or("it takes a number")?;
        let (step, offset) = self.scale(info);
        let coded = matches!(self.form, Form::Choice | Form::Event);
        let word = if coded { wanted } else { (wanted / step - offset).round() };
        let least =
            if self.form == Form::VoltageOrEvent { info.minimum.max(FIRST_VOLTAGE) } else { info.minimum };
        if self.form == Form::Event && word >= f64::from(AT_VOLTAGE) {
            return Err("set vs2_off_battery_high to a voltage instead".into());
        }
        if !(f64::from(least)..=f64::from(info.maximum)).contains(&word) {
            let [min, max] = [least, info.maximum].map(|end| self.number(info, end));
            let range = format!("the unit takes {min} to {max}");
            return Err(if coded { "the unit does not offer this choice".into() } else { range });
        }
        let nearest = self.number(info, word as u16);
        if !coded && (nearest - wanted).abs() > 1e-7 {
            return Err(format!("the unit cannot store {wanted}; the nearest value is {nearest}"));
        }
        Ok(word as u16)
    }

    /// Every other bit stays as it is: changing an undocumented one can damage the unit.
    fn write_flag(&self, supported: u16, old: u16, mask: u16, on: bool) -> Result<u16, String> {
        let with = |word: u16, mask: u16, on: bool| if on { word | mask } else { word & !mask };
        let pair = WAVE_CHECK_DISABLED | WAVE_CHECK_MIRROR;
        let needed = if self.id == 0 && mask == WAVE_CHECK_DISABLED { pair } else { mask };
        if supported & needed != needed {
            return Err("the unit does not support changing this flag".into());
        }
        let word = with(old, mask, on);
        let mirrored = self.id == 0 && supported & pair == pair;
        Ok(if mirrored { with(word, WAVE_CHECK_MIRROR, word & WAVE_CHECK_DISABLED == 0) } else { word })
    }
}

/// Each stored word's id once, in the order of the table.
pub fn ids() -> Vec<u8> {
    let mut ids = Vec::new();
    for setting in SETTINGS {
        if !ids.contains(&setting.id) {
            ids.push(setting.id);
        }
    }
    ids
}

/// The entities in one word, with their values.
pub fn read(id: u8, info: SettingInfo, word: u16) -> impl Iterator<Item = (Row, Value)> {
    SETTINGS
        .iter()
        .filter(move |setting| setting.id == id)
        .filter_map(move |setting| setting.read(info, word))
}

pub fn catalogue() -> impl Iterator<Item = Row> {
    SETTINGS.iter().map(|setting| setting.entity)
}
