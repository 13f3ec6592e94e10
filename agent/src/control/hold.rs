//! Setpoints that are held, and safe values that are owed.

use std::time::Duration;

use busloom_plugin_api::{Time, Value};

use super::Target;
use crate::backoff::Backoff;

/// Who would notice a setpoint going wrong, and since when each has been away.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watchers {
    pub grace: Duration,
    pub broker_away: Option<Time>,
    pub home_assistant_away: Option<Time>,
}

#[derive(Debug)]
pub struct Hold {
    pub target: Target,
    pub value: Value,
    /// When its `for` runs out.
    pub until: Time,
    pub(super) commanded: Time,
    pub(super) refresh_at: Time,
    /// Kept for each hold: one that has seen Home Assistant leave ends unless it sees it return.
    pub(super) home_assistant_away: Option<Time>,
}

impl Hold {
    /// When it ends as things stand, and why. Each command starts the grace anew, as somebody is in control.
    pub fn end(&self, watchers: &Watchers) -> (Time, &'static str) {
        let lapse =
            |away: Option<Time>| away.map_or(Time::NEVER, |since| since.max(self.commanded) + watchers.grace);
        let ends = [
            (lapse(watchers.broker_away), "the broker was unreachable for longer than hold_grace"),
            (lapse(self.home_assistant_away), "Home Assistant was offline for longer than hold_grace"),
        ];
        ends.into_iter()
            .fold((self.until, "its time ran out"), |first, end| if end.0 < first.0 { end } else { first })
    }
}

/// A safe value that must be written, and is tried until it has been.
#[derive(Debug)]
pub struct Release {
    pub target: Target,
    pub due: Time,
    /// A value that was held may still be in force. Otherwise this is only a precaution.
    pub urgent: bool,
    /// Why a hold ended, until a result has said so.
    pub reason: Option<String>,
    pub retry: Backoff,
}

impl Release {
    pub fn new(target: Target) -> Release {
        let retry = Backoff::new(Duration::from_millis(500), Duration::from_secs(30));
        Release { target, due: Time::ZERO, urgent: false, reason: None, retry }
    }
}
