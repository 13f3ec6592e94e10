//! A configured device with its children: all that the agent knows and decides about it, without I/O.

use busloom_plugin_api::host::{Action, Declaration, Write};
use busloom_plugin_api::{Level, Outcome, Status, Time};

use crate::config::DeviceConfig;
use crate::control::{Closed, Control, Request, Target, Verdict, access};
use crate::device::{Device, Presence};
use crate::log::Once;

pub const MAX_CHILDREN: usize = 256;
/// The memory that the declarations of a configured device and its children may take.
const MAX_WEIGHT: usize = 16 << 20;

#[derive(Debug)]
pub struct Equipment {
    pub config: DeviceConfig,
    /// The configured device, then its children.
    pub devices: Vec<Device>,
    pub control: Control,
    /// Whether anything has come over the link since the last report.
    pub heard_bytes: bool,
    /// Set when a device gets a new reason to be offline, for whoever reports on that to clear.
    pub presence_changed: bool,
    said: Once,
    /// Apart from `said`, so that a storm of commands cannot crowd out other lines.
    verdicts_said: Once,
    /// Bounds the lines about a device that comes and goes.
    flaps: (Once, u32),
}

impl Equipment {
    pub fn new(config: DeviceConfig, control: Control) -> Equipment {
        let (said, verdicts_said, flaps) = Default::default();
        Equipment {
            config,
            devices: Vec::new(),
            control,
            heard_bytes: false,
            presence_changed: false,
            said,
            verdicts_said,
            flaps,
        }
    }

    pub fn find(&self, child: &str) -> Option<usize> {
        self.devices.iter().position(|device| device.child == child)
    }

    /// Logs a line under the configured device's name, unless it was said lately.
    pub fn say(&mut self, now: Time, level: Level, message: &str) {
        let key = &self.config.key;
        match level {
            Level::Debug => tracing::debug!("{key}: {message}"),
            _ if !self.said.is_news(now, message) => {}
            Level::Error => tracing::error!("{key}: {message}"),
            Level::Warn => tracing::warn!("{key}: {message}"),
            _ => tracing::info!("{key}: {message}"),
        }
    }

    /// Logs a command's result, unless the same was said lately.
    pub fn tell_of(&mut self, now: Time, verdict: &Verdict) {
        let Verdict { entity, value, status, reason, .. } = verdict;
        let reason = reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        let line = format!(
            "{}: {entity:.80} = {value}: {}{reason}",
            self.devices[verdict.device].key,
            status.word()
        );
        match status {
            _ if !self.verdicts_said.is_news(now, &line) => tracing::debug!("{line}"),
            Status::Confirmed | Status::Sent => tracing::info!("{line}"),
            _ => tracing::warn!("{line}"),
        }
    }

    fn may_tell_of_change(&mut self, now: Time, index: usize) -> bool {
        // Children come and go by the dozen with their parent.
        if index > 0 && !self.devices[0].is_online() {
            return false;
        }
        self.flaps.1 = self.flaps.1.wrapping_add(1);
        self.flaps.0.is_news(now, &self.flaps.1.to_string())
    }

    /// Takes what the driver says about `devices[index]`.
    pub fn act(&mut self, now: Time, index: usize, action: Action) {
        match action {
            Action::Identify { identity, .. } => self.devices[index].identify(identity),
            Action::Declare { entity, .. } => self.declare(now, index, *entity),
            Action::Report { readings, .. } => {
                self.heard_bytes = false;
                let was_online = self.devices[index].is_online();
                if let Some(fault) = self.devices[index].report(now, readings, &self.config.policy) {
                    self.say(now, Level::Warn, &fault);
                }
                if !was_online {
                    self.arrive(now, index);
                }
            }
            Action::Offline { reason, .. } => self.go_offline(now, index, &reason),
            Action::Finish { id, outcome } => self.control.finish(now, &mut self.devices, Some(id), outcome),
            Action::Log { level, message } => self.say(now, level, &message),
            _ => {}
        }
    }

    fn declare(&mut self, now: Time, index: usize, entity: Declaration) {
        if let Err(closed @ (Closed::NoLimits | Closed::LimitsOutside)) = access(&self.config.policy, &entity)
        {
            self.say(now, Level::Info, &closed.reason(&entity));
        }
        if self.devices.iter().map(|device| device.weight).sum::<usize>() > MAX_WEIGHT {
            return self.say(
                now,
                Level::Warn,
                "its declarations have reached 16 MiB, and further ones are ignored",
            );
        }
        let key = entity.key.clone();
        match self.devices[index].declare(entity) {
            Ok(true) if self.devices[index].is_online() => {
                self.owe_safe_values(index, |entity| entity.key == key)
            }
            Ok(_) => {}
            Err(fault) => self.say(now, Level::Warn, &fault),
        }
    }

    fn arrive(&mut self, now: Time, index: usize) {
        if index == 0 && self.may_tell_of_change(now, index) {
            tracing::info!("{}: online", self.devices[index].key);
        }
        self.owe_safe_values(index, |_| true);
    }

    /// Whatever an earlier run or driver left in force must not stay so.
    fn owe_safe_values(&mut self, index: usize, concerned: impl Fn(&Declaration) -> bool) {
        for slot in self.devices[index].slots().iter().filter(|slot| slot.declared && concerned(&slot.entity))
        {
            if slot.entity.held.is_some() && access(&self.config.policy, &slot.entity).is_ok() {
                self.control.make_safe(Target { device: index, entity: slot.entity.clone() });
            }
        }
    }

    fn go_offline(&mut self, now: Time, index: usize, reason: &str) {
        let device = &self.devices[index];
        if matches!(device.presence(), Presence::Offline(known) if known == reason) {
            return;
        }
        let line = format!("{}: {reason}", device.key);
        let unsaid = index == 0 && self.said.is_news(now, &line);
        if if device.is_online() { self.may_tell_of_change(now, index) } else { unsaid } {
            tracing::warn!("{line}");
        }
        self.devices[index].go_offline(reason.to_owned());
        self.presence_changed = true;
        self.control.abandon("the device went offline", |device| device == index);
    }

    /// Takes every device offline.
    pub fn lose(&mut self, now: Time, reason: &str) {
        (0..self.devices.len()).for_each(|index| self.go_offline(now, index, reason));
    }

    /// A driver has been told that its link is open.
    pub fn connect(&mut self, now: Time) {
        self.control.connect();
        self.devices.iter_mut().for_each(|device| device.await_again(now));
    }

    /// The driver is gone, and with it any command that it had.
    pub fn driver_ended(&mut self, now: Time, reason: &str) {
        self.control.disconnect("the driver ended");
        let outcome = Outcome::unknown(format!("the driver ended before it gave a result: {reason}"));
        self.control.finish(now, &mut self.devices, None, outcome);
        self.devices.iter_mut().for_each(Device::undeclare);
    }

    pub fn command(&mut self, now: Time, index: usize, key: &str, request: Request) {
        self.control.command(now, &self.devices, &self.config.policy, (index, key), request);
    }

    /// Lets time pass, and gives the next command for the driver.
    pub fn advance(&mut self, now: Time) -> Option<Write> {
        for index in 0..self.devices.len() {
            let Some(silence) = self.devices[index].expire(now) else { continue };
            let seconds = silence.as_secs();
            let reason = if index > 0 {
                format!("no answer for {seconds} s")
            } else if self.heard_bytes {
                format!(
                    "bytes arrive, but no valid frame for {seconds} s. Check the driver, the baud rate, the ground \
                     wire, and that no other program uses the port."
                )
            } else {
                format!("no bytes at all for {seconds} s. Check that the device has power, and the cable.")
            };
            self.go_offline(now, index, &reason);
        }
        self.control.advance(now, &self.devices, &self.config.policy)
    }

    pub fn wake_at(&self) -> Time {
        self.devices.iter().map(Device::wake_at).fold(self.control.wake_at(&self.devices), Time::min)
    }
}
