//! How much a worker may say before it counts as a flood.

use busloom_plugin_api::Time;

/// In bytes: for the process, and for each of its instances.
const BURST: (u64, u64) = (4 << 20, 128 << 10);
const PER_SECOND: (u64, u64) = (512 << 10, 32 << 10);
/// What each byte sent to the worker earns, so that a fast link is no flood.
const PER_INPUT_BYTE: u64 = 256;
/// What an action counts for on top of its bytes.
pub const ACTION_COST: usize = 64;

#[derive(Default)]
pub struct Allowance {
    spent: u64,
    at: Time,
}

impl Allowance {
    pub fn earn(&mut self, input_bytes: usize) {
        self.spent = self.spent.saturating_sub(input_bytes as u64 * PER_INPUT_BYTE);
    }

    /// Whether so many more bytes are within it.
    pub fn spend(&mut self, now: Time, instances: usize, bytes: usize) -> bool {
        let scaled = |(process, each): (u64, u64)| process + each * instances as u64;
        let regained = (now - self.at).as_secs_f64() * scaled(PER_SECOND) as f64;
        self.spent = self.spent.saturating_sub(regained as u64) + bytes as u64;
        self.at = now;
        self.spent <= scaled(BURST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn millis(count: u64) -> Time {
        Time::from_micros(count * 1000)
    }

    #[test]
    fn five_hundred_devices_that_declare_at_once_and_report_ten_times_a_second_are_no_flood() {
        let mut allowance = Allowance::default();
        assert!(allowance.spend(Time::ZERO, 500, 500 * 300 * (150 + ACTION_COST)));
        assert!((0..600).all(|tenth| allowance.spend(millis(tenth * 100), 500, 500 * 2000)));
    }

    #[test]
    fn megabytes_a_second_from_one_device_are_a_flood_unless_its_link_is_as_fast() {
        let lasts = |input| {
            let mut allowance = Allowance::default();
            (0..5000).all(|milli| {
                allowance.earn(input);
                allowance.spend(millis(milli), 1, 2000)
            })
        };
        assert_eq!((lasts(0), lasts(20)), (false, true));
    }
}
