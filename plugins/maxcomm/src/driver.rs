//! The conversation with one device.

mod display;
mod exchange;
mod schedule;
mod writes;

use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Identity, NoAnswer, Polling, Setup, Time, Turn};
use serde::Deserialize;

use self::display::Display;
use self::exchange::{Failure, Line, TIMEOUT};
use self::schedule::Schedule;
use crate::entities::{self, DUSK_STATES, Pace, TYPE};
use crate::frame::{Message, numbers};
use crate::readings::{Reading, Readings};

const MAKER: &str = "SolarMax";
/// A silence longer than this is not a night, whatever came before it.
const LONGEST_NIGHT: Duration = Duration::from_secs(24 * 3600);

#[derive(Deserialize)]
struct Options {
    address: u8,
    #[serde(default)]
    history: bool,
    #[serde(default)]
    max_display: bool,
}

pub struct MaxComm {
    line: Line,
    polling: Polling,
    schedule: Schedule,
    readings: Readings,
    display: Display,
    /// When it last gave any values.
    heard: Option<Time>,
}

impl Driver for MaxComm {
    fn new(setup: &Setup) -> Result<Self, String> {
        let options: Options = setup.options()?;
        Ok(MaxComm {
            line: Line::new(options.address),
            polling: Polling::new(setup.interval(), TIMEOUT),
            schedule: Schedule::new(setup.interval(), options.history),
            readings: Readings::default(),
            display: Display::new(options.max_display),
            heard: None,
        })
    }

    async fn run(&mut self, cx: &Context) {
        self.polling.resume(cx);
        self.display.join(cx);
        self.schedule.refresh(cx.now());
        loop {
            cx.idle_until(self.poll_due().min(self.display.due())).await;
            let turn = cx.turn().await;
            if let Some(command) = cx.command() {
                let outcome = self.carry_out(cx, &turn, &command.key, &command.value).await;
                command.finish(outcome);
            } else if self.display.due() <= cx.now() {
                self.display.send(cx);
            } else if self.poll_due() <= cx.now() {
                self.poll(cx, &turn).await;
            }
        }
    }
}

impl MaxComm {
    fn poll_due(&self) -> Time {
        if self.schedule.is_unfinished() && !self.polling.has_missed() {
            Time::ZERO
        } else {
            self.polling.due()
        }
    }

    async fn poll(&mut self, cx: &Context, turn: &Turn) {
        let keys = if self.line.in_step { self.schedule.next(cx.now()) } else { Vec::new() };
        self.polling.begin(cx);
        let answer = self.line.read(turn, if keys.is_empty() { &[TYPE] } else { &keys }).await;
        self.schedule.settle(keys.len(), answer.as_ref().ok());
        match answer {
            Ok(answer) => {
                if self.polling.is_absent() {
                    self.schedule.restart();
                    self.readings.forget_values();
                }
                self.polling.answered(self.schedule.began());
                self.identify(cx, &answer);
                // An answer without values shows a living device, but its type alone is no news.
                if !keys.is_empty() || !self.schedule.has_regular_keys() {
                    self.publish(cx, &keys, &answer);
                }
            }
            Err(failure) => self.missed(cx, failure).await,
        }
    }

    async fn missed(&mut self, cx: &Context, failure: Failure) {
        let reason = self.reason(cx, failure);
        self.polling.missed(cx, &reason);
        if self.polling.is_absent() {
            self.display.note_absence();
        }
        if matches!(failure, Failure::NoAnswer(_)) {
            self.polling.renew_dead_connection(cx).await;
        }
    }

    /// Night is told by the inverter's last words, since no hour or height of the sun fits every site.
    fn reason(&self, cx: &Context, failure: Failure) -> String {
        let state = self.readings.number("SYS");
        let at_dusk = state.is_some_and(|state| DUSK_STATES.contains(&state))
            || (self.readings.number("PAC") == Some(0) && !state.is_some_and(entities::is_fault));
        match (failure, self.heard) {
            (Failure::NoAnswer(NoAnswer::Silence), None) => format!("{failure} At night this is normal."),
            (Failure::NoAnswer(NoAnswer::Silence), Some(heard))
                if at_dusk && cx.now() - heard < LONGEST_NIGHT =>
            {
                "asleep until there is enough light. This is normal.".into()
            }
            _ => failure.to_string(),
        }
    }

    fn identify(&self, cx: &Context, answer: &Message) {
        if let Some([code]) = answer.value(TYPE).and_then(numbers) {
            cx.device().identify(Identity::new(MAKER).model(&entities::model(code)));
        }
    }

    fn publish(&mut self, cx: &Context, asked: &[&str], answer: &Message) {
        let readings = self.readings.take(asked, answer);
        if asked.iter().any(|key| ["DIN", "SWV", "BDN"].contains(key)) {
            let text = |wire| self.readings.number(wire).map(|number| number.to_string());
            let firmware = [text("SWV"), text("BDN").map(|build| format!("build {build}"))];
            let firmware = firmware.into_iter().flatten().collect::<Vec<_>>().join(" ");
            cx.device()
                .identify(Identity::new(MAKER).serial(&text("DIN").unwrap_or_default()).firmware(&firmware));
        }
        let mut values = Vec::new();
        for Reading { entity, pace, value } in readings {
            let slow = entity.lasts(self.polling.lifetime(pace.period()));
            cx.device().declare(if pace == Pace::EachPoll { &entity } else { &slow });
            values.extend(value.map(|value| (entity.key, value)));
        }
        cx.device().report(&values);
        self.heard = Some(cx.now());
        self.display.note(cx, &self.readings, self.schedule.has_tried("KYR"));
    }
}
