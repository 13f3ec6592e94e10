//! Orders on their way from a [`Worker`](super::Worker) to its supervisor, which writes them in batches.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use super::wire::{self, Order};

/// Four seconds of five hundred serial lines that never pause, at 19200 baud.
const MAX_BACKLOG: usize = 4 << 20;

#[derive(Default)]
pub struct Outbox {
    state: Mutex<State>,
    pub changed: Notify,
}

#[derive(Default)]
struct State {
    accepting: bool,
    bytes: Vec<u8>,
    instances: BTreeSet<u32>,
    verdict: Option<String>,
}

impl Outbox {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Forgets all that concerned the last process.
    pub fn reset(&self, accepting: bool) {
        *self.state() = State { accepting, ..State::default() };
    }

    pub fn push(&self, order: &Order) {
        let mut state = self.state();
        let wanted = state.accepting
            && match order {
                Order::Open { instance, .. } => state.instances.insert(*instance),
                Order::Close { instance } => state.instances.remove(instance),
                _ => true,
            };
        if !wanted {
            return;
        }
        let fault = match wire::encode(order, &mut state.bytes) {
            Err(fault) => format!("could not be sent {fault}"),
            Ok(()) if state.bytes.len() > MAX_BACKLOG => "did not keep up with its input".into(),
            Ok(()) => return self.changed.notify_one(),
        };
        drop(state);
        self.condemn(format!("it {fault}"));
    }

    pub fn condemn(&self, reason: String) {
        let mut state = self.state();
        if state.accepting {
            *state = State { verdict: Some(reason), ..State::default() };
            self.changed.notify_one();
        }
    }

    pub fn is_open(&self, instance: u32) -> bool {
        self.state().instances.contains(&instance)
    }

    pub fn instance_count(&self) -> usize {
        self.state().instances.len()
    }

    /// Offers the waiting bytes to `write`, and says how many it took and how many are left. An error
    /// is the reason to end the process.
    pub fn flush(&self, write: impl FnOnce(&[u8]) -> usize) -> Result<(usize, usize), String> {
        let mut state = self.state();
        if let Some(verdict) = state.verdict.take() {
            return Err(verdict);
        }
        let written = if state.bytes.is_empty() { 0 } else { write(&state.bytes) };
        state.bytes.drain(..written);
        if state.bytes.is_empty() {
            wire::recycle(&mut state.bytes);
        }
        Ok((written, state.bytes.len()))
    }
}

#[cfg(test)]
mod tests {
    use busloom_plugin_api::host::Event;

    use super::*;

    #[test]
    fn orders_for_no_process_are_dropped() {
        let outbox = Outbox::default();
        outbox.push(&Order::Ping);
        outbox.condemn("too late".into());
        assert_eq!(outbox.flush(<[u8]>::len), Ok((0, 0)));
    }

    #[test]
    fn backlog_ends_the_process_instead_of_growing() {
        let outbox = Outbox::default();
        outbox.reset(true);
        for _ in 0..70 {
            outbox.push(&Order::Event { instance: 1, event: Event::Bytes(vec![0; 65_536]) });
        }
        assert_eq!(outbox.flush(|_| 0), Err("it did not keep up with its input".into()));
    }
}
