//! `busloom plugins`: what is installed, and what the kernel enforces on it.

use std::path::PathBuf;

use busloom_plugin_api::Medium;
use clap::Args;

use super::{Failure, terminal};
use crate::catalog::{Catalog, Plugin};
use crate::config;

#[derive(Args)]
pub struct Plugins {
    /// Also use this configuration's plugin folders and exemptions
    #[arg(short, long, env = "BUSLOOM_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Look in this folder first; may be repeated
    #[arg(long = "plugin-dir", value_name = "DIR")]
    plugin_dirs: Vec<PathBuf>,
}

pub fn run(Plugins { config, mut plugin_dirs }: Plugins) -> Result<(), Failure> {
    if let Some(absent) = plugin_dirs.iter().find(|folder| !folder.is_dir()) {
        return Err(Failure::usage(format!("--plugin-dir: {} is not a folder", absent.display())));
    }
    let mut exempt = Vec::new();
    if let Some(path) = config {
        let config = config::load(&path).map_err(Failure::usage)?;
        plugin_dirs.extend(config.plugin_dirs);
        exempt.extend(config.plugins.into_iter().filter(|(_, it)| !it.source.sandbox).map(|(name, _)| name));
    }
    let catalog = Catalog::new(&plugin_dirs, &exempt);
    let mut entries: Vec<_> = catalog.names().iter().map(|name| entry(&catalog, name)).collect();
    if entries.is_empty() {
        entries.push(
            "No plugin was found. Name a folder of libbusloom_NAME.so files with --plugin-dir.\n".into(),
        );
    }
    terminal::print(&entries.join("\n"))
}

fn entry(catalog: &Catalog, name: &str) -> String {
    let (mut chosen, mut others) = (None, Vec::new());
    for source in catalog.sources(name) {
        match chosen.is_none().then(|| source.load()) {
            Some(Ok(plugin)) => chosen = Some(plugin),
            Some(Err(cause)) => others.push(("skipped", format!("{}: {cause}", source.origin()))),
            None if source.file.is_some() => others.push(("unused", source.origin())),
            None => {}
        }
    }
    let title = chosen.as_ref().map_or_else(
        || format!("{}: cannot be used", name.escape_debug()),
        |Plugin { description, .. }| format!("{name} {}: {}", description.version, description.summary),
    );
    let rows = chosen.iter().flat_map(facts).chain(others);
    rows.fold(title + "\n", |text, (label, value)| text + &format!("  {label:<9}{value}\n"))
}

fn facts(Plugin { source, description, enforcement, .. }: &Plugin) -> Vec<(&'static str, String)> {
    let link = match description.medium {
        Medium::Can => format!("CAN at {} bit/s", description.line.bit_rate),
        _ => format!("serial at {}, or TCP", description.line),
    };
    let caveat = match (source.sandbox, enforcement.seccomp, enforcement.landlock) {
        (false, ..) => " (exempt by the configuration)",
        (true, true, true) => "",
        (true, true, false) => " (this system offers no Landlock)",
        (true, false, true) => " (this system offers no seccomp)",
        (true, false, false) => " (this system offers neither seccomp nor Landlock)",
    };
    let options: Vec<_> = description.options.iter().map(|option| option.name.as_str()).collect();
    let scenes: Vec<_> = description.scenes.iter().flatten().map(|scene| scene.name.as_str()).collect();
    let mut facts = vec![
        ("file", format!("{} (ABI {})", source.origin(), description.abi_version)),
        ("link", link),
        ("options", options.join(", ")),
        ("scenes", scenes.join(", ")),
        ("sandbox", format!("{enforcement}{caveat}")),
    ];
    facts.retain(|(_, value)| !value.is_empty());
    facts
}
