//! One simulated unit: its RAM, its EEPROM, and its answers to Winmon.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::{Context, Entity, Level, Quantity, Time, Value};

use super::Options;
use super::plant::Plant;
use crate::entities::{self, Row, VARIABLES, id};
use crate::settings::{self, SETTINGS};
use crate::winmon::{self, SettingInfo, reply};

const SETPOINT_LAPSE: Duration = Duration::from_secs(15);
/// From RAM id 128: another assistant with one word, then ESS with four.
const ASSISTANTS: [u16; 7] = [0x0091, 0x8800, 0x0054, 0, 0, 0, 0];
const SETPOINT_ID: u8 = 131;

/// Each RAM id's `Sc` and offset as they are sent, and the raw steps in one unit of its value.
const SCALES: [(u16, u16, f64); 20] = {
    const CENTI: (u16, u16, f64) = (0x7F9C, 0, 100.0);
    const WATTS: (u16, u16, f64) = (0xFFFF, 0, 1.0);
    [
        CENTI,
        CENTI,
        CENTI,
        CENTI,
        CENTI,
        (0x800A, 0, 10.0),
        CENTI,
        (0x7857, 256, 1961.0),
        (0x7C2F, 0, 977.0),
        (0x8064, 0, 100.0),
        (4, 0x8000, 8.0),
        (1, 0x8000, 1.0),
        (6, 0x8000, 32.0),
        (0x7F38, 0, 200.0),
        WATTS,
        WATTS,
        WATTS,
        WATTS,
        WATTS,
        WATTS,
    ]
};

/// A setting's id, then its `Sc`, offset, value, minimum and maximum. The rest go by their quantity.
const STORED: &[(u8, [i32; 5])] = &[
    (0, [1, 0, 0x81B0, 0, 0xE9FF]),
    (1, [1, 0, 0x4DFE, 0, 0xFFFF]),
    (2, [-100, 0, 5680, 4800, 6400]),
    (3, [-100, 0, 5400, 4800, 6400]),
    (4, [1, 0, 35, 0, 70]),
    (5, [1, 0, 230, 210, 245]),
    (6, [-10, 0, 500, 10, 500]),
    (7, [15, 0, 4, 1, 96]),
    (8, [360, 0, 28, 1, 180]),
    (9, [60, 0, 8, 1, 24]),
    (10, [1, 0, 3, 1, 3]),
    (11, [-100, 0, 4400, 3720, 5200]),
    (12, [-100, 0, 400, 100, 2400]),
    (44, [1, 0, 180, 180, 230]),
    (45, [1, 0, 7, 1, 50]),
    (46, [1, 0, 270, 230, 270]),
    (47, [1, 0, 5, 1, 40]),
    (48, [-16, 0, 32, 4, 56]),
    (58, [-100, 0, 5600, 0, 7000]),
    (60, [1, 0, 0, 0, 7]),
    (63, [-100, -0x8000, 0x8000, 0x8000 - 1000, 0x8000 + 1000]),
    (64, [1, 0, 200, 0, 65_000]),
    (65, [-200, 0, 170, 60, 200]),
];

fn description(id: u8) -> Option<[u16; 5]> {
    let quantity = SETTINGS.iter().find(|setting| setting.id == id)?.entity.quantity;
    let listed = STORED.iter().find(|(known, _)| *known == id).map(|(_, words)| *words);
    let words = listed.unwrap_or(match quantity {
        Quantity::Voltage => [-100, 0, 5000, 0, 7000],
        Quantity::Current => [-100, 0, 1000, 0, 5000],
        Quantity::Duration => [1, 0, 0, 0, 254],
        _ => [1, 0, 0, 0, 2],
    });
    Some(words.map(|word| word as u16))
}

pub struct Unit {
    address: u8,
    options: Options,
    /// The raw numbers, before their offsets are taken off.
    ram: [f64; 20],
    /// The value that it last sent for each RAM id.
    pub sent: [f64; 20],
    eeprom: BTreeMap<u8, u16>,
    /// The word on the wire, and when it was written.
    setpoint: Option<(i16, Time)>,
    destination: Option<u8>,
}

impl Unit {
    pub(super) fn new(address: u8, options: Options) -> Unit {
        let eeprom = settings::ids().into_iter().filter_map(|id| Some((id, description(id)?[2]))).collect();
        Unit { address, options, ram: [0.0; 20], sent: [0.0; 20], eeprom, setpoint: None, destination: None }
    }

    /// Takes the RAM variables' values by id, and rounds them as a unit does.
    pub fn measure(&mut self, values: &[f64]) {
        for ((raw, value), (_, _, steps)) in self.ram.iter_mut().zip(values).zip(SCALES) {
            *raw = (value * steps).round();
        }
    }

    /// A RAM variable's value, with the sign that it has on the wire.
    pub fn truth(&self, id: u8) -> f64 {
        self.ram[usize::from(id)] * (1.0 / SCALES[usize::from(id)].2)
    }

    pub fn word(&self, id: u8) -> u16 {
        let (raw, (_, offset, _)) = (self.ram[usize::from(id)], SCALES[usize::from(id)]);
        (raw as i32 - if offset == 0x8000 || raw == 0.0 { 0 } else { offset.into() }) as u16
    }

    /// A RAM variable as the driver should show it.
    pub fn reading(&self, id: u8) -> (Row, Value) {
        let (entity, truth) = (VARIABLES[usize::from(id)].entity, self.truth(id));
        let value = match id {
            id::BATTERY_CURRENT => return (entities::resolving(entity, 1), truth.into()),
            id::INVERTER_PERIOD | id::MAINS_PERIOD => (truth > 0.0).then(|| 10.0 / truth).into(),
            10..=12 => (truth != 0.0).into(),
            id::STATE_OF_CHARGE => (100.0 * truth).into(),
            id::INPUT_POWER | 18 => (-truth).into(),
            _ => truth.into(),
        };
        (entity, value)
    }

    fn stored(&self, id: u8) -> u16 {
        self.eeprom.get(&id).copied().unwrap_or(0)
    }

    pub fn absorption_volts(&self) -> f64 {
        f64::from(self.stored(2)) / 100.0
    }

    pub fn float_volts(&self) -> f64 {
        f64::from(self.stored(3)) / 100.0
    }

    /// 0 while the flag "charger disabled" is set.
    pub fn charge_amperes(&self) -> f64 {
        if self.stored(0) & 0x40 == 0 { self.stored(4).into() } else { 0.0 }
    }

    pub fn remote_overrules(&self) -> bool {
        self.stored(1) & 0x4000 != 0
    }

    /// The power to import, while somebody keeps writing it.
    pub fn setpoint(&self, now: Time) -> Option<f64> {
        self.setpoint.filter(|(_, at)| now - *at < SETPOINT_LAPSE).map(|(word, _)| -f64::from(word))
    }

    fn supports(&self, id: u8) -> bool {
        id < if self.options.legacy { 14 } else { 20 }
    }

    fn child(&self) -> String {
        if self.options.units > 1 { entities::child_name(self.address) } else { String::new() }
    }

    /// Some of the first unit's values stand for the system too.
    fn publish(
        &self,
        cx: &Context,
        of_system: bool,
        readings: impl IntoIterator<Item = (Row, Value)> + Clone,
    ) {
        cx.child(&self.child()).publish(readings.clone());
        if of_system && self.address == 0 && self.options.units > 1 {
            cx.device().publish(readings);
        }
    }

    fn log_write(&self, cx: &Context, what: &str, value: impl std::fmt::Display) {
        let path = [self.child().as_str(), what].join("/");
        cx.log(Level::Info, &format!("write {} = {value}", path.trim_start_matches('/')));
    }

    /// A reply of several words: with one code in long mode, else with rising ones.
    fn describe(&self, code: u8, words: &[u16]) -> Vec<u8> {
        let mut reply = Vec::new();
        for (word, next) in words.iter().zip(code..) {
            reply.extend((next == code || !self.options.long_mode).then_some(next));
            reply.extend(word.to_le_bytes());
        }
        reply
    }

    fn unsupported(&self, code: u8) -> Vec<u8> {
        self.describe(code, &[0])[..if self.options.long_mode { 1 } else { 3 }].to_vec()
    }

    pub fn answer(&mut self, cx: &Context, plant: &mut Plant, request: &[u8]) -> Option<Vec<u8>> {
        let Options { legacy, long_mode, .. } = self.options;
        let firmware: u32 = if legacy { 1_909_209 } else { 2_629_497 };
        let [low, high] = [firmware as u16, (firmware >> 16) as u16];
        Some(match *request {
            [winmon::FIRMWARE_LOW, ..] => {
                self.publish(cx, false, [(entities::FIRMWARE, firmware.to_string().into())]);
                self.describe(reply::FIRMWARE_LOW, &[low, high][..1 + usize::from(long_mode)])
            }
            [winmon::FIRMWARE_HIGH, ..] if !long_mode => self.describe(reply::FIRMWARE_HIGH, &[high]),
            [winmon::STATE, force @ 0..=3, ..] => self.state(cx, plant, force),
            [winmon::RAM_INFO, id, 0] if self.supports(id) => {
                let (scale, offset, _) = SCALES[usize::from(id)];
                self.describe(reply::RAM_SCALE, &[scale, offset])
            }
            [winmon::RAM_INFO, ..] => self.unsupported(reply::RAM_SCALE),
            [winmon::READ_RAM, ref ids @ ..] => {
                let asked = if legacy || ids.get(1) == Some(&0) { 1 } else { ids.len() };
                let words: Option<Vec<_>> = ids.iter().take(asked).map(|id| self.read_ram(cx, *id)).collect();
                let Some(mut words) = words else { return Some(vec![reply::NO_SUCH_VARIABLE, 0, 0]) };
                // What was meant as the high byte of an id is read as id 0.
                words.extend((!legacy && asked < ids.len()).then(|| self.word(0)));
                [reply::RAM].into_iter().chain(words.into_iter().flat_map(u16::to_le_bytes)).collect()
            }
            [winmon::SETTING_INFO, id, 0] => match description(id) {
                Some(words) => {
                    [self.describe(reply::SETTING_SCALE, &words), vec![0; long_mode.into()]].concat()
                }
                None => self.unsupported(reply::SETTING_SCALE),
            },
            [winmon::READ_SETTING, id, 0] => self.read_setting(cx, id),
            [winmon::WRITE_BY_ID, winmon::RAM_ONLY, SETPOINT_ID, low, high] if !legacy => {
                let word = i16::from_le_bytes([low, high]);
                self.setpoint = Some((word, cx.now()));
                self.log_write(cx, entities::SETPOINT.key, -i32::from(word));
                vec![reply::RAM_WRITTEN]
            }
            [winmon::WRITE_BY_ID, winmon::A_SETTING, id, low, high] if !legacy => {
                self.store(cx, id, [low, high])
            }
            [winmon::WRITE_SETTING, id, 0] => {
                self.destination = Some(id);
                return None;
            }
            [winmon::WRITE_DATA, low, high] => {
                let id = self.destination.take()?;
                self.store(cx, id, [low, high])
            }
            _ => vec![reply::UNKNOWN_COMMAND, 0, 0],
        })
    }

    /// The reply still has the old stage: a forced one shows from the next request on.
    fn state(&self, cx: &Context, plant: &mut Plant, force: u8) -> Vec<u8> {
        if let Some(force) = entities::FORCES.iter().find(|known| known.request == force) {
            plant.forced_stage = force.stages.last().copied();
            self.log_write(cx, force.entity.key, "pressed");
        }
        let [state, stage] = plant.state;
        let shown = if state == winmon::CHARGING { stage.into() } else { entities::NOT_CHARGING };
        self.publish(cx, true, [(entities::STATE, state.into()), (entities::CHARGE_STAGE, shown.into())]);
        vec![reply::STATE, state, stage]
    }

    fn read_ram(&mut self, cx: &Context, id: u8) -> Option<u16> {
        if self.supports(id) {
            let reading = self.reading(id);
            self.sent[usize::from(id)] = reading.1.number().unwrap_or(0.0);
            self.publish(cx, id == id::STATE_OF_CHARGE, [reading]);
            return Some(self.word(id));
        }
        if id == SETPOINT_ID && !self.options.legacy {
            let watts = self.setpoint(cx.now()).unwrap_or(0.0);
            let entity = Entity::number(entities::SETPOINT.key, "Setpoint", Quantity::Power, 0);
            self.publish(cx, false, [(entity, watts.into())]);
            return Some(-watts as i16 as u16);
        }
        let index = id.checked_sub(winmon::FIRST_ASSISTANT).filter(|_| !self.options.legacy)?;
        Some(ASSISTANTS.get(usize::from(index)).copied().unwrap_or(0))
    }

    fn info(&self, id: u8) -> Option<SettingInfo> {
        SettingInfo::parse(&self.describe(reply::SETTING_SCALE, &description(id)?))
    }

    fn read_setting(&self, cx: &Context, id: u8) -> Vec<u8> {
        let Some(info) = self.info(id) else { return vec![reply::NO_SUCH_SETTING, 0, 0] };
        let readings =
            settings::read(id, info, self.stored(id)).map(|(entity, value)| (entity.fact(), value));
        self.publish(cx, false, readings.collect::<Vec<_>>());
        self.describe(reply::SETTING, &[self.stored(id)])
    }

    fn store(&mut self, cx: &Context, id: u8, word: [u8; 2]) -> Vec<u8> {
        let Some(info) = self.info(id) else { return vec![reply::NO_SUCH_SETTING, 0, 0] };
        let (old, new) = (self.stored(id), u16::from_le_bytes(word));
        self.eeprom.insert(id, new);
        for ((entity, value), (_, before)) in settings::read(id, info, new).zip(settings::read(id, info, old))
        {
            match value {
                Value::Number(number) => self.log_write(cx, entity.key, number),
                Value::Boolean(on) if value != before => self.log_write(cx, entity.key, on),
                _ => {}
            }
        }
        vec![reply::SETTING_WRITTEN, 0, 0]
    }
}
