//! A write, and its one result.

use std::fmt;

use super::{Context, Order};
use crate::{Cause, Status, Value};

/// How a command ended, and why.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// What became of it.
    pub status: Status,
    /// The cause, for the user. Empty when all went well.
    pub reason: String,
}

impl Outcome {
    /// Any status with a reason.
    pub fn new(status: Status, reason: impl Into<String>) -> Outcome {
        Outcome { status, reason: reason.into() }
    }

    /// The value was read back, or acknowledged with the value.
    pub fn confirmed() -> Outcome {
        Outcome::new(Status::Confirmed, "")
    }

    /// It was sent, and the protocol gives no answer.
    pub fn sent() -> Outcome {
        Outcome::new(Status::Sent, "")
    }

    /// Nothing was written.
    pub fn refused(reason: impl Into<String>) -> Outcome {
        Outcome::new(Status::Refused, reason)
    }

    /// The device said no, or kept another value.
    pub fn failed(reason: impl Into<String>) -> Outcome {
        Outcome::new(Status::Failed, reason)
    }

    /// It was sent, and no answer came.
    pub fn unknown(reason: impl Into<String>) -> Outcome {
        Outcome::new(Status::Unknown, reason)
    }

    /// Confirmed if the device has what was wanted, else failed, with what it has as `shown`.
    pub fn comparing<T: PartialEq>(wanted: T, stored: T, shown: impl fmt::Display) -> Outcome {
        if wanted == stored {
            Outcome::confirmed()
        } else {
            Outcome::failed(format!("the device has {shown}"))
        }
    }
}

/// A write whose type, range and step have been checked. A driver has at most one at a time.
///
/// Dropped without [`finish`](Self::finish), as when the link closes, it ends as `unknown` if anything was
/// sent since it was taken, and as `refused` otherwise.
#[must_use]
pub struct Command {
    /// The child device; empty for the configured device.
    pub child: String,
    /// The setting.
    pub key: String,
    /// The value wanted: a choice's code, or null for a button.
    pub value: Value,
    /// Why it was given.
    pub cause: Cause,
    cx: Context,
    id: u64,
    sends_before: u64,
    outcome: Option<Outcome>,
}

impl Command {
    pub(super) fn new(cx: &Context, order: Order) -> Command {
        let Order { id, cause, child, key, value, .. } = order;
        Command { child, key, value, cause, cx: cx.clone(), id, sends_before: cx.mail().sends, outcome: None }
    }

    /// Gives it its result. Report the value read back first.
    pub fn finish(mut self, outcome: Outcome) {
        self.outcome = Some(outcome);
    }
}

impl Drop for Command {
    fn drop(&mut self) {
        let outcome = self.outcome.take().unwrap_or_else(|| {
            if self.cx.mail().sends == self.sends_before {
                Outcome::refused("interrupted before anything was sent")
            } else {
                Outcome::unknown("interrupted before the device answered")
            }
        });
        self.cx.host().finish(self.id, outcome.status, &outcome.reason);
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Command({:?}, {}, {:?}, {:?})", self.child, self.key, self.value, self.cause)
    }
}
