//! Energy from power.

use std::time::Duration;

use busloom_plugin_api::Time;

const WATT_SECONDS_PER_KWH: f64 = 3.6e6;

/// The area under the positive part of a power, with straight lines between its readings.
#[derive(Debug)]
pub struct Integral {
    /// kWh.
    pub total: f64,
    /// The part of `total` that is on disk. Only this is published, so that no crash can take it back.
    pub saved: f64,
    last: Option<(Time, f64)>,
}

impl Integral {
    pub fn new(saved: f64) -> Integral {
        Integral { total: saved, saved, last: None }
    }

    /// Takes a reading. An unknown power, or a pause longer than a reading's `lifetime`, adds nothing.
    pub fn add(&mut self, now: Time, watts: Option<f64>, lifetime: Duration) {
        let previous = std::mem::replace(&mut self.last, watts.map(|watts| (now, watts)));
        let Some(((then, from), to)) = previous.zip(watts).filter(|((then, _), _)| now - *then <= lifetime)
        else {
            return;
        };
        let (low, high) = (from.min(to), from.max(to));
        let mean = if low >= 0.0 {
            (low + high) / 2.0
        } else if high > 0.0 {
            // The line crosses zero, and only the triangle above it counts.
            high * high / (high - low) / 2.0
        } else {
            0.0
        };
        self.total += mean * (now - then).as_secs_f64() / WATT_SECONDS_PER_KWH;
    }

    pub fn interrupt(&mut self) {
        self.last = None;
    }
}
