//! A SmartSolar MPPT 100/20 on a 12 V battery, under passing clouds, with a lamp on its load output.

use super::store::{Store, fixed, writable};
use super::{Fields, Model, Options, whole};

const MODE: u16 = 0x0200;
const REMOTE_CONTROL: u16 = 0x0202;
const NETWORK_MODE: u16 = 0x200E;
const LIMIT: u16 = 0x2015;
const LOAD_MODE: u16 = 0xEDAB;
const TEMPERATURE: u16 = 0xEDDB;
const LIFETIME_YIELD: u16 = 0xEDDD;
const MAX_CURRENT: u16 = 0xEDF0;
const ABSORPTION: u16 = 0xEDF7;
const NO_LIMIT: i64 = 0xFFFF;

const LIMIT_LASTS_S: f64 = 60.0;
const RESTING_V: f64 = 13.1;
const RESISTANCE_OHM: f64 = 0.03;
const EFFICIENCY: f64 = 0.97;
const LOAD_A: f64 = 1.2;

#[derive(Default)]
pub struct Charger {
    seconds: f64,
    limit_written: f64,
    yield_kwh: f64,
    peak_w: f64,
}

impl Model for Charger {
    fn product(&self) -> u16 {
        0xA05F
    }

    fn registers(&self) -> Store {
        Store(vec![
            writable(MODE, 1, 1, 0..=4),
            writable(REMOTE_CONTROL, 4, 0, 0..=2),
            writable(NETWORK_MODE, 1, 0, 0..=0x7F),
            writable(LIMIT, 2, NO_LIMIT, 0..=NO_LIMIT),
            writable(LOAD_MODE, 1, 1, 0..=0x87),
            writable(MAX_CURRENT, 2, 200, 0..=200),
            writable(0xEDF1, 1, 255, 1..=255),
            writable(ABSORPTION, 2, 1440, 800..=1740),
            writable(0xEDF6, 2, 1380, 800..=1740),
            writable(0xEDF4, 2, 1620, 800..=1740),
            fixed(0x2211, 2, 800),
            fixed(0x2212, 2, 1740),
            fixed(0xEDDF, 2, 200),
            fixed(0xEDEF, 1, 12),
            fixed(0xEDF2, 2, -1620),
            fixed(0xEDEC, 2, 0xFFFF),
            fixed(TEMPERATURE, 2, 2500),
            fixed(LIFETIME_YIELD, 4, 0),
        ])
    }

    fn written(&mut self, id: u16) {
        if id == LIMIT {
            self.limit_written = self.seconds;
        }
    }

    fn update(&mut self, store: &mut Store, options: &Options, seconds: f64) -> Vec<Fields> {
        self.seconds += seconds;
        if store.get(LIMIT) != NO_LIMIT && self.seconds - self.limit_written > LIMIT_LASTS_S {
            store.put(LIMIT, NO_LIMIT);
            store.put(NETWORK_MODE, 0);
        }
        let obeys = options.firmware() >= 142 || store.get(REMOTE_CONTROL) == 2;
        let on = store.get(MODE) == 1 || !obeys;
        let load_on = store.get(LOAD_MODE) & 0x0F != 0;
        let load = if load_on { LOAD_A } else { 0.0 };
        let limit = if store.get(NETWORK_MODE) == 0x05 { store.get(LIMIT) } else { NO_LIMIT };
        let allowed = limit.min(store.get(MAX_CURRENT)) as f64 / 10.0 + load;
        let absorbed = ((store.get(ABSORPTION) as f64 / 100.0 - RESTING_V) / RESISTANCE_OHM + load).max(0.0);
        let sun = 14.0 + 3.5 * (self.seconds / 23.0).sin() + 0.8 * (self.seconds / 3.1).sin();
        let output = if on { (sun.min(allowed).min(absorbed) * 100.0).round() / 100.0 } else { 0.0 };
        let voltage = RESTING_V + (output - load) * RESISTANCE_OHM;
        let power = voltage * output / EFFICIENCY;
        self.yield_kwh += power * seconds / 3.6e6;
        self.peak_w = self.peak_w.max(power);
        store.put(TEMPERATURE, (2400.0 + power * 4.0) as i64);
        store.put(LIFETIME_YIELD, 51_930 + (self.yield_kwh * 100.0).round() as i64);
        let (state, tracker, off_reasons) = match on {
            false => ("0", "0", "0x00000004"),
            true if absorbed < sun.min(allowed) => ("4", "1", "0x00000000"),
            true => ("3", if allowed < sun { "1" } else { "2" }, "0x00000000"),
        };
        vec![vec![
            ("PID", format!("0x{:X}", self.product())),
            ("FW", options.firmware().to_string()),
            ("SER#", options.serial().into()),
            ("V", whole((voltage * 100.0).round() * 10.0)),
            ("I", whole((output - load) * 1000.0)),
            ("VPV", whole((4300.0 - 650.0 * output / sun + sun * 8.0).round() * 10.0)),
            ("PPV", whole(power)),
            ("CS", state.into()),
            ("MPPT", tracker.into()),
            ("OR", off_reasons.into()),
            ("ERR", "0".into()),
            ("LOAD", if load_on { "ON" } else { "OFF" }.into()),
            ("IL", whole(load * 1000.0)),
            ("H19", whole(48_215.0 + self.yield_kwh * 100.0)),
            ("H20", whole(64.0 + self.yield_kwh * 100.0)),
            ("H21", whole(self.peak_w)),
            ("H22", "131".into()),
            ("H23", "268".into()),
            ("HSDS", "212".into()),
        ]]
    }
}
