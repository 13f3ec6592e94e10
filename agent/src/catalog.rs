//! Finding plugins and learning what they are, without loading one into the agent.

mod file;

use std::fs::File;
use std::path::{Path, PathBuf};

use busloom_plugin_api::host::{Description, check_key};

use crate::worker::wire::printable;
use crate::worker::{self, Enforcement};

/// The drivers that are linked into the program.
pub const LINKED: &[(&str, LinkedEntry)] = cfg_select! {
    feature = "bundled-drivers" => { busloom_bundle::DRIVERS }
    _ => { &[] }
};

pub type LinkedEntry = fn() -> busloom_plugin_api::Descriptor;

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
    /// The files of this name that would have come first, but are unfit.
    pub skipped: Vec<PathBuf>,
}

impl PluginSource {
    /// The plugin that a file claims to be by its name.
    pub fn from_file(path: &Path, sandbox: bool) -> Result<PluginSource, String> {
        let name = file::claimed_name(path).ok_or("its name is not libbusloom_NAME.so")?;
        Ok(PluginSource { name: name.into(), file: Some(path.into()), stamp: file::stamp(path), sandbox })
    }

    /// Asks a short-lived worker, and blocks meanwhile. The error is why the plugin is unfit.
    pub fn load(&self) -> Result<Plugin, String> {
        check_key(&self.name).map_err(|fault| format!("its name {fault}"))?;
        let (description, enforcement) = worker::describe(self)?;
        Ok(Plugin { source: self.clone(), description, enforcement, skipped: Vec::new() })
    }

    /// The file's path, or words that say that there is none.
    pub fn origin(&self) -> String {
        self.file.as_ref().map_or("linked into busloom".into(), |path| printable(&path.to_string_lossy()))
    }

    pub(crate) fn copy_library(&self) -> Result<Option<File>, String> {
        self.file.as_deref().map(file::checked_copy).transpose()
    }
}

/// The plugins that are in `plugin_dirs`, beside the executable, in `../lib/busloom`, or linked in.
pub struct Catalog {
    folders: Vec<PathBuf>,
    /// In order of precedence.
    sources: Vec<PluginSource>,
}

impl Catalog {
    /// Lists the folders and loads nothing. `unsandboxed` names the plugins that are exempt.
    pub fn new(plugin_dirs: &[PathBuf], unsandboxed: &[String]) -> Catalog {
        let program = worker::program();
        let mut folders = plugin_dirs.to_vec();
        for folder in program.parent().into_iter().flat_map(|own| [own.into(), own.join("../lib/busloom")]) {
            folders.extend(folder.canonicalize().ok().filter(|folder| !plugin_dirs.contains(folder)));
        }
        let files = folders.iter().filter_map(|folder| folder.read_dir().ok()).flatten().flatten();
        let files = files.filter_map(|entry| PluginSource::from_file(&entry.path(), true).ok());
        let linked = LINKED.iter().map(|(name, _)| PluginSource {
            name: (*name).into(),
            file: None,
            stamp: 0,
            sandbox: true,
        });
        let exempt =
            |source: PluginSource| PluginSource { sandbox: !unsandboxed.contains(&source.name), ..source };
        let sources = files.chain(linked).map(exempt).collect();
        Catalog { folders, sources }
    }

    /// Every name that a file or a linked driver claims, sorted.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.sources.iter().map(|source| source.name.clone()).collect();
        names.sort();
        names.dedup();
        names
    }

    /// All that claim this name, in order of precedence.
    pub fn sources(&self, name: &str) -> impl Iterator<Item = &PluginSource> {
        self.sources.iter().filter(move |source| source.name == name)
    }

    /// Asks a short-lived worker, and blocks meanwhile. A file that is unfit is skipped in favour of the
    /// next of that name, with a warning; if none is left, the error names each file with its cause.
    pub fn load(&self, name: &str) -> Result<Plugin, String> {
        let mut unfit = Vec::new();
        for source in self.sources(name) {
            match source.load() {
                Ok(plugin) => {
                    unfit.iter().for_each(|fault| tracing::warn!("skipped {fault}"));
                    let skipped =
                        self.sources(name).take(unfit.len()).filter_map(|it| it.file.clone()).collect();
                    return Ok(Plugin { skipped, ..plugin });
                }
                Err(cause) => unfit.push(format!("{}: {cause}", source.origin())),
            }
        }
        if unfit.is_empty() {
            let folders: Vec<_> = self.folders.iter().map(|folder| folder.to_string_lossy()).collect();
            return Err(format!(
                "there is no libbusloom_{name}.so in {}. Add its folder to plugin_dirs.",
                folders.join(", ")
            ));
        }
        Err(format!("cannot use {}", unfit.join("; nor ")))
    }
}
