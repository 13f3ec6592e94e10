//! A driver and simulated modules on a bus paced at 125 kbit/s.

use std::time::Duration;

use busloom_plugin_api::testing::{Bench, Direction, Handle, Packet};
use busloom_plugin_api::{CanFrame, Cause, Outcome, Status, Time, Value};

pub const CONTROLLER: &str = r#"{"role": "controller"}"#;
pub const GROUP_OFF: &str = "02E400F0 11100000000000A1";
pub const GROUP_ON: &str = "02E400F0 11100000000000A0";
pub const ON_GRID: u8 = 0xA1;
pub const OFF_GRID: u8 = 0xA2;
pub const EMERGENCY_STOP: u8 = 36;
pub const NONE: [u8; 0] = [];

pub fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

/// A frame from its identifier and its data in hexadecimal.
pub fn frame(text: &str) -> CanFrame {
    let all = u128::from_str_radix(&text.replace([' ', '\t'], ""), 16).expect("hexadecimal");
    CanFrame::extended((all >> 64) as u32, (all as u64).to_be_bytes())
}

pub fn text(frame: &CanFrame) -> String {
    format!("{:08X} {:016X}", frame.id(), u64::from_be_bytes(frame.data().try_into().expect("eight bytes")))
}

pub fn is_write(frame: &str) -> bool {
    frame[3..].starts_with('4')
}

pub fn is_on(frame: &str) -> bool {
    is_write(frame) && frame.ends_with(&GROUP_ON[8..])
}

#[track_caller]
pub fn assert_ends(outcome: Outcome, status: Status, reason: &str) {
    assert!(outcome.status == status && outcome.reason.contains(reason), "{outcome:?}");
}

pub struct Rig {
    pub bench: Bench,
    pub modules: Handle,
    pub driver: Handle,
}

impl Rig {
    /// No time has passed yet.
    pub fn new(modules: &str, driver: &str) -> Rig {
        let mut bench = Bench::new(busloom_trio::descriptor()).paced();
        Rig { modules: bench.simulate(modules), driver: bench.drive(driver), bench }
    }

    /// A controller that has found three modules.
    pub fn idle() -> Rig {
        let mut rig = Rig::new("{}", CONTROLLER);
        rig.run(3.0);
        rig
    }

    /// Three modules that charge with 30 A in all.
    pub fn charging() -> Rig {
        let mut rig = Rig::idle();
        rig.start();
        assert_eq!(rig.running(), [0, 1, 2]);
        rig
    }

    pub fn prepare(&mut self) {
        self.set("dc_voltage_setpoint", 450);
        self.set("dc_current_setpoint", 30);
    }

    pub fn start(&mut self) {
        self.prepare();
        self.set("output", true);
        self.hold(9.0);
    }

    pub fn run(&mut self, span: f64) {
        self.bench.run(seconds(span));
    }

    /// Lets time pass while the group's "on" is repeated, whatever comes of that.
    pub fn hold(&mut self, span: f64) {
        for _ in 0..(span / 3.0).ceil() as u32 {
            self.refresh("output");
            self.run(3.0);
        }
    }

    pub fn refresh(&mut self, key: &str) -> Outcome {
        self.bench.begin_command(self.driver, key, true, Cause::Refresh);
        self.bench.outcome(self.driver)
    }

    pub fn release(&mut self, key: &str) -> Outcome {
        self.bench.begin_command(self.driver, key, false, Cause::Release);
        self.bench.outcome(self.driver)
    }

    pub fn command(&mut self, key: &str, value: impl Into<Value>) -> Outcome {
        self.bench.command(self.driver, key, value)
    }

    #[track_caller]
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        assert_eq!(self.command(key, value), Outcome::confirmed(), "{key}");
    }

    /// The command is refused for this reason, and nothing is written.
    #[track_caller]
    pub fn refuses(&mut self, key: &str, value: impl Into<Value>, reason: &str) {
        let began = self.bench.now() + Duration::from_micros(1);
        assert_ends(self.command(key, value), Status::Refused, reason);
        assert_eq!(self.writes_since(began), [""; 0]);
    }

    pub fn inject(&mut self, fault: &str, value: impl Into<Value>) {
        assert_eq!(self.bench.command(self.modules, fault, value), Outcome::confirmed());
    }

    /// Changes or drops the answers that begin so.
    pub fn rewrite(&mut self, start: &'static str, replacement: Option<&'static str>) {
        self.bench.tamper(move |direction, packet| match packet {
            Packet::Frame(it) if direction == Direction::ToDriver && text(&it).starts_with(start) => {
                replacement.map(|text| Packet::Frame(frame(text)))
            }
            other => Some(other),
        });
    }

    pub fn value(&self, key: &str) -> Value {
        self.bench.value(self.driver, key)
    }

    #[track_caller]
    pub fn number(&self, key: &str) -> f64 {
        self.value(key).number().expect("a number")
    }

    pub fn sent_since(&self, since: Time) -> Vec<String> {
        self.bench.sent_frames().iter().filter(|(at, _)| *at >= since).map(|(_, frame)| text(frame)).collect()
    }

    pub fn writes_since(&self, since: Time) -> Vec<String> {
        self.sent_since(since).into_iter().filter(|frame| is_write(frame)).collect()
    }

    /// The modules that truly run.
    pub fn running(&self) -> Vec<u8> {
        let runs = |address: &u8| self.bench.value(self.modules, &format!("module_{address}/output"));
        (0..48).filter(|address| runs(address) == true.into()).collect()
    }

    /// How often any module has truly started.
    pub fn starts(&self) -> usize {
        self.bench.record(self.modules).logs.iter().filter(|(_, line)| line.ends_with("is on")).count()
    }

    pub fn has_logged(&self, words: &str) -> bool {
        self.bench.record(self.driver).logs.iter().any(|(_, line)| line.contains(words))
    }

    /// The shortest and the longest time between two frames, in ms.
    pub fn gaps(&self) -> (u128, u128) {
        let frames = self.bench.sent_frames();
        let gaps = || frames.windows(2).map(|pair| (pair[1].0 - pair[0].0).as_millis());
        gaps().min().zip(gaps().max()).expect("frames were sent")
    }
}
