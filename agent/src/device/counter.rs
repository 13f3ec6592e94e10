//! Doubting a lifetime counter. Home Assistant takes a false drop for a new meter and a false leap for
//! energy, and either spoils its statistics for good.

/// Later readings that must agree with a drop or a leap.
const CONFIRMATIONS: u8 = 2;
/// A rise of up to this many steps, or times the previous rise, is ordinary.
const ORDINARY: f64 = 10.0;

#[derive(Debug)]
pub struct Counter {
    believed: Option<f64>,
    /// A rise up to this is always ordinary.
    floor: f64,
    last_rise: f64,
    /// The latest doubted reading, and how many before it agree with it.
    doubted: Option<(f64, u8)>,
}

impl Counter {
    pub fn new(believed: Option<f64>, step: f64) -> Counter {
        Counter { believed, floor: (step * ORDINARY).max(1.0), last_rise: 0.0, doubted: None }
    }

    pub fn believed(&self) -> Option<f64> {
        self.believed
    }

    pub fn believes(&mut self, reading: f64) -> bool {
        let believed = self.believed.unwrap_or(reading);
        let mut rise = reading - believed;
        if rise < 0.0 || rise > self.floor.max(self.last_rise * ORDINARY) {
            let agrees =
                |(earlier, _): &(f64, u8)| reading >= *earlier && (*earlier < believed) == (rise < 0.0);
            match self.doubted.filter(agrees) {
                Some((earlier, count)) if count + 1 >= CONFIRMATIONS => rise = reading - earlier,
                agreeing => {
                    self.doubted = Some((reading, agreeing.map_or(0, |(_, count)| count + 1)));
                    return false;
                }
            }
        }
        if rise > 0.0 {
            self.last_rise = rise;
        }
        self.believed = Some(reading);
        self.doubted = None;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn believed(start: Option<f64>, readings: &[f64]) -> Vec<f64> {
        let mut counter = Counter::new(start, 0.01);
        readings.iter().copied().filter(|reading| counter.believes(*reading)).collect()
    }

    #[test]
    fn passing_drop_or_leap_is_not_believed() {
        assert_eq!(believed(None, &[82.72, 0.0, 82.73, 9000.0, 9000.0, 82.74]), [82.72, 82.73, 82.74]);
    }

    #[test]
    fn cleared_counter_is_believed_at_the_third_reading() {
        assert_eq!(believed(None, &[82.72, 0.0, 0.0, 0.01, 0.02]), [82.72, 0.01, 0.02]);
    }

    #[test]
    fn drop_and_leap_do_not_confirm_each_other() {
        assert_eq!(believed(None, &[82.72, 0.0, 0.0, 9000.0, 82.72]), [82.72, 82.72]);
    }

    #[test]
    fn false_zero_after_a_restart_is_not_believed() {
        assert_eq!(believed(Some(82.72), &[0.0, 82.72]), [82.72]);
    }

    #[test]
    fn counter_that_always_rises_fast_is_doubted_only_at_first() {
        assert_eq!(believed(None, &[0.0, 60.0, 120.0, 180.0, 240.0, 300.0]), [0.0, 180.0, 240.0, 300.0]);
    }
}
