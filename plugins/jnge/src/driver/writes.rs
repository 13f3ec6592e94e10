//! Settings and the factory reset, each with its read-back.
//!
//! A command makes at most six requests, which fit one turn even if none is answered.

use busloom_plugin_api::{Context, Level, NoAnswer, Outcome, Status, Turn, Value};

use super::exchange::{Failure, ask};
use super::{Address, Jnge};
use crate::entities::{
    self, ADDRESS, BYPASS_HIGH, BYPASS_LOW, FACTORY_RESET, ROWS, Row, START_VOLTAGE, STOP_VOLTAGE,
};
use crate::frame::{Answer, Function, Request};

/// The document has a write repeated until it is acknowledged. Only the acknowledgement may have been lost,
/// so here it is repeated only when the read-back still shows another value.
const TRIES: usize = 3;
/// Pairs of registers of which the first must stay below the second. Real units break every other order.
const ORDERED: [[u16; 2]; 2] = [[STOP_VOLTAGE, START_VOLTAGE], [BYPASS_LOW, BYPASS_HIGH]];

/// A step that cannot go on ends the command with its outcome.
type Step<T> = Result<T, Outcome>;

impl Jnge {
    pub(super) async fn carry_out(
        &mut self,
        cx: &Context,
        turn: &Turn,
        key: &str,
        value: &Value,
    ) -> Step<Outcome> {
        if key == FACTORY_RESET.key {
            self.read_first(cx, turn).await?;
            return Ok(self.factory_reset(cx, turn).await);
        }
        let row =
            entities::setting(key).ok_or_else(|| Outcome::refused(format!("{key} is not a setting")))?;
        let wanted = row.encode(value).map_err(Outcome::refused)?;
        let before = self.read_first(cx, turn).await?;
        match before.register(row.register) {
            None => Err(Outcome::refused("this inverter does not have the setting")),
            Some(stored) if stored == wanted => Ok(Outcome::confirmed()),
            Some(_) if row.register == ADDRESS => self.move_to(cx, turn, wanted as u8, before.serial).await,
            Some(_) => {
                check_order(row.register, wanted, &before)?;
                Ok(self.set(cx, turn, row, wanted).await)
            }
        }
    }

    /// Shows that the map fits the device, gives its present settings, and lets any late answer pass.
    async fn read_first(&mut self, cx: &Context, turn: &Turn) -> Step<Answer> {
        let settings = self.read_settings(cx, turn, self.address()).await;
        settings.map_err(|failure| Outcome::refused(failure.to_string()))
    }

    async fn read_settings(&mut self, cx: &Context, turn: &Turn, address: u8) -> Result<Answer, Failure> {
        let settings = self.ask(cx, turn, Request::block(address, Function::Settings)).await?;
        self.publish(cx, &settings);
        Ok(settings)
    }

    async fn set(&mut self, cx: &Context, turn: &Turn, row: &Row, wanted: u16) -> Outcome {
        let request = Request::write(self.address(), row.register, wanted);
        let mut tries = 0;
        let (stored, answer) = loop {
            let answer = self.ask(cx, turn, request).await;
            let settings = self.read_settings(cx, turn, self.address()).await;
            let stored = settings.ok().and_then(|settings| settings.register(row.register));
            tries += 1;
            if answer.is_ok() || stored.is_none_or(|stored| stored == wanted) || tries == TRIES {
                break (stored, answer);
            }
        };
        match (stored, answer) {
            (Some(stored), Err(failure)) if stored != wanted => {
                Outcome::failed(format!("the device still has {}: {failure}", row.show(stored)))
            }
            (Some(stored), _) => Outcome::comparing(wanted, stored, row.show(stored)),
            (None, answer) => acknowledgement(request, answer),
        }
    }

    async fn move_to(&mut self, cx: &Context, turn: &Turn, new: u8, serial: u32) -> Step<Outcome> {
        let old = self.address();
        if self.address.all().contains(&Address(new)) {
            return Err(Outcome::refused(format!("another device on this link has the address {new}")));
        }
        let there = ask(cx, turn, Request::block(new, Function::Settings)).await;
        if there != Err(Failure::NoAnswer(NoAnswer::Silence)) {
            return Err(Outcome::refused(format!("something already answers at the address {new}")));
        }
        // Only the read-back tells where the device is, whatever the answer to this.
        self.ask(cx, turn, Request::write(old, ADDRESS, new.into())).await.ok();
        let advice = format!("set `address = {new}` in the configuration before the next restart");
        if self.read_settings(cx, turn, new).await.is_ok_and(|settings| settings.serial == serial) {
            self.address.set(Address(new));
            cx.log(Level::Warn, &format!("the inverter has moved from the address {old}: {advice}"));
            return Ok(Outcome::new(Status::Confirmed, advice));
        }
        Ok(match self.read_settings(cx, turn, old).await.map(|settings| settings.register(ADDRESS)) {
            Ok(stored) if stored == Some(new.into()) => Outcome::new(
                Status::Confirmed,
                format!("it still answers at {old}. Once it has moved, {advice}"),
            ),
            Ok(_) => Outcome::failed(format!("the device has {old}")),
            Err(_) => Outcome::unknown(format!(
                "it answers at neither {old} nor {new}. `busloom scan` can find it."
            )),
        })
    }

    /// Sent once only. Nobody knows the factory's values, so the acknowledgement alone confirms it.
    async fn factory_reset(&mut self, cx: &Context, turn: &Turn) -> Outcome {
        let request = Request::block(self.address(), Function::FactoryReset);
        let answer = self.ask(cx, turn, request).await;
        if self.read_settings(cx, turn, self.address()).await.is_err() {
            cx.log(
                Level::Warn,
                "no answer since the factory reset. If that changed the address, `busloom scan` finds it.",
            );
        }
        acknowledgement(request, answer)
    }
}

fn acknowledgement(request: Request, answer: Result<Answer, Failure>) -> Outcome {
    match answer {
        Ok(answer) => Outcome::comparing(&request.words[..], &answer.words, "acknowledged another value"),
        Err(failure @ Failure::NoAnswer(_)) => Outcome::unknown(failure.to_string()),
        Err(failure) => Outcome::failed(failure.to_string()),
    }
}

fn check_order(register: u16, wanted: u16, settings: &Answer) -> Step<()> {
    let Some(pair) = ORDERED.iter().find(|pair| pair.contains(&register)) else { return Ok(()) };
    let after = |place: u16| {
        let raw = if place == register { Some(wanted) } else { settings.register(place) };
        raw.zip(ROWS.iter().find(|row| row.register == place))
    };
    match pair.map(after) {
        [Some((low, lower)), Some((high, upper))] if low >= high => Err(Outcome::refused(format!(
            "{} ({} V) must stay below {} ({} V). Change the other one first.",
            lower.entity.key,
            lower.show(low),
            upper.entity.key,
            upper.show(high)
        ))),
        _ => Ok(()),
    }
}
