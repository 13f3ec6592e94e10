//! A turn on a shared bus, and a request with its answer.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use super::Context;
use crate::Time;

/// Past this, the start of what arrived for one request is dropped.
const MAX_ANSWER: usize = 8 * 1024;

/// Finds the frames of one protocol in a stream of bytes that may also hold junk.
pub trait Framed: Sized {
    /// No frame has more bytes than this.
    const LONGEST: usize;

    /// The first whole frame that passes its check, and where it lies.
    fn find(bytes: &[u8]) -> Option<(Range<usize>, Self)>;

    /// Removes the first frame from `bytes`, with all before it. Where there is none, it removes only what
    /// can no longer become one. The number of bytes of junk that went is added to `junk`.
    fn take(bytes: &mut Vec<u8>, junk: &mut usize) -> Option<Self> {
        let stale = bytes.len().saturating_sub(Self::LONGEST);
        let (place, frame) = Self::find(bytes).map_or((stale..stale, None), |(at, frame)| (at, Some(frame)));
        *junk += place.start;
        bytes.drain(..place.end);
        frame
    }
}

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

    /// Like [`ask`](Self::ask), but it skips the echo and junk itself. `answer` sees each good frame, with
    /// the number of bytes of junk before it, and must pass over those that do not answer this request.
    /// Such frames, as a neighbour's late answer, do not count as garbage.
    pub async fn ask_for_frame<F: Framed, T>(
        &self,
        request: &[u8],
        timeout: Duration,
        mut answer: impl FnMut(F, usize) -> Option<T>,
    ) -> Result<T, NoAnswer> {
        let cx = &self.0;
        cx.mail().bytes.clear();
        cx.send(request);
        let deadline = cx.now() + timeout;
        let (mut arrived, mut junk, mut garbled) = (Vec::new(), 0, false);
        while let Some(bytes) = cx.receive(deadline).await {
            // An echo that lay wholly before the new bytes has already gone.
            let from = (arrived.len() + 1).saturating_sub(request.len().max(1));
            arrived.extend(bytes);
            if let Some(echo) = arrived[from..].windows(request.len().max(1)).position(|seen| seen == request)
            {
                arrived.drain(from + echo..from + echo + request.len());
            }
            while let Some(frame) = F::take(&mut arrived, &mut junk) {
                garbled |= junk > 0;
                if let Some(answer) = answer(frame, std::mem::take(&mut junk)) {
                    return Ok(answer);
                }
            }
        }
        if !garbled && arrived.is_empty() {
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
