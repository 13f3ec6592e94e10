//! The device's side: a solar charger or a battery monitor.

mod charger;
mod shunt;
mod store;

use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Entity, Faults, Input, Level, Scene, Setup, Time, Value};
use serde::Deserialize;

use crate::entities::labels::{self, LABELS};
use crate::entities::registers::{self, SERIAL};
use crate::frame::hex::{self, Access};
use crate::frame::{Decoder, Frame, Hex, encode_block};
use crate::products::{Family, Product};
use store::Store;

pub const SCENES: &[Scene] = &[
    Scene::new("charger", r#"{"device":"charger"}"#, r#"{"charger":{"writable":true}}"#)
        .in_demo()
        .example("charger max_charge_current 10"),
    Scene::new("shunt", r#"{"device":"shunt"}"#, r#"{"shunt":{"writable":true}}"#)
        .in_demo()
        .example("shunt battery_capacity 280"),
    Scene::new("no_tx_wire", r#"{"device":"charger","deaf":true}"#, r#"{"listened_charger":{}}"#),
];

const ANSWER_DELAY: Duration = Duration::from_millis(8);
/// How long older firmware sends no TEXT after a request.
const MUTE: Duration = Duration::from_secs(4);

const SILENT: Entity = Entity::boolean("silent", "Sends nothing").setting();
const DEAF: Entity = Entity::boolean("deaf", "Hears no requests").setting();
const CORRUPT: Entity = Entity::boolean("corrupt", "Sends bad checksums").setting();
const STUBBORN: Entity = Entity::boolean("stubborn", "Rejects writes").setting();
const FAULTS: &[Entity] = &[SILENT, DEAF, CORRUPT, STUBBORN];

type Fields = Vec<(&'static str, String)>;

/// What tells the simulated products apart.
trait Model {
    fn product(&self) -> u16;
    fn registers(&self) -> Store;
    /// Lets time pass, and gives the blocks of the next update.
    fn update(&mut self, store: &mut Store, options: &Options, seconds: f64) -> Vec<Fields>;
    /// A register has been written.
    fn written(&mut self, id: u16);
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Device {
    Charger,
    Shunt,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    device: Device,
    serial: Option<String>,
    /// As in `FW`. A charger before 153 mutes TEXT after each request.
    firmware: Option<u16>,
    /// The time from one update to the next.
    period_ms: u64,
    /// The faults that are on at the start.
    silent: bool,
    deaf: bool,
    corrupt: bool,
    stubborn: bool,
}

impl Default for Options {
    fn default() -> Self {
        let (silent, deaf, corrupt, stubborn) = Default::default();
        Options {
            device: Device::Charger,
            serial: None,
            firmware: None,
            period_ms: 1000,
            silent,
            deaf,
            corrupt,
            stubborn,
        }
    }
}

impl Options {
    fn serial(&self) -> &str {
        self.serial.as_deref().unwrap_or(match self.device {
            Device::Charger => "HQ2401DEMO1",
            Device::Shunt => "HQ2401DEMO2",
        })
    }

    fn firmware(&self) -> u16 {
        self.firmware.unwrap_or(match self.device {
            Device::Charger => 164,
            Device::Shunt => 418,
        })
    }
}

pub struct Simulator {
    options: Options,
    model: Box<dyn Model>,
    store: Store,
    muted_until: Time,
    faults: Faults,
}

impl Driver for Simulator {
    fn new(setup: &Setup) -> Result<Self, String> {
        let options: Options = setup.options()?;
        // A colon would open a HEX frame.
        let sendable = |byte| (b' '..=b'~').contains(&byte) && byte != b':';
        if options.serial().len() > 64 || !options.serial().bytes().all(sendable) {
            return Err("serial takes at most 64 printable ASCII characters, and no colon".into());
        }
        if options.period_ms == 0 || options.firmware() > 999 {
            return Err("period_ms must be above 0, and firmware at most 999".into());
        }
        let model: Box<dyn Model> = match options.device {
            Device::Charger => Box::<charger::Charger>::default(),
            Device::Shunt => Box::<shunt::Shunt>::default(),
        };
        let mut faults = Faults::new(FAULTS);
        let Options { silent, deaf, corrupt, stubborn, .. } = options;
        for (fault, on) in [(SILENT, silent), (DEAF, deaf), (CORRUPT, corrupt), (STUBBORN, stubborn)] {
            faults.set("", &fault, on);
        }
        Ok(Simulator { store: model.registers(), options, model, muted_until: Time::ZERO, faults })
    }

    async fn run(&mut self, cx: &Context) {
        self.faults.publish(cx.device());
        let period = Duration::from_millis(self.options.period_ms);
        let (mut due, mut decoder) = (cx.now(), Decoder::default());
        loop {
            if cx.now() >= due {
                self.update(cx, period);
                due = if cx.now() - due > period { cx.now() } else { due } + period;
            }
            match cx.next(due).await {
                Input::Bytes(bytes) if !self.has(&SILENT) && !self.has(&DEAF) => {
                    for frame in bytes.into_iter().filter_map(|byte| decoder.push(byte)) {
                        cx.sleep(ANSWER_DELAY).await;
                        self.answer(cx, frame);
                    }
                }
                Input::Command(command) => self.faults.obey(cx, command),
                _ => {}
            }
        }
    }
}

impl Simulator {
    fn has(&self, fault: &Entity) -> bool {
        self.faults.is_on("", fault)
    }

    fn family(&self) -> Option<Family> {
        Product::find(self.model.product()).map(|product| product.family)
    }

    fn update(&mut self, cx: &Context, period: Duration) {
        let blocks = self.model.update(&mut self.store, &self.options, period.as_secs_f64());
        if self.has(&SILENT) || cx.now() < self.muted_until {
            return;
        }
        for mut bytes in blocks.iter().map(|fields| encode_block(fields)) {
            if self.has(&CORRUPT) {
                bytes[2] ^= 1;
            }
            let mut decoder = Decoder::default();
            if let Some(Frame::Text(block)) = bytes.iter().find_map(|byte| decoder.push(*byte)) {
                let readings = labels::readings(&block, self.family());
                cx.device().publish(readings.map(|(row, value)| (LABELS[row].entity, value)));
            }
            cx.send(&bytes);
        }
    }

    fn answer(&mut self, cx: &Context, frame: Frame) {
        let Frame::Hex(request) = frame else {
            return cx.send(&Hex::new(hex::FRAME_ERROR, &[0xAA; 2]).encode());
        };
        let firmware = self.options.firmware();
        if firmware < 153 {
            self.muted_until = cx.now() + MUTE;
        }
        let answer = match (request.code, request.access()) {
            (hex::PING, _) => {
                let digits = (firmware / 100) << 8 | (firmware / 10 % 10) << 4 | (firmware % 10);
                Hex::new(hex::PONG, &(0x4000 | digits).to_le_bytes())
            }
            (hex::PRODUCT_ID, _) => Hex::new(hex::DONE, &self.model.product().to_le_bytes()),
            (hex::GET, Some(Access { id: SERIAL, .. })) => {
                let value = [self.options.serial().as_bytes(), &[0]].concat();
                Hex::about(hex::GET, Access { id: SERIAL, flags: 0, value: &value })
            }
            (code @ (hex::GET | hex::SET), Some(Access { id, value, .. })) => {
                let flags = if code == hex::SET { self.write(cx, id, value) } else { 0 };
                let value = self.store.bytes(id);
                let flags = if value.is_some() { flags } else { hex::UNKNOWN_ID };
                cx.device().publish(self.meanings(id));
                Hex::about(code, Access { id, flags, value: &value.unwrap_or_default() })
            }
            (code, _) => Hex::new(hex::UNKNOWN_COMMAND, &[code, 0]),
        };
        let mut bytes = answer.encode();
        if self.has(&CORRUPT) {
            bytes[1] ^= 1;
        }
        cx.send(&bytes);
    }

    /// A register's value under the driver's keys.
    fn meanings(&self, id: u16) -> Vec<(Entity<'static>, Value)> {
        let rows = self.family().into_iter().flat_map(registers::of).filter(|row| row.id == id);
        let bytes = self.store.bytes(id).filter(|bytes| !bytes.is_empty());
        rows.filter_map(|row| Some((row.entity.lasts(Duration::from_secs(3600)), row.value(bytes.as_ref()?))))
            .collect()
    }

    fn write(&mut self, cx: &Context, id: u16, value: &[u8]) -> u8 {
        let flags = if self.has(&STUBBORN) { hex::PARAMETER_ERROR } else { self.store.write(id, value) };
        if flags == 0 {
            self.model.written(id);
            let row = self.family().into_iter().flat_map(registers::of).find(|row| row.id == id);
            let shown = match row.map(|row| (row, row.value(value))) {
                Some(_) if value.is_empty() => "pressed".into(),
                Some((row, Value::Number(number))) if row.entity.choices.is_empty() => {
                    ((number * 1000.0).round() / 1000.0).to_string()
                }
                Some((_, Value::Null)) => "null".into(),
                Some((row, value)) => row.describe(&value),
                None => self.store.get(id).to_string(),
            };
            let what = row.map_or_else(|| format!("0x{id:04X}"), |row| row.entity.key.into());
            cx.log(Level::Info, &format!("write {what} = {shown}"));
        }
        flags
    }
}

/// A measurement as a field's value.
fn whole(number: f64) -> String {
    (number.round() as i64).to_string()
}
