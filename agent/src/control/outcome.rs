//! What follows from the way in which a write ended.

use busloom_plugin_api::{Outcome, Status, Time};
use serde_json::Value as Json;

use super::{Control, Hold, Job, Order, Target, UnderWay, budget_key, period};
use crate::device::Device;

impl Control {
    /// Ends the command under way, if it has this id, or whichever it is for `None`.
    pub fn finish(&mut self, now: Time, devices: &mut [Device], id: Option<u64>, outcome: Outcome) {
        let Some(UnderWay { began, job, .. }) =
            self.under_way.take_if(|open| id.is_none_or(|id| id == open.id))
        else {
            return;
        };
        let taken = matches!(outcome.status, Status::Confirmed | Status::Sent);
        match job {
            Job::Order(order) => {
                let (device, entity) = (&mut devices[order.target.device], &order.target.entity);
                if entity.held.is_some() {
                    self.follow_up(began, &order, outcome.status);
                } else if outcome.status == Status::Unknown {
                    device.doubt(&entity.key, began);
                }
                if entity.wears_flash && outcome.status == Status::Refused {
                    self.budget.refund(&budget_key(device, entity));
                }
                self.judge(&order.target, order.id, &order.value, outcome);
            }
            Job::Refresh(target) => {
                let Some(index) = self.holds.iter().position(|hold| hold.target == target) else { return };
                self.holds[index].refresh_at = now.max(began + period(&target));
                if !taken && outcome.status != Status::Unknown {
                    self.holds.remove(index);
                    self.owe(target, Some(format!("a refresh did not succeed: {}", outcome.reason)));
                }
            }
            Job::Release(mut release) => {
                self.judge_release(&release.target, release.reason.take(), outcome);
                if !taken && self.releases.iter().all(|other| other.target != release.target) {
                    release.due = now + release.retry.pause();
                    self.releases.push(release);
                }
            }
        }
    }

    /// Begins, keeps or ends the hold that a user's order concerns.
    fn follow_up(&mut self, began: Time, order: &Order, status: Status) {
        let target = order.target.clone();
        let held = self.holds.iter().any(|hold| hold.target == target);
        let taken = matches!(status, Status::Confirmed | Status::Sent);
        if order.is_safe() {
            self.holds.retain(|hold| hold.target != target);
            if !taken {
                self.owe(target, None);
            }
        } else if status == Status::Refused || (status == Status::Failed && held) {
            // What was in force stays so.
        } else if status == Status::Failed || order.overruled.is_some() {
            self.owe(target, order.overruled.clone());
        } else if !order.countermanded {
            self.holds.retain(|hold| hold.target != target);
            self.releases.retain(|release| release.target != target);
            self.holds.push(Hold {
                value: order.value.clone(),
                until: order.duration.map_or(Time::NEVER, |duration| order.arrived + duration),
                commanded: order.arrived,
                refresh_at: began + period(&target),
                home_assistant_away: self.watchers.home_assistant_away,
                target,
            });
        }
    }

    pub(super) fn judge_release(&mut self, target: &Target, reason: Option<String>, outcome: Outcome) {
        let Some(reason) = reason else { return };
        let reason = match outcome.reason.as_str() {
            "" => format!("hold ended: {reason}"),
            fault => format!("hold ended: {}. Safe value: {fault}", reason.trim_end_matches('.')),
        };
        let safe = target.entity.safe_value().unwrap_or_default();
        self.judge(target, Json::Null, &safe, Outcome::new(outcome.status, reason));
    }
}
