//! The host's functions, made safe to call.

use std::cell::Cell;

use super::raw::{self, text};
use crate::abi::*;
use crate::time::millis;
use crate::{CanFrame, Entity, Identity, Level, Status, Time, Value};

pub(crate) struct Host {
    table: BusloomHost,
    /// Set only inside `open` and `event`. A context that a driver has smuggled out does nothing.
    pub(super) callable: Cell<bool>,
}

macro_rules! call {
    ($host:expr, $function:ident $(, $argument:expr)*) => {
        if $host.callable.get() {
            // SAFETY: the host is inside a call to this instance, and the arguments outlive this one.
            unsafe { ($host.table.$function)($host.table.context $(, $argument)*) }
        }
    };
}

impl Host {
    pub(super) fn new(table: BusloomHost) -> Host {
        Host { table, callable: Cell::new(false) }
    }

    pub fn take_bus(&self) {
        call!(self, take_bus);
    }

    pub fn release_bus(&self) {
        call!(self, release_bus);
    }

    pub fn send(&self, bytes: &[u8]) {
        call!(self, send, bytes.as_ptr(), bytes.len());
    }

    pub fn send_frame(&self, frame: CanFrame) {
        call!(self, send_frame, &frame.to_abi());
    }

    pub fn reconnect(&self) {
        call!(self, reconnect);
    }

    pub fn set_timer(&self, at: Time) {
        call!(self, set_timer, at.as_micros());
    }

    pub fn identify(&self, child: &str, identity: &Identity) {
        let identity = BusloomIdentity {
            size: raw::size::<BusloomIdentity>(),
            silence_ms: millis(identity.silence),
            manufacturer: text(identity.manufacturer),
            model: text(identity.model),
            serial: text(identity.serial),
            firmware: text(identity.firmware),
        };
        call!(self, identify, text(child), &identity);
    }

    pub fn declare(&self, child: &str, entity: &Entity) {
        let choices = raw::choices(entity);
        call!(self, declare, text(child), &raw::entity(entity, &choices));
    }

    pub fn report(&self, child: &str, readings: &[(&str, Value)]) {
        let readings: Vec<_> = readings
            .iter()
            .map(|(key, value)| BusloomReading { key: text(key), value: raw::value(value) })
            .collect();
        call!(self, report, text(child), readings.as_ptr(), readings.len());
    }

    pub fn offline(&self, child: &str, reason: &str) {
        call!(self, offline, text(child), text(reason));
    }

    pub fn finish(&self, id: u64, status: Status, reason: &str) {
        call!(self, finish, id, status.code(), text(reason));
    }

    pub fn bad_frame(&self) {
        call!(self, bad_frame);
    }

    pub fn log(&self, level: Level, message: &str) {
        call!(self, log, level.code(), text(message));
    }

    pub fn found(&self, description: &str, options: &str) {
        call!(self, found, text(description), text(options));
    }

    pub fn done(&self) {
        call!(self, done);
    }
}
