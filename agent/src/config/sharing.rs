//! What must hold between devices: each has its own topics, and those on one link can share it.

use std::collections::{BTreeMap, HashMap};

use super::DeviceConfig;
use super::tree::{Place, Report};
use crate::catalog::Plugin;
use crate::link::{Address, LinkConfig};

/// Also gives all devices on one port the same `LinkConfig`, that of the first.
pub fn check(devices: &mut [(Place, DeviceConfig)], plugins: &BTreeMap<String, Plugin>, report: &Report) {
    let mut keys = HashMap::new();
    let mut first_on_port = HashMap::new();
    let mut addresses = HashMap::new();
    for index in 0..devices.len() {
        let (place, device) = &devices[index];
        let fault = |problem: String| report.fault(place, || format!("devices.{}: {problem}", device.key));
        if let Some(earlier) = keys.insert(device.key.clone(), index) {
            let earlier = &devices[earlier].1;
            let name = earlier.display.name.as_ref().unwrap_or(&earlier.key);
            fault(format!("it would have the same topics as \"{name}\". Give one of them another name."));
            continue;
        }
        let first = *first_on_port.entry(port(&device.link.address)).or_insert(index);
        let owner = &devices[first].1;
        if first != index
            && let Some(conflict) = conflict(device, owner, plugins)
        {
            fault(format!("it shares {} with \"{}\", but {conflict}", device.link.address, owner.key));
            continue;
        }
        let address = bus_address(device, plugins);
        if let Some(twin) = addresses.insert((first, address.clone()), index) {
            let (twin, link) = (&devices[twin].1.key, &owner.link.address);
            fault(format!("\"{twin}\" on {link} has {address} too. Each device on a link needs its own."));
        }
        devices[index].1.link = devices[first].1.link.clone();
    }
}

/// What is opened, whatever is then spoken over it.
pub fn port(address: &Address) -> Address {
    match address.resolved() {
        Address::Slcan(path) => Address::Serial(path),
        Address::Tcp { host, port } | Address::Rfc2217 { host, port } => {
            Address::Tcp { host: host.to_ascii_lowercase(), port }
        }
        other => other,
    }
}

fn conflict(
    device: &DeviceConfig,
    owner: &DeviceConfig,
    plugins: &BTreeMap<String, Plugin>,
) -> Option<String> {
    let (own, other): (&LinkConfig, &LinkConfig) = (&device.link, &owner.link);
    let is_addressed =
        |driver: &&String| plugins.get(*driver).is_some_and(|plugin| plugin.description.is_addressed());
    if std::mem::discriminant(&own.address) != std::mem::discriminant(&other.address) {
        return Some(format!("that one uses it as {}. Give both the same link.", other.address));
    }
    if let Some(driver) = [&device.driver, &owner.driver].into_iter().find(|driver| !is_addressed(driver)) {
        return Some(format!("a {driver} device has no address and needs a link of its own."));
    }
    let (ours, theirs) = match own.address {
        Address::Tcp { .. } => return None,
        Address::Can(_) | Address::Slcan(_) => {
            (own.line.bit_rate.to_string(), other.line.bit_rate.to_string())
        }
        _ if own.rs485 != other.rs485 => {
            (format!("rs485 = {}", own.rs485), format!("rs485 = {}", other.rs485))
        }
        _ => (own.line.to_string(), other.line.to_string()),
    };
    (ours != theirs).then(|| format!("has {ours} where that has {theirs}. Give both the same line settings."))
}

/// The options that tell it from its neighbors, as `address = 1`.
fn bus_address(device: &DeviceConfig, plugins: &BTreeMap<String, Plugin>) -> String {
    let options: serde_json::Value = serde_json::from_str(&device.options).unwrap_or_default();
    let specs = plugins.get(&device.driver).into_iter().flat_map(|plugin| &plugin.description.options);
    let parts = specs.filter(|spec| spec.address).map(|spec| match &options[&spec.name] {
        serde_json::Value::Null => format!("no {}", spec.name),
        value => format!("{} = {value}", spec.name),
    });
    parts.collect::<Vec<_>>().join(" and ")
}
