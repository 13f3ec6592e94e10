//! Plugins run in worker processes; this is the agent's handle on one.
//!
//! In the agent, `supervisor` keeps a process alive and `launch` starts it. In the process, `serve` is the
//! main loop around `instances`, inside the `sandbox`. The two speak `wire`. An `errand` is a
//! short-lived process that its caller waits for.

mod allowance;
mod errand;
mod instances;
mod launch;
mod library;
mod outbox;
mod printed;
mod sandbox;
mod seccomp;
mod serve;
mod supervisor;
mod trial;
pub mod wire;

use std::process::ExitCode;
use std::sync::Arc;

use busloom_plugin_api::host::{Action, Event, Opening};
use serde::{Deserialize, Serialize};

pub use self::errand::{Stepper, describe, put_to_trial};
pub use self::launch::program;
use self::outbox::Outbox;
pub use self::trial::{Case, Trial};
use self::wire::Order;
use crate::catalog::PluginSource;
use crate::inbox::Post;

/// What the kernel really enforces on a worker. `Display` gives a short list in words.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Enforcement {
    pub no_new_privileges: bool,
    pub memory_limit: bool,
    pub seccomp: bool,
    pub landlock: bool,
}

impl std::fmt::Display for Enforcement {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let measures = [
            (self.no_new_privileges, "no new privileges"),
            (self.memory_limit, "memory limit"),
            (self.seccomp, "seccomp"),
            (self.landlock, "Landlock"),
        ];
        let enforced: Vec<_> = measures.iter().filter(|(on, _)| *on).map(|(_, name)| *name).collect();
        if enforced.is_empty() { f.write_str("nothing") } else { f.write_str(&enforced.join(", ")) }
    }
}

#[derive(Debug)]
pub enum WorkerEvent {
    /// A process has loaded the plugin, at first or after a restart. It has no instances yet.
    Ready { pid: u32, enforcement: Enforcement },
    /// What an instance did for one event. Each action has passed `Action::check`.
    Acted { instance: u32, actions: Vec<Action> },
    /// An instance would not open, panicked or gave up, and has been closed. The others go on.
    Broken { instance: u32, reason: String },
    /// The process is gone with all its instances, or could not start. Another follows after a pause.
    /// What is sent until the next `Ready` is dropped.
    Ended { reason: String },
}

/// Keeps one plugin's process running until dropped. No method blocks. The worker keeps the timers, and
/// grants turns by itself to an instance whose link is not shared: the agent then sees no `TakeBus`.
pub struct Worker {
    outbox: Arc<Outbox>,
    supervisor: tokio::task::AbortHandle,
}

impl Worker {
    /// Needs a runtime. What is sent before the first `Ready` is dropped.
    pub fn start<M: Send + 'static>(source: PluginSource, post: Post<WorkerEvent, M>) -> Worker {
        let outbox = Arc::new(Outbox::default());
        let supervisor = tokio::spawn(supervisor::supervise(source, outbox.clone(), post)).abort_handle();
        Worker { outbox, supervisor }
    }

    /// `instance` is the caller's choice, and is never used twice.
    pub fn open(&self, instance: u32, opening: Opening) {
        self.outbox.push(&Order::Open { instance, opening });
    }

    /// An event to which the instance does nothing brings no `Acted`.
    pub fn send(&self, instance: u32, event: Event) {
        self.outbox.push(&Order::Event { instance, event });
    }

    /// Nothing more is posted for it, though something may already wait in the inbox.
    pub fn close(&self, instance: u32) {
        self.outbox.push(&Order::Close { instance });
    }

    /// Ends the process for breaking a rule. `Ended` follows with this reason, and then a restart.
    pub fn restart(&self, reason: String) {
        self.outbox.condemn(reason);
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.supervisor.abort();
    }
}

/// If this process was started as a worker, serves and gives the exit code.
pub fn serve_if_asked() -> Option<ExitCode> {
    launch::note_that_this_program_serves();
    let mut arguments = std::env::args_os().skip(1);
    if arguments.next()? != launch::ARGUMENT {
        return None;
    }
    let name = arguments.next().unwrap_or_default();
    Some(match serve::serve(&name.to_string_lossy()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    })
}
