//! The conversation: find the interface and an inverter, then poll until either is gone.

mod controls;
mod interface;
mod outbox;
mod schedule;
mod system;
mod unit;
mod writes;

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::{Cause, Command, Context, Driver, Input, Outcome, Polling, Setup, Time};
use serde::Deserialize;

use self::controls::Commanded;
use self::interface::Interface;
use self::outbox::Outbox;
use self::schedule::{Job, Pace, Schedule};
use self::system::System;
use self::unit::Unit;
use crate::info::Version;
use crate::winmon;

const RETRY: Duration = Duration::from_millis(500);
/// After a reset the interface listens to the bus for some hundred milliseconds.
const RESET_TIME: Duration = Duration::from_secs(1);
/// After this many unanswered requests in a row, it is time to ask what is still there.
const MISSES: u32 = 6;
const HANDOVER: Duration = Duration::from_millis(5);

const NO_INTERFACE: &str = "no answer from an MK2 or MK3 interface. It draws its power from the inverter: \
    check that the inverter is switched on and awake, the RJ45 cable, the port, and for an MK2.2 the DTR line.";
const ONLY_JUNK: &str = "bytes arrive, but no frame of an MK2 or MK3 interface. Check that this is the right \
    port, that it runs at 2400 baud, and that no other program uses it.";
const NO_INVERTER: &str = "the interface answers, but no inverter does. Check that the inverter is switched \
    on, and that the RJ45 cable is a straight one in a VE.Bus socket.";
const NINE_BIT: &str = "the interface is in 9-bit mode, as it found no VE.Bus inverter when it got power, and \
    a reset has not helped. Check that the inverter is a VE.Bus model, switched on and connected.";

#[derive(Deserialize)]
struct Options {
    #[serde(default)]
    panel_frames: bool,
}

pub struct VeBus {
    interval: Duration,
    panel_frames: bool,
    commanded: Commanded,
}

impl Driver for VeBus {
    fn new(setup: &Setup) -> Result<Self, String> {
        let Options { panel_frames } = setup.options()?;
        Ok(VeBus { interval: setup.interval(), panel_frames, commanded: Commanded::default() })
    }

    async fn run(&mut self, cx: &Context) {
        // Retries do not wait for a long interval.
        let mut polling = Polling::new(Duration::ZERO, RETRY);
        loop {
            let mut interface = Interface::new(cx);
            match connect(cx, &mut interface).await {
                Ok(version) => {
                    polling.answered(cx.now());
                    Connection::new(cx, self, interface, version).serve().await;
                }
                Err(reason) => {
                    polling.missed(cx, reason);
                    refuse_until(cx, polling.due(), reason).await;
                }
            }
        }
    }
}

/// Gets an answer from the first unit, or says what is missing.
async fn connect(cx: &Context, interface: &mut Interface) -> Result<Version, &'static str> {
    let Some(version) = interface.version().await else {
        return Err(if interface.heard_junk { ONLY_JUNK } else { NO_INTERFACE });
    };
    if version.mode == Version::NINE_BIT {
        interface.send(b'R', &[]).await;
        cx.sleep(RESET_TIME).await;
        return Err(NINE_BIT);
    }
    let request = [winmon::RAM_INFO, 0, 0];
    if interface.winmon(0, &request).await.is_none() {
        interface.has_slots = false;
        interface.winmon(0, &request).await.ok_or(NO_INVERTER)?;
        // The inverter may just have woken between the two.
        interface.has_slots = true;
        interface.has_slots = interface.winmon(0, &request).await.is_some();
    }
    (interface.restarted, interface.disturbed) = (false, false);
    Ok(version)
}

async fn refuse_until(cx: &Context, deadline: Time, reason: &str) {
    while cx.now() < deadline {
        if let Input::Command(command) = cx.next(deadline).await {
            command.finish(Outcome::refused(reason));
        }
    }
}

/// All that is known of the system for as long as it keeps answering.
struct Connection<'a> {
    cx: &'a Context,
    commanded: &'a mut Commanded,
    panel_frames: bool,
    interface: Interface,
    version: Version,
    outbox: Outbox,
    pace: Pace,
    schedule: Schedule,
    system: System,
    /// By address.
    units: BTreeMap<u8, Unit>,
}

impl<'a> Connection<'a> {
    fn new(cx: &'a Context, driver: &'a mut VeBus, interface: Interface, version: Version) -> Self {
        // Unlike the limit, it cannot be checked against the unit, and anything may have happened meanwhile.
        driver.commanded.mode = None;
        Connection {
            cx,
            commanded: &mut driver.commanded,
            panel_frames: driver.panel_frames,
            interface,
            version,
            outbox: Outbox::new(cx),
            pace: Pace { interval: driver.interval, units: 1 },
            schedule: Schedule::default(),
            system: System::default(),
            units: BTreeMap::from([(0, Unit::default())]),
        }
    }

    /// Makes one request at a time, with a look for a command before each.
    async fn serve(&mut self) {
        self.identify();
        while !self.interface.restarted && self.interface.misses < MISSES {
            if std::mem::take(&mut self.interface.disturbed) {
                self.system.forwarding = false;
                self.units.values_mut().for_each(Unit::doubt_scales);
            }
            if let Some(command) = self.cx.command() {
                self.obey(command).await;
            }
            match self.next_job() {
                Some(job) => self.perform(job).await,
                None => self.idle().await,
            }
        }
    }

    /// The agent hands over a command that waited behind a refresh only once that has ended. It gets a
    /// moment to do so, or a poll would go first.
    async fn obey(&mut self, command: Command) {
        let was_refresh = command.cause == Cause::Refresh;
        self.execute(command).await;
        if was_refresh {
            self.cx.idle_until(self.cx.now() + HANDOVER).await;
            if let Some(command) = self.cx.command() {
                self.execute(command).await;
            }
        }
    }

    async fn idle(&mut self) {
        let until = self.schedule.next_cycle;
        // What was read between the measurements goes out with the next ones, unless those are far off.
        if until - self.cx.now() > Duration::from_secs(1) {
            self.outbox.flush();
        }
        match self.cx.next(until).await {
            Input::Bytes(bytes) => self.interface.overhear(&bytes),
            Input::Command(command) => self.obey(command).await,
            _ => {}
        }
    }

    async fn perform(&mut self, job: Job) {
        // Setting the address is a request of its own, so a command gets its chance after it.
        if let Some(address) = job.address().filter(|address| self.interface.address != Some(*address)) {
            if self.interface.select(address).await.is_none() {
                self.interface.misses += 1;
                return self.mute(address);
            }
            if let Some(command) = self.cx.command() {
                self.obey(command).await;
            }
        }
        match job {
            Job::Dc => self.read_dc().await,
            Job::Ac(phase) => self.read_ac(phase).await,
            Job::Leds => self.read_leds().await,
            Job::MasterLed => _ = self.read_master_led().await,
            Job::Standby => self.keep_standby().await,
            Job::ForwardPanel => self.forward_panel_frames().await,
            Job::Discover(address) => self.discover(address).await,
            Job::Report => self.report(),
            Job::Unit(address, task) => _ = self.work(address, task).await,
        }
    }
}
