//! A timer finer than the runtime's, whose milliseconds would lengthen every exchange on a paced line.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use busloom_plugin_api::Time;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;

use crate::clock;

pub(super) struct Alarm {
    timer: TimerFd,
    expiries: pipe::Receiver,
}

impl Alarm {
    pub fn new() -> io::Result<Alarm> {
        let timer =
            TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        let expiries = pipe::Receiver::from_owned_fd_unchecked(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Alarm { timer, expiries })
    }

    pub async fn wait_until(&mut self, deadline: Time) {
        if deadline <= clock::now() {
            return;
        }
        let at = Expiration::OneShot(Duration::from_micros(deadline.as_micros()).into());
        // Room for more than the eight bytes of a count, so that the runtime sees that nothing is left.
        let mut count = [0; 16];
        if self.timer.set(at, TimerSetTimeFlags::TFD_TIMER_ABSTIME).is_err()
            || self.expiries.read(&mut count).await.is_err()
        {
            clock::sleep_until(deadline).await;
        }
    }
}
