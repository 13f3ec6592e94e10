//! `busloom read`.

mod sheet;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use busloom_plugin_api::host::{Description, Opening, Side};
use clap::Args;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use self::sheet::Sheet;
use super::interrupt::Interrupt;
use super::visit::state_dirs;
use super::{ConfigFile, Failure, block_on, terminal};
use crate::config::words::{key_for, quoted, suggestion};
use crate::config::{self, Config, DeviceConfig};
use crate::link::LinkConfig;
use crate::scan::conversation::{Conversation, Heard, Manner};
use crate::store;

/// Drivers fetch a device's settings bit by bit. All are taken to be in once none has come for this long.
const SETTLING: Duration = Duration::from_millis(2500);

#[derive(Args)]
pub struct Read {
    /// The devices, as the configuration names them [default: all]
    #[arg(value_name = "DEVICE")]
    devices: Vec<String>,
    #[command(flatten)]
    file: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The longest to wait for values
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = super::duration)]
    timeout: Duration,
    /// Go ahead even where starting a driver may change a setpoint
    #[arg(short, long)]
    yes: bool,
}

pub fn run(read: Read) -> Result<(), Failure> {
    let config = config::load(&read.file.config).map_err(Failure::usage)?;
    let devices = chosen(&config, &read.devices)?;
    clear_to_start(&config, &devices, read.yes)?;
    let mut sheets = block_on(read_all(&config, &devices, read.timeout))?;
    sheets.sort_by_key(|sheet| devices.iter().position(|device| device.key == sheet.key));
    if read.json {
        let documents: BTreeMap<_, _> = sheets.iter().flat_map(Sheet::documents).collect();
        terminal::print_json(&serde_json::json!(documents))?;
    } else {
        terminal::print(&sheets.iter().flat_map(Sheet::tables).collect::<Vec<_>>().join("\n"))?;
    }
    let faults: Vec<_> = sheets.iter().filter_map(Sheet::fault).collect();
    if faults.is_empty() { Ok(()) } else { Err(Failure::wanting(faults.join("\n"))) }
}

fn description<'a>(config: &'a Config, device: &DeviceConfig) -> &'a Description {
    &config.plugins[&device.driver].description
}

/// All devices if `names` is empty.
pub(super) fn chosen<'a>(config: &'a Config, names: &[String]) -> Result<Vec<&'a DeviceConfig>, Failure> {
    let keys: Vec<_> = config.devices.iter().map(|device| device.key.clone()).collect();
    let key = |name: &String| {
        let unknown =
            || format!("the configuration has no device {}. {}", quoted(name), suggestion(name, &keys));
        key_for(name).filter(|key| keys.contains(key)).ok_or_else(|| Failure::usage(unknown()))
    };
    let wanted = names.iter().map(key).collect::<Result<Vec<_>, _>>()?;
    if keys.is_empty() {
        return Err(Failure::usage("the configuration has no device. `busloom init` finds them."));
    }
    Ok(config.devices.iter().filter(|device| wanted.is_empty() || wanted.contains(&device.key)).collect())
}

/// Refuses beside a running agent, and asks first where a driver may change a setpoint.
pub(super) fn clear_to_start(config: &Config, devices: &[&DeviceConfig], yes: bool) -> Result<(), Failure> {
    refuse_beside_an_agent(config)?;
    let hazards: Vec<_> =
        devices.iter().filter_map(|device| hazard(device, description(config, device))).collect();
    hazards.iter().for_each(|hazard| terminal::remark(hazard));
    if !(hazards.is_empty() || yes || terminal::can_ask() && terminal::confirm("Go ahead?")?) {
        return Err(Failure::usage("Nothing was done. --yes goes ahead."));
    }
    Ok(())
}

/// CAN and TCP links let a second user in, who would then work against the agent.
fn refuse_beside_an_agent(config: &Config) -> Result<(), String> {
    for directory in state_dirs(&config.state_dir) {
        if store::is_locked(&directory) {
            return Err(
                "The agent is running and has the ports. Use `busloom status DEVICE`, or stop it.".into()
            );
        }
        if directory.exists() && directory.read_dir().is_err() {
            return Err(format!(
                "Cannot tell whether the agent is running: {} is closed to this user. Use sudo.",
                directory.display()
            ));
        }
    }
    Ok(())
}

/// A driver that steers power may bring its hardware to a safe state when it starts and when it stops.
fn hazard(device: &DeviceConfig, driver: &Description) -> Option<String> {
    let mut changes: Vec<_> = (driver.catalogue.iter())
        .filter_map(|entity| {
            let safe = crate::mqtt::payload::json(&entity.show(entity.safe_value()?)?);
            (!safe.is_null()).then(|| format!("{} to {}", entity.key, terminal::cell(&safe)))
        })
        .collect();
    changes.sort();
    changes.dedup();
    let (key, driver) = (&device.key, &driver.name);
    (!changes.is_empty()).then(|| {
        let changes = changes.join(", ");
        format!("{key}: this starts and stops the {driver} driver. If it is in control of the device, that sets {changes}.")
    })
}

async fn read_all(
    config: &Config,
    devices: &[&DeviceConfig],
    limit: Duration,
) -> Result<Vec<Sheet>, Failure> {
    let mut interrupt = Interrupt::listen()?;
    let mut links: HashMap<&LinkConfig, Vec<&DeviceConfig>> = HashMap::new();
    devices.iter().for_each(|device| links.entry(&device.link).or_default().push(device));
    let (stop, stopped) = watch::channel(());
    let start = |(link, devices): (&LinkConfig, Vec<&DeviceConfig>)| {
        let instance = |device: &&DeviceConfig| {
            let interval_ms = description(config, device).interval_ms.min(device.interval.as_millis() as u32);
            let opening =
                Opening { side: Side::Driver, options: device.options.clone(), interval_ms, link_id: 0 };
            (&config.plugins[&device.driver].source, opening)
        };
        let conversation =
            Conversation::start(link.clone(), Manner::Speaking, devices.iter().map(instance).collect());
        let sheets = devices.iter().map(|device| Sheet::new(&device.key)).collect();
        gather(conversation, sheets, Instant::now() + limit, stopped.clone())
    };
    let tasks: tokio::task::JoinSet<_> = links.into_iter().map(start).collect();
    // Even after Ctrl-C the drivers get to say their last words.
    tokio::spawn(async move {
        interrupt.wait().await;
        drop(stop);
    });
    Ok(tasks.join_all().await.into_iter().flatten().collect())
}

async fn gather(
    mut conversation: Conversation,
    mut sheets: Vec<Sheet>,
    limit: Instant,
    mut stopped: watch::Receiver<()>,
) -> Vec<Sheet> {
    let mut last_news = Instant::now();
    loop {
        let deadline =
            if sheets.iter().all(Sheet::has_answer) { limit.min(last_news + SETTLING) } else { limit };
        let heard = tokio::select! {
            heard = conversation.next() => heard,
            () = sleep_until(deadline) => None,
            _ = stopped.changed() => None,
        };
        match heard {
            Some(Heard::Acted(index, action)) => {
                if sheets[index].take(action) {
                    last_news = Instant::now();
                }
            }
            Some(Heard::Left(index, fault)) => {
                sheets[index].fail(fault.unwrap_or("its driver has ended".into()))
            }
            Some(Heard::LinkFailed(reason)) => {
                sheets.iter_mut().for_each(|sheet| sheet.fail(reason.clone()));
                break;
            }
            Some(Heard::Began) => {}
            None => break,
        }
    }
    conversation.end().await;
    sheets
}
