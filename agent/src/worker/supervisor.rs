//! The task that keeps one plugin's process running, and believes nothing that it sends.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::pin::pin;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::Time;
use busloom_plugin_api::host::Action;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::process::{Child, ChildStderr, Command};
use tokio::time::{Instant, sleep, timeout};

use super::allowance::{ACTION_COST, Allowance};
use super::launch::{self, LOAD_WITHIN};
use super::outbox::Outbox;
use super::printed::Printed;
use super::wire::{self, Incoming, Notice, Order, Purpose};
use super::{Enforcement, WorkerEvent};
use crate::backoff::Backoff;
use crate::catalog::PluginSource;
use crate::clock;
use crate::inbox::Post;

/// A worker that has been silent for this long is pinged, and has hung unless it answers in time.
const PING_AFTER: Duration = Duration::from_secs(4);
const ANSWER_WITHIN: Duration = Duration::from_secs(5);
/// A worker runs on while the agent is frozen. What it sent this long ago must not reach the wire now:
/// a write would be late, and a mere read can restart hardware whose watchdog has tripped meanwhile.
const STALE_AFTER: Duration = Duration::from_secs(5);
/// How soon a full socket is tried again, if the worker sends nothing meanwhile.
const RETRY_WRITE: Duration = Duration::from_millis(5);
const RESTART: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(30));
/// A process that lasted this long was no part of a crash loop.
const STABLE_AFTER: Duration = Duration::from_secs(30);
/// How often the time zone is looked up again, for daylight saving time.
const OFFSET_EVERY: Duration = Duration::from_secs(60);

pub async fn supervise<M>(source: PluginSource, outbox: Arc<Outbox>, post: Post<WorkerEvent, M>) {
    let mut backoff = RESTART;
    // Kept once it has loaded, so that a restart runs the same code whatever has become of the file.
    let mut library = None;
    let mut printed = Printed::default();
    loop {
        let began = clock::now();
        let reason = match Process::start(&source, &mut library, &outbox, &post, &mut printed) {
            Ok(mut process) => {
                let reason = process.run().await;
                library.take_if(|_| matches!(process.phase, Phase::Unfit));
                reason
            }
            Err(cause) => format!("it cannot start: {cause}"),
        };
        post.send(WorkerEvent::Ended { reason }).await;
        if clock::now() - began > STABLE_AFTER {
            backoff.reset();
        }
        sleep(backoff.pause()).await;
    }
}

enum Phase {
    Starting,
    Loading(Enforcement),
    Unfit,
    Serving,
}

struct Process<'a, M> {
    name: &'a str,
    outbox: &'a Outbox,
    post: &'a Post<WorkerEvent, M>,
    printed: &'a mut Printed,
    child: Child,
    socket: UnixStream,
    /// The same socket, watched for reading only: otherwise the agent would wake whenever the worker reads.
    reader: pipe::Receiver,
    output: Option<ChildStderr>,
    phase: Phase,
    incoming: Incoming,
    allowance: Allowance,
    heard: Time,
    pinged: bool,
    offset_due: Time,
}

impl<'a, M> Process<'a, M> {
    fn start(
        source: &'a PluginSource,
        library: &mut Option<File>,
        outbox: &'a Outbox,
        post: &'a Post<WorkerEvent, M>,
        printed: &'a mut Printed,
    ) -> Result<Self, String> {
        if library.is_none() {
            *library = source.copy_library()?;
        }
        let spawn = || -> io::Result<_> {
            let (command, socket) = launch::prepare(source, library.as_ref(), Purpose::Serve)?;
            socket.set_nonblocking(true)?;
            let reader = pipe::Receiver::from_owned_fd_unchecked(socket.try_clone()?.into())?;
            Ok((Command::from(command).stderr(Stdio::piped()).kill_on_drop(true).spawn()?, socket, reader))
        };
        let (mut child, socket, reader) = spawn().map_err(|error| error.to_string())?;
        Ok(Process {
            name: &source.name,
            outbox,
            post,
            printed,
            output: child.stderr.take(),
            child,
            socket,
            reader,
            phase: Phase::Starting,
            incoming: Incoming::default(),
            allowance: Allowance::default(),
            heard: clock::now(),
            pinged: false,
            offset_due: Time::ZERO,
        })
    }

    /// Serves until the process is gone, and says why it is.
    async fn run(&mut self) -> String {
        let verdict = self.converse().await;
        self.outbox.reset(false);
        let _ = self.child.start_kill();
        // A process that is stuck in the kernel must not hold up its successor.
        let status = timeout(Duration::from_secs(1), self.child.wait()).await;
        if let Err(reason) = verdict {
            return reason;
        }
        let mut text = [0; 512];
        while let Ok(count @ 1..) =
            timeout(Duration::from_millis(20), read(&mut self.output, &mut text)).await
            && self.note_printed(&text[..count]).is_ok()
        {}
        let fate = launch::fate(status.unwrap_or_else(|late| Err(late.into())));
        format!("it {fate}{}", self.printed.last_words(clock::now()))
    }

    /// Returns when the process closes its socket, or with the rule that it broke.
    async fn converse(&mut self) -> Result<(), String> {
        let mut watchdog = pin!(sleep(LOAD_WITHIN));
        let mut text = [0; 512];
        loop {
            let mut deaf = false;
            let (written, waiting) = self.outbox.flush(|bytes| {
                let written = (&self.socket).write(bytes);
                deaf = written.as_ref().is_err_and(|error| error.kind() != ErrorKind::WouldBlock);
                written.unwrap_or(0)
            })?;
            if deaf {
                return Ok(());
            }
            self.allowance.earn(written);
            tokio::select! {
                // An answer that has arrived counts before the watchdog, however late the agent looks.
                biased;
                count = self.reader.read(self.incoming.space()) => match count {
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Ok(0) | Err(_) => return Ok(()),
                    Ok(count) => {
                        let was_serving = matches!(self.phase, Phase::Serving);
                        self.receive(count).await?;
                        if !was_serving && matches!(self.phase, Phase::Serving) {
                            watchdog.as_mut().reset(Instant::now() + PING_AFTER);
                        }
                    }
                },
                () = self.outbox.changed.notified() => {}
                () = async { sleep(RETRY_WRITE).await }, if waiting > 0 => {}
                () = &mut watchdog => watchdog.as_mut().reset(Instant::now() + self.watch()?),
                count = read(&mut self.output, &mut text) => self.note_printed(&text[..count])?,
            }
        }
    }

    /// Looks whether the process is alive, and says when to look again.
    fn watch(&mut self) -> Result<Duration, String> {
        if !matches!(self.phase, Phase::Serving) {
            return Err(format!("it did not load within {} s", LOAD_WITHIN.as_secs()));
        }
        let now = clock::now();
        if self.pinged {
            return Err(format!("it hung: no sign of life for {} s", (PING_AFTER + ANSWER_WITHIN).as_secs()));
        }
        self.tell_offset(now);
        if now - self.heard < PING_AFTER {
            return Ok(self.heard + PING_AFTER - now);
        }
        self.outbox.push(&Order::Ping);
        self.pinged = true;
        Ok(ANSWER_WITHIN)
    }

    fn tell_offset(&mut self, now: Time) {
        if now >= self.offset_due {
            self.offset_due = now + OFFSET_EVERY;
            self.outbox.push(&Order::UtcOffset(clock::wall_clock().utc_offset_s));
        }
    }

    fn spend(&mut self, bytes: usize) -> Result<(), String> {
        let within = self.allowance.spend(clock::now(), self.outbox.instance_count(), bytes);
        if within { Ok(()) } else { Err("it flooded the agent".into()) }
    }

    fn note_printed(&mut self, bytes: &[u8]) -> Result<(), String> {
        if !bytes.is_empty() {
            self.printed.note(clock::now(), self.name, bytes);
        }
        self.spend(bytes.len() + ACTION_COST)
    }

    async fn receive(&mut self, count: usize) -> Result<(), String> {
        self.incoming.filled(count);
        let mut cost = count;
        while let Some(notice) = self.incoming.take().map_err(|fault| format!("it sent {fault}"))? {
            cost += ACTION_COST * if let Notice::Acted { actions, .. } = &notice { actions.len() } else { 1 };
            if let Some(event) = self.judge(notice)? {
                self.post.send(event).await;
            }
            (self.heard, self.pinged) = (clock::now(), false);
        }
        self.spend(cost)
    }

    fn judge(&mut self, notice: Notice) -> Result<Option<WorkerEvent>, String> {
        Ok(match (&self.phase, notice) {
            (Phase::Serving, Notice::Pong) => None,
            // Just closed, or made up.
            (Phase::Serving, Notice::Acted { instance, .. } | Notice::Broken { instance, .. })
                if !self.outbox.is_open(instance) =>
            {
                None
            }
            (Phase::Serving, Notice::Acted { instance, at, .. }) if clock::now() - at > STALE_AFTER => {
                Some(self.broken(instance, "the agent was held up, so what the driver did is out of date"))
            }
            (Phase::Serving, Notice::Acted { instance, mut actions, .. }) => {
                Some(match actions.iter_mut().try_for_each(Action::check) {
                    Ok(()) => WorkerEvent::Acted { instance, actions },
                    Err(rule) => self.broken(instance, &format!("the driver broke a rule: {rule}")),
                })
            }
            (Phase::Serving, Notice::Broken { instance, reason }) => Some(self.broken(instance, &reason)),
            (Phase::Starting, Notice::Confined(enforcement)) => {
                self.phase = Phase::Loading(enforcement);
                None
            }
            (Phase::Loading(enforcement), Notice::Loaded) => {
                let (pid, enforcement) = (self.child.id().unwrap_or(0), enforcement.clone());
                self.phase = Phase::Serving;
                self.outbox.reset(true);
                self.tell_offset(clock::now());
                Some(WorkerEvent::Ready { pid, enforcement })
            }
            (Phase::Loading(_), Notice::Unfit(cause)) => {
                self.phase = Phase::Unfit;
                return Err(format!("it does not load: {}", wire::printable(&cause)));
            }
            _ => return Err("it sent a message out of turn".into()),
        })
    }

    fn broken(&self, instance: u32, reason: &str) -> WorkerEvent {
        self.outbox.push(&Order::Close { instance });
        WorkerEvent::Broken { instance, reason: wire::printable(reason) }
    }
}

/// Gives 0 once at the pipe's end, and then waits for ever.
async fn read(pipe: &mut Option<ChildStderr>, text: &mut [u8]) -> usize {
    let Some(open) = pipe else { return std::future::pending().await };
    let count = open.read(text).await.unwrap_or(0);
    pipe.take_if(|_| count == 0);
    count
}
