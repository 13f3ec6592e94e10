//! What the driver is given next: safe values, then commands, with refreshes between them.

use std::time::Duration;

use busloom_plugin_api::host::Write;
use busloom_plugin_api::{Cause, Outcome, Status, Time, Value};

use super::{Control, Hold, Job, Order, Release, UnderWay, budget_key, period};
use crate::config::Policy;
use crate::device::Device;

impl Control {
    /// Whether the driver has sat on a command for too long.
    pub fn is_stuck(&self, now: Time) -> bool {
        self.under_way.as_ref().is_some_and(|under_way| now >= under_way.began + Write::FINISH_WITHIN)
    }

    /// Ends what is overdue, and gives the next command for the driver if it is free.
    pub fn advance(&mut self, now: Time, devices: &[Device], policy: &Policy) -> Option<Write> {
        self.refuse_queued("the device was busy for too long", |order| now >= order.begin_by());
        let watchers = self.watchers;
        for hold in Vec::from_iter(self.holds.extract_if(.., |hold| hold.end(&watchers).0 <= now)) {
            let (_, reason) = hold.end(&watchers);
            self.owe(hold.target, Some(reason.to_owned()));
        }
        if !self.connected {
            for index in 0..self.releases.len() {
                let (target, reason) =
                    (self.releases[index].target.clone(), self.releases[index].reason.take());
                self.judge_release(&target, reason, Outcome::refused("it follows when the device is back"));
            }
        }
        if !self.connected || self.is_writing() {
            return None;
        }
        let (job, value) = self.next_job(now, devices, policy)?;
        let soon = now + Write::BEGIN_WITHIN;
        let (target, cause, expires) = match &job {
            // Null only ever stands for a safe value, except at a button.
            Job::Order(order) if order.is_safe() && value == Value::Null => {
                (&order.target, Cause::Release, soon)
            }
            Job::Order(order) => (&order.target, Cause::User, order.begin_by()),
            Job::Refresh(target) => {
                let hold = self.holds.iter().find(|hold| hold.target == *target);
                (target, Cause::Refresh, hold.map_or(soon, |hold| hold.until.min(soon)))
            }
            Job::Release(release) => (&release.target, Cause::Release, soon),
        };
        self.last_id += 1;
        let (child, key) = (devices[target.device].child.clone(), target.entity.key.clone());
        self.under_way = Some(UnderWay { id: self.last_id, began: now, job });
        Some(Write { id: self.last_id, cause, expires, child, key, value })
    }

    /// A hold that has ended gets its safe value even if the device seems offline: it may still hear.
    fn can_release(release: &Release, devices: &[Device]) -> bool {
        let device = &devices[release.target.device];
        let declared = device.slot(&release.target.entity.key).is_some_and(|slot| slot.declared);
        declared && (release.urgent || device.is_online())
    }

    fn next_job(&mut self, now: Time, devices: &[Device], policy: &Policy) -> Option<(Job, Value)> {
        let ready = |release: &Release| release.due <= now && Self::can_release(release, devices);
        let releases = self.releases.iter().enumerate().filter(|(_, release)| ready(release));
        if let Some((index, _)) = releases.min_by_key(|(_, release)| !release.urgent) {
            let release = self.releases.remove(index);
            let safe = release.target.entity.safe_value().unwrap_or_default();
            return Some((Job::Release(release), safe));
        }
        loop {
            // A refresh yields to commands until it is a whole period late.
            let patience =
                |hold: &Hold| if self.queue.is_empty() { Duration::ZERO } else { period(&hold.target) };
            let late = self.holds.iter().filter(|hold| hold.refresh_at + patience(hold) <= now);
            if let Some(hold) = late.min_by_key(|hold| hold.refresh_at)
                && !self.queue.front().is_some_and(Order::is_safe)
            {
                return Some((Job::Refresh(hold.target.clone()), hold.value.clone()));
            }
            let order = self.queue.pop_front()?;
            match self.spare_flash(now, &devices[order.target.device], policy, &order) {
                Some(outcome) => self.judge(&order.target, order.id, &order.value, outcome),
                None => {
                    let value = order.value.clone();
                    return Some((Job::Order(order), value));
                }
            }
        }
    }

    /// The outcome of an order that must not be written.
    fn spare_flash(&mut self, now: Time, device: &Device, policy: &Policy, order: &Order) -> Option<Outcome> {
        let entity = Some(&order.target.entity).filter(|entity| entity.wears_flash)?;
        let present =
            device.slot(&entity.key).map(|slot| slot.value.clone()).filter(|value| *value != Value::Null);
        if present.is_some() && present == entity.show(order.value.clone()) {
            return Some(Outcome::new(
                Status::Confirmed,
                "the device already has this value; nothing was written",
            ));
        }
        let wait = self.budget.spend(now, budget_key(device, entity), policy.write_budget).err()?;
        Some(Outcome::refused(format!(
            "{} wears flash and has had its {} writes of the day (`write_budget`); the next is allowed in {} min",
            entity.key,
            policy.write_budget,
            wait.as_secs().div_ceil(60)
        )))
    }

    /// When `advance` next has something to do.
    pub fn wake_at(&self, devices: &[Device]) -> Time {
        let lapses = self.holds.iter().map(|hold| hold.end(&self.watchers).0);
        let overdue = self.queue.iter().map(Order::begin_by);
        let next = match &self.under_way {
            Some(under_way) => Some(under_way.began + Write::FINISH_WITHIN),
            None if !self.connected => None,
            None => {
                let releases = self.releases.iter().filter(|release| Self::can_release(release, devices));
                releases.map(|release| release.due).chain(self.holds.iter().map(|hold| hold.refresh_at)).min()
            }
        };
        lapses.chain(overdue).chain(next).min().unwrap_or(Time::NEVER)
    }
}
