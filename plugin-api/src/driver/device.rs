//! Telling the agent about a device.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use super::Context;
use crate::{Entity, Value};

/// Who a device is. What is not given stays as it was.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Identity<'a> {
    pub(crate) manufacturer: &'a str,
    pub(crate) model: &'a str,
    pub(crate) serial: &'a str,
    pub(crate) firmware: &'a str,
    pub(crate) silence: Duration,
}

impl<'a> Identity<'a> {
    /// A device by this maker.
    pub fn new(manufacturer: &'a str) -> Self {
        Identity { manufacturer, ..Identity::default() }
    }

    /// The product's name.
    pub fn model(self, model: &'a str) -> Self {
        Identity { model, ..self }
    }

    /// Its serial number.
    pub fn serial(self, serial: &'a str) -> Self {
        Identity { serial, ..self }
    }

    /// Its firmware version.
    pub fn firmware(self, firmware: &'a str) -> Self {
        Identity { firmware, ..self }
    }

    /// It goes offline after this long without a report, and its values last this long. The default is
    /// three intervals and at least 10 s.
    pub fn silence(self, silence: Duration) -> Self {
        Identity { silence, ..self }
    }
}

/// The configured device, or one of its children.
#[derive(Clone, Copy)]
pub struct Device<'a> {
    pub(super) cx: &'a Context,
    pub(crate) child: &'a str,
}

impl Device<'_> {
    /// Says who it is.
    pub fn identify(&self, identity: Identity) {
        self.cx.host().identify(self.child, &identity);
    }

    /// Adds an entity, or replaces the one with the same key. Repeating a declaration costs little and
    /// does nothing, so a driver can declare each entity as it sees its value.
    pub fn declare(&self, entity: &Entity) {
        let slot = BuildHasherDefault::<DefaultHasher>::default().hash_one((self.child, entity.key));
        let fingerprint = entity.fingerprint();
        if self.cx.mail().declared.insert(slot, fingerprint) != Some(fingerprint) {
            self.cx.host().declare(self.child, entity);
        }
    }

    /// Reports the values of declared entities, by key, from a frame that passed its checksum. Each
    /// report can become one message, so report what belongs together at once. Even an empty report
    /// shows that the device is online.
    pub fn report(&self, readings: &[(&str, Value)]) {
        self.cx.host().report(self.child, readings);
    }

    /// Declares each entity and reports its value.
    pub fn publish<'e>(&self, readings: impl IntoIterator<Item = (Entity<'e>, Value)>) {
        let declared = readings.into_iter().map(|(entity, value)| {
            self.declare(&entity);
            (entity.key, value)
        });
        self.report(&declared.collect::<Vec<_>>());
    }

    /// Says that it is not there, with the cause and the cure. All its values become null, so read the
    /// slow ones again when it is back.
    pub fn offline(&self, reason: &str) {
        self.cx.host().offline(self.child, reason);
    }
}
