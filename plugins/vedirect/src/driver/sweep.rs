//! Reads the registers in one burst, now and then.

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::{Kind, Level, Time};

use super::{Conversation, Unanswered};
use crate::entities::register::{Bounds, Register};
use crate::entities::registers::{self, FIRMWARE, MODEL, RATED_CURRENT, SERIAL};
use crate::frame::{Hex, hex};
use crate::nameplate::{Firmware, Nameplate};
use crate::products::Family;

/// How long a link that has just opened is left to bring its first block.
const FIRST_BLOCK_WITHIN: Duration = Duration::from_secs(3);
/// Between the polls of a device that sends no TEXT: long enough for a muted one to start again.
const LIVE_PAUSE: Duration = Duration::from_secs(10);
/// The seconds between tries while nothing answers, which is for ever where the TX wire is missing.
const BACK_OFF: [u64; 3] = [2, 10, 60];

pub const NO_HEX: &str =
    "the device does not answer HEX requests. Check that the cable's TX wire is connected.";

#[derive(Default)]
pub struct Sweep {
    settings_due: Time,
    /// A block has just ended, so the wire is free.
    may_start: bool,
    queue: VecDeque<u16>,
    /// Sweeps in a row that got no answer at all.
    misses: usize,
    /// The last register went unanswered.
    stumbled: bool,
}

impl Conversation<'_> {
    pub(super) fn after_block(&mut self) {
        let due = self.listener.memory.stale || self.cx.now() >= self.sweep.settings_due;
        // Requests would keep a hibernating inverter awake.
        self.sweep.may_start = due && !self.listener.hibernates;
    }

    pub(super) fn poll_due(&self) -> Time {
        if self.listener.memory.sweeping || self.sweep.may_start {
            Time::ZERO
        } else if self.listener.has_text() {
            Time::NEVER
        } else if self.sweep.misses > 0 {
            self.sweep.settings_due
        } else {
            self.last_request
                .map_or(self.listener.opened + FIRST_BLOCK_WITHIN, |request| request + LIVE_PAUSE)
        }
    }

    /// Takes one step of a sweep, so that a command waits for one register at most.
    pub(super) async fn poll(&mut self) {
        if !self.listener.memory.sweeping {
            return self.begin_sweep().await;
        }
        if let Some(id) = self.sweep.queue.pop_front() {
            let unanswered = self.read(id).await.is_err();
            if std::mem::replace(&mut self.sweep.stumbled, unanswered) && unanswered {
                self.sweep.queue.clear();
            }
        }
        if self.sweep.queue.is_empty() {
            self.listener.memory.sweeping = false;
            self.listener.report_registers();
        }
    }

    async fn begin_sweep(&mut self) {
        let began = self.cx.now();
        self.sweep.may_start = false;
        let identified = self.identify().await;
        let settings = std::mem::take(&mut self.listener.memory.stale) || began >= self.sweep.settings_due;
        if identified.is_err() {
            let pause = BACK_OFF[self.sweep.misses.min(BACK_OFF.len() - 1)];
            self.sweep.settings_due = self.cx.now() + Duration::from_secs(pause);
            self.sweep.misses += 1;
            if self.sweep.misses == BACK_OFF.len() && self.listener.has_text() {
                self.cx.log(Level::Info, &format!("readings only, no settings: {NO_HEX}"));
            }
            return;
        }
        let (memory, nameplate) = (&self.listener.memory, &self.listener.nameplate);
        (self.sweep.misses, self.sweep.stumbled) = (0, false);
        if settings {
            self.sweep.settings_due = began + memory.period(nameplate);
        }
        let live = !self.listener.has_text();
        let wanted = |register: &&Register| {
            register.entity.kind != Kind::Button && if register.live { live } else { settings }
        };
        self.sweep.queue.clear();
        for register in nameplate.family().into_iter().flat_map(registers::of).filter(wanted) {
            for id in bounding(register).into_iter().chain([register.id]) {
                if !memory.lacks(id) && !self.sweep.queue.contains(&id) {
                    self.sweep.queue.push_back(id);
                }
            }
        }
        self.listener.memory.sweeping = true;
    }

    /// Asks which product this is, which also shows whether requests get through at all.
    pub(super) async fn identify(&mut self) -> Result<(), Unanswered> {
        let id = self.ask(&Hex::new(hex::PRODUCT_ID, &[])).await?.word();
        if self.listener.contradicts(id) {
            return Err(Unanswered);
        }
        if self.listener.nameplate.id != id {
            self.listener.nameplate = Nameplate { id, ..Nameplate::default() };
            self.listener.memory.forget();
        }
        if !self.listener.memory.identified {
            self.complete_nameplate().await;
            self.listener.memory.identified = true;
            self.listener.identify();
        }
        Ok(())
    }

    /// Asks for what the blocks have not said: a battery monitor's have no serial number.
    async fn complete_nameplate(&mut self) {
        if self.listener.nameplate.firmware.is_none() {
            self.listener.nameplate.firmware = self.ask_firmware().await;
        }
        if self.listener.nameplate.serial.is_empty()
            && let Some(serials) = self.ask_text(SERIAL).await
        {
            // A BMV may put its board's number before the product's.
            self.listener.nameplate.serial = serials.rsplit(',').next().unwrap_or_default().trim().into();
        }
        if self.listener.nameplate.product().is_none() {
            if let Some(name) = self.ask_text(MODEL).await {
                self.listener.nameplate.own_name = name;
            }
            self.cx
                .log(Level::Info, "readings only, no settings: this driver does not know the product's id");
        }
    }

    async fn ask_firmware(&mut self) -> Option<Firmware> {
        let short = Firmware::from_pong(self.insist(&Hex::new(hex::PING, &[])).await.ok()?.word()?);
        // The long form is documented for this family alone.
        if short.is_some() || self.listener.nameplate.family() != Some(Family::OrionXs) {
            return short;
        }
        let [_, beta, minor, major] = self.read(FIRMWARE).await.ok()??.try_into().ok()?;
        Some(Firmware::from_parts(major, minor, beta))
    }

    async fn ask_text(&mut self, id: u16) -> Option<String> {
        let bytes = self.read(id).await.ok()??;
        Some(
            bytes
                .into_iter()
                .take_while(|byte| (b' '..=b'~').contains(byte))
                .take(64)
                .map(char::from)
                .collect(),
        )
    }
}

/// The registers that hold a setting's range.
pub fn bounding(register: &Register) -> Vec<u16> {
    match register.bounds {
        Bounds::Table => Vec::new(),
        Bounds::Rating => vec![RATED_CURRENT],
        Bounds::Stated(low, high) => vec![low, high],
    }
}
