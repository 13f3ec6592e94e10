//! The device's side: an interface with one or more units behind it.

mod plant;
mod unit;

use std::time::Duration;

use busloom_plugin_api::{
    Command, Context, Driver, Entity, Input, Level, Outcome, Scene, Setup, Time, Value,
};
use serde::Deserialize;

use self::plant::Plant;
use self::unit::Unit;
use crate::entities::{self, Row, VARIABLES, id};
use crate::frame::{self, Decoder, Frame, Piece};
use crate::info::{self, Version, amperes};

pub const SCENES: &[Scene] = &[
    Scene::new(
        "multiplus",
        "{}",
        r#"{"multiplus":{"writable":true,"limits":{"ac_power_setpoint":[-2400,2400]}}}"#,
    )
    .in_demo()
    .example("multiplus ac_input_current_limit 10"),
    Scene::new(
        "three_phase",
        r#"{"units":3,"phases":3,"long_mode":true}"#,
        r#"{"quattro":{"writable":true}}"#,
    )
    .example("quattro ac_input_current_limit 10"),
];

const SILENT: Row = Entity::boolean("silent", "Interface silent").setting();
const INVERTER_SILENT: Row = Entity::boolean("inverter_silent", "Inverter silent").setting();
const GRID_LOST: Row = Entity::boolean("grid_lost", "Grid lost").setting();
const POWER_CYCLE: Row = Entity::button("power_cycle", "Cut the interface's power for a moment");
const NINE_BIT: Row = Entity::button("nine_bit", "Wake the interface in 9-bit mode");

/// With the time on the wire, these give the answer times of the trace in the protocol document.
const OWN_DELAY: Duration = Duration::from_millis(5);
const WINMON_DELAY: Duration = Duration::from_millis(25);
const INFO_DELAY: Duration = Duration::from_millis(33);
const MASTER_LED_DELAY: Duration = Duration::from_millis(322);
const VERSION_PERIOD: Duration = Duration::from_secs(1);

/// The range of the input current limit, in tenths of an ampere.
const LIMITS: [u16; 2] = [31, 500];
const LINES_AT_POWER_UP: u8 = 0x05;

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    units: u8,
    phases: u8,
    long_mode: bool,
    /// An MK2 that pads its replies and knows only 'W', on a unit without real power, ESS or a switch register.
    legacy: bool,
    no_info_frames: bool,
}

pub struct Simulator {
    options: Options,
    plant: Plant,
    units: Vec<Unit>,
    /// The address, or one of the two modes that stand for none.
    mode: u8,
    lines: u8,
    panel_state: Option<[u8; 3]>,
    silent: bool,
    inverter_silent: bool,
}

impl Driver for Simulator {
    fn new(setup: &Setup) -> Result<Self, String> {
        let mut options: Options = setup.options()?;
        (options.units, options.phases) = (options.units.max(1), options.phases.max(1));
        if options.units > 32 || options.phases > 4 || !options.units.is_multiple_of(options.phases) {
            return Err("it takes up to 32 units, shared evenly by up to 4 phases".into());
        }
        Ok(Simulator {
            options,
            plant: Plant::default(),
            units: (0..options.units).map(|address| Unit::new(address, options)).collect(),
            mode: Version::NO_ADDRESS,
            lines: LINES_AT_POWER_UP,
            panel_state: None,
            silent: false,
            inverter_silent: false,
        })
    }

    async fn run(&mut self, cx: &Context) {
        [POWER_CYCLE, NINE_BIT].iter().for_each(|button| cx.device().declare(button));
        let mut decoder = Decoder::default();
        let mut version_due = Time::ZERO;
        loop {
            match cx.next(version_due).await {
                Input::Bytes(bytes) => decoder.push(&bytes),
                Input::Command(command) => self.inject(cx, command),
                _ => {
                    decoder = Decoder::default();
                    self.send(cx, &self.version());
                    self.publish_faults(cx);
                    version_due = cx.now() + VERSION_PERIOD;
                }
            }
            while let Some(piece) = decoder.next() {
                if let Piece::Frame(Frame { marker: frame::COMMAND, data }) = piece
                    && self.is_awake()
                    && self.answer(cx, &data).await.is_some()
                {
                    version_due = cx.now() + VERSION_PERIOD;
                }
            }
        }
    }
}

impl Simulator {
    /// A unit that is off sleeps, and leaves the interface without power, unless standby is on.
    fn is_awake(&self) -> bool {
        let asleep = self.plant.mode == info::OFF && self.lines & info::STANDBY == 0 && self.plant.grid_lost;
        !self.silent && !asleep
    }

    fn send(&self, cx: &Context, bytes: &[u8]) {
        if self.is_awake() {
            cx.send(bytes);
        }
    }

    fn publish_faults(&self, cx: &Context) {
        let faults = [
            (SILENT, self.silent),
            (INVERTER_SILENT, self.inverter_silent),
            (GRID_LOST, self.plant.grid_lost),
        ];
        cx.device().publish(faults.map(|(entity, on)| (entity, on.into())));
    }

    fn inject(&mut self, cx: &Context, command: Command) {
        let on = command.value.boolean().unwrap_or(false);
        match command.key.as_str() {
            "silent" => self.silent = on,
            "inverter_silent" => self.inverter_silent = on,
            "grid_lost" => self.plant.grid_lost = on,
            key @ ("power_cycle" | "nine_bit") => {
                self.mode = if key == NINE_BIT.key { Version::NINE_BIT } else { Version::NO_ADDRESS };
                (self.lines, self.panel_state) = (LINES_AT_POWER_UP, None);
                self.send(cx, &[&[0, 0], &self.version()[..]].concat());
            }
            _ => return command.finish(Outcome::refused("it is not a fault that the simulator knows")),
        }
        self.publish_faults(cx);
        command.finish(Outcome::confirmed());
    }

    fn firmware(&self) -> u32 {
        if self.options.legacy { 1_130_125 } else { 1_170_216 }
    }

    fn version(&self) -> Vec<u8> {
        self.reply(b'V', &[&self.firmware().to_le_bytes()[..], &[self.mode]].concat())
    }

    fn reply(&self, letter: u8, data: &[u8]) -> Vec<u8> {
        frame::command(letter, &[data, if self.options.legacy { &[0] } else { &[] }].concat())
    }

    async fn answer(&mut self, cx: &Context, request: &[u8]) -> Option<()> {
        let reachable = !self.inverter_silent && self.mode != Version::NINE_BIT;
        let mk3 = !self.options.legacy;
        let delay = match request {
            [b'F', info::MASTER_LED_FRAME] => MASTER_LED_DELAY,
            [b'F', _] => INFO_DELAY,
            [b'W'..=b'Z', ..] => WINMON_DELAY,
            _ => OWN_DELAY,
        };
        cx.sleep(delay).await;
        self.plant.advance(cx.now(), &mut self.units);
        let bytes = match *request {
            [b'V'] => self.version(),
            [b'R'] => {
                self.mode = Version::NO_ADDRESS;
                self.version()
            }
            [b'A', 1, address @ 0..32] if self.mode != Version::NINE_BIT => {
                self.mode = address;
                self.reply(b'A', &[1, address])
            }
            [b'L'] if reachable => self.leds(cx),
            [b'L'] => self.reply(b'L', &[0x1F, 0x1F]),
            [b'H'] if mk3 => self.lines(cx),
            [b'H', lines] if mk3 => {
                self.lines = lines;
                cx.log(Level::Info, &format!("write standby = {}", lines & info::STANDBY != 0));
                self.lines(cx)
            }
            [b'D'] if mk3 => self.reply(b'D', &self.panel_state?),
            [b'S', switch, low, high, 1, flags] => {
                if flags & info::KEEP_PANEL_STATE == 0 && flags & info::LIMIT_IN_DECIAMPS != 0 && reachable {
                    self.take_panel_state(cx, switch, [low, high])?;
                }
                self.reply(b'S', &[])
            }
            _ if !reachable => return None,
            [b'F', info::MASTER_LED_FRAME] => self.master_led(cx),
            [b'F', _] if self.options.no_info_frames => return None,
            [b'F', info::DC_FRAME] => self.dc_frame(cx),
            [b'F', phase] if phase <= self.options.phases => self.ac_frame(cx, phase),
            [letter @ b'W'..=b'Z', ref request @ ..] if mk3 || letter == b'W' => {
                let reply =
                    self.units.get_mut(usize::from(self.mode))?.answer(cx, &mut self.plant, request)?;
                self.publish_totals(cx, request);
                // In short mode a frame holds up to three triples.
                let size = if self.options.long_mode { usize::MAX } else { 9 };
                reply.chunks(size).flat_map(|part| self.reply(letter, part)).collect()
            }
            _ => return None,
        };
        self.send(cx, &bytes);
        Some(())
    }

    /// The driver reads the first unit last, and then adds up what each has sent.
    fn publish_totals(&self, cx: &Context, request: &[u8]) {
        let ([crate::winmon::READ_RAM, ids @ ..], 0, 2..) = (request, self.mode, self.units.len()) else {
            return;
        };
        let total = |id: u8| self.units.iter().map(|unit| unit.sent[usize::from(id)]).sum::<f64>();
        let powers = id::POWERS.into_iter().filter(|id| ids.contains(id));
        cx.device().publish(powers.map(|id| (VARIABLES[usize::from(id)].entity, total(id).into())));
    }

    fn take_panel_state(&mut self, cx: &Context, switch: u8, limit: [u8; 2]) -> Option<()> {
        let (_, word) = entities::MODE.choices.iter().find(|(code, _)| *code == i64::from(switch))?;
        self.panel_state = Some([switch, limit[0], limit[1]]);
        (self.plant.mode, self.plant.limit) = (switch, u16::from_le_bytes(limit).min(LIMITS[1]));
        cx.log(Level::Info, &format!("write mode = {word}"));
        cx.log(Level::Info, &format!("write ac_input_current_limit = {}", amperes(self.plant.limit)));
        Some(())
    }

    fn lines(&self, cx: &Context) -> Vec<u8> {
        cx.device().publish([(entities::STANDBY.fact(), (self.lines & info::STANDBY != 0).into())]);
        self.reply(b'H', &[self.lines])
    }

    fn leds(&self, cx: &Context) -> Vec<u8> {
        let [on, blink] = self.plant.leds();
        let rows = [(entities::LEDS_ON, on), (entities::LEDS_BLINKING, blink), (entities::WARNINGS, blink)];
        cx.device()
            .publish(rows.into_iter().chain([(entities::ALARMS, 0)]).map(|(row, bits)| (row, bits.into())));
        self.reply(b'L', &[on, blink, 0, 0])
    }

    fn master_led(&self, cx: &Context) -> Vec<u8> {
        let (mode, limit) = (self.plant.mode, self.plant.limit.max(LIMITS[0]));
        let overridable = self.units[0].remote_overrules();
        let [on, blink] = self.plant.leds();
        let mut data = vec![0x10, on, blink, 0, 0x10 | u8::from(overridable) << 2];
        data.extend([LIMITS[0], LIMITS[1], limit].into_iter().flat_map(u16::to_le_bytes));
        let mut truth: Vec<(Row, Value)> = vec![
            (entities::LIMIT.fact(), amperes(limit).into()),
            (entities::LIMIT_MINIMUM, amperes(LIMITS[0]).into()),
            (entities::LIMIT_MAXIMUM, amperes(LIMITS[1]).into()),
            (entities::LIMIT_ADJUSTABLE, overridable.into()),
            (entities::ACTIVE_INPUT, 1.into()),
            (entities::PANEL_DETECTED, false.into()),
            (entities::INTERFACE_FIRMWARE, self.firmware().to_string().into()),
        ];
        if !self.options.legacy {
            // The mode twice, as asked for and as in effect; the front switch and the terminal are on.
            data.push(0x44 | ((mode & 3) * 0x11));
            truth.extend([(entities::MODE.fact(), mode.into()), (entities::EFFECTIVE_MODE, mode.into())]);
            truth.extend([
                (entities::FRONT_SWITCH, info::ON.into()),
                (entities::REMOTE_TERMINAL, true.into()),
            ]);
            truth.push((entities::GENERATOR, false.into()));
        }
        cx.device().publish(truth);
        frame::encode(frame::MASTER_LED, &data)
    }

    fn dc_frame(&self, cx: &Context) -> Vec<u8> {
        let first = &self.units[0];
        let amperes: f64 = self.units.iter().map(|unit| unit.truth(id::BATTERY_CURRENT)).sum();
        let mut data = vec![0, 0, 0, 0, 0x0C];
        data.extend(first.word(id::BATTERY_VOLTAGE).to_le_bytes());
        for current in [-amperes, amperes] {
            data.extend(&((current.max(0.0) * 10.0).round() as u32).to_le_bytes()[..3]);
        }
        data.push(first.word(id::INVERTER_PERIOD) as u8);
        cx.device().publish([
            first.reading(id::BATTERY_VOLTAGE),
            first.reading(id::INVERTER_PERIOD),
            (first.reading(id::BATTERY_CURRENT).0, amperes.into()),
            (entities::BATTERY_POWER, (first.truth(id::BATTERY_VOLTAGE) * amperes).into()),
        ]);
        frame::encode(frame::INFO, &data)
    }

    fn ac_frame(&self, cx: &Context, phase: u8) -> Vec<u8> {
        let Options { units, phases, .. } = self.options;
        let (unit, parallel) = (&self.units[usize::from(phase - 1)], units / phases);
        let column = if phases == 1 { 0 } else { usize::from(phase) };
        let mut data = vec![parallel, parallel, 0, 0, if phase == 1 { 7 + phases } else { 9 - phase }];
        let mut truth = vec![(entities::AC_INPUT_FREQUENCY[column], unit.reading(id::MAINS_PERIOD).1)];
        for side in [entities::AC_INPUT, entities::AC_OUTPUT] {
            data.extend(
                [side.voltage_id, side.current_id].into_iter().flat_map(|id| unit.word(id).to_le_bytes()),
            );
            let (volts, amperes) =
                (unit.truth(side.voltage_id), unit.truth(side.current_id) * f64::from(parallel));
            truth.extend([(side.voltage[column], volts.into()), (side.current[column], amperes.into())]);
            truth.push((side.apparent_power[column], (volts * amperes.abs()).into()));
        }
        data.push(unit.word(id::MAINS_PERIOD) as u8);
        cx.device().publish(truth);
        frame::encode(frame::INFO, &data)
    }
}
