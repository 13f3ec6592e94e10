//! One link with its drivers and a device, and the clock that they share.

mod events;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::wire::Wire;
use super::{DeviceView, Direction, Packet, Record, Transmission};
use crate::host::{Bus, Description, Event, Instance, Loaded, Opening, Side, Write};
use crate::time::millis;
use crate::{CanFrame, Cause, Descriptor, Outcome, Time, Value, WallClock};

/// Names an instance on a [`Bench`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(usize);

struct Party {
    side: Side,
    instance: Option<Instance>,
    record: Record,
    linked: bool,
}

type Script = Box<dyn FnMut(&Packet) -> Vec<Packet>>;

/// A link on virtual time. Add every driver before the first `run`, so that each knows that it shares.
///
/// Where a method takes a `key`, `module_3/dc_voltage` names an entity of a child device.
pub struct Bench {
    plugin: Loaded,
    description: Description,
    link_id: u64,
    link_open: bool,
    /// Some party may not know yet whether its link is open.
    links_changed: bool,
    tcp: bool,
    now: Time,
    /// The calendar at the clock's start.
    epoch: WallClock,
    parties: Vec<Party>,
    /// The places in `parties` of the living drivers and probes.
    drivers: Vec<usize>,
    /// The same for the simulators.
    simulators: Vec<usize>,
    /// The earliest timer of any party.
    next_timer: Time,
    script: Option<Script>,
    wire: Wire,
    bus: Bus<usize>,
    pending: VecDeque<(usize, Event)>,
    commands: u64,
}

impl Bench {
    /// An open link that takes no time, with nothing on it yet.
    pub fn new(descriptor: Descriptor) -> Bench {
        Bench::of(Loaded::linked(descriptor).unwrap_or_else(|fault| panic!("bad plugin: {fault}")))
    }

    /// The same for a plugin that came from a library.
    pub fn of(plugin: Loaded) -> Bench {
        static LINKS: AtomicU64 = AtomicU64::new(0);
        Bench {
            plugin,
            description: plugin.describe().unwrap_or_else(|fault| panic!("bad plugin: {fault}")),
            link_id: LINKS.fetch_add(1, Ordering::Relaxed),
            link_open: true,
            links_changed: false,
            tcp: false,
            // Like a real clock, it does not start at zero.
            now: Time::ZERO + Duration::from_secs(1000),
            epoch: WallClock { unix_ms: 1_800_000_000_000, utc_offset_s: 0 },
            parties: Vec::new(),
            drivers: Vec::new(),
            simulators: Vec::new(),
            next_timer: Time::NEVER,
            script: None,
            wire: Wire::default(),
            bus: Bus::default(),
            pending: VecDeque::new(),
            commands: 0,
        }
    }

    /// Bytes arrive one by one, and frames in turn, at the plugin's bit rate.
    #[must_use]
    pub fn paced(mut self) -> Bench {
        self.wire.pace = Some(self.description.line);
        self
    }

    /// The drivers are told that the link is TCP.
    #[must_use]
    pub fn tcp(mut self) -> Bench {
        self.tcp = true;
        self
    }

    /// Sets the calendar as of now.
    pub fn set_wall_clock(&mut self, clock: WallClock) {
        self.epoch = WallClock { unix_ms: clock.unix_ms - (self.now.as_micros() / 1000) as i64, ..clock };
    }

    /// Adds a driver with these JSON options, their fallbacks and the plugin's own interval.
    pub fn drive(&mut self, options: &str) -> Handle {
        self.drive_every(Duration::from_millis(self.description.interval_ms.into()), options)
    }

    /// Adds a driver with this interval.
    pub fn drive_every(&mut self, interval: Duration, options: &str) -> Handle {
        let mut options: serde_json::Map<_, _> =
            serde_json::from_str(options).expect("options are a JSON object");
        for option in &self.description.options {
            if let Ok(fallback) = serde_json::from_str(&option.fallback) {
                options.entry(&option.name).or_insert(fallback);
            }
        }
        self.open(Side::Driver, interval, &serde_json::Value::from(options).to_string())
    }

    /// Adds the plugin's simulator with these JSON options.
    pub fn simulate(&mut self, options: &str) -> Handle {
        self.open(Side::Simulator, Duration::ZERO, options)
    }

    /// Adds the plugin's probe at the stage `listen`, `ask` or `search`.
    pub fn probe(&mut self, stage: &str) -> Handle {
        self.open(Side::Probe, Duration::ZERO, &format!(r#"{{"stage":"{stage}"}}"#))
    }

    fn open(&mut self, side: Side, interval: Duration, options: &str) -> Handle {
        let opening =
            Opening { side, options: options.into(), interval_ms: millis(interval), link_id: self.link_id };
        let instance = Instance::open(&self.plugin, &opening).unwrap_or_else(|fault| panic!("{fault}"));
        self.parties.push(Party {
            side,
            instance: Some(instance),
            record: Record::new(interval),
            linked: false,
        });
        self.links_changed = true;
        self.count_parties();
        Handle(self.parties.len() - 1)
    }

    /// Ends an instance without a word, like `kill -9` or a device that loses power.
    pub fn kill(&mut self, handle: Handle) {
        self.parties[handle.0].instance = None;
        self.count_parties();
        self.bus.release(handle.0);
    }

    /// Asks an instance to stop, and panics unless it is done within 2 s.
    pub fn stop(&mut self, handle: Handle) {
        self.settle();
        self.pending.push_back((handle.0, Event::Stop));
        assert!(self.run_until(Duration::from_secs(2), |bench| bench.record(handle).done), "it did not stop");
        self.kill(handle);
    }

    /// Answers each packet that a driver sends, at once, in place of any earlier script.
    pub fn script(&mut self, script: impl FnMut(&Packet) -> Vec<Packet> + 'static) {
        self.script = Some(Box::new(script));
    }

    /// A [`script`](Self::script) for bytes. An empty answer is silence.
    pub fn respond(&mut self, mut respond: impl FnMut(&[u8]) -> Vec<u8> + 'static) {
        self.script(move |packet| {
            let Packet::Bytes(request) = packet else { return Vec::new() };
            Some(respond(request))
                .filter(|answer| !answer.is_empty())
                .map(Packet::Bytes)
                .into_iter()
                .collect()
        });
    }

    /// Changes or drops each packet on its way, in place of any earlier tampering.
    pub fn tamper(&mut self, tamper: impl FnMut(Direction, Packet) -> Option<Packet> + 'static) {
        self.wire.tamper = Some(Box::new(tamper));
    }

    /// Opens or closes the link for the drivers. The simulator does not notice.
    pub fn set_link(&mut self, open: bool) {
        (self.link_open, self.links_changed) = (open, true);
        self.settle();
    }

    /// Sends bytes to the drivers.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.inject(Direction::ToDriver, Packet::Bytes(bytes.to_vec()));
    }

    /// Sends a CAN frame to the drivers.
    pub fn feed_frame(&mut self, frame: CanFrame) {
        self.inject(Direction::ToDriver, Packet::Frame(frame));
    }

    /// Puts a packet on the wire.
    pub fn inject(&mut self, direction: Direction, packet: Packet) {
        self.settle();
        self.transmit(direction, packet);
        self.settle();
    }

    /// Lets this much time pass.
    pub fn run(&mut self, span: Duration) {
        self.run_until(span, |_| false);
    }

    /// Lets time pass until `reached` is true, at most for `limit`, and says whether it was reached.
    pub fn run_until(&mut self, limit: Duration, mut reached: impl FnMut(&Bench) -> bool) -> bool {
        let end = self.now + limit;
        loop {
            self.settle();
            if reached(self) {
                return true;
            }
            if self.now >= end {
                return false;
            }
            self.now = self.wire.next_arrival().min(self.next_timer).min(end);
        }
    }

    /// Gives a user's command, a choice by its code, and runs until it has its result. Unlike the agent,
    /// the bench does not check it first.
    pub fn command(&mut self, handle: Handle, key: &str, value: impl Into<Value>) -> Outcome {
        self.begin_command(handle, key, value, Cause::User);
        self.outcome(handle)
    }

    /// Gives a command and lets no time pass.
    pub fn begin_command(&mut self, handle: Handle, key: &str, value: impl Into<Value>, cause: Cause) {
        self.settle();
        self.commands += 1;
        let record = &mut self.parties[handle.0].record;
        assert!(record.open_command.replace(self.commands).is_none(), "a command is still open");
        let (child, key) = key.split_once('/').unwrap_or(("", key));
        let (child, key, expires) = (child.into(), key.into(), self.now + Write::BEGIN_WITHIN);
        let write = Write { id: self.commands, cause, expires, child, key, value: value.into() };
        self.pending.push_back((handle.0, Event::Command(write)));
        self.settle();
    }

    /// Runs until the command that was begun has its result.
    pub fn outcome(&mut self, handle: Handle) -> Outcome {
        self.run_until(Write::FINISH_WITHIN, |bench| bench.record(handle).open_command.is_none());
        self.parties[handle.0].record.outcome.take().expect("the command got no result in time")
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// All that an instance has said.
    pub fn record(&self, handle: Handle) -> &Record {
        &self.parties[handle.0].record
    }

    /// The configured device.
    pub fn device(&self, handle: Handle) -> &DeviceView {
        &self.record(handle).devices[""]
    }

    /// Whether the configured device (`""`) or a child counts as online now.
    pub fn is_online(&self, handle: Handle, child: &str) -> bool {
        self.record(handle).devices.get(child).is_some_and(|device| device.is_online(self.now))
    }

    /// The value as it would be published now: rounded, in words, and null if it is stale or unknown.
    pub fn value(&self, handle: Handle, key: &str) -> Value {
        let (child, key) = key.split_once('/').unwrap_or(("", key));
        self.record(handle).devices.get(child).map_or(Value::Null, |device| device.value(self.now, key))
    }

    /// All that was put on the wire.
    pub fn traffic(&self) -> &[Transmission] {
        &self.wire.log
    }

    /// The bytes of each `send` of the drivers.
    pub fn sent(&self) -> Vec<&[u8]> {
        let sent = self.wire.log.iter().filter(|sent| sent.direction == Direction::ToDevice);
        sent.filter_map(|sent| if let Packet::Bytes(bytes) = &sent.packet { Some(&bytes[..]) } else { None })
            .collect()
    }

    /// The frames that the drivers sent, with their times.
    pub fn sent_frames(&self) -> Vec<(Time, CanFrame)> {
        let sent = self.wire.log.iter().filter(|sent| sent.direction == Direction::ToDevice);
        sent.filter_map(
            |sent| if let Packet::Frame(frame) = sent.packet { Some((sent.at, frame)) } else { None },
        )
        .collect()
    }

    /// On a paced link, how often one end began to send bytes while the other was still sending.
    pub fn collisions(&self) -> usize {
        self.wire.collisions
    }

    /// The plugin's descriptor.
    pub fn description(&self) -> &Description {
        &self.description
    }
}
