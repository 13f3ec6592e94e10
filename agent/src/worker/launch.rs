//! Starting a worker process.
//!
//! It gets no environment and three descriptors: its socket as standard input, the library as standard
//! output, and somewhere to print as standard error.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use busloom_plugin_api::host::Description;
use nix::sys::signal::Signal;

use super::Enforcement;
use super::wire::{self, Incoming, Notice, Order};
use crate::catalog::PluginSource;
use crate::clock;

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
    describe: bool,
) -> io::Result<(Command, UnixStream)> {
    let (mut ours, theirs) = UnixStream::pair()?;
    let mut order = Vec::new();
    let load = Order::Load { linked: library.is_none(), sandbox: source.sandbox, describe };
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

/// Has a short-lived worker load the plugin, and blocks meanwhile. The error is why the plugin is unfit.
pub fn describe(source: &PluginSource) -> Result<(Description, Enforcement), String> {
    let library = source.copy_library()?;
    let started = prepare(source, library.as_ref(), true)
        .and_then(|(mut command, socket)| Ok((command.spawn()?, socket)));
    let (mut child, socket) = started.map_err(|error| format!("cannot start a worker for it: {error}"))?;
    let answer = read_description(socket);
    // A process that has closed its socket by dying keeps the status that it died with.
    let _ = child.kill();
    let status = child.wait();
    let (description, enforcement) = answer?.ok_or_else(|| format!("it {} while loading", fate(status)))?;
    description.check()?;
    if description.name != source.name {
        return Err(format!("its descriptor has the name {}, not {}", description.name, source.name));
    }
    Ok((description, enforcement))
}

/// `None` if the worker ends first.
fn read_description(mut socket: UnixStream) -> Result<Option<(Description, Enforcement)>, String> {
    let deadline = clock::now() + LOAD_WITHIN;
    let (mut incoming, mut confined) = (Incoming::default(), None);
    loop {
        while let Some(notice) = incoming.take().map_err(|fault| format!("it sent {fault}"))? {
            match (notice, confined.take()) {
                (Notice::Confined(enforcement), None) => confined = Some(enforcement),
                (Notice::Described(description), Some(enforcement)) => {
                    return Ok(Some((*description, enforcement)));
                }
                (Notice::Unfit(cause), _) => return Err(wire::printable(&cause)),
                _ => return Err("it sent a message out of turn".into()),
            }
        }
        // Setting a time-out of zero fails, which is as good as the time-out itself.
        match socket
            .set_read_timeout(Some(deadline - clock::now()))
            .and_then(|()| socket.read(incoming.space()))
        {
            Ok(0) => return Ok(None),
            Ok(count) => incoming.filled(count),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::ConnectionReset => return Ok(None),
            Err(_) => return Err(format!("it did not load within {} s", LOAD_WITHIN.as_secs())),
        }
    }
}
