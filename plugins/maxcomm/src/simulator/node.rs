//! One simulated device: its weather, its counters and its clock.

use std::collections::BTreeMap;

use busloom_plugin_api::{Context, Time};
use serde::Deserialize;

use crate::calendar::{DAY_S, Date, Moment};
use crate::frame::hex;

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    /// A 3000S, whose clock has the older keys.
    #[default]
    SinglePhase,
    /// A 10MT2, with two trackers.
    ThreePhase,
    Meteo,
    Count,
}

/// Keys with their digits as on the wire.
type Digits = &'static [(&'static str, f64)];

#[rustfmt::skip]
const INVERTER: Digits = &[
    ("SWV", 15.0), ("BDN", 2066.0), ("SAL", 0.0), ("KDY", 42.0), ("KMT", 192.0), ("KYR", 2871.0), ("KT0", 27096.0),
    ("KLD", 118.0), ("KLM", 330.0), ("KLY", 3286.0), ("KHR", 31204.0), ("CAC", 2736.0), ("ULH", 2640.0),
    ("ULL", 1840.0), ("UMX", 2530.0), ("TNH", 5150.0), ("TNL", 4750.0),
];
const METEO: Digits = &[("TYP", 10200.0), ("RDY", 21.0), ("RYR", 9870.0), ("RT0", 84310.0)];
#[rustfmt::skip]
const COUNT: Digits = &[
    ("TYP", 10300.0), ("I1S", 1000.0), ("I1D", 64.0), ("I1Y", 30120.0), ("I1T", 251300.0),
    ("I2S", 500.0), ("I2D", 31.0), ("I2Y", 14050.0), ("I2T", 98100.0),
];
const WRITABLE: &str = "PIN KDY KMT KYR KT0 KHR I1S I1D I1Y I1T I2S I2D I2Y I2T RDY RYR RT0";

pub struct Node {
    pub address: u8,
    model: Model,
    digits: BTreeMap<&'static str, f64>,
    advanced: Option<Time>,
    /// The computer's local time, and how far the device's clock is ahead of it, in seconds.
    local: i64,
    clock_error: i64,
}

impl Node {
    pub fn new(address: u8, model: Model) -> Node {
        let own: &[Digits] = match model {
            Model::SinglePhase => &[INVERTER, &[("TYP", 20020.0), ("PIN", 6600.0), ("PAM", 5500.0)]],
            Model::ThreePhase => &[INVERTER, &[("TYP", 20210.0), ("PIN", 21000.0), ("PAM", 20000.0)]],
            Model::Meteo => &[METEO],
            Model::Count => &[COUNT],
        };
        let mut digits: BTreeMap<_, _> = own.concat().into_iter().collect();
        digits.extend([("ADR", f64::from(address)), ("DIN", 142_600.0 + f64::from(address))]);
        Node { address, model, digits, advanced: None, local: 0, clock_error: -420 }
    }

    fn clock(&self) -> Moment {
        Moment::from_count(self.local + self.clock_error)
    }

    /// Brings it up to date. The sun shines at any hour, behind passing clouds.
    pub fn advance(&mut self, cx: &Context, dusk: bool) {
        let hours =
            self.advanced.replace(cx.now()).map_or(0.0, |then| (cx.now() - then).as_secs_f64() / 3600.0);
        self.local = Moment::local(cx.wall_clock()).count();
        let phase = cx.now().as_micros() as f64 / 1e6 + f64::from(self.address) * 3.0;
        let sun = if dusk { 0.0 } else { 0.62 + 0.22 * (phase / 41.0).sin() + 0.06 * (phase / 6.7).sin() };
        // Each counter with the digits that it gains in an hour.
        let gains = match self.model {
            Model::Meteo => {
                self.digits.extend([("RAD", sun * 1000.0), ("TSZ", 32767.0 + 12.0 + sun * 35.0)]);
                ["RDY", "RYR", "RT0"].map(|key| (key, sun * 10.0)).to_vec()
            }
            Model::Count => {
                self.digits.extend([("I1P", sun * 8000.0), ("I2P", sun * 4000.0)]);
                let first = ["I1D", "I1Y", "I1T"].map(|key| (key, sun * 40.0));
                [first, ["I2D", "I2Y", "I2T"].map(|key| (key, sun * 20.0))].concat()
            }
            Model::SinglePhase | Model::ThreePhase => {
                let kw = self.feed(sun, phase) / 1000.0;
                vec![("KDY", kw * 10.0), ("KMT", kw), ("KYR", kw), ("KT0", kw), ("KHR", 1.0)]
            }
        };
        for (key, gain) in gains {
            *self.digits.entry(key).or_default() += gain * hours;
        }
    }

    /// Sets an inverter's measurements, and gives its power in W.
    fn feed(&mut self, sun: f64, phase: f64) -> f64 {
        let watts = sun * self.digits["PAM"] / 2.0;
        let (dc_watts, dc_volts) = (watts / 0.96, 310.0 + 45.0 * sun);
        let installed = self.digits["PIN"] / 2.0;
        self.digits.extend([
            ("PAC", watts * 2.0),
            ("PDC", dc_watts * 2.0),
            ("UDC", dc_volts * 10.0),
            ("IDC", dc_watts / dc_volts * 100.0),
            ("PRL", if installed > 0.0 { watts / installed * 100.0 } else { 0.0 }),
            ("TNF", 5000.0 + 4.0 * (phase / 5.0).sin()),
            ("TKK", 24.0 + 25.0 * sun),
            ("SYS", if sun > 0.0 { 20008.0 } else { 20002.0 }),
        ]);
        let three = self.model == Model::ThreePhase;
        let lines =
            &[("UL1", "IL1", 0.0), ("UL2", "IL2", 2.0), ("UL3", "IL3", 4.0)][..if three { 3 } else { 1 }];
        for (voltage, current, shift) in lines {
            let volts = 229.0 + 4.0 * sun + (phase / 9.0 + shift).sin();
            self.digits
                .extend([(*voltage, volts * 10.0), (*current, watts / lines.len() as f64 / volts * 100.0)]);
        }
        let trackers =
            [(["UD01", "ID01", "PD01"], 0.55, dc_volts), (["UD02", "ID02", "PD02"], 0.45, dc_volts - 28.0)];
        for (keys, share, volts) in trackers.into_iter().filter(|_| three) {
            let watts = dc_watts * share;
            self.digits.extend(keys.into_iter().zip([volts * 10.0, watts / volts * 100.0, watts * 2.0]));
        }
        watts
    }

    /// The value as it is sent, if the device has this key.
    pub fn read(&self, key: &str) -> Option<String> {
        let (clock, newer) = (self.clock(), self.model == Model::ThreePhase);
        let Date { year, month, day } = clock.date;
        let yesterday = Moment::from_count(clock.count() - i64::from(DAY_S));
        let numbers = match key {
            "SYS" => vec![*self.digits.get(key)? as u32, 0],
            "SDAT" if newer => vec![clock.date.pack(), clock.seconds],
            "DATE" if newer => vec![year, month, day],
            "TIME" if newer => vec![clock.hour(), clock.minute(), clock.seconds % 60],
            "EC00" if newer => vec![yesterday.date.pack(), 7 * 3600, 20008, 0],
            "DD01" if newer => vec![yesterday.date.pack(), 118, 14_200, 96],
            "DYR" => vec![year % 100],
            "DMT" => vec![month],
            "DDY" => vec![day],
            "THR" => vec![clock.hour()],
            "TMI" => vec![clock.minute()],
            _ => vec![*self.digits.get(key)? as u32],
        };
        Some(numbers.iter().map(|number| format!("{number:X}")).collect::<Vec<_>>().join(","))
    }

    /// Says whether the device took it.
    pub fn write(&mut self, key: &str, value: &str) -> bool {
        if key == "CLR" && self.digits.contains_key("KT0") {
            self.digits.extend(["KDY", "KMT", "KYR", "KT0", "KLD", "KLM", "KLY"].map(|key| (key, 0.0)));
        } else if let Some(clock) = self.clock_after(key, value) {
            self.clock_error = clock.count() - self.local;
        } else if let Some((digits, number)) = self.digits.get_mut(key).zip(hex(value))
            && WRITABLE.split(' ').any(|writable| writable == key)
        {
            *digits = number.into();
        } else {
            return false;
        }
        true
    }

    /// The clock after a write, unless that is not for the clock or gives an impossible date.
    fn clock_after(&self, key: &str, value: &str) -> Option<Moment> {
        let old = self.clock();
        let clock = if key == "SDAT" && self.model == Model::ThreePhase {
            Moment::parse(value)?
        } else {
            let mut parts = [old.date.year % 100, old.date.month, old.date.day, old.hour(), old.minute()];
            parts[["DYR", "DMT", "DDY", "THR", "TMI"].iter().position(|part| *part == key)?] = hex(value)?;
            let [year, month, day, hour, minute] = parts;
            Moment::new(Date::new(year.checked_add(2000)?, month, day)?, [hour, minute, old.seconds % 60])?
        };
        (Moment::from_count(clock.count()) == clock).then_some(clock)
    }
}
