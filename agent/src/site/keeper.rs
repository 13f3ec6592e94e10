//! When the state directory is written: off the runtime's thread, and seldom, to spare SD cards.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::Time;

use super::station::Station;
use super::{Message, Site};
use crate::backoff::Backoff;
use crate::config::DeviceConfig;
use crate::control::Budget;
use crate::log::Once;
use crate::store::{Changes, Counters, Remembered, RememberedDevice, Store, Totals};

const FIRST_COUNTERS: Duration = Duration::from_secs(10);
/// The counters are written at most this often.
const COUNTERS_EVERY: Duration = Duration::from_secs(60);
/// A device's own counters are kept only to doubt a false reading after a restart, so they can wait.
const BELIEFS_EVERY: Duration = Duration::from_secs(3600);

pub(super) struct Keeper {
    pub store: Arc<Store>,
    /// As on disk, or on their way there.
    counters: Counters,
    /// The configured devices that have a file.
    known: BTreeSet<String>,
    changes: Changes,
    changes_at: Time,
    /// Declarations change in a burst after a start, and then hardly ever.
    pause: Backoff,
    changes_saved: Time,
    counters_at: Time,
    beliefs_at: Time,
    /// Whether `counters` has something that must be saved at the next chance.
    counters_owed: bool,
    /// Whether a station has ended and is not saved yet.
    parked: bool,
    /// The save under way.
    saving: Option<Saving>,
    said: Once,
}

struct Saving {
    counters: bool,
    parked: bool,
    devices: Vec<String>,
}

impl Keeper {
    pub fn new(now: Time, store: Store) -> Keeper {
        Keeper {
            counters: store.counters(),
            known: store.device_keys().into_iter().collect(),
            store: Arc::new(store),
            changes: Changes::default(),
            changes_at: Time::NEVER,
            pause: Backoff::new(Duration::from_millis(500), COUNTERS_EVERY),
            changes_saved: now,
            counters_at: now + FIRST_COUNTERS,
            beliefs_at: now,
            counters_owed: false,
            parked: false,
            saving: None,
            said: Once::default(),
        }
    }

    pub fn totals(&self, device: &str) -> Totals {
        self.counters.totals.get(device).cloned().unwrap_or_default()
    }

    pub fn budget(&self, now: Time, device: &str) -> Budget {
        Budget::resume(now, self.counters.flash_writes.get(device).cloned().unwrap_or_default())
    }

    pub fn is_idle(&self) -> bool {
        !self.parked && self.saving.is_none()
    }

    pub fn is_parking(&self) -> bool {
        self.parked || self.saving.as_ref().is_some_and(|saving| saving.parked)
    }

    /// Something is to be remembered. Gives the time at which it will be.
    pub fn note_change(&mut self, now: Time) -> Time {
        if self.changes_at == Time::NEVER {
            if now - self.changes_saved > COUNTERS_EVERY * 10 {
                self.pause.reset();
            }
            self.changes_at = now + self.pause.pause();
        }
        if self.saving.is_some() { Time::NEVER } else { self.changes_at }
    }

    /// Takes all that a station that has ended must leave behind, to be saved at once.
    pub fn park(&mut self, now: Time, station: &Station) {
        if station.unsaved {
            self.remember(station);
        }
        self.counters_owed |= count(&mut self.counters, now, station);
        self.parked = true;
    }

    pub fn forget_all_but(&mut self, now: Time, devices: &[DeviceConfig]) {
        let wanted = BTreeSet::from_iter(devices.iter().map(|device| device.key.as_str()));
        let gone = self.known.extract_if(.., |key| !wanted.contains(key.as_str()));
        self.changes.devices.extend(gone.map(|key| (key, None)));
        if !self.changes.devices.is_empty() {
            self.note_change(now);
        }
    }

    fn remember(&mut self, station: &Station) {
        let equipment = &station.equipment;
        let devices =
            equipment.devices.iter().zip(&station.outlets).map(|(device, outlet)| RememberedDevice {
                child: device.child.clone(),
                identity: device.identity.clone(),
                entities: device.slots().iter().map(|slot| slot.entity.clone()).collect(),
                announced: outlet.announced.clone(),
            });
        let remembered = Remembered { driver: equipment.config.driver.clone(), devices: devices.collect() };
        self.known.insert(equipment.config.key.clone());
        self.changes.devices.push((equipment.config.key.clone(), Some(remembered)));
    }
}

/// Brings a station's part of `counters` up to date, and says whether that changed it.
fn count(counters: &mut Counters, now: Time, station: &Station) -> bool {
    let mut changed = false;
    for device in &station.equipment.devices {
        let totals = device.totals();
        if !totals.is_empty() && counters.totals.get(&device.key) != Some(&totals) {
            counters.totals.insert(device.key.clone(), totals);
            changed = true;
        }
    }
    let (key, spent) = (&station.equipment.config.key, station.equipment.control.budget.spent(now));
    let before = counters.flash_writes.remove(key).unwrap_or_default();
    changed |= before != spent;
    counters.flash_writes.extend((!spent.is_empty()).then(|| (key.clone(), spent)));
    changed
}

impl Site {
    /// Begins a save if one is due.
    pub(super) fn keep(&mut self, now: Time) {
        let keeper = &mut self.keeper;
        if keeper.saving.is_some() {
            return;
        }
        if self.publisher.retained_changed {
            keeper.note_change(now);
        }
        let parked = std::mem::take(&mut keeper.parked);
        let mut changes = Changes::default();
        if parked || now >= keeper.changes_at {
            (keeper.changes_at, keeper.changes_saved) = (Time::NEVER, now);
            for station in self.stations.values_mut().filter(|station| station.unsaved) {
                station.unsaved = false;
                keeper.remember(station);
            }
            changes = std::mem::take(&mut keeper.changes);
            changes.retained =
                std::mem::take(&mut self.publisher.retained_changed).then(|| self.publisher.retained.clone());
        }
        let counting = now >= keeper.counters_at;
        if counting {
            keeper.counters_at = now + COUNTERS_EVERY;
            let mut pressing = now >= keeper.beliefs_at;
            for station in self.stations.values_mut() {
                pressing |= station.equipment.control.budget.take_changed();
                pressing |= station.equipment.devices.iter().any(|device| device.has_unsaved_energy());
            }
            for station in self.stations.values().filter(|_| pressing) {
                keeper.counters_owed |= count(&mut keeper.counters, now, station);
            }
        }
        let counters = ((counting || parked) && std::mem::take(&mut keeper.counters_owed)).then(|| {
            keeper.beliefs_at = now + BELIEFS_EVERY;
            Counters { sequence: keeper.counters.sequence + 1, ..keeper.counters.clone() }
        });
        if counters.is_none() && changes.devices.is_empty() && changes.retained.is_none() && !parked {
            let next = keeper.changes_at.min(keeper.counters_at);
            return self.wake_by(next);
        }
        let devices = changes.devices.iter().map(|(key, _)| key.clone()).collect();
        keeper.saving = Some(Saving { counters: counters.is_some(), parked, devices });
        let (store, inbox) = (keeper.store.clone(), self.inbox.clone());
        tokio::task::spawn_blocking(move || {
            let counted = counters.map_or(Ok(()), |counters| store.save_counters(&counters));
            let _ = inbox.blocking_send(Message::Saved(counted, store.save(&changes)));
        });
    }

    pub(super) fn on_saved(&mut self, now: Time, counted: io::Result<()>, changed: io::Result<()>) {
        let keeper = &mut self.keeper;
        let Some(saving) = keeper.saving.take() else { return };
        if let Some(error) = counted.as_ref().err().or(changed.as_ref().err()) {
            let complaint = keeper.store.complaint(error);
            if keeper.said.is_news(now, &complaint) {
                tracing::error!("{complaint}");
            }
        }
        if changed.is_err() {
            self.publisher.retained_changed = true;
            for station in self.stations.values_mut() {
                station.unsaved |= saving.devices.contains(&station.equipment.config.key);
            }
        }
        if saving.counters {
            keeper.counters.sequence += u64::from(counted.is_ok());
            keeper.counters_owed |= counted.is_err();
            // Energy that the disk will not take is shown all the same: live values come first.
            for device in self.stations.values_mut().flat_map(|station| &mut station.equipment.devices) {
                if let Some(totals) = keeper.counters.totals.get(&device.key) {
                    device.saved(now, totals);
                }
            }
            self.attend_all(now);
        }
        if saving.parked {
            self.line_up(now);
        }
        self.wake_by(now);
    }
}
