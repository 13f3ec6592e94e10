//! The write policy of a configured device and its children: what is refused, in which order the rest
//! reaches the driver, and holds. This is plain logic that is handed the time.

mod access;
mod budget;
mod hold;
mod outcome;
mod request;
mod schedule;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::host::{Declaration, Write};
use busloom_plugin_api::{Kind, Outcome, Status, Time, Value};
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

const SUPERSEDED: &str = "superseded by a later command";

/// A setting of one of the devices.
#[derive(Clone, Debug)]
pub struct Target {
    pub device: usize,
    pub entity: Arc<Declaration>,
}

impl Target {
    /// Whether writing one may change the other: a parent's setting stands for its children's too.
    fn overlaps(&self, other: &Target) -> bool {
        self.entity.key == other.entity.key
            && (self.device == other.device || self.device.min(other.device) == 0)
    }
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
    /// Set when its safe value was commanded while the order was under way.
    countermanded: bool,
}

impl Order {
    /// A value must not begin to be written once its `for` is over.
    fn begin_by(&self) -> Time {
        let duration = self.duration.filter(|_| !self.is_safe());
        self.arrived + duration.unwrap_or(Duration::MAX).min(Write::BEGIN_WITHIN)
    }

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

    /// Whether nothing is under way, and each value that was held is safe again or out of reach.
    pub fn is_settled(&self) -> bool {
        let owing = self.connected && self.releases.iter().any(|release| release.urgent);
        !self.is_writing() && !owing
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
        self.refuse_queued(SUPERSEDED, |order| order.target == target);
        let order = Order {
            target,
            value,
            id: request.id,
            duration: request.duration,
            arrived: now,
            overruled: None,
            countermanded: false,
        };
        if order.is_safe() {
            // It jumps the queue, so an earlier value for a child or the parent would undo it.
            self.refuse_queued(SUPERSEDED, |earlier| {
                earlier.target.overlaps(&order.target) && !earlier.is_safe()
            });
            if let Some(UnderWay { job: Job::Order(earlier), .. }) = &mut self.under_way {
                earlier.countermanded |= earlier.target == order.target;
            }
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

    /// Has the safe value written in place of one that was held. A `reason` is published with the outcome.
    fn owe(&mut self, target: Target, reason: Option<String>) {
        let earlier = self.releases.extract_if(.., |release| release.target == target).next();
        let reason = reason.or(earlier.and_then(|release| release.reason));
        self.releases.push(Release { urgent: true, reason, ..Release::new(target) });
    }

    /// Has the safe value written in case an earlier run or driver left another in force.
    pub fn make_safe(&mut self, target: Target) {
        match self.releases.iter_mut().find(|release| release.target == target) {
            Some(owed) => owed.due = Time::ZERO,
            None => self.releases.push(Release::new(target)),
        }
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
