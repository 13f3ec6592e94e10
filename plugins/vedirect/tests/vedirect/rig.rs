//! A scripted device that shares no code with the driver.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use busloom_plugin_api::testing::{Bench, Handle};
use busloom_plugin_api::{Outcome, Status, Value};
pub use busloom_testkit::seconds;

/// A block from `LABEL=value` pairs with spaces between them.
pub fn block(fields: &str) -> Vec<u8> {
    let lines: String = fields.split(' ').map(|field| format!("\r\n{}", field.replace('=', "\t"))).collect();
    let mut bytes = format!("{lines}\r\nChecksum\t").into_bytes();
    bytes.push(bytes.iter().fold(0u8, |rest, byte| rest.wrapping_sub(*byte)));
    bytes
}

pub fn frame(code: u8, payload: &[u8]) -> Vec<u8> {
    let check = payload.iter().chain([&code]).fold(0x55u8, |rest, byte| rest.wrapping_sub(*byte));
    let digits: String = payload.iter().chain([&check]).map(|byte| format!("{byte:02X}")).collect();
    format!(":{code:X}{digits}\n").into_bytes()
}

/// The code and the payload of a HEX frame.
pub fn unframe(frame: &[u8]) -> (u8, Vec<u8>) {
    let text = String::from_utf8_lossy(frame);
    let number = |digits: &str| u8::from_str_radix(digits, 16).expect("hex digits");
    let places = (2..text.trim_end().len() - 2).step_by(2);
    (number(&text[1..2]), places.map(|place| number(&text[place..place + 2])).collect())
}

/// What the scripted device holds and does.
#[derive(Default)]
pub struct Script {
    pub product: u16,
    pub registers: BTreeMap<u16, Vec<u8>>,
    /// For the next sets: whether each is stored, and what is sent in answer.
    pub next_sets: Vec<(bool, &'static str)>,
    pub deaf: bool,
}

impl Script {
    fn answer(&mut self, request: &[u8]) -> Vec<u8> {
        let (code, payload) = unframe(request);
        match (code, &payload[..]) {
            _ if self.deaf => Vec::new(),
            (1, []) => b":56141AE\n".into(),
            (4, []) => frame(1, &self.product.to_le_bytes()),
            (7 | 8, [low, high, 0, value @ ..]) => {
                let Some(held) = self.registers.get_mut(&u16::from_le_bytes([*low, *high])) else {
                    return frame(code, &[*low, *high, 1]);
                };
                let odd = (code == 8 && !self.next_sets.is_empty()).then(|| self.next_sets.remove(0));
                if code == 8 && odd.is_none_or(|(stored, _)| stored) {
                    *held = value.into();
                }
                odd.map_or_else(|| frame(code, &[&payload[..3], held].concat()), |(_, answer)| answer.into())
            }
            _ => panic!("a request that the driver must never send: {request:?}"),
        }
    }
}

pub struct Rig {
    pub bench: Bench,
    pub driver: Handle,
    pub script: Rc<RefCell<Script>>,
}

impl Rig {
    /// A driver whose requests nobody answers.
    pub fn listening() -> Rig {
        Rig::scripted(Script { deaf: true, ..Script::default() })
    }

    pub fn scripted(script: Script) -> Rig {
        let mut bench = Bench::new(busloom_vedirect::descriptor());
        let (driver, script) = (bench.drive("{}"), Rc::new(RefCell::new(script)));
        let device = script.clone();
        bench.respond(move |request| device.borrow_mut().answer(request));
        Rig { bench, driver, script }
    }

    /// A device that has sent one block with these further fields, and has had its registers read.
    pub fn device(product: u16, fields: &str, registers: &[(u16, &[u8])]) -> Rig {
        let registers = registers.iter().map(|(id, bytes)| (*id, bytes.to_vec())).collect();
        let mut rig = Rig::scripted(Script { product, registers, ..Script::default() });
        rig.send(&format!("PID=0x{product:X} {fields}"));
        rig
    }

    pub fn send(&mut self, fields: &str) {
        self.bench.feed(&block(fields));
    }

    /// Sends a block each second.
    pub fn keep_sending(&mut self, fields: &str, count: usize) {
        for _ in 0..count {
            self.bench.run(seconds(1));
            self.send(fields);
        }
    }

    pub fn value(&self, key: &str) -> Value {
        self.bench.value(self.driver, key)
    }

    pub fn has(&self, key: &str) -> bool {
        self.bench.device(self.driver).entities.contains_key(key)
    }

    pub fn command(&mut self, key: &str, value: impl Into<Value>) -> Outcome {
        self.bench.command(self.driver, key, value)
    }

    /// The set frames sent so far, without their LF.
    pub fn sets(&self) -> Vec<String> {
        let sets = self.bench.sent().into_iter().filter(|bytes| bytes.starts_with(b":8"));
        sets.map(|bytes| String::from_utf8_lossy(bytes).trim_end().into()).collect()
    }

    pub fn logged(&self, words: &str) -> usize {
        self.bench.record(self.driver).logs.iter().filter(|(_, line)| line.contains(words)).count()
    }

    /// Checks `key=value` pairs with spaces between them.
    #[track_caller]
    pub fn assert_values(&self, expected: &str) {
        for (key, value) in pairs(expected) {
            assert_eq!(self.value(key), value, "{key}");
        }
    }

    #[track_caller]
    pub fn assert_refused(&mut self, key: &str, value: impl Into<Value>, words: &str) {
        let (before, outcome) = (self.sets(), self.command(key, value));
        assert!(outcome.status == Status::Refused && outcome.reason.contains(words), "{outcome:?}");
        assert_eq!(self.sets(), before);
    }
}

pub fn pairs(text: &str) -> impl Iterator<Item = (&str, Value)> {
    text.split_whitespace().map(|pair| {
        let (key, value) = pair.split_once('=').expect("key=value");
        let plain = value.parse::<f64>().map(Value::from).or_else(|_| value.parse::<bool>().map(Value::from));
        (
            key,
            if value == "null" {
                Value::Null
            } else {
                plain.unwrap_or_else(|_| value.replace(',', ", ").into())
            },
        )
    })
}
