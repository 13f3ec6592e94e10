//! The function table of a [`Driver`]: an executor of one future, polled after each event.

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::Waker;
use std::time::Duration;

use super::{Host, raw};
use crate::abi::*;
use crate::driver::{self, Arrival, Order};
use crate::{CanFrame, Cause, Context, Driver, Level, LinkInfo, Setup, Time, WallClock};

struct Instance {
    cx: Context,
    life: Option<Pin<Box<dyn Future<Output = ()>>>>,
    timer: Time,
}

pub(crate) fn functions<D: Driver>() -> BusloomFunctions {
    BusloomFunctions {
        size: raw::size::<BusloomFunctions>(),
        open: Some(open::<D>),
        event: Some(event),
        close: Some(close),
    }
}

/// Runs `work` with the host callable. An error or a panic is logged and gives `None`.
fn guarded<T>(cx: &Context, work: impl FnOnce() -> Result<T, String>) -> Option<T> {
    cx.host().callable.set(true);
    let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<&str>().copied();
        let message = message.or_else(|| panic.downcast_ref::<String>().map(String::as_str));
        Err(format!("the driver panicked: {}", message.unwrap_or("no message")))
    });
    let result = result.map_err(|error| cx.host().log(Level::Error, &error)).ok();
    cx.host().callable.set(false);
    result
}

unsafe extern "C" fn open<D: Driver>(host: *const BusloomHost, setup: *const BusloomSetup) -> *mut c_void {
    // SAFETY: the host passes valid structs, and no host's table is shorter than that of version 1.
    let (host, Some(setup)) = (unsafe { *host }, unsafe { raw::read_sized(setup) }) else {
        return std::ptr::null_mut();
    };
    let cx = Context::new(Host::new(host), setup.link_id);
    let setup = Setup {
        // SAFETY: the text is valid during this call, and is copied.
        options: unsafe { raw::read_text(setup.options) }.into_owned(),
        interval: Duration::from_millis(setup.interval_ms.into()),
    };
    guarded(&cx, || D::new(&setup)).map_or(std::ptr::null_mut(), |driver| {
        let life = Box::pin(driver::live(driver, cx.clone()));
        Box::into_raw(Box::new(Instance { cx, life: Some(life), timer: Time::NEVER })).cast()
    })
}

unsafe extern "C" fn event(instance: *mut c_void, event: *const BusloomEvent) -> i32 {
    // SAFETY: the host passes what `open` returned, one call at a time, with a valid event.
    let (instance, event) = unsafe { (&mut *instance.cast::<Instance>(), raw::read_sized(event)) };
    let Some(event) = event else { return 0 };
    // SAFETY: what the event points to is valid during this call.
    let arrival = unsafe { read_arrival(&event) }.unwrap_or(Arrival::Time);
    let cx = instance.cx.clone();
    let handled = guarded(&cx, || {
        instance.handle(&event, arrival);
        Ok(())
    });
    handled.is_none().into()
}

unsafe extern "C" fn close(instance: *mut c_void) {
    // SAFETY: the host passes what `open` returned, and never again.
    let instance = unsafe { Box::from_raw(instance.cast::<Instance>()) };
    // A panic in a destructor must not cross the interface, and nobody is left to tell.
    let _ = catch_unwind(AssertUnwindSafe(|| drop(instance)));
}

/// # Safety
/// `event` is as the interface describes it.
unsafe fn read_arrival(event: &BusloomEvent) -> Option<Arrival<'_>> {
    // SAFETY: the caller's promise.
    unsafe {
        Some(match event.kind {
            BUSLOOM_EVENT_LINK_UP => Arrival::LinkUp(LinkInfo(event.link_flags)),
            BUSLOOM_EVENT_LINK_DOWN => Arrival::LinkDown,
            BUSLOOM_EVENT_BYTES => Arrival::Bytes(raw::slice(event.bytes, event.byte_count)),
            BUSLOOM_EVENT_FRAME => Arrival::Frame(CanFrame::from_abi(event.frame.as_ref()?)?),
            BUSLOOM_EVENT_TURN => Arrival::Turn,
            BUSLOOM_EVENT_STOP => Arrival::Stop,
            BUSLOOM_EVENT_COMMAND => {
                let command = raw::read_sized(event.command)?;
                Arrival::Command(Order {
                    id: command.id,
                    cause: Cause::from_code(command.cause).unwrap_or(Cause::User),
                    expires: Time::from_micros(command.expires_us),
                    child: raw::read_text(command.child).into_owned(),
                    key: raw::read_text(command.key).into_owned(),
                    value: raw::read_value(&command.value),
                })
            }
            _ => return None,
        })
    }
}

impl Instance {
    fn handle(&mut self, event: &BusloomEvent, arrival: Arrival) {
        let cx = &self.cx;
        {
            let mut mail = cx.mail();
            mail.now = Time::from_micros(event.now_us);
            mail.wall_clock = WallClock { unix_ms: event.unix_ms, utc_offset_s: event.utc_offset_s };
            mail.wake_at = Time::NEVER;
            mail.deliver(arrival);
        }
        // Taken out while it runs, so that a future that panicked is never polled again.
        if let Some(mut life) = self.life.take() {
            if life.as_mut().poll(&mut std::task::Context::from_waker(Waker::noop())).is_pending() {
                self.life = Some(life);
            } else {
                cx.host().done();
            }
        }
        if cx.mail().link.is_none() || self.life.is_none() {
            cx.refuse_waiting_commands("the link is closed");
        }
        if event.kind == BUSLOOM_EVENT_TIMER {
            self.timer = Time::NEVER;
        }
        let wake_at = cx.mail().wake_at;
        if wake_at != self.timer {
            self.timer = wake_at;
            cx.host().set_timer(wake_at);
        }
    }
}
