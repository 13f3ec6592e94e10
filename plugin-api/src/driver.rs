//! The safe side of a driver: a conversation written with `async`.

mod command;
mod context;
mod device;
mod mailbox;
mod peers;
mod polling;
mod turn;

use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;

pub use command::{Command, Outcome};
pub use context::{Context, Input};
pub use device::{Device, Identity};
pub(crate) use mailbox::{Arrival, Mailbox, Order};
pub use peers::Peers;
pub use polling::Polling;
pub use turn::{Framed, NoAnswer, Turn};

/// One side of a conversation over a link: a driver, a simulator or a probe.
///
/// Await only what the [`Context`] offers; there is no other runtime.
#[allow(async_fn_in_trait, reason = "instances never leave their thread")]
pub trait Driver: Sized + 'static {
    /// Makes an instance for one configured device, or says what is wrong with its options.
    fn new(setup: &Setup) -> Result<Self, String>;

    /// Talks to the device. It is called each time the link opens, and dropped wherever it waits when the
    /// link closes or the agent stops: keep in `self` what must outlive that. Only a probe returns.
    async fn run(&mut self, cx: &Context);

    /// Says any last words, within 2 s. Called only while the link is open.
    async fn stop(&mut self, _cx: &Context) {}
}

/// What an instance is made with.
#[derive(Clone, Debug)]
pub struct Setup {
    pub(crate) options: String,
    pub(crate) interval: Duration,
}

impl Setup {
    /// Reads the options into a type of the driver's own.
    pub fn options<T: DeserializeOwned>(&self) -> Result<T, String> {
        serde_json::from_str(&self.options).map_err(|error| format!("bad options: {error}"))
    }

    /// The time from one poll to the next. Zero: as fast as the protocol allows.
    pub fn interval(&self) -> Duration {
        self.interval
    }
}

/// How far a probe may go: its `setup.options()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "stage", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stage {
    /// Send nothing, and end within 2.5 s.
    Listen,
    /// Send harmless reads to the usual addresses, and end within 3 s.
    Ask,
    /// Try other addresses too, the likeliest first, until stopped.
    Search,
}

/// An instance's whole life: one `run` for each time that the link is open, then `stop`.
pub(crate) async fn live<D: Driver>(mut driver: D, cx: Context) {
    loop {
        cx.wait(crate::Time::NEVER, |mail| (mail.link.is_some() || mail.stopping).then_some(())).await;
        if cx.mail().stopping {
            break;
        }
        if cx.unless(|mail| mail.link.is_none() || mail.stopping, driver.run(&cx)).await {
            return;
        }
        cx.refuse_waiting_commands("the link closed before the command was sent");
    }
    cx.unless(|mail| mail.link.is_none(), driver.stop(&cx)).await;
}
