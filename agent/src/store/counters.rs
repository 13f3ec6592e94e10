//! The counters, in two files that are overwritten in turn.
//!
//! Each holds a CRC-32 in hex, a space, one line of JSON, and spaces up to its size. Overwriting needs no
//! new blocks, so it works on a full disk; a write that a power cut tears fails its checksum, and the other
//! file then still has all that was ever published.

use std::collections::BTreeMap;
use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Spending, file};

const RESERVED: usize = 8192;

/// A device's integrated energy and last believed lifetime counters, by entity key.
pub type Totals = BTreeMap<String, f64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spent {
    pub writes: u32,
    pub seconds_left: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counters {
    pub sequence: u64,
    /// By device. Those of a device that has left the configuration are kept for its return.
    pub totals: BTreeMap<String, Totals>,
    /// By configured device.
    pub flash_writes: BTreeMap<String, Spending>,
}

fn path(dir: &Path, sequence: u64) -> PathBuf {
    dir.join(format!("counters.{}", sequence % 2))
}

/// Makes both files while there is room for them.
pub fn reserve(dir: &Path) -> io::Result<()> {
    let absent = (0..2).map(|sequence| path(dir, sequence)).filter(|path| !path.exists());
    absent.into_iter().try_for_each(|path| file::replace(&path, &[b' '; RESERVED]))
}

pub fn read(dir: &Path) -> Counters {
    let intact = (0..2).filter_map(|sequence| {
        let path = path(dir, sequence);
        let bytes = file::read(&path).filter(|bytes| !bytes.trim_ascii().is_empty())?;
        decode(&bytes).or_else(|| {
            file::set_aside(&path, "wrong checksum");
            None
        })
    });
    intact.max_by_key(|counters| counters.sequence).unwrap_or_default()
}

fn decode(bytes: &[u8]) -> Option<Counters> {
    let (checksum, json) = str::from_utf8(bytes).ok()?.trim_end().split_once(' ')?;
    if u32::from_str_radix(checksum, 16).ok()? != crc32fast::hash(json.as_bytes()) {
        return None;
    }
    serde_json::from_str(json).ok()
}

pub fn write(dir: &Path, counters: &Counters) -> io::Result<()> {
    let json = serde_json::to_string(counters)?;
    let mut bytes = format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes())).into_bytes();
    let mut file =
        OpenOptions::new().write(true).create(true).truncate(false).open(path(dir, counters.sequence))?;
    let size = usize::try_from(file.metadata()?.len()).unwrap_or(0);
    // When it must grow it doubles, so that a full disk later finds room to spare.
    let wanted = bytes.len().next_multiple_of(RESERVED).max(size);
    bytes.resize(if bytes.len() <= size { size } else { wanted * 2 }, b' ');
    file.write_all(&bytes)?;
    file.sync_data()
}
