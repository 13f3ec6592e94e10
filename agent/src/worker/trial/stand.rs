//! A bench with a case's drivers on it, and the mischief that trials do to it.

use std::collections::BTreeSet;
use std::time::Duration;

use busloom_plugin_api::host::Declaration;
use busloom_plugin_api::testing::{Bench, DeviceView, Direction, Handle, Packet};
use busloom_plugin_api::{CanFrame, Medium, Role, Value};
use fastrand::Rng;

use super::{Case, Verdict, require};

pub struct Stand {
    pub bench: Bench,
    pub drivers: Vec<Handle>,
    pub simulated: bool,
    /// Seeded, so that a failure repeats.
    pub random: Rng,
}

impl Stand {
    pub fn new(mut bench: Bench, case: &Case) -> Stand {
        let simulated = case.simulator.as_ref().map(|options| bench.simulate(options)).is_some();
        let drivers = case.drivers.iter().map(|options| bench.drive(options)).collect();
        Stand { bench, drivers, simulated, random: Rng::with_seed(1) }
    }

    /// How long a driver may take to find its device.
    pub fn patience(&self) -> Duration {
        let interval = Duration::from_millis(self.bench.description().interval_ms.into());
        (3 * interval).max(Duration::from_secs(120))
    }

    /// Lets up to so many milliseconds pass.
    pub fn pause(&mut self, longest: u64) {
        self.bench.run(Duration::from_millis(self.random.u64(..=longest)));
    }

    /// Runs until some driver reports a value.
    pub fn expect_report(&mut self, when: &str) -> Verdict {
        let (since, patience) = (self.bench.now(), self.patience());
        let is_fresh = |device: &DeviceView| {
            device.reports.last().is_some_and(|(at, values)| *at >= since && !values.is_empty())
        };
        let reported = self.bench.run_until(patience, |bench| {
            self.drivers.iter().any(|driver| bench.record(*driver).devices.values().any(is_fresh))
        });
        require(reported, || format!("it reported nothing within {} s {when}", patience.as_secs()))
    }

    /// Each device with its driver, and the prefix that the bench wants for its keys.
    fn devices(&self) -> impl Iterator<Item = (Handle, String, &DeviceView)> {
        self.drivers.iter().flat_map(|driver| {
            self.bench.record(*driver).devices.iter().map(|(child, device)| {
                (*driver, if child.is_empty() { String::new() } else { format!("{child}/") }, device)
            })
        })
    }

    /// The keys that have ever had a value.
    pub fn known_keys(&self) -> BTreeSet<String> {
        let readings =
            self.devices().flat_map(|(_, _, device)| &device.reports).flat_map(|(_, values)| values);
        let keys: BTreeSet<_> =
            readings.filter(|(_, value)| **value != Value::Null).map(|(key, _)| key).collect();
        keys.into_iter().cloned().collect()
    }

    pub fn declared(&self) -> Vec<(Handle, String, Declaration)> {
        let entities = self.devices().flat_map(|(driver, prefix, device)| {
            device
                .entities
                .values()
                .map(move |entity| (driver, format!("{prefix}{}", entity.key), entity.clone()))
        });
        entities.collect()
    }

    /// One setting for each key: those that have been declared, and then the rest of the catalogue.
    /// The dangerous ones come last, as they may leave the simulator unable to answer.
    pub fn settings(&self) -> Vec<(Handle, String, Declaration)> {
        let catalogue = self.bench.description().catalogue.iter();
        let mut settings = self.declared();
        settings.extend(catalogue.map(|entity| (self.drivers[0], entity.key.clone(), entity.clone())));
        let mut seen = BTreeSet::new();
        settings.retain(|(_, _, entity)| entity.role == Role::Setting && seen.insert(entity.key.clone()));
        settings.sort_by_key(|(_, _, entity)| entity.dangerous);
        settings
    }

    /// Sends the drivers so many packets: random ones, and echoes of their own, whole or damaged.
    pub fn make_noise(&mut self, packets: usize) {
        for _ in 0..packets {
            let random = &mut self.random;
            let mut recent = self.bench.traffic().iter().rev().take(16);
            let echo =
                recent.find(|sent| sent.direction == Direction::ToDevice).map(|sent| sent.packet.clone());
            let packet = match (random.u8(..8), self.bench.description().medium) {
                (0, _) if echo.is_some() => echo,
                (1, _) if echo.is_some() => echo.and_then(|echo| damage(random, echo)),
                (_, Medium::Can) => {
                    let (extended, data) = (random.bool(), random.u64(..).to_le_bytes());
                    let id = random.u32(..if extended { 1 << 29 } else { 1 << 11 });
                    CanFrame::new(id, extended, &data[..random.usize(..=8)]).map(Packet::Frame)
                }
                (kind, _) => {
                    let longest = if random.u8(..50) == 0 { 4096 } else { 40 };
                    let range = if kind < 5 { 0..=255 } else { b'\t'..=b'~' };
                    Some(Packet::Bytes(
                        (0..random.usize(1..=longest)).map(|_| random.u8(range.clone())).collect(),
                    ))
                }
            };
            if let Some(packet) = packet {
                self.bench.inject(Direction::ToDriver, packet);
            }
            self.pause(20);
        }
    }
}

/// Changes a byte, cuts the packet short, doubles it or loses it.
pub fn damage(random: &mut Rng, packet: Packet) -> Option<Packet> {
    let mut spoil = |mut bytes: Vec<u8>| {
        let place = random.choice(0..bytes.len())?;
        match random.u8(..4) {
            0 => bytes[place] = random.u8(..),
            1 => bytes.truncate(place + 1),
            2 => bytes.extend_from_within(place..),
            _ => return None,
        }
        Some(bytes)
    };
    match packet {
        Packet::Bytes(bytes) => spoil(bytes).map(Packet::Bytes),
        Packet::Frame(frame) => {
            CanFrame::new(frame.id(), frame.is_extended(), &spoil(frame.data().to_vec())?).map(Packet::Frame)
        }
        other => Some(other),
    }
}
