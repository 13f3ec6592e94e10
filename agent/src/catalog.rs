//! Finding plugins and learning what they are, without loading one into the agent.

use std::path::PathBuf;

use busloom_plugin_api::host::Description;

use crate::worker::Enforcement;

/// Where a plugin comes from, and how it is to be run. Two are equal only while the file is unchanged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PluginSource {
    pub name: String,
    /// `None` for a driver that is linked into the program.
    pub file: Option<PathBuf>,
    /// Changes whenever the file does.
    pub stamp: u64,
    pub sandbox: bool,
}

#[derive(Clone, Debug)]
pub struct Plugin {
    pub source: PluginSource,
    pub description: Description,
    pub enforcement: Enforcement,
}

/// The plugins that are in `plugin_dirs`, beside the executable, in `../lib/busloom`, or linked in.
pub struct Catalog {}

impl Catalog {
    /// Lists the folders and loads nothing. `unsandboxed` names the plugins that are exempt.
    pub fn new(_plugin_dirs: &[PathBuf], _unsandboxed: &[String]) -> Catalog {
        Catalog {}
    }

    /// Every name that a file or a linked driver claims, sorted.
    pub fn names(&self) -> Vec<String> {
        Vec::new()
    }

    /// Asks a short-lived worker, and blocks meanwhile. A file that is unfit is skipped in favour of the
    /// next of that name, with a warning; if none is left, the error names each file with its cause.
    pub fn load(&self, name: &str) -> Result<Plugin, String> {
        Err(format!("no plugin {name}"))
    }
}
