//! A driver on a paced bench, with the simulator or a scripted device at the other end.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use busloom_plugin_api::testing::{Bench, Direction, Handle, Packet};
use busloom_plugin_api::{Outcome, Status, Value};
pub use busloom_testkit::hex;

/// Adds the length and the checksum.
pub fn framed(body: &[u8]) -> Vec<u8> {
    let bytes = [&[body.len() as u8], body].concat();
    let sum = bytes.iter().fold(0u8, |sum, byte| sum.wrapping_sub(*byte));
    [bytes, vec![sum]].concat()
}

/// A frame without its length and checksum, and with 'W' for each of Winmon's letters.
pub fn body(frame: &[u8]) -> Vec<u8> {
    let mut body = frame[1..frame.len() - 1].to_vec();
    if let [0xFF, letter @ b'X'..=b'Z', ..] = &mut body[..] {
        *letter = b'W';
    }
    body
}

type Answers = Rc<RefCell<Vec<(Vec<u8>, Vec<u8>)>>>;

pub struct Rig {
    pub bench: Bench,
    pub driver: Handle,
    pub simulator: Handle,
    answers: Answers,
}

impl Rig {
    pub fn new(simulator: &str) -> Rig {
        Rig::with(simulator, |bench| bench.drive("{}"))
    }

    pub fn with(simulator: &str, drive: impl FnOnce(&mut Bench) -> Handle) -> Rig {
        let mut bench = Bench::new(busloom_vebus::descriptor()).paced();
        let (simulator, driver) = (bench.simulate(simulator), drive(&mut bench));
        let answers = Answers::default();
        let (table, mut request) = (answers.clone(), Vec::new());
        bench.tamper(move |direction, packet| {
            let Packet::Bytes(bytes) = &packet else { return Some(packet) };
            if direction == Direction::ToDevice {
                request.clone_from(bytes);
            } else if bytes.get(2) != Some(&b'V') && request.len() > 3 {
                let table = table.borrow();
                let Some((_, reply)) = table.iter().rfind(|(start, _)| body(&request).starts_with(start))
                else {
                    return Some(packet);
                };
                let mut reply = reply.clone();
                if let [0xFF, letter @ b'W', ..] = &mut reply[..] {
                    *letter = request[2];
                }
                return (!reply.is_empty()).then(|| Packet::Bytes(framed(&reply)));
            }
            Some(packet)
        });
        Rig { bench, driver, simulator, answers }
    }

    /// With a driver that has had the time to find the units and their powers.
    pub fn started(simulator: &str) -> Rig {
        let mut rig = Rig::new(simulator);
        rig.run(20);
        rig
    }

    /// Replaces the simulator's answer to requests that start so. Both are bodies; an empty one is silence.
    pub fn answer(&mut self, request: &str, reply: &str) {
        self.answers.borrow_mut().push((hex(request), hex(reply)));
    }

    pub fn answer_normally(&mut self) {
        self.answers.borrow_mut().clear();
    }

    pub fn run(&mut self, seconds: u64) {
        self.bench.run(Duration::from_secs(seconds));
    }

    pub fn value(&self, key: &str) -> Value {
        self.bench.value(self.driver, key)
    }

    #[track_caller]
    pub fn number(&self, key: &str) -> f64 {
        self.value(key).number().unwrap_or_else(|| panic!("{key} is {:?}", self.value(key)))
    }

    #[track_caller]
    pub fn shows<V: Into<Value> + Clone>(&self, expected: &[(&str, V)]) {
        for (key, value) in expected {
            assert_eq!(self.value(key), value.clone().into(), "{key}");
        }
    }

    pub fn declares(&self, key: &str) -> bool {
        self.bench.device(self.driver).entities.contains_key(key)
    }

    pub fn offline_reason(&self) -> &str {
        self.bench.device(self.driver).offline_reason.as_deref().unwrap_or_default()
    }

    #[track_caller]
    pub fn command(&mut self, key: &str, value: impl Into<Value>, expected: Status) -> Outcome {
        let outcome = self.bench.command(self.driver, key, value);
        assert_eq!(outcome.status, expected, "{key}: {}", outcome.reason);
        outcome
    }

    pub fn fault(&mut self, key: &str, value: impl Into<Value>) {
        assert_eq!(self.bench.command(self.simulator, key, value), Outcome::confirmed());
    }

    /// The bodies of the driver's requests that start so.
    pub fn requests(&self, start: &str) -> Vec<Vec<u8>> {
        self.bench.sent().into_iter().map(body).filter(|body| body.starts_with(&hex(start))).collect()
    }

    /// The driver's latest 'S' frame, whole.
    pub fn panel_state(&self) -> Vec<u8> {
        framed(self.requests("FF 53").last().expect("a panel state was sent"))
    }
}
