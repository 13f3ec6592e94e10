//! The pace of one link, which all its groups keep together.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use busloom_plugin_api::{Context, Time};

/// The document asks for 50 to 200 ms between frames. Both leave a margin for the way to the wire.
pub const GAP: Duration = Duration::from_millis(60);
pub const LONGEST_GAP: Duration = Duration::from_millis(180);
/// After this long without a frame, a module's 10 s watchdog counts as tripped.
pub const SILENCE: Duration = Duration::from_secs(8);
/// 48 answers fill the bus for about as long as the gap. They are over after this long without one.
const LULL: Duration = Duration::from_millis(4);
/// Modules need this long after a change of group before a group's setpoint is shared out right.
const REGROUPING: Duration = Duration::from_secs(4);

#[derive(Default)]
struct Bus {
    /// The last frame's time and group.
    sent: Option<(Time, u8)>,
    answered: Time,
    regrouped: Option<Time>,
    /// For each group, the time from which its next frame has to be "off".
    groups: BTreeMap<u8, Time>,
}

struct Seat {
    bus: Rc<RefCell<Bus>>,
    group: u8,
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.bus.borrow_mut().groups.remove(&self.group);
    }
}

/// One group's share in the link.
#[derive(Clone)]
pub struct Sender(Rc<Seat>);

impl Sender {
    pub fn join(cx: &Context, group: u8) -> Sender {
        let sender = Sender(Rc::new(Seat { bus: cx.shared(), group }));
        sender.owe_nothing();
        sender
    }

    fn owe_off_from(&self, time: Time) {
        self.0.bus.borrow_mut().groups.insert(self.0.group, time);
    }

    /// Keeps the other groups from reading until this one has sent its "off".
    pub fn owe_off(&self) {
        self.owe_off_from(Time::ZERO);
    }

    pub fn owe_nothing(&self) {
        self.owe_off_from(Time::NEVER);
    }

    /// A read for one group may wake the modules of another, so it waits while this is true.
    pub fn neighbour_owes_off(&self, now: Time) -> bool {
        self.0.bus.borrow().groups.iter().any(|(group, from)| *group != self.0.group && now >= *from)
    }

    pub fn note_sent(&self, now: Time, controls: bool) {
        self.0.bus.borrow_mut().sent = Some((now, self.0.group));
        self.owe_off_from(if controls { now + SILENCE } else { Time::NEVER });
    }

    pub fn note_answer(&self, now: Time) {
        self.0.bus.borrow_mut().answered = now;
    }

    pub fn note_regrouping(&self, now: Time) {
        self.0.bus.borrow_mut().regrouped = Some(now);
    }

    pub fn is_regrouping(&self, now: Time) -> bool {
        self.0.bus.borrow().regrouped.is_some_and(|at| now - at < REGROUPING)
    }

    /// When the next frame may go.
    pub fn free_at(&self) -> Time {
        let bus = self.0.bus.borrow();
        bus.sent.map_or(Time::ZERO, |(sent, _)| (bus.answered + LULL).clamp(sent + GAP, sent + LONGEST_GAP))
    }

    /// Whether the last frame on the link was this group's.
    pub fn spoke_last(&self) -> bool {
        self.0.bus.borrow().sent.is_some_and(|(_, group)| group == self.0.group)
    }

    pub fn groups(&self) -> u32 {
        self.0.bus.borrow().groups.len() as u32
    }
}
