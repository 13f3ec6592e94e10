//! The volatile charge current limit, which a charger obeys while it is under external control.

use busloom_plugin_api::{Cause, Level, Outcome, Status};

use super::Conversation;
use super::sweep::NO_HEX;
use super::write::{Obstacle, refuse};
use crate::entities::register::{Format, Register};
use crate::entities::registers::{MAX_CURRENT, NETWORK_MODE};

const NO_LIMIT: [u8; 2] = [0xFF; 2];
const STAND_ALONE: u8 = 0x00;
/// Networked and externally controlled. The BMS mode would do too, but it is stored in flash and stops
/// the charger whenever the data stops.
const EXTERNAL_CONTROL: u8 = 0x05;
/// The bits for a slave and for a BMS.
const OTHER_MASTER: u8 = 0x0A;
const TAKEN: &str = "a BMS or another charger controls this charger";

impl Conversation<'_> {
    /// `None` for a charger without the register.
    async fn network_mode(&mut self) -> Result<Option<u8>, Obstacle> {
        Ok(self.read(NETWORK_MODE).await?.and_then(|bytes| bytes.first().copied()))
    }

    async fn set_network_mode(&mut self, mode: u8) -> Result<(), Outcome> {
        match self.store(NETWORK_MODE, &[mode]).await.bytes.as_deref() {
            Some([stored, ..]) if stored & EXTERNAL_CONTROL == mode => Ok(()),
            Some(_) => Err(Outcome::failed("the charger keeps its network mode")),
            None => Err(Outcome::unknown(NO_HEX)),
        }
    }

    pub(super) async fn hold_limit(
        &mut self,
        limit: &Register,
        number: i64,
        cause: Cause,
    ) -> Result<Outcome, Obstacle> {
        let mode = self.network_mode().await?;
        if mode.is_some_and(|mode| mode & OTHER_MASTER != 0) {
            return refuse(format!("{TAKEN}. Set the limit there."));
        }
        if cause == Cause::Refresh && self.read(limit.id).await?.is_some_and(|bytes| bytes == NO_LIMIT) {
            self.cx
                .log(Level::Warn, "charge_current_limit had lapsed in the charger, and is being set again");
        }
        if mode.is_some()
            && let Err(outcome) = self.set_network_mode(EXTERNAL_CONTROL).await
        {
            return Ok(outcome);
        }
        let mut wanted = Format::U16.encode(number);
        let stored = self.store(limit.id, &wanted).await;
        // The answer is the value in force, which the stored maximum caps.
        let capped = self.listener.memory.word(MAX_CURRENT).map(|max| Format::U16.encode(max.min(number)));
        if let Some(capped) = capped.filter(|capped| stored.bytes.as_ref() == Some(capped)) {
            wanted = capped;
        }
        Ok(self.conclude(limit, &wanted, stored))
    }

    /// The agent also asks for this at every start, so it writes only what there is to undo.
    pub(super) async fn release_limit(&mut self, limit: &Register) -> Result<Outcome, Obstacle> {
        let mode = self.network_mode().await?;
        if mode.is_some_and(|mode| mode & OTHER_MASTER != 0) {
            return Ok(Outcome::new(Status::Confirmed, format!("nothing to release: {TAKEN}")));
        }
        let mut outcome = Outcome::confirmed();
        if self.read(limit.id).await?.is_some_and(|bytes| bytes != NO_LIMIT) {
            let stored = self.store(limit.id, &NO_LIMIT).await;
            outcome = self.conclude(limit, &NO_LIMIT, stored);
        } else {
            self.listener.report_registers();
        }
        if outcome.status == Status::Confirmed
            && mode.is_some_and(|mode| mode & EXTERNAL_CONTROL == EXTERNAL_CONTROL)
        {
            return Ok(self.set_network_mode(STAND_ALONE).await.err().unwrap_or(outcome));
        }
        Ok(outcome)
    }
}
