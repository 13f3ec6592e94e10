//! Turns what arrives into reports, and knows who is there.

use std::time::Duration;

use busloom_plugin_api::{Context, Identity, Level, Time, Value};

use super::memory::Memory;
use crate::entities::CHARGE_ENERGY;
use crate::entities::labels::{self, HIBERNATE, LABELS};
use crate::frame::{Block, Decoder, Frame, Hex, hex};
use crate::nameplate::Nameplate;
use crate::products::Family;

const SILENCE: Duration = Duration::from_secs(10);
const SILENCE_WITHOUT_TEXT: Duration = Duration::from_secs(30);
const SILENCE_IN_HIBERNATION: Duration = Duration::from_secs(70);
/// A pause this long cuts off a frame.
const GAP: Duration = Duration::from_millis(500);
/// Blocks that must agree on another product or serial number. The checksum is weak enough to let a
/// wrong one through now and then.
const WITNESSES: u32 = 3;

const NO_BYTES: &str = "no bytes arrive. Check the cable and that the device has power; a charger that runs on its \
                        panel is silent at night.";
const BAD_BYTES: &str = "bytes arrive, but no valid block. Check the cable's ground, that the link runs at 19200 \
                         baud, and that no other program has the port open.";
const NO_TEXT: &str = "no TEXT seen, although the device sends HEX frames. Set its TX port function to normal \
                       communication in VictronConnect.";

pub struct Listener<'a> {
    cx: &'a Context,
    decoder: Decoder,
    /// The device as it is shown.
    pub nameplate: Nameplate,
    /// The device as its blocks state it, and its family.
    pinned: Option<(Nameplate, Option<Family>)>,
    challenger: Option<(Nameplate, u32)>,
    pub memory: Memory,
    /// A bit for each row of the labels, which spares the work of declaring it with every block.
    declared: u128,
    pub blocks: u64,
    pub hibernates: bool,
    /// The charger's own count of days.
    day: Option<i64>,
    silence: Duration,
    pub opened: Time,
    last_bytes: Option<Time>,
    pub last_block: Option<Time>,
    /// `None` once the device has been given up.
    last_frame: Option<Time>,
    last_report: Time,
    said_no_text: bool,
}

const _: () = assert!(LABELS.len() <= u128::BITS as usize);

impl<'a> Listener<'a> {
    pub fn new(cx: &'a Context, interval: Duration) -> Self {
        let listener = Listener {
            cx,
            decoder: Decoder::default(),
            nameplate: Nameplate::default(),
            pinned: None,
            challenger: None,
            memory: Memory::new(interval),
            declared: 0,
            blocks: 0,
            hibernates: false,
            day: None,
            silence: SILENCE,
            opened: cx.now(),
            last_bytes: None,
            last_block: None,
            last_frame: Some(cx.now()),
            last_report: cx.now(),
            said_no_text: false,
        };
        listener.identify();
        listener
    }

    /// Deals with every frame in `bytes`, and gives the one that answers `request`.
    pub fn hear(&mut self, bytes: &[u8], request: Option<&Hex>) -> Option<Hex> {
        let now = self.cx.now();
        if self.last_bytes.replace(now).is_some_and(|last| now - last > GAP) {
            self.decoder = Decoder::default();
        }
        let mut answer = None;
        for &byte in bytes {
            match self.decoder.push(byte) {
                None => {}
                Some(Frame::Text(block)) => self.hear_block(&block),
                // Every frame of a device has a payload, so this is an adapter's echo.
                Some(Frame::Hex(hex)) if hex.payload.is_empty() => {}
                Some(Frame::Hex(hex)) => {
                    let awaited = request.is_some_and(|request| hex.answers(request));
                    self.hear_hex(&hex, awaited);
                    answer = awaited.then_some(hex).or(answer);
                }
                Some(Frame::BadText | Frame::BadHex) => self.cx.bad_frame(),
            }
        }
        answer
    }

    fn hear_block(&mut self, block: &Block) {
        if Nameplate::of(block).is_some_and(|stated| !self.accept(stated)) {
            return;
        }
        if !self.has_text() {
            // The registers that stood in for the labels have other resolutions.
            self.declared = 0;
            self.memory.stale = true;
        }
        if let Some(day) = block.number("HSDS") {
            self.memory.stale |= self.day.replace(day).is_some_and(|before| before != day);
        }
        self.blocks += 1;
        self.last_block = Some(self.cx.now());
        self.last_frame = self.last_block;
        self.hibernates = block.number("MODE").map_or(self.hibernates, |mode| mode == HIBERNATE);
        self.allow_silence(if self.hibernates { SILENCE_IN_HIBERNATION } else { SILENCE });

        let family = self.pinned.as_ref().and_then(|(_, family)| *family);
        let mut readings = Vec::with_capacity(32);
        for (row, value) in labels::readings(block, family) {
            let entity = &LABELS[row].entity;
            if self.declared & 1 << row == 0 {
                self.declared |= 1 << row;
                self.cx.device().declare(entity);
                if entity.key == "battery_power"
                    && matches!(family, Some(Family::AcCharger | Family::OrionXs))
                {
                    self.cx.device().declare(&CHARGE_ENERGY);
                }
            }
            readings.push((entity.key, value));
        }
        if !self.memory.sweeping {
            self.memory.take_news(self.cx, &self.nameplate, false, &mut readings);
        }
        self.report(&readings);
    }

    /// Whether a block that names this device is to be believed.
    fn accept(&mut self, stated: Nameplate) -> bool {
        let challenger = self.challenger.take();
        if let Some((pinned, _)) = &self.pinned {
            if *pinned == stated {
                return true;
            }
            let witnesses =
                1 + challenger.filter(|(other, _)| *other == stated).map_or(0, |(_, count)| count);
            if witnesses < WITNESSES {
                self.challenger = Some((stated, witnesses));
                return false;
            }
            self.cx.log(
                Level::Info,
                format!("the device is now: {} {}", stated.model(), stated.serial).trim_end(),
            );
            self.memory.forget();
            self.declared = 0;
        }
        self.nameplate = stated.clone();
        self.pinned = Some((stated, self.nameplate.family()));
        self.identify();
        true
    }

    /// Whether the blocks name another product, so that a wrong family's scales might be used.
    pub fn contradicts(&self, id: Option<u16>) -> bool {
        self.has_text() && self.pinned.as_ref().is_some_and(|(pinned, _)| pinned.id != id)
    }

    fn hear_hex(&mut self, hex: &Hex, awaited: bool) {
        let now = self.cx.now();
        self.last_frame = Some(now);
        match hex.access() {
            Some(access) if awaited && hex.code == hex::GET => self.memory.note(&access),
            Some(access) if hex.code == hex::ASYNC => self.memory.note_unasked(&access),
            _ => {}
        }
        if !self.has_text() && now - self.last_block.unwrap_or(self.opened) > SILENCE {
            self.allow_silence(SILENCE_WITHOUT_TEXT);
            if !std::mem::replace(&mut self.said_no_text, true) {
                self.cx.log(Level::Warn, NO_TEXT);
            }
        }
        if now - self.last_report >= SILENCE / 2 && !self.memory.sweeping {
            self.report_registers();
        }
    }

    /// Reports the registers that were read since the last time.
    pub fn report_registers(&mut self) {
        let (mut readings, live) = (Vec::new(), !self.has_text());
        if live && !self.hibernates {
            self.allow_silence(SILENCE_WITHOUT_TEXT);
        }
        self.memory.take_news(self.cx, &self.nameplate, live, &mut readings);
        self.report(&readings);
    }

    pub fn report(&mut self, readings: &[(&str, Value)]) {
        self.last_report = self.cx.now();
        self.cx.device().report(readings);
    }

    pub fn has_text(&self) -> bool {
        self.last_block.is_some_and(|block| self.cx.now() - block < self.silence)
    }

    fn allow_silence(&mut self, silence: Duration) {
        if std::mem::replace(&mut self.silence, silence) != silence {
            // A longer silence must not bring an old block back to life.
            self.last_block = self.last_block.filter(|block| self.cx.now() - *block < SILENCE);
            self.identify();
        }
    }

    pub fn identify(&self) {
        let Nameplate { serial, firmware, .. } = &self.nameplate;
        let (model, firmware) =
            (self.nameplate.model(), firmware.map(|it| it.to_string()).unwrap_or_default());
        let identity = Identity::new("Victron Energy").model(&model).serial(serial).firmware(&firmware);
        self.cx.device().identify(identity.silence(self.silence));
    }

    pub fn offline_at(&self) -> Time {
        self.last_frame.map_or(Time::NEVER, |frame| frame + self.silence)
    }

    /// Takes the silent device offline.
    pub fn give_up(&mut self) {
        let noisy = self.last_bytes.is_some_and(|bytes| self.cx.now() - bytes < self.silence / 2);
        self.cx.device().offline(if noisy { BAD_BYTES } else { NO_BYTES });
        (self.last_frame, self.last_block, self.hibernates) = (None, None, false);
        // Another device may take its place, and a monitor's blocks would not show that.
        self.nameplate = self.pinned.as_ref().map(|(pinned, _)| pinned.clone()).unwrap_or_default();
        self.memory.forget();
    }
}
