//! The conversation: one frame at a time, "off" before commands, and commands before reads.

mod cycle;
mod guard;
mod hearing;
mod interlock;
mod publishing;
mod sender;
mod writing;

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::{Command, Context, Driver, Input, Level, Setup, Time, Turn};
use serde::Deserialize;

use crate::frame::{self, Item, Message, READ, Target, Verb, WRITE};
use crate::rack::Rack;
use cycle::Cycle;
use guard::Guard;
use publishing::Shown;
use sender::{GAP, LONGEST_GAP, SILENCE, Sender};

/// Long enough to hear another controller, which sends at least every 200 ms.
const OPENING: Duration = Duration::from_millis(300);
/// How long another controller must be silent before this one takes over.
const RIVAL_GONE: Duration = Duration::from_secs(30);
/// Frames without any answer after which contact is lost. An adapter may be holding them all for
/// want of an acknowledgement, so from then on only "off" is put behind them.
const UNANSWERED: u32 = 8;
/// Group reads in a row that a module may miss while others answer.
const MISSED: u8 = 16;
/// Frames of commands after which one read goes first, so that the status is always watched.
const OVERTAKING: u32 = 2;
/// A module that is starting repeats so to every request.
const STARTING_LASTS: Duration = Duration::from_secs(2);
const LAST_WORDS: Duration = Duration::from_millis(1200);

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Role {
    Listener,
    Monitor,
    Controller,
}

#[derive(Deserialize)]
struct Options {
    role: Role,
    #[serde(default)]
    group: u8,
    controller_address: Option<u8>,
}

pub struct Trio {
    role: Role,
    address: u8,
    interval: Duration,
    rack: Rack,
    guard: Guard,
    /// The other controller that was heard last, and when.
    rival: Option<(u8, Time)>,
    sender: Option<Sender>,
    shown: BTreeMap<String, Shown>,
}

impl Driver for Trio {
    fn new(setup: &Setup) -> Result<Self, String> {
        let Options { role, group, controller_address } = setup.options()?;
        let address = controller_address.unwrap_or(*frame::CONTROLLERS.start());
        if group > frame::LAST_ADDRESS || !frame::CONTROLLERS.contains(&address) {
            return Err("`group` takes 0 to 59, and `controller_address` 0xF0 to 0xF8".into());
        }
        let (rack, guard) = (Rack::new(group), Guard::new(group));
        Ok(Trio {
            role,
            address,
            interval: setup.interval(),
            rack,
            guard,
            rival: None,
            sender: None,
            shown: BTreeMap::new(),
        })
    }

    async fn run(&mut self, cx: &Context) {
        let mut session = Session::new(self, cx);
        session.start_afresh("the link was closed");
        // What was switched on from here is not left waiting for its "off".
        if session.trio.role != Role::Listener && !session.trio.guard.is_live() {
            session.listen(cx.now() + OPENING).await;
        }
        loop {
            let Some(command) = session.next_command().await else {
                session.step().await;
                continue;
            };
            let outcome = session.obey(&command).await;
            session.turn = None;
            command.finish(outcome);
        }
    }

    async fn stop(&mut self, cx: &Context) {
        Session::new(self, cx).last_words().await;
    }
}

/// A request of ours, and its answers so far by source.
struct Exchange {
    request: Message,
    answers: BTreeMap<u8, Message>,
}

/// The driver while its link is open.
struct Session<'a> {
    trio: &'a mut Trio,
    cx: &'a Context,
    sender: Sender,
    turn: Option<Turn>,
    cycle: Cycle,
    /// Our last frame.
    sent: Option<(Time, Message)>,
    unanswered: u32,
    /// Frames of commands since the last read of the cycle.
    overtaking: u32,
    exchange: Option<Exchange>,
    /// When values are next reported, while there is no cycle of our own to go by.
    report_due: Time,
    opened: Time,
}

impl<'a> Session<'a> {
    fn new(trio: &'a mut Trio, cx: &'a Context) -> Self {
        let sender = trio.sender.get_or_insert_with(|| Sender::join(cx, trio.rack.group)).clone();
        let cycle = Cycle::new(trio.interval);
        Session {
            trio,
            cx,
            sender,
            turn: None,
            cycle,
            sent: None,
            unanswered: 0,
            overtaking: 0,
            exchange: None,
            report_due: cx.now(),
            opened: cx.now(),
        }
    }

    fn controls(&self) -> bool {
        self.trio.role == Role::Controller && self.trio.rival.is_none()
    }

    fn polls(&self) -> bool {
        self.controls() || self.trio.role == Role::Monitor
    }

    fn request(&self, target: Target, verb: Verb, item: Item, value: i32) -> Message {
        Message::request(self.trio.address, target, verb, item, value)
    }

    fn off(&self, target: Target) -> Message {
        self.request(target, WRITE, frame::READINESS, frame::OFF)
    }

    /// The "off" that has to go before any other frame.
    fn due_off(&self) -> Option<Target> {
        self.trio.guard.due_off(self.cx.now()).filter(|_| self.trio.role == Role::Controller)
    }

    /// Trusts nothing that was known, since the modules may have timed out or restarted.
    fn start_afresh(&mut self, reason: &str) {
        self.forget_modules(reason);
        self.cycle = Cycle::new(self.trio.interval);
        if self.controls() {
            self.trio.guard.lose_contact(reason);
            self.sender.owe_off();
        }
    }

    /// When there is next something to do.
    fn due(&self) -> Time {
        let urgent = self.due_off().is_some();
        if !self.polls() && !urgent {
            return self.report_due;
        }
        let Some((sent, _)) = self.sent else { return Time::ZERO };
        // Unanswered frames go slowly, except for the first "off" after them.
        let waiting = self.unanswered > 0 && self.trio.guard.is_blind() == urgent;
        let busy = urgent || self.cycle.is_busy(self.cx.now());
        sent + if busy && !waiting { GAP } else { LONGEST_GAP }
    }

    async fn listen(&mut self, until: Time) {
        while let Some(frame) = self.cx.receive_frame(until).await {
            self.hear(&frame);
        }
    }

    /// Listens until a command comes, or until it is time for a [`step`](Self::step).
    async fn next_command(&mut self) -> Option<Command> {
        if self.polls() && self.overtaking >= OVERTAKING {
            return None;
        }
        loop {
            match self.cx.next(self.due()).await {
                Input::Frame(frame) => self.hear(&frame),
                Input::Command(command) => return Some(command),
                Input::Timeout => break,
                _ => {}
            }
        }
        if self.polls() {
            self.slot().await;
        }
        self.cx.command()
    }

    async fn pause(&mut self) {
        loop {
            self.listen(self.sender.free_at()).await;
            if self.cx.now() >= self.sender.free_at() {
                return;
            }
        }
    }

    /// Waits until a frame may be sent at once, and takes stock as of that moment.
    async fn slot(&mut self) {
        if self.turn.is_none() && self.cx.link().is_shared() {
            self.turn = Some(self.cx.turn().await);
        }
        self.pause().await;
        self.review();
    }

    /// Acts on what has not happened: frames not sent, answers not given, holds not repeated.
    fn review(&mut self) {
        let now = self.cx.now();
        if self.trio.rival.take_if(|(_, heard)| now - *heard >= RIVAL_GONE).is_some() && self.controls() {
            self.cx.log(Level::Info, "the other controller has gone: switching off and taking over");
            self.sent = None;
            self.start_afresh("another controller was on the bus");
        }
        self.trio.rack.starting.take_if(|heard| now - *heard >= STARTING_LASTS);
        if !self.polls() {
            return;
        }
        if self.sent.take_if(|(sent, _)| now - *sent >= SILENCE).is_some() {
            self.start_afresh("nothing was sent for so long that the modules may have timed out");
        }
        if self.unanswered >= UNANSWERED {
            let reason = format!(
                "no module of group {} answers. Check their power and DIP switches, the wiring, the two \
                 120 Ω terminators and the bit rate of 125 kbit/s.",
                self.trio.rack.group
            );
            if self.unanswered == UNANSWERED {
                self.start_afresh("the modules stopped answering");
                self.cx.device().offline(&reason);
            }
            self.cycle = Cycle::new(self.trio.interval);
        }
        let members = self.trio.rack.members(self.trio.rack.target());
        let gone = members.filter(|(_, it)| it.missed >= MISSED || now - it.heard >= SILENCE);
        for address in gone.map(|(address, _)| address).collect::<Vec<_>>() {
            self.forget_module(address, "it stopped answering. Check its power and its CAN cable.");
        }
        self.trio.guard.review(now);
        for news in self.trio.guard.take_news() {
            self.cx.log(Level::Warn, &news);
        }
    }

    fn send(&mut self, request: Message) {
        let now = self.cx.now();
        self.cx.send_frame(request.encode());
        self.sender.note_sent(now, self.controls());
        self.turn = None;
        self.sent = Some((now, request));
        self.unanswered = self.unanswered.saturating_add(1);
        if request.is_off() {
            self.trio.guard.note_off_sent(request.addressee(), now);
        } else if request.multicast && request.verb == READ && !frame::is_system(request.item) {
            self.trio.rack.modules.values_mut().for_each(|it| it.missed = it.missed.saturating_add(1));
        }
    }

    /// Sends the one frame that is next, if this role sends any, and reports what is ready.
    async fn step(&mut self) {
        if self.polls() || self.due_off().is_some() {
            self.slot().await;
        } else {
            self.review();
        }
        let complete =
            if self.polls() { self.cycle.take_complete() } else { self.cx.now() >= self.report_due };
        if let Some(target) = self.due_off() {
            self.send(self.off(target));
        } else if self.polls() && self.sender.neighbour_owes_off(self.cx.now()) {
            self.turn = None;
            self.listen(self.cx.now() + GAP / 4).await;
        } else if self.polls() {
            let item = self.cycle.next(self.cx.now());
            self.send(self.request(self.trio.rack.target(), READ, item, 0));
            self.overtaking = 0;
        }
        self.turn = None;
        self.publish(complete);
    }

    /// Switches off until every module has said so. It waits for no turn: the other groups wait for it.
    async fn last_words(&mut self) {
        let (end, group) = (self.cx.now() + LAST_WORDS, self.trio.rack.target());
        if self.controls() {
            self.trio.guard.release(&self.trio.rack.addresses(group));
            self.trio.guard.lose_contact("the agent stopped");
        }
        while self.trio.role == Role::Controller && self.trio.guard.owes_off() && self.cx.now() < end {
            self.sender.owe_off();
            self.pause().await;
            if self.trio.guard.owes_off() {
                self.send(self.off(group));
                self.listen(self.cx.now() + GAP * 2).await;
            }
        }
        self.sender.owe_nothing();
    }
}
