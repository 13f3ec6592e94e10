//! Files that a power cut leaves either old or new.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde::de::DeserializeOwned;

pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let written = File::create(&draft).and_then(|mut file| {
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    });
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written?;
    path.parent().map_or(Ok(()), |dir| File::open(dir)?.sync_all())
}

/// `None` if the file is absent, or damaged and now set aside.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&read(path)?).map_err(|error| set_aside(path, &error.to_string())).ok()
}

pub fn read(path: &Path) -> Option<Vec<u8>> {
    let complain = |error: &io::Error| {
        if !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) {
            set_aside(path, &error.to_string());
        }
    };
    fs::read(path).inspect_err(complain).ok()
}

pub fn set_aside(path: &Path, cause: &str) {
    let aside = path.with_added_extension("damaged");
    match fs::rename(path, &aside) {
        Ok(()) => {
            tracing::warn!("{} is damaged ({cause}) and was set aside as {}", path.display(), aside.display())
        }
        Err(error) => {
            tracing::warn!("{} is damaged ({cause}) and cannot be set aside: {error}", path.display())
        }
    }
}
