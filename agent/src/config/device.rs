//! One table under `[devices]`.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::host::{Description, Line, OptionSpec};
use busloom_plugin_api::{Medium, OptionKind, Parity};

use super::field::{Field, Table};
use super::words::key_for;
use super::{DeviceConfig, entities};
use crate::catalog::{Catalog, Plugin};
use crate::link::{Address, LinkConfig};

pub const DAY: Duration = Duration::from_secs(24 * 3600);
/// The agent's own topics, which stand beside the devices'.
const RESERVED_KEYS: [&str; 2] = ["status", "state"];

/// Loads each plugin when a device first names it.
pub struct Drivers {
    catalog: Catalog,
    names: Vec<String>,
    /// `None` for one whose fault has been reported.
    loaded: BTreeMap<String, Option<Plugin>>,
}

impl Drivers {
    pub fn new(catalog: Catalog) -> Drivers {
        Drivers { names: catalog.names(), catalog, loaded: BTreeMap::new() }
    }

    pub fn into_used(self) -> BTreeMap<String, Plugin> {
        self.loaded.into_iter().filter_map(|(name, plugin)| Some((name, plugin?))).collect()
    }

    fn named_by(&mut self, field: &Field) -> Option<&Description> {
        let name = field.word("driver", &self.names)?;
        let load = |name: &String| self.catalog.load(name).map_or_else(|fault| field.refuse(|| fault), Some);
        self.loaded.entry(name).or_insert_with_key(load).as_ref().map(|plugin| &plugin.description)
    }
}

/// The name in topics of a device that has this name.
pub fn device_key(name: &str) -> Result<String, String> {
    match key_for(name) {
        None => Err("a name needs a letter or a digit.".into()),
        Some(_) if name.chars().count() > 100 || name.contains(char::is_control) => {
            Err("a name must be one line of at most 100 characters.".into())
        }
        Some(key) if RESERVED_KEYS.contains(&key.as_str()) => {
            Err(format!("\"{key}\" is one of the agent's own topics. Choose another name."))
        }
        Some(key) => Ok(key),
    }
}

/// `title` is the table's name as the user wrote it.
pub fn read(title: &str, field: Field, drivers: &mut Drivers) -> Option<DeviceConfig> {
    let key = device_key(title).map_or_else(|fault| field.refuse(|| fault), Some);
    let mut table = field.table()?;
    let driver = table.require("driver", &format!("Choose from: {}.", drivers.names.join(", ")));
    let link = table
        .require("link", "It says where the device is, such as \"/dev/ttyUSB0\"; `busloom scan` finds it.");
    let address = link.as_ref().and_then(address);
    // Without the driver there is no telling which of the other keys are right.
    let driver = drivers.named_by(&driver?)?;

    let address = link.zip(address).and_then(|(field, address)| fitting(&field, address, driver));
    let link = link_config(&mut table, address, driver);
    let interval = table.take("interval").and_then(|field| field.duration(Duration::ZERO..=DAY));
    let policy = entities::policy(&mut table, driver);
    let mut display = entities::display(&mut table, driver);
    let options = options(&mut table, driver);
    table.finish();

    let key = key?;
    if display.name.is_none() && title.trim() != key {
        display.name = Some(title.trim().into());
    }
    Some(DeviceConfig {
        key,
        driver: driver.name.clone(),
        link: link?,
        interval: interval.unwrap_or(Duration::from_millis(driver.interval_ms.into())),
        options: options?,
        policy,
        display,
    })
}

fn address(field: &Field) -> Option<Address> {
    let text = field.text()?;
    if text.contains('@') && !text.trim_start_matches("slcan://").starts_with('/') {
        return field.refuse(|| "a link takes no login.".into());
    }
    text.parse().map_or_else(|fault| field.refuse(|| fault), Some)
}

fn fitting(field: &Field, address: Address, driver: &Description) -> Option<Address> {
    if address.medium() == driver.medium {
        return Some(address);
    }
    let needed = match driver.medium {
        Medium::Can => "CAN. Use \"can://can0\", or \"slcan:///dev/ttyACM0\" for a serial CAN adapter",
        _ => "a serial line. Use a port such as \"/dev/ttyUSB0\", tcp://HOST:PORT or rfc2217://HOST:PORT",
    };
    field.refuse(|| format!("the {} driver needs {needed}.", driver.name))
}

fn link_config(table: &mut Table, address: Option<Address>, driver: &Description) -> Option<LinkConfig> {
    let mut setting = |key: &str| {
        let field = table.take(key)?;
        match (&address, key) {
            (Some(Address::Can(_) | Address::Slcan(_)), "baud") | (Some(Address::Serial(_)) | None, _) => {}
            (Some(Address::Can(_) | Address::Slcan(_)), _) => field.warn("it has no effect on CAN."),
            (Some(Address::Rfc2217 { .. }), key) if key != "rs485" => {}
            _ => field.warn("it has no effect on this link. Set it in the network adapter itself."),
        }
        Some(field)
    };
    let parity = |field: Field| {
        let parities = [Parity::None, Parity::Even, Parity::Odd];
        let text = field.text()?;
        let by_letter = parities.into_iter().find(|parity| parity.word()[..1].eq_ignore_ascii_case(&text));
        by_letter.or_else(|| {
            let word = field.word("parity", &parities.map(Parity::word))?;
            parities.into_iter().find(|parity| parity.word() == word)
        })
    };
    let usual = driver.line;
    let line = Line {
        bit_rate: setting("baud")
            .and_then(|field| field.integer(50..=12_000_000))
            .map_or(usual.bit_rate, |n| n as u32),
        data_bits: setting("data_bits")
            .and_then(|field| field.integer(5..=8))
            .map_or(usual.data_bits, |n| n as u8),
        parity: setting("parity").and_then(parity).unwrap_or(usual.parity),
        stop_bits: setting("stop_bits")
            .and_then(|field| field.integer(1..=2))
            .map_or(usual.stop_bits, |n| n as u8),
    };
    let rs485 = setting("rs485").and_then(|field| field.boolean()).unwrap_or(false);
    let address = address?;
    Some(LinkConfig { rs485: rs485 && matches!(address, Address::Serial(_)), address, line })
}

/// The driver's own options as JSON, or `None` if one is wrong.
fn options(table: &mut Table, driver: &Description) -> Option<String> {
    let mut options = serde_json::Map::new();
    let mut sound = true;
    for spec in &driver.options {
        let field = if spec.required {
            table.require(&spec.name, &explanation(spec))
        } else {
            table.take(&spec.name)
        };
        let value = match field {
            Some(field) => option(&Field { help: &explanation(spec), ..field }, spec),
            None if spec.required => None,
            None if spec.fallback.is_empty() => continue,
            None => serde_json::from_str(&spec.fallback).ok(),
        };
        sound &= value.is_some();
        options.extend(value.map(|value| (spec.name.clone(), value)));
    }
    sound.then(|| serde_json::Value::Object(options).to_string())
}

/// An option's help as a sentence, with the words that it takes.
pub fn explanation(spec: &OptionSpec) -> String {
    let (first, rest) = spec.help.split_at(spec.help.ceil_char_boundary(1));
    let help = format!("{}{}", first.to_uppercase(), rest.trim_end_matches('.'));
    let names_them = spec.words.iter().all(|word| spec.help.contains(word));
    match help.as_str() {
        "" if names_them => help,
        _ if names_them => format!("{help}."),
        _ => format!("{help} ({}).", spec.words.join(", ")).trim_start().into(),
    }
}

fn option(field: &Field, spec: &OptionSpec) -> Option<serde_json::Value> {
    Some(match spec.kind {
        OptionKind::Integer => field.integer(spec.min..=spec.max)?.into(),
        OptionKind::Boolean => field.boolean()?.into(),
        _ if spec.words.is_empty() => field.text()?.into(),
        _ => field.word(&spec.name, &spec.words)?.into(),
    })
}
