//! Runs one instance of a plugin: events in, actions out.
#![allow(unsafe_code)]

use std::cell::{Cell, OnceCell, RefCell};
use std::ffi::c_void;
use std::ptr::null;
use std::rc::Rc;

use super::loader::{declaration, text};
use super::{Action, Event, Identity, Loaded, Opening};
use crate::abi::*;
use crate::shim::raw;
use crate::{CanFrame, Level, Outcome, Status, Time, WallClock};

/// More calls than this for one event are a flood.
const MAX_ACTIONS: usize = 20_000;

/// What the host functions write to. The instance holds pointers into it.
struct Outbox {
    table: OnceCell<BusloomHost>,
    actions: RefCell<Vec<Action>>,
    timer: Cell<Time>,
}

pub struct Instance {
    functions: BusloomFunctions,
    state: *mut c_void,
    outbox: Rc<Outbox>,
}

impl Instance {
    /// Opens an instance. What it did meanwhile comes with its first [`handle`](Self::handle), or from
    /// [`take_actions`](Self::take_actions).
    pub fn open(plugin: &Loaded, opening: &Opening) -> Result<Instance, String> {
        let functions = plugin.functions(opening.side).ok_or("the plugin lacks that ability")?;
        let outbox = Rc::new(Outbox {
            table: OnceCell::new(),
            actions: RefCell::default(),
            timer: Cell::new(Time::NEVER),
        });
        let table = outbox.table.get_or_init(|| table(Rc::as_ptr(&outbox).cast_mut().cast()));
        let setup = BusloomSetup {
            size: raw::size::<BusloomSetup>(),
            interval_ms: opening.interval_ms,
            link_id: opening.link_id,
            options: raw::text(&opening.options),
        };
        // SAFETY: the table lives until after `close`, and the set-up during the call.
        let state = functions.open.map_or(std::ptr::null_mut(), |open| unsafe { open(table, &setup) });
        let instance = Instance { functions, state, outbox };
        if state.is_null() {
            return Err(last_error(&instance.take_actions(), "the driver refused its options"));
        }
        Ok(instance)
    }

    /// When it wants [`Event::Timer`].
    pub fn timer(&self) -> Time {
        self.outbox.timer.get()
    }

    pub fn take_actions(&self) -> Vec<Action> {
        self.outbox.actions.take()
    }

    /// Hands over an event. The actions have not been [checked](Action::check). After an error the
    /// instance is broken.
    pub fn handle(&mut self, now: Time, wall_clock: WallClock, event: &Event) -> Result<Vec<Action>, String> {
        let mut raw_event = BusloomEvent {
            size: raw::size::<BusloomEvent>(),
            kind: 0,
            now_us: now.as_micros(),
            unix_ms: wall_clock.unix_ms,
            utc_offset_s: wall_clock.utc_offset_s,
            link_flags: 0,
            bytes: null(),
            byte_count: 0,
            frame: null(),
            command: null(),
        };
        let (raw_frame, raw_command);
        raw_event.kind = match event {
            Event::LinkUp(link) => {
                raw_event.link_flags = link.0;
                BUSLOOM_EVENT_LINK_UP
            }
            Event::LinkDown => BUSLOOM_EVENT_LINK_DOWN,
            Event::Bytes(bytes) => {
                (raw_event.bytes, raw_event.byte_count) = (bytes.as_ptr(), bytes.len());
                BUSLOOM_EVENT_BYTES
            }
            Event::Frame(frame) => {
                raw_frame = frame.to_abi();
                raw_event.frame = &raw_frame;
                BUSLOOM_EVENT_FRAME
            }
            Event::Timer => {
                self.outbox.timer.set(Time::NEVER);
                BUSLOOM_EVENT_TIMER
            }
            Event::Turn => BUSLOOM_EVENT_TURN,
            Event::Command(write) => {
                raw_command = BusloomCommand {
                    size: raw::size::<BusloomCommand>(),
                    cause: write.cause.code(),
                    id: write.id,
                    expires_us: write.expires.as_micros(),
                    child: raw::text(&write.child),
                    key: raw::text(&write.key),
                    value: raw::value(&write.value),
                };
                raw_event.command = &raw_command;
                BUSLOOM_EVENT_COMMAND
            }
            Event::Stop => BUSLOOM_EVENT_STOP,
        };
        // SAFETY: the state came from `open`, and all that the event points to lives during the call.
        let code = self.functions.event.map_or(0, |handle| unsafe { handle(self.state, &raw_event) });
        let actions = self.take_actions();
        if code != 0 {
            return Err(last_error(&actions, &format!("the driver gave up with code {code}")));
        }
        if actions.len() > MAX_ACTIONS {
            return Err(format!("the driver made more than {MAX_ACTIONS} calls for one event"));
        }
        Ok(actions)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        if let Some(close) = self.functions.close.filter(|_| !self.state.is_null()) {
            // SAFETY: the state came from `open` and is not used again.
            unsafe { close(self.state) }
        }
    }
}

fn last_error(actions: &[Action], otherwise: &str) -> String {
    let logged = actions.iter().rev().find_map(|action| match action {
        Action::Log { level: Level::Error, message } => Some(message.as_str()),
        _ => None,
    });
    logged.unwrap_or(otherwise).to_owned()
}

/// Defines a host function whose body gives the action to record, if any.
macro_rules! host_function {
    (|$($argument:ident: $type:ty),*| $action:expr) => {{
        unsafe extern "C" fn function(context: *mut c_void $(, $argument: $type)*) {
            // SAFETY: the context is the instance's outbox, and the plugin keeps to the interface.
            unsafe {
                let outbox = &*context.cast::<Outbox>();
                if outbox.actions.borrow().len() <= MAX_ACTIONS {
                    let action: Option<Action> = $action;
                    outbox.actions.borrow_mut().extend(action);
                }
            }
        }
        function
    }};
    (|| $action:expr) => { host_function!(| | $action) };
}

unsafe extern "C" fn set_timer(context: *mut c_void, at_us: u64) {
    // SAFETY: the context is the instance's outbox.
    unsafe { &*context.cast::<Outbox>() }.timer.set(Time::from_micros(at_us));
}

/// Lists are copied up to one item past their limit, for [`Action::check`] to find.
fn table(context: *mut c_void) -> BusloomHost {
    BusloomHost {
        size: raw::size::<BusloomHost>(),
        context,
        take_bus: host_function!(|| Some(Action::TakeBus)),
        release_bus: host_function!(|| Some(Action::ReleaseBus)),
        send: host_function!(|bytes: *const u8, count: usize| {
            Some(Action::Send(raw::slice(bytes, count.min(Action::MAX_SEND + 1)).to_vec()))
        }),
        send_frame: host_function!(|frame: *const BusloomCanFrame| {
            frame.as_ref().and_then(CanFrame::from_abi).map(Action::SendFrame)
        }),
        reconnect: host_function!(|| Some(Action::Reconnect)),
        set_timer,
        identify: host_function!(|child: BusloomText, identity: *const BusloomIdentity| {
            raw::read_sized(identity).map(|identity| Action::Identify {
                child: text(child),
                identity: Identity {
                    manufacturer: text(identity.manufacturer),
                    model: text(identity.model),
                    serial: text(identity.serial),
                    firmware: text(identity.firmware),
                    silence_ms: identity.silence_ms,
                },
            })
        }),
        declare: host_function!(|child: BusloomText, entity: *const BusloomEntity| {
            let entity = raw::read_sized(entity).and_then(|entity| declaration(&entity));
            entity.map(|entity| Action::Declare { child: text(child), entity: Box::new(entity) })
        }),
        report: host_function!(|child: BusloomText, readings: *const BusloomReading, count: usize| {
            let readings = raw::slice(readings, count.min(Action::MAX_READINGS + 1)).iter();
            let readings = readings.map(|reading| (text(reading.key), raw::read_value(&reading.value)));
            Some(Action::Report { child: text(child), readings: readings.collect() })
        }),
        offline: host_function!(|child: BusloomText, reason: BusloomText| {
            Some(Action::Offline { child: text(child), reason: text(reason) })
        }),
        finish: host_function!(|id: u64, status: u32, reason: BusloomText| {
            let status = Status::from_code(status).unwrap_or(Status::Unknown);
            Some(Action::Finish { id, outcome: Outcome::new(status, text(reason)) })
        }),
        bad_frame: host_function!(|| Some(Action::BadFrame)),
        log: host_function!(|level: u32, message: BusloomText| {
            Some(Action::Log {
                level: Level::from_code(level).unwrap_or(Level::Debug),
                message: text(message),
            })
        }),
        found: host_function!(|description: BusloomText, options: BusloomText| {
            Some(Action::Found { description: text(description), options: text(options) })
        }),
        done: host_function!(|| Some(Action::Done)),
    }
}
