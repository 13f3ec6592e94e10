//! The daily allowance of writes that wear flash.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::Time;

use crate::store::Spent;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// For each setting, the writes in the 24 hours that began with the first of them.
#[derive(Debug, Default)]
pub struct Budget {
    days: BTreeMap<String, (u32, Time)>,
    changed: bool,
}

impl Budget {
    /// Goes on where an earlier run stopped. The time between the two runs does not count, since no
    /// clock can be trusted to tell it.
    pub fn resume(now: Time, spent: BTreeMap<String, Spent>) -> Budget {
        let day = |spent: Spent| (spent.writes, now + Duration::from_secs(spent.seconds_left).min(DAY));
        Budget {
            days: spent.into_iter().map(|(setting, spent)| (setting, day(spent))).collect(),
            changed: false,
        }
    }

    pub fn spent(&self, now: Time) -> BTreeMap<String, Spent> {
        let running = self.days.iter().filter(|(_, (writes, ends))| *writes > 0 && *ends > now);
        let spent = |&(writes, ends): &(u32, Time)| Spent { writes, seconds_left: (ends - now).as_secs() };
        running.map(|(setting, day)| (setting.clone(), spent(day))).collect()
    }

    /// Counts a write, or says how long it is until the next is allowed.
    pub fn spend(&mut self, now: Time, setting: String, allowance: u32) -> Result<(), Duration> {
        self.days.retain(|_, (_, ends)| *ends > now);
        let (writes, ends) = self.days.entry(setting).or_insert((0, now + DAY));
        if *writes >= allowance {
            return Err(*ends - now);
        }
        *writes += 1;
        self.changed = true;
        Ok(())
    }

    /// Whether a write has been counted since this was last asked.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// The write did not happen after all.
    pub fn refund(&mut self, setting: &str) {
        if let Some((writes, _)) = self.days.get_mut(setting) {
            *writes = writes.saturating_sub(1);
        }
    }
}
