//! Commands, and the writes among them that go to one unit.

use std::time::Duration;

use busloom_plugin_api::{Cause, Command, Outcome, Value};

use super::Connection;
use super::unit::{Ess, Task};
use crate::entities::{self, Force};
use crate::info;
use crate::settings::{SETTINGS, Setting};
use crate::winmon::{self, reply};

/// A write that may end early, either way with its outcome.
pub type Attempt = Result<Outcome, Outcome>;

/// A unit that can change its charge stage does so within a second.
const STAGE_CHANGE: Duration = Duration::from_millis(1500);
const PAUSE: Duration = Duration::from_millis(100);

fn silent() -> Outcome {
    Outcome::refused("the unit does not answer")
}

fn unanswered() -> Outcome {
    Outcome::unknown("the unit did not answer after the write")
}

/// The unit's "no", if the reply is one.
fn rejection(reply: &[u8]) -> Result<(), Outcome> {
    Err(Outcome::failed(match reply.first() {
        Some(&reply::LOCKED) => "the unit wants a higher access level for this. Change it with VEConfigure.",
        Some(&(reply::UNKNOWN_COMMAND | reply::NO_SUCH_SETTING | reply::NO_SUCH_VARIABLE)) => {
            "the unit does not support this write"
        }
        _ => return Ok(()),
    }))
}

impl Connection<'_> {
    pub(super) async fn execute(&mut self, command: Command) {
        let outcome = self.attempt(&command).await.unwrap_or_else(|outcome| outcome);
        if command.cause != Cause::Refresh {
            self.outbox.flush();
        }
        command.finish(outcome);
    }

    async fn attempt(&mut self, command: &Command) -> Attempt {
        let Command { key, value, .. } = command;
        let number = || value.number().ok_or(Outcome::refused("it takes a number"));
        let address = self.units.keys().copied().find(|address| self.child(*address) == command.child);
        let address =
            address.ok_or(Outcome::refused("no such unit answers. In a system, each has its own device."));
        if key == entities::SETPOINT.key {
            return self.set_power(address?, number()?, command.cause).await;
        }
        if let Some(setting) = SETTINGS.iter().find(|setting| setting.entity.key == key) {
            return self.store(address?, setting, value).await;
        }
        if let Some(force) = entities::FORCES.iter().find(|force| force.entity.key == key) {
            return self.force(force).await;
        }
        match (key.as_str(), value) {
            (key, Value::Number(limit)) if key == entities::LIMIT.key => self.set_limit(*limit).await,
            (key, Value::Boolean(on)) if key == entities::STANDBY.key => self.set_standby(*on).await,
            (key, Value::Number(mode))
                if key == entities::MODE.key && (info::CHARGER_ONLY..=info::OFF).contains(&(*mode as u8)) =>
            {
                self.set_mode(*mode as u8).await
            }
            _ => Err(Outcome::refused(format!("{key} does not take this value"))),
        }
    }

    async fn set_power(&mut self, address: u8, watts: f64, cause: Cause) -> Attempt {
        // The wire counts towards the grid.
        let word =
            i16::try_from(-watts.round() as i64).map_err(|_| Outcome::refused("it is out of range"))?;
        while let Some(task) = self.unit(address).ess_search() {
            self.work(address, task).await.ok_or_else(silent)?;
        }
        let Ess::Setpoint(id) = self.unit(address).ess else {
            return Err(Outcome::refused("it needs the ESS assistant, and firmware 412 or later"));
        };
        let [low, high] = word.to_le_bytes();
        let request = [winmon::WRITE_BY_ID, winmon::RAM_ONLY, id, low, high];
        let reply = self.interface.winmon(address, &request).await;
        rejection(reply.as_deref().unwrap_or_default())?;
        // A refresh leaves the reading back to the slower polls.
        if cause == Cause::Refresh {
            return reply.map(|_| Outcome::sent()).ok_or_else(unanswered);
        }
        let reply = self.work(address, Task::Setpoint(id)).await.unwrap_or_default();
        let stored = *winmon::words(&reply, reply::RAM).first().ok_or_else(unanswered)? as i16;
        Ok(Outcome::comparing(word, stored, format!("{} W", -i32::from(stored))))
    }

    async fn force(&mut self, force: &Force) -> Attempt {
        self.interface.select(0).await.ok_or_else(silent)?;
        let mut reply = self.interface.winmon(0, &[winmon::STATE, force.request, 0]).await;
        let deadline = self.cx.now() + STAGE_CHANGE;
        loop {
            if let Some(reply) = &reply {
                rejection(reply)?;
                self.take_state(0, reply);
                if matches!(reply[..], [_, winmon::CHARGING, stage, ..] if force.stages.contains(&stage)) {
                    return Ok(Outcome::confirmed());
                }
            }
            if self.cx.now() >= deadline {
                reply.ok_or_else(unanswered)?;
                return Err(Outcome::failed(
                    "the unit did not change its stage. It must be charging from AC.",
                ));
            }
            self.cx.sleep(PAUSE).await;
            reply = self.interface.winmon(0, &[winmon::STATE, 0, 0]).await;
        }
    }

    async fn stored_word(&mut self, address: u8, id: u8) -> Option<u16> {
        let reply = self.work(address, Task::Setting(id)).await?;
        winmon::words(&reply, reply::SETTING).first().copied()
    }

    async fn store(&mut self, address: u8, setting: &Setting, value: &Value) -> Attempt {
        let id = setting.id;
        if !self.system.discovery.is_done() {
            return Err(Outcome::refused("the units are still being counted. Try again in a few seconds."));
        }
        if !self.unit(address).settings.contains_key(&id) {
            self.work(address, Task::SettingInfo(id)).await.ok_or_else(silent)?;
        }
        let info = self.unit(address).settings.get(&id).copied().flatten();
        let info = info.ok_or(Outcome::refused("the unit does not have this setting"))?;
        // Read afresh, because a word of flags is written whole.
        let old = self.stored_word(address, id).await.ok_or_else(silent)?;
        let new = setting.write(info, old, value).map_err(Outcome::refused)?;
        if new == old {
            return Ok(Outcome::confirmed());
        }
        rejection(&self.write_word(address, id, new).await.unwrap_or_default())?;
        let stored = self.stored_word(address, id).await.ok_or_else(unanswered)?;
        let shown = match setting.read(info, stored) {
            Some((_, Value::Number(number))) => number.to_string(),
            _ => "another value".into(),
        };
        Ok(Outcome::comparing(new, stored, shown))
    }

    /// One frame where the firmware allows: of two, the data could arrive without its destination.
    async fn write_word(&mut self, address: u8, id: u8, word: u16) -> Option<Vec<u8>> {
        let [low, high] = word.to_le_bytes();
        let reply =
            self.interface.winmon(address, &[winmon::WRITE_BY_ID, winmon::A_SETTING, id, low, high]).await?;
        if reply.first() != Some(&reply::UNKNOWN_COMMAND) {
            return Some(reply);
        }
        self.interface.select(address).await?;
        self.interface.send(self.interface.letter(), &[winmon::WRITE_SETTING, id, 0]).await;
        self.cx.sleep(PAUSE).await;
        self.interface.winmon(address, &[winmon::WRITE_DATA, low, high]).await
    }
}
