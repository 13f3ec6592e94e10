//! `busloom record`: a device's traffic, saved with its timing.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use busloom_plugin_api::Time;
use clap::Args;
use tokio::sync::mpsc;

use super::interrupt::Interrupt;
use super::read::{chosen, clear_to_start};
use super::replay::print_remark;
use super::{ConfigFile, Failure, block_on};
use crate::catalog::Plugin;
use crate::config::{self, DeviceConfig};
use crate::link::{Address, Link, LinkEvent, Packet};
use crate::recording::{Effect, Entry, Header, MAX_DURATION, Seconds, Session};
use crate::{clock, inbox};

/// A timer that fires within this of its time counts as punctual, and needs no line.
const PUNCTUAL: Duration = Duration::from_millis(5);
const STOP_WITHIN: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct Record {
    /// A device of the configuration. Stop the agent first
    device: String,
    #[command(flatten)]
    file: ConfigFile,
    /// The file to write, which must not exist [default: DEVICE.rec]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// How long to record; Ctrl-C ends it earlier
    #[arg(long, default_value = "60s", value_parser = super::duration)]
    duration: Duration,
    /// Print a line of JSON for each event
    #[arg(long)]
    json: bool,
    /// Go ahead even where starting the driver may change a setpoint
    #[arg(short, long)]
    yes: bool,
}

pub fn run(arguments: Record) -> Result<(), Failure> {
    let config = config::load(&arguments.file.config).map_err(Failure::usage)?;
    let device = chosen(&config, &[arguments.device])?[0];
    let (key, plugin) = (&device.key, &config.plugins[&device.driver]);
    if arguments.duration + STOP_WITHIN * 2 > MAX_DURATION {
        return Err(Failure::usage("a recording must be shorter than 7 days."));
    }
    clear_to_start(&config, &[device], arguments.yes)?;
    let path = arguments.output.unwrap_or_else(|| format!("{key}.rec").into());
    block_on(async {
        let mut interrupt = Interrupt::listen()?;
        let mut recorder = Recorder::start(device, plugin, &path, arguments.json).await?;
        let span = humantime::format_duration(arguments.duration);
        eprintln!("Recording {key} to {} for {span}. Ctrl-C ends it earlier.", path.display());
        let recorded = recorder.record(arguments.duration, &mut interrupt).await;
        recorder.link.close().await;
        recorded?;
        if !recorder.heard {
            eprintln!("warning: nothing at all arrived from {}.", device.link.address);
        }
        eprintln!("Saved. `busloom replay {}` decodes it again.", path.display());
        Ok(())
    })
}

struct Recorder {
    header: Header,
    session: Session,
    link: Link,
    events: mpsc::Receiver<LinkEvent>,
    file: File,
    /// The first failure to write or print. The driver must still get to stop in order.
    failure: Option<Failure>,
    began: Time,
    json: bool,
    heard: bool,
    done: bool,
}

impl Recorder {
    /// Makes the file only once the link is open.
    async fn start(
        device: &DeviceConfig,
        plugin: &Plugin,
        path: &Path,
        json: bool,
    ) -> Result<Recorder, Failure> {
        let line = device.link.line;
        let header = Header {
            driver: device.driver.clone(),
            driver_version: plugin.description.version.clone(),
            link: match device.link.address {
                Address::Serial(_) => format!("serial {line}"),
                Address::Tcp { .. } => "tcp".into(),
                Address::Rfc2217 { .. } => format!("rfc2217 {line}"),
                Address::Can(_) => format!("can {}", line.bit_rate),
                Address::Slcan(_) => format!("slcan {}", line.bit_rate),
            },
            interval_ms: device.interval.as_millis().try_into().unwrap_or(u32::MAX),
            options: device.options.clone(),
            started: clock::wall_clock(),
        };
        let began = clock::now();
        let session = Session::open(&plugin.source, &header)?;
        let (post, mut events) = inbox::single();
        let link = Link::start(device.link.clone(), post);
        if let Some(LinkEvent::Failed(reason)) = events.recv().await {
            return Err(format!("{}: {reason}", device.key).into());
        }
        let file = File::create_new(path).map_err(|error| {
            let cause =
                if error.kind() == ErrorKind::AlreadyExists { "it exists".into() } else { error.to_string() };
            Failure::usage(format!(
                "cannot write {}: {cause}. Choose another file with --output.",
                path.display()
            ))
        })?;
        Ok(Recorder {
            header,
            session,
            link,
            events,
            file,
            failure: None,
            began,
            json,
            heard: false,
            done: false,
        })
    }

    async fn record(&mut self, duration: Duration, interrupt: &mut Interrupt) -> Result<(), Failure> {
        self.save(self.header.to_string());
        self.advance(Some(Entry::Up))?;
        tokio::select! {
            () = interrupt.wait() => {}
            served = self.serve(duration) => served?,
        }
        self.advance(Some(Entry::Stop))?;
        let failure = self.failure.take();
        self.serve(STOP_WITHIN).await?;
        self.advance(Some(Entry::End))?;
        failure.or(self.failure.take()).map_or(Ok(()), Err)
    }

    async fn serve(&mut self, span: Duration) -> Result<(), String> {
        let end = clock::now() + span;
        while !self.done && self.failure.is_none() && clock::now() < end {
            let timer = self.session.timer().map_or(Time::NEVER, |at| self.began + at);
            let event = tokio::select! {
                biased;
                event = self.events.recv() => event,
                () = clock::sleep_until(timer.min(end)) => None,
            };
            self.advance(event.and_then(entry_for))?;
        }
        Ok(())
    }

    /// Brings the driver up to the present, and gives it `entry`.
    fn advance(&mut self, entry: Option<Entry>) -> Result<(), String> {
        let now = clock::now() - self.began;
        let mut effects = Vec::new();
        if let Some(due) = self.session.timer().filter(|due| *due + PUNCTUAL < now) {
            self.apply(now, Entry::Late(now - due))?;
        }
        while self.session.wake(now, &mut effects)? {
            self.carry_out(&mut effects);
        }
        entry.map_or(Ok(()), |entry| self.apply(now, entry))
    }

    fn apply(&mut self, now: Duration, entry: Entry) -> Result<(), String> {
        self.heard |= matches!(entry, Entry::Received(_));
        // Saved first, so that the file holds whatever crashes the driver.
        self.save(format!("{} {entry}\n", Seconds(now)));
        let mut effects = Vec::new();
        let applied = self.session.apply(now, entry, &mut effects);
        self.carry_out(&mut effects);
        applied
    }

    fn carry_out(&mut self, effects: &mut Vec<(Duration, Effect)>) {
        for (at, effect) in effects.drain(..) {
            match effect {
                Effect::Send(packet) => {
                    self.link.send_packet(packet.clone());
                    self.save(format!("{} {}\n", Seconds(at), Entry::Sent(packet)));
                }
                Effect::Reconnect => self.link.reconnect(),
                Effect::Done => self.done = true,
                Effect::Remark(remark) => {
                    let printed = print_remark(&self.header, at, &remark, self.json);
                    self.failure = self.failure.take().or(printed.err());
                }
            }
        }
    }

    fn save(&mut self, text: String) {
        if let Err(error) = self.file.write_all(text.as_bytes()) {
            self.failure.get_or_insert(format!("cannot write the recording: {error}").into());
        }
    }
}

fn entry_for(event: LinkEvent) -> Option<Entry> {
    match event {
        LinkEvent::Up => Some(Entry::Up),
        LinkEvent::Down => Some(Entry::Down),
        LinkEvent::Bytes(bytes) => Some(Entry::Received(Packet::Bytes(bytes))),
        LinkEvent::Frame(frame) => Some(Entry::Received(Packet::Frame(frame))),
        LinkEvent::Failed(reason) | LinkEvent::Trouble(reason) => {
            tracing::warn!("{reason}");
            None
        }
    }
}
