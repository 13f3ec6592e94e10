//! `busloom scan`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use serde_json::json;

use super::simulate::PluginDirs;
use super::{Failure, block_on, terminal};
use crate::catalog::{Catalog, Plugin};
use crate::link::Address;
use crate::scan::ports::Machine;
use crate::scan::{Scanner, Survey};

#[derive(Args)]
pub struct Scan {
    /// Only list the ports, and open none
    #[arg(long, conflicts_with = "json")]
    list: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    scope: Scope,
}

#[derive(Args)]
#[command(next_help_heading = "Where to look")]
pub struct Scope {
    /// Look only here: a serial port, or a tcp://, rfc2217://, can:// or slcan:// link. May be repeated
    #[arg(long = "port", value_name = "LINK")]
    ports: Vec<Address>,
    /// Try only this driver. May be repeated
    #[arg(long = "driver", value_name = "NAME")]
    drivers: Vec<String>,
    /// Use this baud rate in place of each driver's usual one
    #[arg(long, value_name = "RATE", value_parser = clap::value_parser!(u32).range(50..=12_000_000))]
    pub baud: Option<u32>,
    /// Stop searching a bus's addresses after this long without a new device; 0 for no search
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = super::duration)]
    search: Duration,
    #[command(flatten)]
    pub plugin_dirs: PluginDirs,
}

impl Scope {
    /// Each port once, under its lasting name.
    fn links(&self) -> Vec<Address> {
        let machine = Machine::this();
        let lasting = |port: &PathBuf| {
            machine.lasting_name(&std::path::absolute(port).unwrap_or_else(|_| port.clone()))
        };
        let mut links: Vec<Address> = Vec::new();
        for link in &self.ports {
            if links.iter().all(|known| crate::config::port(known) != crate::config::port(link)) {
                links.push(match link {
                    Address::Serial(port) => Address::Serial(lasting(port)),
                    Address::Slcan(port) => Address::Slcan(lasting(port)),
                    other => other.clone(),
                });
            }
        }
        if links.is_empty() { machine.links() } else { links }
    }

    /// The plugins whose probes are to run.
    pub fn plugins(&self) -> Result<Vec<Plugin>, Failure> {
        let mut plugins =
            self.drivers.iter().map(|name| self.plugin_dirs.load(name)).collect::<Result<Vec<_>, _>>()?;
        if plugins.is_empty() {
            let catalog = Catalog::new(&self.plugin_dirs.folders, &[]);
            let load = |name: &String| catalog.load(name).inspect_err(|fault| terminal::remark(fault)).ok();
            plugins = catalog.names().iter().filter_map(load).collect();
        }
        plugins.retain(|plugin| plugin.description.has_probe);
        if plugins.is_empty() {
            return Err("No driver has a probe to scan with. `busloom plugins` lists them."
                .to_owned()
                .into());
        }
        Ok(plugins)
    }

    pub fn scan(&self, plugins: &[Plugin]) -> Result<Vec<Survey>, Failure> {
        let links = self.links();
        terminal::remark(&format!("Scanning {}.", terminal::counted(links.len(), "port")));
        let progress =
            |link: &Address, step: &str| terminal::remark(&format!("  {}: {step}", link.resolved()));
        let scanner = Scanner { plugins: plugins.to_vec(), baud: self.baud, patience: self.search, progress };
        block_on(async { Ok(scanner.scan(links).await) })
    }
}

pub fn run(Scan { list, json, scope }: Scan) -> Result<(), Failure> {
    if list {
        let row = |link: &Address| {
            let (Address::Serial(port) | Address::Slcan(port)) = link else {
                return [link.to_string(), String::new()];
            };
            [
                link.to_string(),
                Machine::this().user_of(port).map_or("free".into(), |user| format!("in use by {user}")),
            ]
        };
        let links = scope.links();
        if links.is_empty() {
            terminal::remark("There is no serial port or CAN interface. Plug the adapter in.");
        }
        return terminal::print(&terminal::table("", &Vec::from_iter(links.iter().map(row))));
    }
    let surveys = scope.scan(&scope.plugins()?)?;
    if json {
        let entry = |Survey { link, finds, obstacle, traffic }: &Survey| json!({ "link": link.to_string(), "devices": finds, "obstacle": obstacle, "traffic": traffic });
        terminal::print_json(&surveys.iter().map(entry).collect())?;
    } else {
        terminal::print(&report(&surveys))?;
    }
    verdict(&surveys)
}

pub fn report(surveys: &[Survey]) -> String {
    let section = |survey: &Survey| {
        let row = |find: &crate::scan::Find| {
            let options: Vec<_> =
                find.options.iter().map(|(key, value)| format!("{key} = {value}")).collect();
            [find.driver.clone(), find.description.clone(), options.join(", ")]
        };
        let remark = match (&survey.obstacle, &survey.link) {
            (Some(obstacle), _) if survey.finds.is_empty() => format!("not scanned: {obstacle}"),
            (Some(obstacle), _) => format!("not scanned to the end: {obstacle}"),
            _ if !survey.finds.is_empty() => String::new(),
            _ if survey.traffic => {
                "something is sending, but no driver recognizes it. Try --baud, or swap A and B.".into()
            }
            (_, Address::Can(_) | Address::Slcan(_)) => {
                "silent. A scan only listens on CAN, so add devices that speak only when asked by hand."
                    .into()
            }
            _ => "nothing answered.".into(),
        };
        let remark = if remark.is_empty() { remark } else { format!("  {}\n", terminal::plain(&remark)) };
        format!(
            "{}\n{}{remark}",
            survey.link,
            terminal::table("  ", &Vec::from_iter(survey.finds.iter().map(row)))
        )
    };
    surveys.iter().map(section).collect()
}

/// Succeeds if anything was found.
pub fn verdict(surveys: &[Survey]) -> Result<(), Failure> {
    if surveys.is_empty() {
        let cure = "Plug in the adapter, or name a network link with --port tcp://HOST:PORT.";
        return Err(Failure::wanting(format!("This machine has no serial port or CAN interface. {cure}")));
    }
    if surveys.iter().all(|survey| survey.finds.is_empty()) {
        let cure = "Check power and wiring. Solar inverters sleep at night, and high bus addresses need a longer --search.";
        return Err(Failure::wanting(format!("No device was found. {cure}")));
    }
    Ok(())
}
