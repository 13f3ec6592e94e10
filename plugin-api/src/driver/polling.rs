//! When to poll a device that may not be there.

use std::time::Duration;

use super::{Context, Identity, Peers};
use crate::Time;

/// Polls in a row that must go unanswered before a device counts as absent.
const MISSES: u32 = 3;
/// The longest pause for an absent device that is in nobody's way.
const LONGEST_ALONE: Duration = Duration::from_secs(10);
/// Together, the absent devices of a link leave it free this many times as long as they block it.
const SHARED_RATIO: u32 = 10;
/// However many are absent, each is asked again within this many timeouts.
const LONGEST_SHARED: u32 = 40;
const SHORTEST_SILENCE: Duration = Duration::from_secs(10);

/// Unanswered polls in a row.
#[derive(Clone, Copy, Debug, Default)]
struct Misses(u32);

/// A poll schedule that backs off while a device is silent, so that it costs its neighbours little.
///
/// Call [`resume`](Self::resume) at the start of `run` and [`begin`](Self::begin) before each request, then
/// [`answered`](Self::answered) or [`missed`](Self::missed).
#[derive(Clone, Debug)]
pub struct Polling {
    interval: Duration,
    timeout: Duration,
    due: Time,
    misses: Peers<Misses>,
    /// Requests begun since the last one that came to an end.
    unfinished: u32,
    silence: Duration,
}

impl Polling {
    /// Polls every `interval`, at first at once. `timeout` is how long an unanswered poll blocks the bus.
    pub fn new(interval: Duration, timeout: Duration) -> Polling {
        let (misses, silence) = (Peers::default(), Duration::ZERO);
        Polling { interval, timeout, due: Time::ZERO, misses, unfinished: 0, silence }
    }

    /// The link has opened. A request that its closing cut short is due again at once, but only once.
    pub fn resume(&mut self, cx: &Context) {
        self.misses.join(cx);
        if self.unfinished > 1 {
            self.missed(
                cx,
                "the link closes at every request. Check that no other program is connected to it.",
            );
        }
    }

    /// A request is about to be sent. This also keeps the device's silence limit long enough for a few
    /// tries even while all its neighbours are timing out.
    pub fn begin(&mut self, cx: &Context) {
        self.unfinished = self.unfinished.saturating_add(1);
        let devices = (self.misses.all().len() as u32).max(1 + u32::from(cx.link().is_shared()));
        let tries = self.interval + self.timeout * (MISSES * devices + 1);
        let silence = tries.max(self.interval * MISSES).max(SHORTEST_SILENCE);
        if std::mem::replace(&mut self.silence, silence) != silence {
            cx.device().identify(Identity::default().silence(silence));
        }
    }

    /// How long a value lasts that is read with the first poll after each `period`.
    pub fn lifetime(&self, period: Duration) -> Duration {
        period * 2 + self.silence
    }

    /// When the next poll is due.
    pub fn due(&self) -> Time {
        self.due
    }

    /// Whether the last poll went unanswered.
    pub fn has_missed(&self) -> bool {
        self.misses.get().0 > 0
    }

    /// Whether the last few polls all went unanswered.
    pub fn is_absent(&self) -> bool {
        self.misses.get().0 >= MISSES
    }

    /// The poll that began at `began` was answered.
    pub fn answered(&mut self, began: Time) {
        self.misses.set(Misses(0));
        self.unfinished = 0;
        self.due = began + self.interval;
    }

    /// A poll brought nothing of use. After a few of those the device is reported offline for this `reason`.
    pub fn missed(&mut self, cx: &Context, reason: &str) {
        let misses = self.misses.get().0.saturating_add(1);
        self.misses.set(Misses(misses));
        self.unfinished = 0;
        let pause = match misses {
            // Long enough for an answer that is only just too late to leave the wire.
            ..MISSES => self.timeout / 6,
            MISSES => (self.longest_pause(cx) / 2).max(self.interval),
            _ => self.longest_pause(cx).max(self.interval),
        };
        self.due = cx.now() + pause;
        if self.is_absent() {
            cx.device().offline(reason);
        }
    }

    /// For after a timeout, still during the turn. A TCP connection on which nobody answers may be dead, so
    /// it is opened anew, and this does not return. One silent address among living ones leaves it alone.
    pub async fn renew_dead_connection(&self, cx: &Context) {
        if cx.link().is_tcp() && self.misses.all().iter().all(|misses| misses.0 > 0) {
            cx.reconnect().await;
        }
    }

    fn longest_pause(&self, cx: &Context) -> Duration {
        let peers = self.misses.all();
        let absent = peers.iter().filter(|misses| misses.0 >= MISSES).count() as u32;
        // A lone instance on a shared link has neighbours of another plugin, which may well be alive.
        let all_absent = absent as usize == peers.len() && (absent > 1 || !cx.link().is_shared());
        if all_absent {
            // Long enough for each of the others to have its try.
            return LONGEST_ALONE.max(self.timeout * absent);
        }
        self.timeout * (SHARED_RATIO * absent).min(LONGEST_SHARED)
    }
}
