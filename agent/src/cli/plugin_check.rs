//! `busloom plugin check`: whether a plugin keeps to the interface, also when things go wrong.

use std::collections::BTreeSet;
use std::path::PathBuf;

use busloom_plugin_api::host::{Description, OptionSpec};
use busloom_plugin_api::{Medium, OptionKind, Quantity};
use clap::{Args, Subcommand};
use serde_json::{Map, Value};

use super::{Failure, terminal};
use crate::catalog::{Plugin, PluginSource};
use crate::worker::{self, Case, Trial};

const TRIALS: [(Trial, &str); 8] = [
    (Trial::Silence, "silence"),
    (Trial::Readings, "readings"),
    (Trial::SplitInput, "split input"),
    (Trial::Noise, "noise"),
    (Trial::LinkLoss, "link loss"),
    (Trial::Commands, "odd commands"),
    (Trial::Stop, "stopping"),
    (Trial::Probe, "probe"),
];

/// What a device's table in the configuration already has.
const AGENT_KEYS: [&str; 17] = [
    "driver",
    "link",
    "baud",
    "data_bits",
    "parity",
    "stop_bits",
    "rs485",
    "interval",
    "writable",
    "limits",
    "write_budget",
    "deadband",
    "min_interval",
    "name",
    "area",
    "hide",
    "rename",
];

#[derive(Subcommand)]
pub enum PluginCommand {
    /// Test a plugin against noise, split input, link loss and odd commands, without hardware
    Check(Check),
}

#[derive(Args)]
pub struct Check {
    /// The plugin, libbusloom_NAME.so
    file: PathBuf,
    /// The driver's options as a JSON object, where made-up ones will not do
    #[arg(long, value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<Map<String, Value>>(text))]
    options: Option<Map<String, Value>>,
    /// For a plugin that does its own I/O, which it will then really do
    #[arg(long)]
    no_sandbox: bool,
}

pub fn run(PluginCommand::Check(Check { file, options, no_sandbox }): PluginCommand) -> Result<(), Failure> {
    let loaded = PluginSource::from_file(&file, !no_sandbox).and_then(|source| source.load());
    let Plugin { source, description, .. } =
        loaded.map_err(|cause| format!("{}: {cause}", file.display()))?;
    let Description { name, version, summary, abi_version, .. } = &description;
    terminal::print(&format!("{name} {version}: {summary} (ABI {abi_version})\n"))?;

    let mut failures = 0;
    let mut show = |title: &str, verdict: Result<Option<&str>, String>| {
        failures += usize::from(verdict.is_err());
        terminal::print(&match verdict {
            Ok(None) => format!("  passed   {title}\n"),
            Ok(Some(why)) => format!("  skipped  {title}: {why}\n"),
            Err(fault) => format!("  FAILED   {title}: {fault}\n"),
        })
    };
    show("descriptor", check_options(&description).map(|()| None))?;
    let unlisted = description.catalogue.is_empty().then_some("it has no catalogue");
    show("entities", check_catalogue(&description).map(|()| unlisted))?;
    let cases = cases(&description, &options.unwrap_or_default());
    for (trial, title) in TRIALS {
        let skipped = match trial {
            Trial::Silence if no_sandbox => Some("it may have a source of its own"),
            Trial::Readings if description.scenes.is_none() => Some("it has no simulator"),
            Trial::Probe if !description.has_probe => Some("it has none"),
            _ => None,
        };
        let mut tried = cases
            .iter()
            .filter(|(_, case)| skipped.is_none() && (trial != Trial::Readings || case.simulator.is_some()));
        let verdict = tried.try_for_each(|(label, case)| {
            worker::put_to_trial(&source, trial, case).map_err(|fault| format!("{fault} ({label})"))
        });
        show(title, verdict.map(|()| skipped))?;
    }
    if failures > 0 {
        return Err(format!("{name} failed {}.", terminal::counted(failures, "check")).into());
    }
    Ok(())
}

fn check_options(description: &Description) -> Result<(), String> {
    let mut names = BTreeSet::new();
    for option in &description.options {
        let fallback = serde_json::from_str(&option.fallback).ok();
        let rules = [
            (!AGENT_KEYS.contains(&option.name.as_str()), "has the name of one of the agent's own keys"),
            (names.insert(&option.name), "is listed twice"),
            (fallback.is_none_or(|value| fits(option, &value)), "has a fallback that it would not accept"),
        ];
        if let Some((_, fault)) = rules.iter().find(|(kept, _)| !kept) {
            return Err(format!("the option {} {fault}", option.name));
        }
    }
    Ok(())
}

fn fits(option: &OptionSpec, value: &Value) -> bool {
    match option.kind {
        OptionKind::Integer => {
            value.as_i64().is_some_and(|number| (option.min..=option.max).contains(&number))
        }
        OptionKind::Boolean => value.is_boolean(),
        _ => value
            .as_str()
            .is_some_and(|text| option.words.is_empty() || option.words.iter().any(|word| word == text)),
    }
}

/// What loading has not checked already: the rules that concern two entities.
fn check_catalogue(Description { catalogue, .. }: &Description) -> Result<(), String> {
    let is_power =
        |key: &str| catalogue.iter().any(|entity| entity.key == key && entity.quantity == Quantity::Power);
    catalogue.iter().try_for_each(|entity| match &entity.source {
        Some(source) if !is_power(&source.key) => {
            Err(format!("{} is integrated from {}, which is no power entity", entity.key, source.key))
        }
        _ => Ok(()),
    })
}

/// A driver alone, two that share a link, and the simulator's default scene and those of the demo.
fn cases(description: &Description, given: &Map<String, Value>) -> Vec<(String, Case)> {
    let json = |options: &Map<String, Value>| Value::from(options.clone()).to_string();
    let alone = made_up_options(description, given, false);
    let mut cases = vec![(format!("with the options {}", json(&alone)), vec![json(&alone)], None)];
    if description.is_addressed() && description.medium == Medium::Bytes {
        let neighbour = made_up_options(description, given, true);
        cases.push(("on a shared link".into(), vec![json(&alone), json(&neighbour)], None));
    }
    let scenes = description.scenes.iter().flatten().enumerate();
    for (_, scene) in scenes.filter(|(index, scene)| *index == 0 || scene.in_demo) {
        let devices: Map<String, Value> = serde_json::from_str(&scene.devices).unwrap_or_default();
        let own_options = |device: &Value| {
            let mut options = device.as_object().cloned().unwrap_or_default();
            options.retain(|key, _| description.options.iter().any(|option| option.name == *key));
            json(&options)
        };
        let drivers =
            if devices.is_empty() { vec![json(&alone)] } else { devices.values().map(own_options).collect() };
        cases.push((format!("in the scene {}", scene.name), drivers, Some(scene.options.clone())));
    }
    cases.into_iter().map(|(label, drivers, simulator)| (label, Case { drivers, simulator })).collect()
}

/// What the driver cannot do without. A `neighbour` gets the highest address.
fn made_up_options(
    description: &Description,
    given: &Map<String, Value>,
    neighbour: bool,
) -> Map<String, Value> {
    let mut options = given.clone();
    for option in &description.options {
        let moved = neighbour && option.address;
        if moved || (option.required && !options.contains_key(&option.name)) {
            let word = if moved { option.words.last() } else { option.words.first() };
            let value = match option.kind {
                OptionKind::Integer => if moved { option.max } else { option.min }.into(),
                OptionKind::Boolean => moved.into(),
                _ => word.map_or(if moved { "2" } else { "1" }, String::as_str).into(),
            };
            options.insert(option.name.clone(), value);
        }
    }
    options
}
