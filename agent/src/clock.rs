//! The two clocks. Timers, holds and energy use only the one that never jumps.

use std::time::{Duration, SystemTime};

use busloom_plugin_api::{Time, WallClock};
use nix::time::{ClockId, clock_gettime};

/// The clock that never jumps. It is the same in the agent and its workers, and counts a suspend.
pub fn now() -> Time {
    Time::ZERO + clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from)
}

/// The calendar with the local offset. It reads the time zone from disk, so workers are told the offset.
pub fn wall_clock() -> WallClock {
    let now = jiff::Timestamp::try_from(SystemTime::now()).unwrap_or_default();
    let offset = jiff::tz::TimeZone::system().to_offset(now);
    WallClock { unix_ms: now.as_millisecond(), utc_offset_s: offset.seconds() }
}

/// The calendar time in RFC 3339, UTC, with milliseconds.
pub fn timestamp() -> impl std::fmt::Display {
    humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH))
}

pub async fn sleep_until(deadline: Time) {
    if deadline == Time::NEVER {
        std::future::pending::<()>().await;
    }
    tokio::time::sleep(deadline - now()).await;
}
