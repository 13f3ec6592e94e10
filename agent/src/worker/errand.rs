//! Short-lived workers that answer one question, while the caller blocks.

use std::io::{ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use busloom_plugin_api::host::Description;

use super::launch::{self, LOAD_WITHIN};
use super::wire::{self, Incoming, Notice, Purpose};
use super::{Case, Enforcement, Trial};
use crate::catalog::PluginSource;
use crate::clock;

const TRIAL_WITHIN: Duration = Duration::from_secs(60);
const OUT_OF_TURN: &str = "it sent a message out of turn";

/// The error is why the plugin is unfit.
pub fn describe(source: &PluginSource) -> Result<(Description, Enforcement), String> {
    let answer = ask(source, Purpose::Describe, LOAD_WITHIN, "while loading")?;
    let (Notice::Described(description), enforcement) = answer else { return Err(OUT_OF_TURN.into()) };
    description.check()?;
    if description.name != source.name {
        return Err(format!("its descriptor has the name {}, not {}", description.name, source.name));
    }
    Ok((*description, enforcement))
}

/// The error is how the plugin failed.
pub fn put_to_trial(source: &PluginSource, trial: Trial, case: &Case) -> Result<(), String> {
    let (answer, _) = ask(source, Purpose::Try(trial, case.clone()), TRIAL_WITHIN, "during the trial")?;
    if answer == Notice::Passed { Ok(()) } else { Err(OUT_OF_TURN.into()) }
}

/// Why there is no answer.
enum Lapse {
    Ended,
    Hung,
    Said(String),
}

fn ask(
    source: &PluginSource,
    purpose: Purpose,
    limit: Duration,
    when: &str,
) -> Result<(Notice, Enforcement), String> {
    let library = source.copy_library()?;
    let started = launch::prepare(source, library.as_ref(), purpose)
        .and_then(|(mut command, socket)| Ok((command.spawn()?, socket)));
    let (mut child, socket) = started.map_err(|error| format!("cannot start a worker for it: {error}"))?;
    let answer = listen(socket, limit);
    // A process that has closed its socket by dying keeps the status that it died with.
    let _ = child.kill();
    let status = child.wait();
    answer.map_err(|lapse| match lapse {
        Lapse::Ended => format!("it {} {when}", launch::fate(status)),
        Lapse::Hung => format!("it hung for {} s {when}", limit.as_secs()),
        Lapse::Said(cause) => cause,
    })
}

fn listen(mut socket: UnixStream, limit: Duration) -> Result<(Notice, Enforcement), Lapse> {
    let deadline = clock::now() + limit;
    let (mut incoming, mut confined) = (Incoming::default(), None);
    loop {
        while let Some(notice) = incoming.take().map_err(|fault| Lapse::Said(format!("it sent {fault}")))? {
            match (notice, confined.take()) {
                (Notice::Confined(enforcement), None) => confined = Some(enforcement),
                (Notice::Unfit(cause), _) => return Err(Lapse::Said(wire::printable(&cause))),
                (answer, Some(enforcement)) => return Ok((answer, enforcement)),
                (_, None) => return Err(Lapse::Said(OUT_OF_TURN.into())),
            }
        }
        // A time-out of zero cannot be set.
        socket.set_read_timeout(Some(deadline - clock::now())).map_err(|_| Lapse::Hung)?;
        match socket.read(incoming.space()) {
            Ok(count @ 1..) => incoming.filled(count),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(Lapse::Hung),
            _ => return Err(Lapse::Ended),
        }
    }
}
