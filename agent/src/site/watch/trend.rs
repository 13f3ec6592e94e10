//! The last five minutes of each value that is worth a plot.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::host::Declaration;
use busloom_plugin_api::{Prominence, Role, Time};

use crate::device::Device;

pub const STEP: Duration = Duration::from_secs(5);
const SAMPLES: u64 = 60;
const MAX_FOR_A_DEVICE: usize = 64;

#[derive(Default)]
pub struct Trends {
    /// By device and entity.
    trends: BTreeMap<String, BTreeMap<String, Box<Trend>>>,
    /// The step that is sampled next.
    next: u64,
}

/// A ring with one sample for each step.
struct Trend {
    samples: [f32; SAMPLES as usize],
    first: u64,
    last: u64,
}

impl Trend {
    fn new(step: u64, value: f32) -> Trend {
        Trend { samples: [value; SAMPLES as usize], first: step, last: step }
    }

    fn add(&mut self, step: u64, value: f32) {
        for missed in (self.last + 1..step).take(SAMPLES as usize) {
            self.samples[(missed % SAMPLES) as usize] = f32::NAN;
        }
        self.samples[(step % SAMPLES) as usize] = value;
        self.last = step;
    }

    fn until(&self, step: u64) -> Vec<f32> {
        let sample = |at| if at <= self.last { self.samples[(at % SAMPLES) as usize] } else { f32::NAN };
        (self.first.max((step + 1).saturating_sub(SAMPLES))..=step).map(sample).collect()
    }
}

fn step_at(now: Time) -> u64 {
    now.as_micros() / STEP.as_micros() as u64
}

fn is_plotted(entity: &Declaration) -> bool {
    entity.role == Role::Measurement || entity.prominence == Prominence::Primary
}

impl Trends {
    /// Takes a sample of each device if one is due, and gives the time of the next.
    pub fn sample<'a>(&mut self, now: Time, online: impl Iterator<Item = &'a Device>) -> Time {
        let (step, mut online) = (step_at(now), online.peekable());
        if online.peek().is_none() {
            return Time::NEVER;
        }
        if step >= self.next {
            self.next = step + 1;
            online.for_each(|device| self.sample_device(step, device));
            self.trends.retain(|_, trends| {
                trends.retain(|_, trend| trend.last + SAMPLES > step);
                !trends.is_empty()
            });
        }
        Time::from_micros(self.next * STEP.as_micros() as u64)
    }

    fn sample_device(&mut self, step: u64, device: &Device) {
        let trends = self.trends.entry(device.key.clone()).or_default();
        for slot in device.slots().iter().filter(|slot| is_plotted(&slot.entity)) {
            let Some(value) = slot.value.number() else { continue };
            if let Some(trend) = trends.get_mut(&slot.entity.key) {
                trend.add(step, value as f32);
            } else if trends.len() < MAX_FOR_A_DEVICE {
                trends.insert(slot.entity.key.clone(), Box::new(Trend::new(step, value as f32)));
            }
        }
    }

    /// Oldest first and up to now, with NaN where there was no value.
    pub fn of(&self, now: Time, device: &str, entity: &str) -> Option<Vec<f32>> {
        Some(self.trends.get(device)?.get(entity)?.until(step_at(now)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn known(samples: Vec<f32>) -> Vec<Option<f32>> {
        samples.into_iter().map(|sample| Some(sample).filter(|sample| !sample.is_nan())).collect()
    }

    #[test]
    fn time_without_a_value_is_a_gap() {
        let mut trend = Trend::new(7, 1.0);
        trend.add(9, 2.0);
        assert_eq!(known(trend.until(10)), [Some(1.0), None, Some(2.0), None]);
    }

    #[test]
    fn old_values_never_come_round_again() {
        let (mut trend, mut random) = (Trend::new(0, 0.0), fastrand::Rng::with_seed(9));
        let mut steps = vec![0];
        for _ in 0..500 {
            let step = trend.last + if random.u8(..20) == 0 { random.u64(1..200) } else { 1 };
            trend.add(step, step as f32);
            steps.push(step);
            let now = step + random.u64(..70);
            let expected = (now.saturating_sub(59)..=now).map(|at| steps.contains(&at).then_some(at as f32));
            assert_eq!(known(trend.until(now)), Vec::from_iter(expected));
        }
    }

    #[test]
    fn no_alarm_is_set_while_nothing_is_online() {
        assert_eq!(Trends::default().sample(Time::ZERO, std::iter::empty()), Time::NEVER);
    }
}
