//! Telling the agent what is known, and what no longer is.

use std::collections::BTreeSet;
use std::time::Duration;

use busloom_plugin_api::{Identity, Time, Value};

use super::{Role, Session};
use crate::entities::{DC_POWER, ENERGIES, OTHER_CONTROLLER};
use crate::rack::{self, Readings};
use crate::report::{self, Values};

const MAKER: &str = "Phoenix Contact";
const SHORTEST_LIFETIME: Duration = Duration::from_secs(10);
/// Three cycles of one group. Groups on one link take turns.
const LIFETIME_PER_GROUP: Duration = Duration::from_secs(7);
/// The shortest time between a listener's reports.
const FASTEST: Duration = Duration::from_millis(250);

/// What the agent has been told of one device.
#[derive(Default)]
pub struct Shown {
    lifetime: Duration,
    keys: BTreeSet<&'static str>,
}

impl Session<'_> {
    fn lifetime(&self) -> Duration {
        let cycles = LIFETIME_PER_GROUP * self.sender.groups();
        self.trio.interval.saturating_mul(3).max(cycles).max(SHORTEST_LIFETIME)
    }

    pub(super) fn forget_module(&mut self, address: u8, reason: &str) {
        if let Some(module) = self.trio.rack.modules.remove(&address) {
            self.trio.guard.note_departure(address);
            if module.reported.is_some() {
                self.cx.child(&rack::child(address)).offline(reason);
            }
        }
    }

    pub(super) fn forget_modules(&mut self, reason: &str) {
        self.trio.guard.trip_all(reason);
        for address in self.trio.rack.addresses(self.trio.rack.target()) {
            self.forget_module(address, reason);
        }
        let rack = &mut self.trio.rack;
        (rack.readings, rack.starting) = (Readings::default(), None);
        rack.settings.clear();
    }

    fn expire(&mut self) {
        let (now, lifetime) = (self.cx.now(), self.lifetime());
        let fresh = |at: Time| now - at < lifetime;
        self.trio.rack.readings.retain(fresh);
        for address in self.trio.rack.addresses(self.trio.rack.target()) {
            let Some(module) = self.trio.rack.modules.get_mut(&address) else { continue };
            module.readings.retain(fresh);
            module.error.take_if(|(at, _)| !fresh(*at));
            if !fresh(module.heard) {
                self.forget_module(address, "it is no longer heard answering the other controller");
            }
        }
    }

    /// Reports everything if a cycle is `complete`, and otherwise the modules whose status has changed.
    pub(super) fn publish(&mut self, complete: bool) {
        if complete {
            self.expire();
            self.report_due = self.cx.now() + self.trio.interval.max(FASTEST);
        }
        let modules = self.trio.rack.modules.iter();
        let due = modules.filter(|(_, it)| complete || it.reported.is_some_and(|shown| shown != it.status()));
        let due: Vec<u8> = due.map(|(address, _)| *address).collect();
        if !complete && !due.is_empty() {
            self.cycle.hurry();
        }
        if complete || !due.is_empty() {
            self.report(&due);
        }
    }

    /// Reports these modules and the group.
    pub(super) fn report(&mut self, addresses: &[u8]) {
        let writes = self.trio.role == Role::Controller;
        for address in addresses {
            let Some(module) = self.trio.rack.modules.get_mut(address) else { continue };
            let values = report::module(*address, module, writes);
            module.reported = Some(module.status());
            self.show(&rack::child(*address), "TRIO-HP/3AC/1KDC/20KW/BI", values);
        }
        let rack = &self.trio.rack;
        let has_given_way = writes && self.trio.rival.is_some();
        if !rack.modules.is_empty() || !rack.readings.is_empty() || rack.starting.is_some() || has_given_way {
            let mut values = report::group(rack, writes);
            if self.trio.role != Role::Listener {
                values.push((OTHER_CONTROLLER, self.trio.rival.is_some().into()));
            }
            self.show("", "TRIO-HP group", values);
        } else if !self.polls() && self.cx.now() - self.opened >= self.lifetime() {
            self.cx.device().offline(&format!(
                "no answers from group {} are heard. A listener needs another controller that polls the \
                 modules: check that, `group`, the wiring and the bit rate of 125 kbit/s.",
                rack.group
            ));
        }
    }

    fn show(&mut self, child: &str, model: &str, mut values: Values) {
        let (device, lifetime) = (self.cx.child(child), self.lifetime());
        let shown = self.trio.shown.entry(child.into()).or_default();
        if std::mem::replace(&mut shown.lifetime, lifetime) != lifetime {
            device.identify(Identity::new(MAKER).model(model).silence(lifetime));
        }
        // A controller has every entity from the start. Another role has what it has heard.
        let writes = self.trio.role == Role::Controller;
        values.retain(|(entity, value)| {
            if writes || *value != Value::Null {
                shown.keys.insert(entity.key);
            }
            shown.keys.contains(entity.key)
        });
        values.iter().for_each(|(entity, _)| device.declare(entity));
        if shown.keys.contains(DC_POWER.key) {
            ENERGIES.iter().for_each(|energy| device.declare(energy));
        }
        device.report(&values.into_iter().map(|(entity, value)| (entity.key, value)).collect::<Vec<_>>());
    }
}
