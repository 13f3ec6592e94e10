//! Carries out a command: check what the setting depends on, write, and see what the device has.

use std::time::Duration;

use busloom_plugin_api::{Cause, Command, Kind, Outcome, Value};

use super::sweep::{NO_HEX, bounding};
use super::{Conversation, Unanswered};
use crate::entities::labels::HIBERNATE;
use crate::entities::register::{Format, LOAD_MODE_MASK, Quirk, Register};
use crate::entities::registers::{
    self, ABSORPTION_VOLTAGE, BATTERY_TYPE, FLOAT_VOLTAGE, RELAY_MODE, REMOTE_CONTROL,
};
use crate::frame::Hex;
use crate::frame::hex::{NOT_SUPPORTED, UNKNOWN_ID};

const USER_DEFINED: u8 = 255;
const RELAY_REMOTE: u8 = 2;
const REMOTE_ON_OFF: i64 = 2;
/// How long a command waits for a hibernating inverter, which listens only just after a block.
const WAKING: Duration = Duration::from_secs(15);

/// Why nothing was written.
pub enum Obstacle {
    Unanswered,
    Refusal(String),
}

impl From<Unanswered> for Obstacle {
    fn from(_: Unanswered) -> Obstacle {
        Obstacle::Unanswered
    }
}

pub fn refuse<T>(reason: impl Into<String>) -> Result<T, Obstacle> {
    Err(Obstacle::Refusal(reason.into()))
}

/// What came of a set.
pub struct Stored {
    /// The device's objection, if it had one.
    flags: u8,
    /// What the register holds now, if the device has said so.
    pub bytes: Option<Vec<u8>>,
}

impl Conversation<'_> {
    pub(super) async fn write(&mut self, command: &Command) -> Outcome {
        match self.try_write(command).await {
            Ok(outcome) => outcome,
            Err(Obstacle::Refusal(reason)) => Outcome::refused(reason),
            // A refusal would end the hold, although the next refresh may well come in time.
            Err(Obstacle::Unanswered) if command.cause == Cause::Refresh => Outcome::unknown(NO_HEX),
            Err(Obstacle::Unanswered) => Outcome::refused(NO_HEX),
        }
    }

    async fn try_write(&mut self, command: &Command) -> Result<Outcome, Obstacle> {
        if self.listener.hibernates && !self.await_block(self.cx.now() + WAKING).await {
            return refuse(
                "the inverter is hibernating and listens only twice a minute. Send the command again now.",
            );
        }
        if !self.listener.memory.identified {
            self.identify().await?;
        }
        let mut table = self.listener.nameplate.family().into_iter().flat_map(registers::of);
        let found = table.find(|register| register.is_setting() && register.entity.key == command.key);
        let Some(register) = found.filter(|register| !self.listener.memory.lacks(register.id)) else {
            return refuse(format!("the {} has no such setting", self.listener.nameplate.model()));
        };
        if register.quirk == Quirk::Limit && command.value == Value::Null {
            return self.release_limit(register).await;
        }
        let number = self.check_range(register, &command.value).await?;
        if register.quirk == Quirk::Limit {
            return self.hold_limit(register, number, command.cause).await;
        }
        let wanted = register.format.encode(self.prepare(register, number).await?);
        if register.entity.kind == Kind::Button {
            return Ok(self.press(register, &wanted).await);
        }
        let stored = self.store(register.id, &wanted).await;
        // Another battery type brings other voltages.
        self.listener.memory.stale |= register.id == BATTERY_TYPE;
        Ok(self.conclude(register, &wanted, stored))
    }

    async fn check_range(&mut self, register: &Register, value: &Value) -> Result<i64, Obstacle> {
        for id in bounding(register) {
            if !self.listener.memory.knows(id) {
                self.read(id).await?;
            }
        }
        let Some(entity) = self.listener.memory.entity(register, &self.listener.nameplate) else {
            return refuse("the device has not stated the setting's range");
        };
        if entity.kind == Kind::Number
            && !value.number().is_some_and(|it| (entity.min..=entity.max).contains(&it))
        {
            let [min, max] = [entity.min, entity.max].map(|bound| register.describe(&bound.into()));
            return refuse(format!("the device takes {min} to {max}"));
        }
        register.number_for(value).map_or_else(|| refuse("the setting takes no such value"), Ok)
    }

    /// Minds the register's quirk, and gives the number to write.
    async fn prepare(&mut self, register: &Register, number: i64) -> Result<i64, Obstacle> {
        match register.quirk {
            Quirk::OnOff if self.listener.nameplate.is_mppt_before(0x142) => {
                self.insist(&Hex::set(REMOTE_CONTROL, &Format::U32.encode(REMOTE_ON_OFF))).await?;
            }
            Quirk::LoadMode => {
                let Some(present) = self.read(register.id).await?.and_then(|bytes| Format::U8.number(&bytes))
                else {
                    return refuse("the device does not state its load output mode");
                };
                return Ok(present & !LOAD_MODE_MASK | number);
            }
            Quirk::Relay if self.read(RELAY_MODE).await?.is_none_or(|mode| mode != [RELAY_REMOTE]) => {
                return refuse("the relay follows the device's own rules. Set relay_mode to remote first.");
            }
            Quirk::InverterMode if number == HIBERNATE => {
                return refuse(
                    "a hibernating inverter hardly listens, so it might not be woken again. Use off.",
                );
            }
            Quirk::UserProfile => self.check_profile(register.id, number).await?,
            _ => {}
        }
        Ok(number)
    }

    /// A charger accepts voltages that it will not use, and stops with error 119 on senseless ones.
    async fn check_profile(&mut self, id: u16, number: i64) -> Result<(), Obstacle> {
        if self.read(BATTERY_TYPE).await?.is_some_and(|kind| kind != [USER_DEFINED]) {
            return refuse("the charger follows a preset. Set battery_type to user_defined first.");
        }
        let other = match id {
            FLOAT_VOLTAGE => ABSORPTION_VOLTAGE,
            ABSORPTION_VOLTAGE => FLOAT_VOLTAGE,
            _ => return Ok(()),
        };
        let Some(other) = self.read(other).await?.and_then(|bytes| Format::U16.number(&bytes)) else {
            return Ok(());
        };
        let (float, absorption) = if id == FLOAT_VOLTAGE { (number, other) } else { (other, number) };
        if float > absorption {
            let [float, absorption] = [float, absorption].map(|number| number as f64 / 100.0);
            return refuse(format!(
                "float_voltage ({float} V) would be above absorption_voltage ({absorption} V). Change the other one first."
            ));
        }
        Ok(())
    }

    /// An action cannot be read back, so it is never repeated.
    async fn press(&mut self, register: &Register, value: &[u8]) -> Outcome {
        match self.ask(&Hex::set(register.id, value)).await.map(|answer| answer.access().map(|it| it.flags)) {
            Ok(Some(0)) => Outcome::confirmed(),
            Ok(flags) => Outcome::failed(objection(flags.unwrap_or_default())),
            Err(Unanswered) => Outcome::unknown(NO_HEX),
        }
    }

    /// Writes a register. A write that got no answer is repeated once, if a read shows that it was lost.
    pub(super) async fn store(&mut self, id: u16, wanted: &[u8]) -> Stored {
        let mut may_repeat = true;
        loop {
            let answer = self.ask(&Hex::set(id, wanted)).await.ok();
            let echo = answer.as_ref().and_then(Hex::access);
            if let Some(echo) = echo.as_ref().filter(|echo| echo.flags == 0 && echo.value == wanted) {
                self.listener.memory.note(echo);
                return Stored { flags: 0, bytes: Some(wanted.into()) };
            }
            // Beside an objection stands the nearest legal value, whether or not that was stored.
            let bytes = self.read(id).await.ok().flatten();
            let lost = echo.is_none() && bytes.as_ref().is_some_and(|bytes| bytes != wanted);
            if !(lost && std::mem::take(&mut may_repeat)) {
                return Stored { flags: echo.map_or(0, |echo| echo.flags), bytes };
            }
        }
    }

    /// Reports what the device has now, and compares it with what was wanted.
    pub(super) fn conclude(&mut self, register: &Register, wanted: &[u8], stored: Stored) -> Outcome {
        let Some(value) = stored.bytes.map(|bytes| register.value(&bytes)) else {
            return if stored.flags == 0 {
                Outcome::unknown(NO_HEX)
            } else {
                Outcome::failed(objection(stored.flags))
            };
        };
        if register.live {
            self.cx.device().publish([(register.entity, value.clone())]);
        } else {
            self.listener.report_registers();
        }
        match stored.flags {
            0 => Outcome::comparing(&register.value(wanted), &value, register.describe(&value)),
            flags => Outcome::failed(format!("{}, and has {}", objection(flags), register.describe(&value))),
        }
    }
}

fn objection(flags: u8) -> &'static str {
    if flags & UNKNOWN_ID != 0 {
        "the device does not know this register"
    } else if flags & NOT_SUPPORTED != 0 {
        "the device says that this register is read-only"
    } else {
        "the device rejected the value"
    }
}
