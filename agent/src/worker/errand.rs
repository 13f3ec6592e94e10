//! Short-lived workers, whose caller blocks until they answer.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Child;
use std::time::Duration;

use busloom_plugin_api::host::{Action, Description, Event, Opening};
use busloom_plugin_api::{Time, WallClock};

use super::launch::{self, LOAD_WITHIN};
use super::wire::{self, Incoming, Notice, Order, Purpose};
use super::{Case, Enforcement, Trial};
use crate::catalog::PluginSource;
use crate::clock;

/// How long to wait, and the words for that time.
type Wait = (Duration, &'static str);
const LOADING: Wait = (LOAD_WITHIN, "while loading");
const TRIAL: Wait = (Duration::from_secs(60), "during the trial");
const STEP: Wait = (Duration::from_secs(10), "on an event");
const OUT_OF_TURN: &str = "it sent a message out of turn";

/// The error is why the plugin is unfit.
pub fn describe(source: &PluginSource) -> Result<(Description, Enforcement), String> {
    let (mut errand, enforcement) = Errand::start(source, Purpose::Describe)?;
    let Notice::Described(description) = errand.answer(LOADING)? else { return Err(OUT_OF_TURN.into()) };
    description.check()?;
    if description.name != source.name {
        return Err(format!("its descriptor has the name {}, not {}", description.name, source.name));
    }
    Ok((*description, enforcement))
}

/// The error is how the plugin failed.
pub fn put_to_trial(source: &PluginSource, trial: Trial, case: &Case) -> Result<(), String> {
    let (mut errand, _) = Errand::start(source, Purpose::Try(trial, case.clone()))?;
    if errand.answer(TRIAL)? == Notice::Passed { Ok(()) } else { Err(OUT_OF_TURN.into()) }
}

/// One instance in a sandbox, on the caller's clock. The caller grants its turns and fires its timer.
pub struct Stepper {
    errand: Errand,
    timer: Time,
}

impl Stepper {
    pub fn open(source: &PluginSource, opening: Opening) -> Result<Stepper, String> {
        let (mut errand, _) = Errand::start(source, Purpose::Step(opening))?;
        let Notice::Loaded = errand.answer(LOADING)? else { return Err(OUT_OF_TURN.into()) };
        Ok(Stepper { errand, timer: Time::NEVER })
    }

    /// The actions are checked, and the first step also gives those of the opening. After an error the
    /// instance is broken.
    pub fn step(&mut self, now: Time, wall_clock: WallClock, event: Event) -> Result<Vec<Action>, String> {
        let mut order = Vec::new();
        let step = Order::Step { now, wall_clock, event };
        wire::encode(&step, &mut order).map_err(|fault| format!("the event makes {fault}"))?;
        // If the process is gone or stuck, the wait for its answer says so.
        let _ = self.errand.socket.write_all(&order);
        let Notice::Stepped { mut actions, timer } = self.errand.answer(STEP)? else {
            return Err(OUT_OF_TURN.into());
        };
        self.timer = timer;
        actions.iter_mut().try_for_each(Action::check)?;
        Ok(actions)
    }

    /// When it wants [`Event::Timer`], as of the last step.
    pub fn timer(&self) -> Time {
        self.timer
    }
}

struct Errand {
    child: Child,
    socket: UnixStream,
    incoming: Incoming,
}

impl Errand {
    fn start(source: &PluginSource, purpose: Purpose) -> Result<(Errand, Enforcement), String> {
        let library = source.copy_library()?;
        let started = launch::prepare(source, library.as_ref(), purpose).and_then(|(mut command, socket)| {
            socket.set_write_timeout(Some(STEP.0))?;
            Ok(Errand { child: command.spawn()?, socket, incoming: Incoming::default() })
        });
        let mut errand = started.map_err(|error| format!("cannot start a worker for it: {error}"))?;
        let Notice::Confined(enforcement) = errand.answer(LOADING)? else { return Err(OUT_OF_TURN.into()) };
        Ok((errand, enforcement))
    }

    fn answer(&mut self, (limit, when): Wait) -> Result<Notice, String> {
        let deadline = clock::now() + limit;
        let hung = || format!("it hung for {} s {when}", limit.as_secs());
        loop {
            match self.incoming.take().map_err(|fault| format!("it sent {fault}"))? {
                Some(Notice::Unfit(cause)) => return Err(wire::printable(&cause)),
                Some(notice) => return Ok(notice),
                None => {}
            }
            // A time-out of zero cannot be set.
            self.socket.set_read_timeout(Some(deadline - clock::now())).map_err(|_| hung())?;
            match self.socket.read(self.incoming.space()) {
                Ok(count @ 1..) => self.incoming.filled(count),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(hung()),
                _ => return Err(format!("it {} {when}", self.end())),
            }
        }
    }

    /// A process that has closed its socket by dying keeps the status that it died with.
    fn end(&mut self) -> String {
        let _ = self.child.kill();
        launch::fate(self.child.wait())
    }
}

impl Drop for Errand {
    fn drop(&mut self) {
        self.end();
    }
}
