//! When to poll a device that may not be there.

use std::time::Duration;

use super::Context;
use crate::Time;

/// Polls in a row that must go unanswered before a device counts as absent.
const MISSES: u32 = 3;
/// The longest pause for an absent device that has the link to itself.
const LONGEST_ALONE: Duration = Duration::from_secs(10);
/// On a shared link an absent device pauses up to this many times as long as it blocks the bus.
const SHARED_RATIO: u32 = 40;

/// A poll schedule that backs off while a device is silent, so that it costs its neighbours little.
#[derive(Clone, Debug)]
pub struct Polling {
    interval: Duration,
    timeout: Duration,
    due: Time,
    misses: u32,
}

impl Polling {
    /// Polls every `interval`, at first at once. `timeout` is how long an unanswered poll blocks the bus.
    pub fn new(interval: Duration, timeout: Duration) -> Polling {
        Polling { interval, timeout, due: Time::ZERO, misses: 0 }
    }

    /// When the next poll is due.
    pub fn due(&self) -> Time {
        self.due
    }

    /// Whether the last few polls all went unanswered.
    pub fn is_absent(&self) -> bool {
        self.misses >= MISSES
    }

    /// The poll that began at `began` was answered.
    pub fn answered(&mut self, began: Time) {
        self.misses = 0;
        self.due = began + self.interval;
    }

    /// A poll went unanswered. After a few of those the device is reported offline for this `reason`.
    pub fn missed(&mut self, cx: &Context, reason: &str) {
        self.misses = self.misses.saturating_add(1);
        // The pause also lets a late answer pass before the same question is asked again.
        let mut pause = self.timeout;
        if self.is_absent() {
            cx.device().offline(reason);
            let longest = if cx.link().is_shared() { self.timeout * SHARED_RATIO } else { LONGEST_ALONE };
            let doublings = (self.misses - MISSES + 1).min(16);
            pause = (self.timeout * (1 << doublings)).min(longest).max(self.interval);
        }
        self.due = cx.now() + pause;
    }
}
