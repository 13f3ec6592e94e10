//! Loading a plugin into a worker.
#![allow(unsafe_code)]

use std::error::Error;
use std::fs::File;
use std::os::fd::AsRawFd;

use busloom_plugin_api::Descriptor;
use busloom_plugin_api::abi::BusloomEntry;
use busloom_plugin_api::host::Loaded;
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use crate::catalog::LINKED;

pub enum Entry {
    Library(BusloomEntry),
    Linked(fn() -> Descriptor),
}

/// Maps the library, which runs its constructors. Without a file, the driver is a linked one.
pub fn open(name: &str, file: Option<File>) -> Result<Entry, String> {
    let Some(file) = file else {
        let linked = LINKED.iter().find(|(linked, _)| *linked == name);
        return linked.map(|(_, entry)| Entry::Linked(*entry)).ok_or("it is not linked in".into());
    };
    let path = format!("/proc/self/fd/{}", file.as_raw_fd());
    // SAFETY: a library can do anything, which is why this is a process of its own in a sandbox.
    let library = unsafe { Library::open(Some(&path), RTLD_NOW | RTLD_LOCAL) }.map_err(|error| {
        let cause = error.source().map_or_else(|| error.to_string(), ToString::to_string);
        format!("the system's loader refuses it: {}", cause.replace(&format!("{path}: "), ""))
    })?;
    let symbol = format!("busloom_plugin_{name}");
    // SAFETY: the interface gives the symbol this type.
    let entry = unsafe { library.get::<BusloomEntry>(&symbol) }.map(|entry| *entry);
    // Never unloaded: the descriptor and the instances point into it.
    library.into_raw();
    entry.map(Entry::Library).map_err(|_| {
        format!("it has no function {symbol}, so it is no busloom plugin or its file was renamed")
    })
}

impl Entry {
    pub fn call(self) -> Result<Loaded, String> {
        match self {
            // SAFETY: the library stays loaded. One that breaks the interface harms only this process.
            Entry::Library(entry) => unsafe { Loaded::from_raw(entry()) },
            Entry::Linked(entry) => Loaded::linked(entry()),
        }
    }
}
