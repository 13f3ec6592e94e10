//! The state directory: the agent's name, each device's declaration, the counters, and the retained topics.

mod counters;
mod file;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use busloom_plugin_api::host::{Declaration, Identity};
use serde::{Deserialize, Serialize};

pub use counters::{Counters, Spent, Totals};

use crate::config::words::key_for;
use crate::mqtt::discovery::Announced;

/// The version of the whole directory. The spool's files carry their own.
pub const FORMAT: u32 = 1;

/// A configured device and its children, as an earlier run knew them.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Remembered {
    pub driver: String,
    pub devices: Vec<RememberedDevice>,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RememberedDevice {
    pub child: String,
    pub identity: Identity,
    pub entities: Vec<Arc<Declaration>>,
    /// The components that Home Assistant was last told of.
    pub announced: Announced,
}

/// What has changed since the last save.
#[derive(Debug, Default)]
pub struct Changes {
    /// By configured device; `None` forgets it.
    pub devices: Vec<(String, Option<Remembered>)>,
    pub retained: Option<BTreeSet<String>>,
}

/// An open state directory, locked against other agents for as long as this lives.
#[derive(Debug)]
pub struct Store {
    dir: PathBuf,
    _lock: Option<File>,
}

/// The name that an agent with this state directory has when its configuration gives none.
pub fn remembered_name(dir: &Path) -> Option<String> {
    let name = fs::read_to_string(dir.join("name")).ok()?.trim().to_owned();
    key_for(&name).filter(|key| *key == name)
}

/// The name of an agent whose configuration gives none.
pub fn default_name(dir: &Path) -> String {
    remembered_name(dir).unwrap_or_else(|| {
        let host = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
        host.split('.').next().and_then(key_for).unwrap_or_else(|| "busloom".into())
    })
}

/// Whether an agent runs on this state directory.
pub fn is_locked(dir: &Path) -> bool {
    File::open(dir).is_ok_and(|dir| matches!(dir.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

impl Store {
    /// Opens or creates the directory. A disk that cannot be written is no reason not to run, so that is
    /// only logged. A newer format is refused untouched, as running without its counters and its name
    /// would spoil Home Assistant's statistics.
    pub fn open(dir: &Path) -> Result<Store, String> {
        let shown = dir.display();
        let made = fs::create_dir_all(dir);
        // The directory itself is locked, which works on a read-only disk too.
        let lock = File::open(dir).ok();
        if lock.as_ref().is_some_and(|lock| matches!(lock.try_lock(), Err(TryLockError::WouldBlock))) {
            return Err(format!(
                "another busloom is running with the state directory {shown}. Stop it, or give this one \
                 its own `state_dir` and `name`."
            ));
        }
        let format =
            fs::read_to_string(dir.join("format")).ok().and_then(|text| text.trim().parse::<u32>().ok());
        if let Some(newer) = format.filter(|format| *format > FORMAT) {
            return Err(format!(
                "the state directory {shown} has format {newer}, and this busloom knows only {FORMAT}. It was \
                 left untouched. Upgrade busloom, or give it another `state_dir`."
            ));
        }
        let prepared = made.and_then(|()| {
            fs::create_dir_all(dir.join("devices"))?;
            if format.is_none() {
                file::replace(&dir.join("format"), format!("{FORMAT}\n").as_bytes())?;
            }
            counters::reserve(dir)
        });
        let store = Store { dir: dir.to_owned(), _lock: lock };
        if let Err(error) = prepared {
            tracing::error!("{}", store.complaint(&error));
        }
        Ok(store)
    }

    pub fn complaint(&self, error: &io::Error) -> String {
        format!(
            "cannot write to the state directory {}: {error}. Live values go on, but a restart loses what \
             was not saved. Free some space, or check its owner.",
            self.dir.display()
        )
    }

    pub fn spool_dir(&self) -> PathBuf {
        self.dir.join("spool")
    }

    /// The configured name, or else the default one. Either is remembered.
    pub fn settle_name(&self, configured: Option<&str>) -> String {
        let name = configured.map_or_else(|| default_name(&self.dir), str::to_owned);
        if remembered_name(&self.dir).as_ref() != Some(&name)
            && let Err(error) = file::replace(&self.dir.join("name"), format!("{name}\n").as_bytes())
        {
            tracing::warn!("cannot remember the name {name}: {error}. Set `name` in the configuration.");
        }
        name
    }

    fn device_path(&self, key: &str) -> PathBuf {
        self.dir.join("devices").join(format!("{key}.json"))
    }

    /// The configured devices that are remembered.
    pub fn device_keys(&self) -> Vec<String> {
        let files = fs::read_dir(self.dir.join("devices")).into_iter().flatten().flatten();
        files.filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(".json")?.to_owned())).collect()
    }

    pub fn device(&self, key: &str) -> Option<Remembered> {
        file::read_json(&self.device_path(key))
    }

    /// Every retained topic that the agent has published and not cleared.
    pub fn retained(&self) -> BTreeSet<String> {
        file::read_json(&self.dir.join("retained.json")).unwrap_or_default()
    }

    pub fn counters(&self) -> Counters {
        counters::read(&self.dir)
    }

    /// Blocks until all is on disk.
    pub fn save(&self, changes: &Changes) -> io::Result<()> {
        if let Some(retained) = &changes.retained {
            file::replace(&self.dir.join("retained.json"), &serde_json::to_vec(retained)?)?;
        }
        changes.devices.iter().try_for_each(|(key, remembered)| match remembered {
            Some(remembered) => file::replace(&self.device_path(key), &serde_json::to_vec(remembered)?),
            None if self.device_path(key).exists() => fs::remove_file(self.device_path(key)),
            None => Ok(()),
        })
    }

    /// Blocks until they are on disk. Each save must have the next `sequence` after the last that succeeded.
    pub fn save_counters(&self, counters: &Counters) -> io::Result<()> {
        counters::write(&self.dir, counters)
    }
}

/// Flash writes by `DEVICE/KEY`.
pub type Spending = BTreeMap<String, Spent>;
