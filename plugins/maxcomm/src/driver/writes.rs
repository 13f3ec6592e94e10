//! Settings and commands, each with its read-back.

use std::time::Duration;

use busloom_plugin_api::{Context, Outcome, Time, Turn, Value};

use super::MaxComm;
use super::exchange::Failure;
use crate::calendar::{Date, Moment};
use crate::entities::{self, CLEAR_COUNTERS, Row, SET_CLOCK, TYPE};
use crate::frame::{Message, numbers};

const CLOCK_KEYS: &[&str] = &["SDAT", "DATE", "TIME", "DYR", "DMT", "DDY", "THR", "TMI"];
/// Older devices neither show nor take seconds.
const CLOCK_TOLERANCE_S: u64 = 90;
/// No write begins later in a turn than this, which leaves time for its answer and the read-back.
const LAST_WRITE: Duration = Duration::from_secs(8);
/// A computer whose date is earlier than this has not been set since it started.
const FIRST_PLAUSIBLE_YEAR: u32 = 2020;

/// A step that cannot go on ends the command with its outcome.
type Step<T> = Result<T, Outcome>;

impl MaxComm {
    pub(super) async fn carry_out(&mut self, cx: &Context, turn: &Turn, key: &str, value: &Value) -> Outcome {
        let last_write = cx.now() + LAST_WRITE;
        if !self.line.in_step
            && let Err(failure) = self.line.read(turn, &[TYPE]).await
        {
            return Outcome::refused(failure.to_string());
        }
        let outcome = match entities::setting(key) {
            Some(row) => self.set(cx, turn, row, value).await,
            None if key == SET_CLOCK.key => self.set_clock(cx, turn, last_write).await,
            None if key == CLEAR_COUNTERS.key => self.clear_counters(cx, turn).await,
            None => Err(Outcome::refused(format!("{key} is not a setting"))),
        };
        outcome.unwrap_or_else(|early| early)
    }

    async fn set(&mut self, cx: &Context, turn: &Turn, row: &Row, value: &Value) -> Step<Outcome> {
        let (min, max) = (row.entity.min, row.entity.max);
        let wanted = value.number().and_then(|number| row.encode(number));
        let wanted =
            wanted.ok_or_else(|| Outcome::refused(format!("it takes a number from {min} to {max}")))?;
        let acknowledged = self.order(turn, &format!("{}={wanted:X}", row.wire)).await?;
        self.readings.cleared |= row.wire == "KT0" && wanted == 0;
        let answer = self.read_back(cx, turn, &[row.wire]).await?;
        let stored = answer.value(row.wire).and_then(|text| row.decode(text)?.number());
        let stored = stored.ok_or_else(not_shown)?;
        let shown = format!("{stored:.*}", row.entity.precision as usize);
        Ok(verdict(row.encode(stored) == Some(wanted), acknowledged, &shown))
    }

    async fn clear_counters(&mut self, cx: &Context, turn: &Turn) -> Step<Outcome> {
        let acknowledged = self.order(turn, "CLR").await?;
        self.readings.cleared = true;
        self.schedule.refresh(cx.now());
        let answer = self.read_back(cx, turn, &["KDY", "KMT", "KYR", "KT0"]).await?;
        let [total] = answer.value("KT0").and_then(numbers).ok_or_else(not_shown)?;
        Ok(verdict(total == 0, acknowledged, &format!("a total of {total} kWh")))
    }

    async fn set_clock(&mut self, cx: &Context, turn: &Turn, last_write: Time) -> Step<Outcome> {
        let now = || Moment::local(cx.wall_clock());
        if !(FIRST_PLAUSIBLE_YEAR..2100).contains(&now().date.year) {
            return Err(Outcome::refused(format!("this computer's clock says {}. Set it first.", now())));
        }
        // The maker's program sets the clock in one step. The document's way takes a request for each part.
        let at_once = match self.readings.has("SDAT") {
            true => self.order(turn, &format!("SDAT={}", now().encode())).await.ok(),
            false => None,
        };
        let acknowledged = match at_once {
            Some(acknowledged) => acknowledged,
            None => self.set_clock_by_parts(cx, turn, last_write).await?,
        };
        let stored = clock(&self.read_back(cx, turn, CLOCK_KEYS).await?).ok_or_else(not_shown)?;
        let is_right = stored.count().abs_diff(now().count()) <= CLOCK_TOLERANCE_S;
        Ok(verdict(is_right, acknowledged, &stored.to_string()))
    }

    /// Says whether every part was acknowledged.
    async fn set_clock_by_parts(&mut self, cx: &Context, turn: &Turn, last_write: Time) -> Step<bool> {
        let shown = self.line.read(turn, CLOCK_KEYS).await;
        let shown = shown.map_err(|failure| Outcome::refused(failure.to_string()))?;
        for (wire, number) in clock_orders(clock(&shown), Moment::local(cx.wall_clock())) {
            if cx.now() > last_write {
                return Err(Outcome::failed(
                    "the device answers too slowly to set the whole clock. Try again.",
                ));
            }
            if !self.order(turn, &format!("{wire}={number:X}")).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Sends it once, and says whether it was acknowledged. If not, it may still have been carried out.
    async fn order(&mut self, turn: &Turn, order: &str) -> Step<bool> {
        match self.line.write(turn, order).await {
            Ok(()) => Ok(true),
            Err(Failure::NoAnswer(_)) => Ok(false),
            Err(failure) => Err(Outcome::failed(failure.to_string())),
        }
    }

    async fn read_back(&mut self, cx: &Context, turn: &Turn, keys: &[&str]) -> Step<Message> {
        let answer = self.line.read(turn, keys).await;
        let answer =
            answer.map_err(|failure| Outcome::unknown(format!("it could not be read back: {failure}")))?;
        self.publish(cx, keys, &answer);
        Ok(answer)
    }
}

fn not_shown() -> Outcome {
    Outcome::unknown("the device does not show the value, so it could not be read back")
}

fn verdict(is_stored: bool, acknowledged: bool, shown: &str) -> Outcome {
    match (is_stored, acknowledged) {
        (true, _) => Outcome::confirmed(),
        (false, true) => Outcome::failed(format!("the device has {shown}")),
        (false, false) => Outcome::failed(format!("the write was not answered, and the device has {shown}")),
    }
}

/// The time in whichever of its three forms the answer has it.
fn clock(answer: &Message) -> Option<Moment> {
    let newer = || {
        let [year, month, day] = numbers(answer.value("DATE")?)?;
        Moment::new(Date::new(year, month, day)?, numbers(answer.value("TIME")?)?)
    };
    let older = || {
        let part = |wire| Some(entities::by_wire(wire)?.decode(answer.value(wire)?)?.number()? as u32);
        Moment::new(Date::new(part("DYR")?, part("DMT")?, part("DDY")?)?, [part("THR")?, part("TMI")?, 0])
    };
    answer.value("SDAT").and_then(Moment::parse).or_else(newer).or_else(older)
}

/// The parts to write, in an order that passes through no impossible date. The minute comes first, so that
/// the old one cannot carry into the new hour. A date that is right is left alone, as it rules the day's yield.
fn clock_orders(old: Option<Moment>, new: Moment) -> Vec<(&'static str, u32)> {
    const IN_EVERY_MONTH: u32 = 28;
    let mut orders = vec![("TMI", new.minute()), ("THR", new.hour())];
    let (mut old, new) = (old.map_or(Date { day: 31, ..Date::default() }, |old| old.date), new.date);
    if (old.year, old.month) != (new.year, new.month) && old.day > IN_EVERY_MONTH {
        old.day = new.day.min(IN_EVERY_MONTH);
        orders.push(("DDY", old.day));
    }
    let parts = [
        ("DYR", new.year % 100, old.year != new.year),
        ("DMT", new.month, old.month != new.month),
        ("DDY", new.day, old.day != new.day),
    ];
    orders.extend(parts.iter().filter(|(.., differs)| *differs).map(|(wire, number, _)| (*wire, *number)));
    orders
}
