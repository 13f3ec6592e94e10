//! A device's traffic with its timing, and a driver run over it on a virtual clock.

mod format;
mod session;

pub use format::{Entry, Header, MAX_DURATION, Reader, Seconds};
pub use session::{Effect, Session};
