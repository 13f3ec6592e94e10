//! The order of reads. Each goes to the whole group, so 48 modules take hardly longer than one.

use std::time::Duration;

use busloom_plugin_api::Time;

use crate::entities::MEASUREMENTS;
use crate::frame::{GROUP_NUMBER, Item, MODULE_COUNT, STATUS_1, STATUS_2, SYSTEM_CURRENT, SYSTEM_VOLTAGE};

/// The status comes twice, and the values that matter most come last, just before the report.
fn items() -> impl Iterator<Item = Item> {
    let measurements = MEASUREMENTS.iter().rev().map(|(item, _)| *item);
    let half = MEASUREMENTS.len() / 2;
    [GROUP_NUMBER, STATUS_1, STATUS_2, MODULE_COUNT]
        .into_iter()
        .chain(measurements.clone().take(half))
        .chain([STATUS_1, STATUS_2])
        .chain(measurements.skip(half))
        .chain([SYSTEM_VOLTAGE, SYSTEM_CURRENT])
}

pub struct Cycle {
    interval: Duration,
    /// The reads since the cycle began. Past its end, the status fills the time until the next.
    position: usize,
    due: Time,
    complete: bool,
    census: bool,
}

impl Cycle {
    pub fn new(interval: Duration) -> Cycle {
        Cycle { interval, position: 0, due: Time::ZERO, complete: false, census: false }
    }

    fn is_over(&self) -> bool {
        self.position >= items().count()
    }

    /// Whether there is more to do than to fill the time.
    pub fn is_busy(&self, now: Time) -> bool {
        !self.is_over() || self.complete || self.census || now >= self.due
    }

    pub fn next(&mut self, now: Time) -> Item {
        if self.is_over() && now >= self.due {
            self.position = 0;
        }
        if std::mem::take(&mut self.census) && self.position > 0 {
            return GROUP_NUMBER;
        }
        if self.position == 0 {
            self.due = now + self.interval;
        }
        let item = items().nth(self.position);
        self.position = self.position.saturating_add(1);
        self.complete |= item.is_some() && self.is_over();
        item.unwrap_or([STATUS_1, STATUS_2][self.position % 2])
    }

    /// Says once that the last item has been asked for.
    pub fn take_complete(&mut self) -> bool {
        std::mem::take(&mut self.complete)
    }

    /// Something has changed: the next cycle does not wait for the interval.
    pub fn hurry(&mut self) {
        self.due = Time::ZERO;
    }

    /// Asks next who is in the group.
    pub fn take_census(&mut self) {
        self.census = true;
    }
}
