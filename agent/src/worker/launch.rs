//! Starting a worker process.
//!
//! It gets no environment and three descriptors: its socket as standard input, the library as standard
//! output, and somewhere to print as standard error.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::signal::Signal;

use super::wire::{self, Order, Purpose};
use crate::catalog::PluginSource;

pub const ARGUMENT: &str = "worker";
pub const LOAD_WITHIN: Duration = Duration::from_secs(10);

static THIS_PROGRAM_SERVES: AtomicBool = AtomicBool::new(false);

pub fn note_that_this_program_serves() {
    THIS_PROGRAM_SERVES.store(true, Ordering::Relaxed);
}

/// Where the `busloom` program is. A test that links this library finds it in the folder above its own.
pub fn program() -> PathBuf {
    let this = std::env::current_exe().unwrap_or_default();
    if THIS_PROGRAM_SERVES.load(Ordering::Relaxed) { this } else { this.with_file_name("../busloom") }
}

/// The command for a worker, and the socket on which its first order already waits.
pub fn prepare(
    source: &PluginSource,
    library: Option<&File>,
    purpose: Purpose,
) -> io::Result<(Command, UnixStream)> {
    let (mut ours, theirs) = UnixStream::pair()?;
    let mut order = Vec::new();
    let load = Order::Load { linked: library.is_none(), sandbox: source.sandbox, purpose };
    wire::encode(&load, &mut order).map_err(io::Error::other)?;
    ours.write_all(&order)?;
    // The link in /proc leads to the running executable even after an upgrade has replaced the file.
    let serves = THIS_PROGRAM_SERVES.load(Ordering::Relaxed);
    let mut command = Command::new(if serves { "/proc/self/exe".into() } else { program() });
    command.arg0("busloom").args([ARGUMENT, &source.name]).env_clear();
    command.stdin(OwnedFd::from(theirs)).stderr(Stdio::null());
    command.stdout(library.map(File::try_clone).transpose()?.map_or_else(Stdio::null, Stdio::from));
    Ok((command, ours))
}

/// How a process ended, as the predicate of a sentence.
pub fn fate(status: io::Result<ExitStatus>) -> String {
    let Ok(status) = status else { return "ended".into() };
    match status.signal().map(Signal::try_from) {
        Some(Ok(Signal::SIGKILL)) => "was killed (SIGKILL)".into(),
        Some(Ok(signal)) => format!("crashed ({signal})"),
        _ => format!("ended ({status})"),
    }
}
