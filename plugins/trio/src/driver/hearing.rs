//! What each frame from the bus changes. Answers count by what they say, however late they come.

use std::collections::btree_map::Entry;
use std::time::Duration;

use busloom_plugin_api::{CanFrame, Level};

use super::{Role, Session};
use crate::frame::{self, Message, READ, WRITE};
use crate::rack::Module;
use crate::status::EMERGENCY_STOP;

/// A listener reports a new status after this long, by when the other modules have given theirs.
const GATHERING: Duration = Duration::from_millis(100);

pub fn rival_reason(address: u8) -> String {
    format!(
        "another controller (address {address:#X}) is on the bus, so busloom sends nothing. Remove it, or \
         set role = \"listener\"."
    )
}

impl Session<'_> {
    pub(super) fn hear(&mut self, frame: &CanFrame) {
        let Some(message) = Message::decode(frame) else { return };
        self.trio.rack.place(&message);
        if message.is_request() {
            // A link does not hand back what was sent through it.
            return self.meet_rival(message.source);
        }
        self.sender.note_answer(self.cx.now());
        let ours = if self.polls() { self.is_for_us(&message) } else { self.trio.rack.concerns(&message) };
        if !ours {
            return;
        }
        if message.error == frame::STARTING {
            self.hear_starting(&message);
        } else if frame::is_system(message.item) {
            if message.verb == READ || !self.polls() {
                self.trio.rack.readings.note(&message, self.cx.now());
            }
        } else if message.source <= frame::LAST_ADDRESS {
            self.hear_module(&message);
        }
    }

    fn meet_rival(&mut self, address: u8) {
        let controlled = self.controls();
        let is_new = self.trio.rival.replace((address, self.cx.now())).is_none();
        if controlled {
            self.cx.log(Level::Error, &rival_reason(address));
            self.trio.guard.give_way();
            self.sender.owe_nothing();
            self.report_due = self.cx.now();
            self.trio.rack.settings.clear();
            self.trio.rack.modules.values_mut().for_each(|module| module.settings.clear());
        } else if is_new && self.trio.role == Role::Monitor {
            let warning = format!(
                "another controller (address {address:#X}) is on the bus. If it fails, this monitor's reads \
                 keep its modules running: prefer role = \"listener\"."
            );
            self.cx.log(Level::Warn, &warning);
        }
    }

    /// Whether an answer is to us and about this group. It also counts as contact, and for a command.
    fn is_for_us(&mut self, answer: &Message) -> bool {
        if answer.target != self.trio.address {
            return false;
        }
        if let Some(exchange) = self.exchange.as_mut().filter(|it| answer.answers(&it.request)) {
            exchange.answers.insert(answer.source, *answer);
        }
        let rack = &self.trio.rack;
        let starting = answer.error == frame::STARTING;
        let prompt = self.sender.spoke_last()
            && self.sent.is_some_and(|(_, request)| starting || answer.answers(&request));
        let ours = if starting {
            prompt || (!frame::is_system(answer.item) && rack.modules.contains_key(&answer.source))
        } else if frame::is_system(answer.item) {
            answer.multicast && answer.source == rack.group
        } else if self.cx.link().is_shared() || self.trio.rival.is_some() {
            // It may answer a request to another group, so only a module's own word counts.
            rack.group_of(answer.source) == Some(rack.group)
        } else {
            answer.multicast || rack.modules.contains_key(&answer.source)
        };
        if ours || prompt {
            self.unanswered = 0;
            if starting || (answer.verb, answer.item) == (WRITE, frame::READINESS) {
                self.trio.guard.note_contact();
            }
        }
        if prompt && !ours && answer.multicast && answer.item != frame::GROUP_NUMBER {
            self.cycle.take_census();
        }
        ours
    }

    fn hear_starting(&mut self, answer: &Message) {
        self.trio.rack.starting = Some(self.cx.now());
        if frame::is_system(answer.item) {
            return;
        }
        if self.trio.guard.owner(answer.source).is_some() {
            self.trio.guard.trip_all("the modules are handing out new addresses");
        }
        self.forget_module(answer.source, "it is starting, and may get another address");
    }

    fn hear_module(&mut self, answer: &Message) {
        let (now, address) = (self.cx.now(), answer.source);
        let (polls, controls) = (self.polls(), self.controls());
        let module = match self.trio.rack.modules.entry(address) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                if controls {
                    self.trio.guard.note_arrival(address);
                }
                self.cycle.hurry();
                place.insert(Module::default())
            }
        };
        (module.heard, module.missed) = (now, 0);
        if answer.error != 0 {
            module.error = Some((now, answer.error));
        }
        let before = module.status();
        if answer.verb == READ || !polls {
            module.readings.note(answer, now);
        }
        let status = module.status();
        if status != before {
            self.report_due = self.report_due.min(now + GATHERING);
        }
        match (answer.verb, answer.item) {
            _ if !controls => {}
            _ if answer.is_off() => self.trio.guard.note_off_acknowledged(address),
            (READ, frame::STATUS_1) if answer.error == 0 => self.trio.guard.note_status(address, status, now),
            (READ, frame::STATUS_2) if status.has(EMERGENCY_STOP) => {
                self.trio.guard.note_emergency_stop(address)
            }
            _ => {}
        }
    }
}
