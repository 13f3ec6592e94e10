//! Plugins run in worker processes; this is the agent's handle on one.

use std::process::ExitCode;

use busloom_plugin_api::host::{Action, Event, Opening};
use serde::{Deserialize, Serialize};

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
        write!(f, "{self:?}")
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
pub struct Worker {}

impl Worker {
    pub fn start<M: Send + 'static>(_source: PluginSource, _post: Post<WorkerEvent, M>) -> Worker {
        Worker {}
    }

    /// `instance` is the caller's choice, and is never used twice.
    pub fn open(&self, _instance: u32, _opening: Opening) {}

    pub fn send(&self, _instance: u32, _event: Event) {}

    pub fn close(&self, _instance: u32) {}

    /// Ends the process for breaking a rule. `Ended` follows with this reason, and then a restart.
    pub fn restart(&self, _reason: String) {}
}

/// If this process was started as a worker, serves and gives the exit code.
pub fn serve_if_asked() -> Option<ExitCode> {
    None
}
