//! An entity with its latest value.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use busloom_plugin_api::host::Declaration;
use busloom_plugin_api::{Role, Time, Value};

use super::counter::Counter;
use super::energy::Integral;

#[derive(Debug)]
enum Tally {
    Counted(Counter),
    Integrated(Integral),
}

#[derive(Debug)]
pub struct Slot {
    pub entity: Arc<Declaration>,
    /// As it is published.
    pub value: Value,
    /// When the value was reported.
    pub at: Time,
    /// Whether the running driver has declared it; if not, it is only remembered.
    pub declared: bool,
    changed: bool,
    /// The number in the last state document, for the deadband.
    published: Option<f64>,
    tally: Option<Box<Tally>>,
}

impl Slot {
    pub(super) fn new(entity: Declaration, total: Option<f64>) -> Slot {
        let tally = match (&entity.source, entity.role) {
            (Some(_), _) => Some(Tally::Integrated(Integral::new(total.unwrap_or(0.0)))),
            (None, Role::Counter) => Some(Tally::Counted(Counter::new(total, entity.step))),
            _ => None,
        };
        Slot {
            entity: intern(entity),
            value: Value::Null,
            at: Time::ZERO,
            declared: false,
            changed: false,
            published: None,
            tally: tally.map(Box::new),
        }
    }

    /// A new range or name keeps the value; a new meaning does not.
    pub(super) fn redeclare(&mut self, entity: Declaration) {
        let old = &*self.entity;
        if (old.kind, &old.unit, old.role, &old.source)
            == (entity.kind, &entity.unit, entity.role, &entity.source)
        {
            self.entity = intern(entity);
        } else {
            *self = Slot { declared: self.declared, ..Slot::new(entity, self.total()) };
        }
    }

    fn set(&mut self, value: Value) {
        self.changed |= self.value != value;
        self.value = value;
    }

    /// Takes a reading. One that does not fit the declaration becomes null and gives false.
    pub(super) fn take(&mut self, now: Time, value: Value) -> bool {
        let counts = matches!(self.entity.role, Role::Counter | Role::ResettingCounter);
        let shown =
            self.entity.show(value).filter(|shown| !(counts && shown.number().is_some_and(|n| n < 0.0)));
        let believed = match (self.tally.as_deref_mut(), &shown) {
            (Some(Tally::Integrated(_)), _) => return false,
            (Some(Tally::Counted(counter)), Some(Value::Number(reading))) => counter.believes(*reading),
            _ => true,
        };
        let fits = shown.is_some();
        if believed {
            self.set(shown.unwrap_or_default());
            self.at = now;
        }
        fits
    }

    pub(super) fn integrate(&mut self, now: Time, watts: Option<f64>, lifetime: Duration) {
        let Some(Tally::Integrated(integral)) = self.tally.as_deref_mut() else { return };
        let sign =
            if self.entity.source.as_ref().is_some_and(|source| source.negative_part) { -1.0 } else { 1.0 };
        integral.add(now, watts.map(|watts| watts * sign), lifetime);
        let shown = self.entity.round(integral.saved);
        self.set(shown.into());
        self.at = now;
    }

    pub(super) fn clear(&mut self) {
        self.set(Value::Null);
        if let Some(Tally::Integrated(integral)) = self.tally.as_deref_mut() {
            integral.interrupt();
        }
    }

    pub(super) fn lifetime(&self, silence: Duration) -> Duration {
        match self.entity.lifetime_ms {
            0 => silence,
            millis => Duration::from_millis(millis.into()),
        }
    }

    pub(super) fn expires(&self, silence: Duration) -> Time {
        if self.value == Value::Null { Time::NEVER } else { self.at + self.lifetime(silence) }
    }

    /// Whether it has changed enough to be a reason to publish.
    pub(super) fn is_news(&self, deadband: Option<f64>) -> bool {
        match (deadband, self.published, self.value.number()) {
            // Decimal fractions are not exact, so a change of just the deadband can fall a hair short.
            (Some(deadband), Some(old), Some(new)) => self.changed && (new - old).abs() >= deadband - 1e-9,
            _ => self.changed,
        }
    }

    pub(super) fn published(&mut self) {
        self.changed = false;
        self.published = self.value.number();
    }

    pub(super) fn total(&self) -> Option<f64> {
        match self.tally.as_deref()? {
            Tally::Counted(counter) => counter.believed(),
            Tally::Integrated(integral) => Some(integral.total),
        }
    }

    pub(super) fn has_unsaved_energy(&self) -> bool {
        let Some(Tally::Integrated(integral)) = self.tally.as_deref() else { return false };
        self.entity.round(integral.total) > self.entity.round(integral.saved)
    }

    /// Notes what is on disk, and says whether that changed the value.
    pub(super) fn saved(&mut self, total: f64, online: bool) -> bool {
        let Some(Tally::Integrated(integral)) = self.tally.as_deref_mut() else { return false };
        integral.saved = integral.saved.max(total);
        let shown = self.entity.round(integral.saved);
        if online && self.value != Value::Null {
            self.set(shown.into());
        }
        self.changed
    }
}

/// Devices of one kind declare the same entities, and share one copy of each.
fn intern(entity: Declaration) -> Arc<Declaration> {
    static POOL: Mutex<BTreeMap<String, Vec<Weak<Declaration>>>> = Mutex::new(BTreeMap::new());
    let mut pool = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if pool.len().is_multiple_of(1024) && !pool.contains_key(&entity.key) {
        pool.retain(|_, variants| variants.iter().any(|variant| variant.strong_count() > 0));
    }
    let variants = pool.entry(entity.key.clone()).or_default();
    variants.retain(|variant| variant.strong_count() > 0);
    variants.iter().filter_map(Weak::upgrade).find(|known| **known == entity).unwrap_or_else(|| {
        let fresh = Arc::new(entity);
        variants.push(Arc::downgrade(&fresh));
        fresh
    })
}
