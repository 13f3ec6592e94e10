//! A turn on a shared bus, and a request with its answer.

use std::fmt;
use std::time::Duration;

use super::Context;
use crate::Time;

/// Past this, the start of what arrived for one request is dropped.
const MAX_ANSWER: usize = 8 * 1024;

/// Why a request has no answer. Its text names the cause and the cure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoAnswer {
    /// Nothing arrived, except perhaps the adapter's echo.
    Silence,
    /// Bytes arrived, but no valid answer.
    Garbage,
}

impl fmt::Display for NoAnswer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            NoAnswer::Silence => {
                "no bytes at all in answer. Check that the device has power, its address, and the wiring \
                 (pin-out, A and B swapped)."
            }
            NoAnswer::Garbage => {
                "bytes arrive, but with bad checksums. Check the baud rate, the ground wire, bias and \
                 termination, and that no other master or device with this address is on the bus."
            }
        })
    }
}

/// The link is this instance's alone until this is dropped. Keep it for one request, or one write with
/// its read-back, so that neighbours and commands need not wait.
#[must_use]
pub struct Turn(Context);

impl Turn {
    pub(super) async fn take(cx: &Context) -> Turn {
        // Made first, so that giving up the wait withdraws the request.
        let turn = Turn(cx.clone());
        cx.mail().has_turn = false;
        cx.host().take_bus();
        cx.wait(Time::NEVER, |mail| mail.has_turn.then_some(())).await;
        turn
    }

    /// Forgets what arrived earlier, sends `request`, and shows `answer` all that has arrived since, each
    /// time there is more, until it finds the answer or `timeout` is over.
    ///
    /// `answer` may remove what it has dealt with. It must skip junk, frames meant for others, and the
    /// request itself, which some adapters echo.
    pub async fn ask<T>(
        &self,
        request: &[u8],
        timeout: Duration,
        mut answer: impl FnMut(&mut Vec<u8>) -> Option<T>,
    ) -> Result<T, NoAnswer> {
        let cx = &self.0;
        cx.mail().bytes.clear();
        cx.send(request);
        let deadline = cx.now() + timeout;
        let mut echo = Some(request);
        let mut arrived = Vec::new();
        while let Some(bytes) = cx.receive(deadline).await {
            echo = echo.and_then(|rest| rest.strip_prefix(bytes.as_slice()));
            arrived.extend(bytes);
            if let Some(answer) = answer(&mut arrived) {
                return Ok(answer);
            }
            arrived.drain(..arrived.len().saturating_sub(MAX_ANSWER));
        }
        if echo.is_some() {
            return Err(NoAnswer::Silence);
        }
        cx.bad_frame();
        Err(NoAnswer::Garbage)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.mail().has_turn = false;
        self.0.host().release_bus();
    }
}
