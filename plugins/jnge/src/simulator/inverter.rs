//! One simulated inverter, whose running data follow its settings.

use busloom_plugin_api::Time;
use serde::Deserialize;

use crate::entities::ADDRESS;
use crate::frame::{Answer, Function, LAST_ADDRESS, Request};

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    /// 3100 VA on a 24 V gel battery, with mains and a PV charger.
    #[default]
    AllInOne,
    /// 1000 VA on a 12 V lithium battery, with no mains, PV charger or battery sensor.
    OffGrid,
}

const FIRST_SETTING: u16 = Function::Settings.block()[0];
const SETTINGS: usize = Function::Settings.block()[1] as usize;
const LAST_WRITABLE: u16 = 0x1040;

#[rustfmt::skip]
const ALL_IN_ONE: [u16; 29] = [
    310, 298, 300, 288, 264, 276, 210, 250, 220, 2, 3, 2, 1, 6, 0x9FF7,
    1750, 1850, 2640, 2550, 260, 230, 1, 0, 1, 500, 200, 1, 2000, 250,
];
#[rustfmt::skip]
const OFF_GRID: [u16; 29] = [
    148, 144, 145, 142, 132, 136, 108, 120, 112, 1, 0, 4, 3, 6, 0x9FF7,
    1750, 1850, 2640, 2550, 126, 118, 1, 0, 1, 300, 100, 0, 1500, 130,
];

pub struct Inverter {
    model: Model,
    serial: u32,
    settings: [u16; SETTINGS],
    /// In kWh.
    energy: f64,
    advanced: Option<Time>,
}

impl Inverter {
    pub fn new(address: u8, model: Model) -> Inverter {
        let serial = 4200 + u32::from(address);
        let mut inverter = Inverter { model, serial, settings: [0; SETTINGS], energy: 412.3, advanced: None };
        inverter.reset();
        inverter.store(ADDRESS, address.into());
        inverter
    }

    fn reset(&mut self) {
        let factory = if self.has_pv() { ALL_IN_ONE } else { OFF_GRID };
        self.settings[..factory.len()].copy_from_slice(&factory);
    }

    fn setting(&self, register: u16) -> u16 {
        self.settings[usize::from(register - FIRST_SETTING)]
    }

    fn store(&mut self, register: u16, value: u16) {
        self.settings[usize::from(register - FIRST_SETTING)] = value;
    }

    pub fn address(&self) -> u8 {
        self.setting(ADDRESS) as u8
    }

    pub fn has_pv(&self) -> bool {
        self.model == Model::AllInOne
    }

    pub fn answer(&mut self, now: Time, request: Request, blackout: bool) -> Answer {
        let (address, [register, value]) = (self.address(), request.words);
        let is_writable = (FIRST_SETTING..=LAST_WRITABLE).contains(&register)
            && (register != ADDRESS || (1..=LAST_ADDRESS.into()).contains(&value));
        let (function, words) = match request.function {
            Function::Identify => (Function::Identify, vec![0x1100, self.serial as u16]),
            Function::Running => (Function::Running, self.running(now, blackout)),
            Function::Settings => (Function::Settings, self.settings.into()),
            Function::Write if is_writable => {
                self.store(register, value);
                (Function::Write, request.words.into())
            }
            Function::FactoryReset => {
                self.reset();
                (Function::FactoryReset, request.words.into())
            }
            _ => (Function::Error, Function::Error.block().into()),
        };
        Answer { address, function, device_type: 0x11, serial: self.serial, words }
    }

    fn running(&mut self, now: Time, blackout: bool) -> Vec<u16> {
        let phase = now.as_micros() as f64 / 1e6 + f64::from(self.serial);
        let wave = |period: f64| (phase / period).sin();
        let when = |condition: bool, number: f64| if condition { number } else { 0.0 };
        let pv = self.has_pv();
        let (rating, nominal) = if pv { (3100.0, 25.4) } else { (1000.0, 13.2) };
        let (mains, on, pv_on) =
            (pv && !blackout, self.setting(0x1039) == 1, pv && self.setting(0x103E) == 1);
        let bypass = on && mains && self.setting(0x103B) == 2;
        let inverting = on && !bypass;

        let load = when(inverting, rating * (0.2 + 0.08 * wave(23.0) + 0.02 * wave(3.1)));
        let sun = when(pv_on, 760.0 + 280.0 * wave(37.0) + 40.0 * wave(5.3));
        let charge = when(bypass, f64::from(self.setting(0x103F)) / 100.0);
        let battery = (nominal + (sun - load) / rating * 3.0 + charge / 20.0)
            .min(f64::from(self.setting(0x1027)) / 10.0);
        let (mains_volts, mains_hertz) =
            (when(mains, 231.0 + 2.0 * wave(11.0)), when(mains, 50.0 + 0.03 * wave(4.0)));
        let volts = when(inverting, 230.0 + 0.4 * wave(2.3));
        let hours = self.advanced.replace(now).map_or(0.0, |then| (now - then).as_secs_f64() / 3600.0);
        self.energy += load / 1000.0 * hours;
        let energy = (self.energy * 10.0) as u32;
        let state = when(inverting, 3.0) + when(bypass, 4.0) + when(charge > 0.0, 1.0);

        let measured = [
            (0x1000, volts * 10.0),
            (0x1001, mains_volts * 10.0),
            (0x1002, (volts + when(bypass, mains_volts)) * 10.0),
            (0x1003, when(inverting, 4999.0)),
            (0x1005, load / 230.0 * 100.0),
            (0x1006, battery * 10.0),
            (0x1007, 270.0 + load / rating * 400.0),
            (0x1008, when(charge > 0.0, 1.0)),
            (0x1009, charge * 100.0),
            (0x100A, mains_hertz * 100.0),
            (0x100B, when(sun > 900.0, 1.0)),
            (0x100C, state),
            (0x100E, f64::from(energy >> 16)),
            (0x100F, f64::from(energy & 0xFFFF)),
            (0x1010, load),
            (0x1014, if pv { 215.0 + 8.0 * wave(97.0) } else { f64::from(0xFE20) }),
            (0x1017, rating),
            (0x1018, 2300.0),
            (0x101D, when(!mains, 2.0) + when(!pv, 32.0)),
            (0x101F, when(pv_on, 1.0)),
            (0x1020, when(pv, 880.0 - sun / 10.0)),
            (0x1021, sun / battery.max(1.0) * 10.0),
            (0x1022, when(pv_on, 1.0)),
            (0x1023, sun * 10.0),
        ];
        // Each of these registers repeats a setting.
        let copied =
            [(0x1004, 0x103B), (0x100D, 0x1032), (0x1011, 0x102F), (0x1012, 0x1030), (0x1016, 0x1039)];
        let [first, count] = Function::Running.block();
        let mut words = vec![0; count.into()];
        let measured =
            measured.into_iter().map(|(register, digits): (u16, f64)| (register, digits.round() as u16));
        for (register, word) in
            measured.chain(copied.map(|(register, source)| (register, self.setting(source))))
        {
            words[usize::from(register - first)] = word;
        }
        words
    }
}
