//! The write policy of a configured device and its children: what is refused, in which order the rest
//! reaches the driver, and holds. This is plain logic that is handed the time.

mod access;
mod budget;
mod hold;
mod request;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::host::{Declaration, Write};
use busloom_plugin_api::{Cause, Kind, Outcome, Status, Time, Value};
use serde_json::Value as Json;

pub use access::{Closed, access};
pub use budget::Budget;
use hold::Release;
pub use hold::{Hold, Watchers};
pub use request::Request;

use crate::config::Policy;
use crate::device::{Device, Presence};
use crate::mqtt::payload::json;

/// A configured device takes at most this many commands in any one second.
pub const MAX_COMMANDS_A_SECOND: u32 = 1000;

/// A setting of one of the devices.
#[derive(Clone, Debug)]
pub struct Target {
    pub device: usize,
    pub entity: Arc<Declaration>,
}

impl PartialEq for Target {
    fn eq(&self, other: &Target) -> bool {
        self.device == other.device && self.entity.key == other.entity.key
    }
}

/// The result of a command, or of a hold's end.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
pub struct Verdict {
    #[serde(skip)]
    pub device: usize,
    pub entity: String,
    pub id: Json,
    pub value: Json,
    pub status: Status,
    pub reason: Option<String>,
}

impl Verdict {
    pub fn refusing(device: usize, entity: &str, request: Request, reason: String) -> Verdict {
        let (entity, value) = (entity.to_owned(), request.value.unwrap_or_default());
        Verdict { device, entity, id: request.id, value, status: Status::Refused, reason: Some(reason) }
    }
}

/// A user's command that has passed the checks.
#[derive(Debug)]
struct Order {
    target: Target,
    value: Value,
    id: Json,
    duration: Option<Duration>,
    arrived: Time,
    /// Set when control was lost while the order was under way: it then begins no hold.
    overruled: Option<String>,
}

impl Order {
    fn is_safe(&self) -> bool {
        self.target.entity.safe_value().as_ref() == Some(&self.value)
    }
}

#[derive(Debug)]
enum Job {
    Order(Order),
    Refresh(Target),
    Release(Release),
}

#[derive(Debug)]
struct UnderWay {
    id: u64,
    began: Time,
    job: Job,
}

#[derive(Debug, Default)]
pub struct Control {
    pub budget: Budget,
    watchers: Watchers,
    /// Why no command can be carried out now, if so.
    barred: Option<String>,
    /// Whether a driver with an open link is there to write.
    connected: bool,
    queue: VecDeque<Order>,
    under_way: Option<UnderWay>,
    holds: Vec<Hold>,
    releases: Vec<Release>,
    verdicts: Vec<Verdict>,
    last_id: u64,
    /// The start of the present second, and the commands in it.
    rate: (Time, u32),
}

impl Control {
    pub fn new(budget: Budget, watchers: Watchers) -> Control {
        Control { budget, watchers, ..Control::default() }
    }

    pub fn holds(&self) -> &[Hold] {
        &self.holds
    }

    pub fn take_verdicts(&mut self) -> Vec<Verdict> {
        std::mem::take(&mut self.verdicts)
    }

    /// Whether the driver has a command open.
    pub fn is_writing(&self) -> bool {
        self.under_way.is_some()
    }

    /// Whether nothing is under way, and each hold that ended has had its safe value tried.
    pub fn is_settled(&self) -> bool {
        !self.is_writing() && self.releases.iter().all(|release| release.reason.is_none())
    }

    /// Takes a command for `devices[index]`. It gets exactly one verdict, now or later.
    pub fn command(
        &mut self,
        now: Time,
        devices: &[Device],
        policy: &Policy,
        (index, key): (usize, &str),
        request: Request,
    ) {
        self.rate = if now - self.rate.0 < Duration::from_secs(1) {
            (self.rate.0, self.rate.1 + 1)
        } else {
            (now, 1)
        };
        let (entity, value) = match self.admit(&devices[index], policy, key, &request) {
            Ok(admitted) => admitted,
            Err(reason) => return self.verdicts.push(Verdict::refusing(index, key, request, reason)),
        };
        let target = Target { device: index, entity };
        self.refuse_queued("superseded by a later command", |order| order.target == target);
        let order = Order {
            target,
            value,
            id: request.id,
            duration: request.duration,
            arrived: now,
            overruled: None,
        };
        if order.is_safe() {
            self.holds.retain(|hold| hold.target != order.target);
            self.queue.push_front(order);
        } else {
            self.queue.push_back(order);
        }
    }

    fn admit(
        &self,
        device: &Device,
        policy: &Policy,
        key: &str,
        request: &Request,
    ) -> Result<(Arc<Declaration>, Value), String> {
        if let Some(fault) = &request.fault {
            return Err(fault.clone());
        }
        let absent = match device.presence() {
            Presence::Online => None,
            Presence::Awaited => Some("the device has not answered yet".to_owned()),
            Presence::Offline(reason) => Some(format!("the device is offline: {reason}")),
        };
        let slot =
            device.slot(key).ok_or_else(|| absent.clone().unwrap_or_else(|| no_such_entity(device, key)))?;
        let range = access(policy, &slot.entity).map_err(|closed| closed.reason(&slot.entity))?;
        let value = request.value_for(&slot.entity, range)?;
        if let Some(reason) = self.barred.clone().or(absent) {
            return Err(reason);
        }
        if !self.connected {
            return Err("the link is closed".into());
        }
        if !slot.declared {
            return Err(format!("the device has not offered {key} since its driver started"));
        }
        if self.rate.1 > MAX_COMMANDS_A_SECOND && slot.entity.safe_value().as_ref() != Some(&value) {
            return Err(format!("more than {MAX_COMMANDS_A_SECOND} commands in one second"));
        }
        Ok((slot.entity.clone(), value))
    }

    fn judge(&mut self, target: &Target, id: Json, value: &Value, outcome: Outcome) {
        let shown = if target.entity.kind == Kind::Button {
            Some("PRESS".into())
        } else {
            target.entity.show(value.clone())
        };
        self.verdicts.push(Verdict {
            device: target.device,
            entity: target.entity.key.clone(),
            id,
            value: json(&shown.unwrap_or_default()),
            status: outcome.status,
            reason: Some(outcome.reason).filter(|reason| !reason.is_empty()),
        });
    }

    fn refuse_queued(&mut self, reason: &str, concerned: impl Fn(&Order) -> bool) {
        while let Some(order) =
            self.queue.iter().position(&concerned).and_then(|index| self.queue.remove(index))
        {
            // Its hold has already gone, so the safe value is still owed.
            if order.is_safe() {
                self.owe(order.target.clone(), None);
            }
            self.judge(&order.target, order.id, &order.value, Outcome::refused(reason));
        }
    }

    /// Has a held setting's safe value written. A `reason` is published with the outcome.
    pub fn owe(&mut self, target: Target, reason: Option<String>) {
        let earlier = self.releases.extract_if(.., |release| release.target == target).next();
        self.releases.push(Release::new(target, reason.or(earlier.and_then(|release| release.reason))));
    }

    /// Gives up control of some devices: their waiting commands are refused and their holds end.
    pub fn abandon(&mut self, reason: &str, concerned: impl Fn(usize) -> bool) {
        self.refuse_queued(reason, |order| concerned(order.target.device));
        for hold in Vec::from_iter(self.holds.extract_if(.., |hold| concerned(hold.target.device))) {
            self.owe(hold.target, Some(reason.to_owned()));
        }
        if let Some(UnderWay { job: Job::Order(order), .. }) = &mut self.under_way
            && concerned(order.target.device)
        {
            order.overruled = Some(reason.to_owned());
        }
    }

    /// Takes no more commands, and ends every hold.
    pub fn bar(&mut self, reason: &str) {
        self.barred = Some(reason.to_owned());
        self.abandon(reason, |_| true);
    }

    pub fn connect(&mut self) {
        self.connected = true;
    }

    /// Nothing can be written until the next `connect`.
    pub fn disconnect(&mut self, reason: &str) {
        self.connected = false;
        self.abandon(reason, |_| true);
    }

    pub fn watch(&mut self, watchers: Watchers) {
        self.watchers = watchers;
    }

    /// Home Assistant said that it is online (`None`) or offline.
    pub fn home_assistant_away(&mut self, since: Option<Time>) {
        for hold in &mut self.holds {
            hold.home_assistant_away = since.map(|since| hold.home_assistant_away.unwrap_or(since));
        }
    }

    /// Whether the driver has sat on a command for too long.
    pub fn is_stuck(&self, now: Time) -> bool {
        self.under_way.as_ref().is_some_and(|under_way| now >= under_way.began + Write::FINISH_WITHIN)
    }

    /// Ends what is overdue, and gives the next command for the driver if it is free.
    pub fn advance(&mut self, now: Time, devices: &[Device], policy: &Policy) -> Option<Write> {
        self.refuse_queued("the device was busy for too long", |order| {
            now >= order.arrived + Write::BEGIN_WITHIN
        });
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
        let (target, cause, since) = match &job {
            // Null only ever stands for a safe value, except at a button.
            Job::Order(order) if order.is_safe() && value == Value::Null => {
                (&order.target, Cause::Release, now)
            }
            Job::Order(order) => (&order.target, Cause::User, order.arrived),
            Job::Refresh(target) => (target, Cause::Refresh, now),
            Job::Release(release) => (&release.target, Cause::Release, now),
        };
        self.last_id += 1;
        let hold = self.holds.iter().find(|hold| cause == Cause::Refresh && hold.target == *target);
        let expires = hold.map_or(Time::NEVER, |hold| hold.until).min(since + Write::BEGIN_WITHIN);
        let (child, key) = (devices[target.device].child.clone(), target.entity.key.clone());
        self.under_way = Some(UnderWay { id: self.last_id, began: now, job });
        Some(Write { id: self.last_id, cause, expires, child, key, value })
    }

    /// A hold that has just ended gets its safe value even if the device seems offline: it may still hear.
    fn can_release(release: &Release, devices: &[Device]) -> bool {
        let device = &devices[release.target.device];
        let declared = device.slot(&release.target.entity.key).is_some_and(|slot| slot.declared);
        release.reason.is_some() || (declared && device.is_online())
    }

    fn next_job(&mut self, now: Time, devices: &[Device], policy: &Policy) -> Option<(Job, Value)> {
        let ready = |release: &Release| release.due <= now && Self::can_release(release, devices);
        let releases = self.releases.iter().enumerate().filter(|(_, release)| ready(release));
        if let Some((index, _)) = releases.min_by_key(|(_, release)| release.reason.is_none()) {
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
        } else if !self.queue.iter().any(|later| later.target == target && later.is_safe()) {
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

    fn judge_release(&mut self, target: &Target, reason: Option<String>, outcome: Outcome) {
        let Some(reason) = reason else { return };
        let reason = match outcome.reason.as_str() {
            "" => format!("hold ended: {reason}"),
            fault => format!("hold ended: {}. Safe value: {fault}", reason.trim_end_matches('.')),
        };
        let safe = target.entity.safe_value().unwrap_or_default();
        self.judge(target, Json::Null, &safe, Outcome::new(outcome.status, reason));
    }

    /// When `advance` next has something to do.
    pub fn wake_at(&self, devices: &[Device]) -> Time {
        let lapses = self.holds.iter().map(|hold| hold.end(&self.watchers).0);
        let overdue = self.queue.iter().map(|order| order.arrived + Write::BEGIN_WITHIN);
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

fn period(target: &Target) -> Duration {
    Duration::from_millis(target.entity.held.as_ref().map_or(0, |held| held.refresh_ms).into())
}

fn budget_key(device: &Device, entity: &Declaration) -> String {
    format!("{}/{}", device.key, entity.key)
}

fn no_such_entity(device: &Device, key: &str) -> String {
    let keys = device.slots().iter().map(|slot| slot.entity.key.as_str());
    let key = &key[..key.floor_char_boundary(80)];
    match keys.min_by_key(|known| strsim::levenshtein(known, key)) {
        Some(nearest) => format!("{} has no entity {key:?}; the nearest is {nearest}", device.key),
        None => format!("{} has no entities", device.key),
    }
}
