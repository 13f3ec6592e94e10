//! The installation around the simulated units: a 230 V grid, wandering loads and a 48 V battery.

use busloom_plugin_api::Time;

use super::unit::Unit;
use crate::info::{self, amperes};
use crate::winmon::CHARGING;

const BULK: u8 = 1;
const FLOAT: u8 = 3;
const EQUALIZE: u8 = 7;
const EFFICIENCY: f64 = 0.94;
const RATED_WATTS: f64 = 4000.0;
const WATT_HOURS_PER_UNIT: f64 = 10_000.0;

pub struct Plant {
    pub mode: u8,
    /// In tenths of an ampere.
    pub limit: u16,
    pub grid_lost: bool,
    pub forced_stage: Option<u8>,
    /// The main state and the charge stage.
    pub state: [u8; 2],
    /// From 0 to 1.
    charge: f64,
    updated: Option<Time>,
}

impl Default for Plant {
    fn default() -> Plant {
        let state = [CHARGING, BULK];
        Plant {
            mode: info::ON,
            limit: 160,
            grid_lost: false,
            forced_stage: None,
            state,
            charge: 0.62,
            updated: None,
        }
    }
}

impl Plant {
    fn is_on_grid(&self) -> bool {
        !self.grid_lost && self.limit > 0 && matches!(self.mode, info::ON | info::CHARGER_ONLY)
    }

    /// The lit and the blinking ones.
    pub fn leds(&self) -> [u8; 2] {
        let on = match self.state {
            [CHARGING, BULK] => 0x05,
            [CHARGING, FLOAT] => 0x09,
            [CHARGING, _] => 0x03,
            [2, _] => 0,
            _ if self.is_on_grid() => 0x11,
            _ => 0x10,
        };
        [on, if self.charge < 0.1 { 0x40 } else { 0 }]
    }

    /// Brings each unit's RAM variables up to now.
    pub fn advance(&mut self, now: Time, units: &mut [Unit]) {
        let hours = (now - self.updated.replace(now).unwrap_or(now)).as_secs_f64() / 3600.0;
        let seconds = now.as_micros() as f64 / 1e6;
        let on_grid = self.is_on_grid();
        let live = on_grid || matches!(self.mode, info::ON | info::INVERTER_ONLY);
        let stage = self.forced_stage.unwrap_or(match self.charge {
            ..0.85 => BULK,
            ..0.98 => 2,
            _ => FLOAT,
        });
        let first = &units[0];
        let volts = match stage {
            _ if !on_grid || stage == BULK => 48.0 + 6.0 * self.charge + 0.05 * (seconds / 5.0).sin(),
            FLOAT => first.float_volts(),
            EQUALIZE => first.absorption_volts() + 4.0,
            _ => first.absorption_volts(),
        };
        let share = self.charge_share(stage);
        let mut battery_watts = 0.0;
        for (index, unit) in units.iter_mut().enumerate() {
            let wave = |period: f64| (seconds / period + 2.0 * index as f64).sin();
            let mains = if self.grid_lost { 0.0 } else { 231.0 + 2.0 * wave(19.0) };
            let load = if live { (650.0 + 300.0 * wave(11.0) + 60.0 * wave(1.7)).round() } else { 0.0 };
            let most = unit.charge_amperes() * volts * share / EFFICIENCY;
            let least = if self.charge > 0.05 { -RATED_WATTS } else { 0.0 };
            let wanted = unit.setpoint(now).map_or(most, |input| (input - load).clamp(least, most));
            let converter =
                if on_grid { wanted.min(amperes(self.limit) * mains - load).round() } else { -load };
            let dc = if converter > 0.0 { converter * EFFICIENCY } else { converter / EFFICIENCY };
            let output = if on_grid { mains } else { 230.0 * f64::from(live) };
            let per_volt = |watts: f64, volts: f64| if volts > 0.0 { watts / volts } else { 0.0 };
            let period = |hertz: f64, there: bool| if there { 10.0 / hertz } else { 0.0 };
            let (input, load_amperes) = (load + converter, per_volt(load, output));
            let ac = [mains, per_volt(input, mains), output, load_amperes];
            let battery = [volts, dc / volts, 0.02 + dc.abs() / 20_000.0];
            let periods = [period(50.03, live), period(50.1, !self.grid_lost), load_amperes];
            let rest = [0.0, 0.0, f64::from(self.charge < 0.1), self.charge];
            let powers = [converter, -input, load];
            unit.measure(&[&ac[..], &battery, &periods, &rest, &powers, &powers].concat());
            battery_watts += dc;
        }
        let capacity = WATT_HOURS_PER_UNIT * units.len() as f64;
        self.charge = (self.charge + battery_watts * hours / capacity).clamp(0.0, 1.0);
        self.state = match (live, on_grid) {
            (false, _) => [2, 0],
            (true, false) => [4, 0],
            _ if battery_watts < 0.0 => [7, 0],
            _ => [CHARGING, stage],
        };
        self.forced_stage.take_if(|_| !on_grid);
    }

    /// The part of the greatest charge current that the battery takes.
    fn charge_share(&self, stage: u8) -> f64 {
        match stage {
            BULK => 1.0,
            FLOAT => 0.02,
            _ => (4.0 * (1.0 - self.charge)).min(1.0),
        }
    }
}
