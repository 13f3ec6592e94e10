//! A driver's one window on the world.

use std::any::{Any, TypeId};
use std::cell::{RefCell, RefMut};
use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::{Rc, Weak};
use std::task::Poll;
use std::time::Duration;

use super::{Command, Device, Mailbox, Turn};
use crate::shim::Host;
use crate::{CanFrame, Level, LinkInfo, Status, Time, WallClock};

/// Whatever came first.
#[derive(Debug)]
#[non_exhaustive]
pub enum Input {
    /// Bytes from the link, cut anywhere.
    Bytes(Vec<u8>),
    /// A CAN frame.
    Frame(CanFrame),
    /// A command to carry out.
    Command(Command),
    /// The deadline.
    Timeout,
}

/// The link, the clock, the commands and the devices of one instance.
#[derive(Clone)]
pub struct Context(Rc<Shared>);

struct Shared {
    host: Host,
    link_id: u64,
    mail: RefCell<Mailbox>,
}

impl Context {
    pub(crate) fn new(host: Host, link_id: u64) -> Context {
        Context(Rc::new(Shared { host, link_id, mail: RefCell::default() }))
    }

    pub(crate) fn host(&self) -> &Host {
        &self.0.host
    }

    pub(crate) fn mail(&self) -> RefMut<'_, Mailbox> {
        self.0.mail.borrow_mut()
    }

    /// Waits until `take` finds something or the deadline comes.
    pub(crate) async fn wait<T>(
        &self,
        deadline: Time,
        mut take: impl FnMut(&mut Mailbox) -> Option<T>,
    ) -> Option<T> {
        poll_fn(|_| {
            let mut mail = self.mail();
            let found = take(&mut mail);
            if found.is_some() || mail.now >= deadline {
                return Poll::Ready(found);
            }
            mail.wake_at = mail.wake_at.min(deadline);
            Poll::Pending
        })
        .await
    }

    /// Runs `work` unless `interrupted` comes first, and says whether it ran to its end.
    pub(crate) async fn unless(&self, interrupted: fn(&Mailbox) -> bool, work: impl Future) -> bool {
        let mut work = pin!(work);
        poll_fn(|task| {
            if interrupted(&self.mail()) {
                return Poll::Ready(false);
            }
            work.as_mut().poll(task).map(|_| true)
        })
        .await
    }

    pub(crate) fn refuse_waiting_commands(&self, reason: &str) {
        let waiting = std::mem::take(&mut self.mail().commands);
        for order in waiting {
            self.host().finish(order.id, Status::Refused, reason);
        }
    }

    /// The time of the event that is being handled.
    pub fn now(&self) -> Time {
        self.mail().now
    }

    /// The calendar time, for setting a device's clock.
    pub fn wall_clock(&self) -> WallClock {
        self.mail().wall_clock
    }

    /// What kind of link this is.
    pub fn link(&self) -> LinkInfo {
        self.mail().link.unwrap_or_default()
    }

    /// The configured device.
    pub fn device(&self) -> Device<'_> {
        self.child("")
    }

    /// A child of the configured device, such as `module_3`. It exists from its first use.
    pub fn child<'a>(&'a self, name: &'a str) -> Device<'a> {
        Device { cx: self, child: name }
    }

    /// Waits for this long. What arrives meanwhile is kept.
    pub async fn sleep(&self, span: Duration) {
        self.sleep_until(self.now() + span).await;
    }

    /// Waits until then. What arrives meanwhile is kept.
    pub async fn sleep_until(&self, deadline: Time) {
        self.wait(deadline, |_| None::<()>).await;
    }

    /// Waits until the deadline, or until a command is waiting.
    pub async fn idle_until(&self, deadline: Time) {
        self.wait(deadline, |mail| mail.commands.front().map(|_| ())).await;
    }

    /// Waits for the link to be this instance's alone. Hold one turn at a time.
    pub async fn turn(&self) -> Turn {
        Turn::take(self).await
    }

    /// Sends bytes. On a shared link, do so only during a [`turn`](Self::turn).
    pub fn send(&self, bytes: &[u8]) {
        self.mail().sends += 1;
        self.host().send(bytes);
    }

    /// Sends a CAN frame.
    pub fn send_frame(&self, frame: CanFrame) {
        self.mail().sends += 1;
        self.host().send_frame(frame);
    }

    /// The bytes that have arrived, or `None` if there are none by the deadline.
    pub async fn receive(&self, deadline: Time) -> Option<Vec<u8>> {
        self.wait(deadline, Mailbox::take_bytes).await
    }

    /// The next CAN frame, or `None` if there is none by the deadline.
    pub async fn receive_frame(&self, deadline: Time) -> Option<CanFrame> {
        self.wait(deadline, |mail| mail.frames.pop_front()).await
    }

    /// The waiting command, if any. Take it only when it can be carried out at once: one that has
    /// waited too long is refused here, so that nothing runs late.
    pub fn command(&self) -> Option<Command> {
        loop {
            let order = self.mail().commands.pop_front()?;
            if self.now() <= order.expires {
                return Some(Command::new(self, order));
            }
            self.host().finish(order.id, Status::Refused, "the link was busy for too long");
        }
    }

    /// Waits for bytes, a frame, a command or the deadline.
    pub async fn next(&self, deadline: Time) -> Input {
        loop {
            let input = self.wait(deadline, |mail| {
                let data = mail.take_bytes().map(Input::Bytes);
                let data = data.or_else(|| mail.frames.pop_front().map(Input::Frame));
                (data.is_some() || !mail.commands.is_empty()).then_some(data)
            });
            let Some(data) = input.await else { return Input::Timeout };
            if let Some(input) = data.or_else(|| self.command().map(Input::Command)) {
                return input;
            }
        }
    }

    /// Closes the link and opens it again, for every driver on it. This never returns: `run` is dropped,
    /// and called again once the link is back.
    pub async fn reconnect(&self) {
        self.host().reconnect();
        self.sleep_until(Time::NEVER).await;
    }

    /// Counts a frame that failed its check.
    pub fn bad_frame(&self) {
        self.host().bad_frame();
    }

    /// Logs a line under the device's name. The agent drops repeats.
    pub fn log(&self, level: Level, message: &str) {
        self.host().log(level, message);
    }

    /// For a probe: a device is there. `options` is the JSON object that its driver needs.
    pub fn found(&self, description: &str, options: &str) {
        self.host().found(description, options);
    }

    /// A value that this plugin's instances on the same link share, for as long as any of them keeps it.
    pub fn shared<T: Default + 'static>(&self) -> Rc<RefCell<T>> {
        type Slots = HashMap<(u64, TypeId), Weak<dyn Any>>;
        thread_local!(static SLOTS: RefCell<Slots> = RefCell::default());
        SLOTS.with_borrow_mut(|slots| {
            slots.retain(|_, slot| slot.strong_count() > 0);
            let key = (self.0.link_id, TypeId::of::<T>());
            let known = slots.get(&key).and_then(|slot| slot.upgrade()?.downcast().ok());
            known.unwrap_or_else(|| {
                let fresh = Rc::new(RefCell::new(T::default()));
                slots.insert(key, Rc::downgrade(&fresh) as Weak<dyn Any>);
                fresh
            })
        })
    }
}
