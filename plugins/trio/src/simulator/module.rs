//! One simulated module, with its watchdog and its habit of starting again.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::Time;

use crate::frame::{self, Item, Target};
use crate::settings::*;
use crate::status::{self, Mode};

const WATCHDOG: Duration = Duration::from_secs(10);
/// From power to the first proper answer.
const BOOT: Duration = Duration::from_secs(10);
/// From "on" to the first current.
const START_DELAY: Duration = Duration::from_millis(400);
const SLOW_RAMP: Duration = Duration::from_secs(5);
const RATED_POWER: f64 = 20_000.0;
const EFFICIENCY: f64 = 0.96;
/// The battery's resistance as one module sees it, in Ω.
const RESISTANCE: f64 = 0.2;
/// The faults that a module runs through: load sharing, a lost phase and asymmetry.
const TOLERATED: i64 = 0b111 << 18;

/// What a module has after power-up. The voltage and the current are the worst that they could be.
const DEFAULTS: &[(Setting, i32)] = &[
    (VOLTAGE, 1_000_000),
    (CURRENT, MODULE_CURRENT),
    (CUTOFF, 45_000),
    (MODE, Mode::AcDc as i32),
    (SLOW_START, ENABLED),
    (LEVELS, status::SERIES),
    (AC_VOLTAGE, 230_000),
    (AC_FREQUENCY, 50_000),
    (POWER_FACTOR, 1000),
    (REACTIVE_POWER, 0),
];

pub struct Module {
    pub address: u8,
    pub running: bool,
    pub silent: bool,
    pub mute: bool,
    /// By the bit numbers of [`status::FAULTS`].
    pub faults: i64,
    /// Its voltage at rest.
    pub battery: f64,
    dip_group: u8,
    /// When it has finished starting; `None` without power.
    boots_at: Option<Time>,
    settings: BTreeMap<Item, i32>,
    /// When operational readiness was enabled.
    ready: Option<Time>,
    fed: Time,
    /// It was on when its watchdog tripped.
    timed_out: bool,
    now: Time,
}

impl Module {
    pub fn new(address: u8, group: u8, timed_out: bool) -> Module {
        Module {
            address,
            running: false,
            silent: false,
            mute: false,
            faults: 0,
            battery: 400.0,
            dip_group: group,
            boots_at: Some(Time::ZERO),
            settings: BTreeMap::new(),
            ready: None,
            fed: Time::ZERO,
            timed_out,
            now: Time::ZERO,
        }
    }

    fn get(&self, setting: &Setting) -> i32 {
        let default = DEFAULTS.iter().find(|(it, _)| it == setting).map_or(DISABLED, |(_, raw)| *raw);
        let default = if *setting == GROUP { self.dip_group.into() } else { default };
        self.settings.get(&setting.item).copied().unwrap_or(default)
    }

    fn milli(&self, setting: &Setting) -> f64 {
        f64::from(self.get(setting)) / 1000.0
    }

    pub fn mode(&self) -> Mode {
        Mode::ALL.iter().copied().find(|mode| *mode as i32 == self.get(&MODE)).unwrap_or(Mode::AcDc)
    }

    pub fn is_active(&self) -> bool {
        self.get(&DEACTIVATED) != ENABLED
    }

    pub fn hears(&self) -> bool {
        self.boots_at.is_some() && !self.silent
    }

    pub fn answers(&self) -> bool {
        self.hears() && !self.mute
    }

    pub fn is_addressed(&self, target: Target) -> bool {
        self.hears()
            && match target {
                Target::Module(address) => address == self.address,
                Target::Group(group) => i32::from(group) == self.get(&GROUP),
                Target::All => true,
            }
    }

    pub fn check_started(&self, now: Time) -> Result<(), u8> {
        if self.boots_at.is_some_and(|at| now >= at) { Ok(()) } else { Err(frame::STARTING) }
    }

    pub fn set_power(&mut self, on: bool, now: Time) {
        if on {
            self.boots_at.get_or_insert(now + BOOT);
        } else {
            (self.boots_at, self.ready, self.timed_out) = (None, None, false);
            self.settings
                .retain(|item, _| [MODE, AC_VOLTAGE, AC_FREQUENCY].iter().any(|it| it.item == *item));
        }
    }

    /// A request arrives. After a time-out, that alone starts the module, at its default setpoints.
    pub fn feed(&mut self, now: Time) {
        self.fed = now;
        if std::mem::take(&mut self.timed_out) {
            self.settings.retain(|item, _| SETPOINTS.iter().all(|setpoint| setpoint.item != *item));
            self.ready = Some(now);
        }
    }

    /// Lets time pass, and says so if the module has started or stopped.
    pub fn advance(&mut self, now: Time) -> Option<&'static str> {
        self.now = now;
        if now - self.fed >= WATCHDOG && self.ready.take().is_some() {
            self.timed_out = true;
        }
        let empty = self.mode() != Mode::AcDc && self.battery <= self.milli(&CUTOFF);
        let able = self.faults & !TOLERATED == 0 && self.is_active() && !empty;
        let running = able && self.ready.is_some_and(|since| now - since >= START_DELAY);
        (std::mem::replace(&mut self.running, running) != running).then_some(match running {
            true => "is on",
            false if self.timed_out => "is off: timed out",
            false => "is off",
        })
    }

    /// A slow wave from -1 to 1, different for each module and each `period` in seconds.
    fn wave(&self, period: f64) -> f64 {
        (self.now.as_micros() as f64 / 1e6 / period * std::f64::consts::TAU + f64::from(self.address)).sin()
    }

    /// The magnitude of the DC current.
    fn current(&self) -> f64 {
        let Some(since) = self.ready.filter(|_| self.running) else { return 0.0 };
        let mut current = self.milli(&CURRENT).min(RATED_POWER / self.battery.max(1.0));
        if self.mode() == Mode::AcDc {
            current = current.min((self.milli(&VOLTAGE) - self.battery).max(0.0) / RESISTANCE);
        }
        let slow = self.get(&SLOW_START) == ENABLED;
        let ramp = if slow { (self.now - since).div_duration_f64(SLOW_RAMP).min(1.0) } else { 1.0 };
        current * ramp * (0.999 + 0.001 * self.wave(7.0))
    }

    fn status(&self) -> i64 {
        let bits = [
            (status::DC_OFF, !self.running),
            (status::PFC_OFF, !self.running),
            (status::DEACTIVATED, !self.is_active()),
            (status::SLOW_START, self.get(&SLOW_START) == ENABLED),
            (status::INVERTER, self.mode() != Mode::AcDc),
            (status::OFF_GRID, self.mode() == Mode::OffGrid),
        ];
        bits.iter().fold(self.faults, |mask, (bit, set)| mask | i64::from(*set) << bit)
    }

    pub fn read(&self, item: Item) -> Option<i32> {
        let (mode, current) = (self.mode(), self.current());
        let voltage = self.battery + mode.sign() * current * RESISTANCE + 0.05 * self.wave(31.0);
        let power = voltage * current * if mode == Mode::AcDc { 1.0 / EFFICIENCY } else { -EFFICIENCY };
        let reactive = match self.get(&REACTIVE_MODE) {
            BY_REACTIVE_POWER if self.running => self.milli(&REACTIVE_POWER),
            BY_POWER_FACTOR => power.abs() * self.milli(&POWER_FACTOR).acos().tan(),
            _ => 0.02 * power.abs(),
        };
        let (phase, frequency) = match mode {
            Mode::OffGrid if self.running => (self.milli(&AC_VOLTAGE), self.milli(&AC_FREQUENCY)),
            Mode::OffGrid => (0.0, 0.0),
            _ => (231.0 + 1.5 * self.wave(40.0 + f64::from(item & 3)), 50.0 + 0.02 * self.wave(23.0)),
        };
        let value = match item {
            frame::STATUS_1 => return Some((self.status() & 0xFF_FFFF) as i32),
            frame::STATUS_2 => return Some((self.status() >> 24) as i32),
            frame::GROUP_NUMBER => return Some(self.get(&GROUP)),
            frame::DC_VOLTAGE => voltage,
            frame::DC_CURRENT => current,
            frame::TEMPERATURE => 24.0 + power.abs() / 2000.0 + 0.5 * self.wave(300.0),
            0x1103..=0x1105 => phase * 3f64.sqrt(),
            0x2101..=0x2103 => phase,
            0x2104..=0x2106 => power.hypot(reactive) / 3.0 / phase.max(1.0),
            0x2107 => frequency,
            // Three kinds of power, each as the total and then by phase.
            0x2108..=0x2113 => {
                let total = [power, reactive, power.hypot(reactive)][usize::from(item - 0x2108) / 4];
                if item.is_multiple_of(4) { total } else { total / 3.0 }
            }
            _ => return None,
        };
        Some((value * 1000.0).round() as i32)
    }

    /// Answers with the value now in force: the old one, if the new one is not taken.
    pub fn write(&mut self, setting: &Setting, raw: i32, now: Time) -> Result<i32, u8> {
        let in_range = setting.encode(&setting.decode(raw)) == Some(raw)
            && (*setting != CURRENT || raw <= MODULE_CURRENT)
            && (*setting != POWER_FACTOR || raw.abs() >= 800);
        if *setting == OUTPUT {
            if !in_range {
                return Err(frame::INVALID_DATA);
            }
            self.ready = (raw == frame::ON && self.is_active()).then(|| self.ready.unwrap_or(now));
            return Ok(if self.ready.is_some() { frame::ON } else { frame::OFF });
        }
        if *setting == GROUP && self.get(&DIP_FUNCTION) != ENABLED {
            return Err(frame::INVALID_DATA);
        }
        if in_range && !(setting.only_while_off && self.ready.is_some()) {
            self.settings.insert(setting.item, raw);
        }
        Ok(self.get(setting))
    }
}
