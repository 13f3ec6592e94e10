//! Environment variables that override keys: `BUSLOOM_MQTT__PASSWORD` is `password` in `[mqtt]`.

use config::Source;

use super::tree::{Node, Place, Report, Value};
use super::words::key_for;

pub const KEYS: [&str; 4] = ["name", "state_dir", "plugin_dirs", "hold_grace"];
const TABLES: [&str; 4] = ["mqtt", "http", "plugins", "devices"];
/// As in `devices.rack.limits.dc_voltage_setpoint`.
const MAX_DEPTH: usize = 4;

/// This process's variables. The `config` crate would quote a value that is not UTF-8 in its error.
pub fn variables() -> Vec<(String, String)> {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((name.into_string().ok()?, super::encoding::decode(value.as_encoded_bytes()).ok()?.text))
    };
    std::env::vars_os()
        .filter(|(name, _)| name.as_encoded_bytes().starts_with(b"BUSLOOM_"))
        .filter_map(text)
        .collect()
}

/// Lays `variables` over the file. Those that name no key are somebody else's, and are left alone.
pub fn apply(root: &mut Node, variables: Vec<(String, String)>, report: &Report) {
    let layer = config::Environment::with_prefix("BUSLOOM")
        .prefix_separator("_")
        .separator("__")
        .ignore_empty(true)
        .source(Some(variables.into_iter().collect()));
    let mut overrides: Vec<_> = layer.collect().unwrap_or_default().into_iter().collect();
    // `http.listen` goes first, since it alone may bring the table into being.
    overrides.sort_by_key(|(path, _)| (path != "http.listen", path.clone()));
    for (path, value) in overrides {
        let place = Place::Variable(format!("BUSLOOM_{}", path.replace('.', "__").to_uppercase()));
        let keys: Vec<&str> = path.split('.').collect();
        let is_key = match keys[..] {
            [key] => KEYS.contains(&key),
            [table, ..] => TABLES.contains(&table) && keys.len() <= MAX_DEPTH,
            [] => false,
        };
        if !is_key {
            if let Some((table, key)) = path.split_once('_').filter(|(table, _)| TABLES[..2].contains(table))
            {
                let meant = format!("BUSLOOM_{table}__{key}").to_uppercase();
                report.warn(&place, format!("ignored. To override a key, use two underscores: {meant}."));
            }
        } else if keys[0] == "http" && path != "http.listen" && !has(root, "http") {
            report.warn(&place, "ignored, since neither [http] nor BUSLOOM_HTTP__LISTEN is given.".into());
        } else {
            set(root, &keys, Node { place, value: Value::Text(value.to_string()) });
        }
    }
}

fn has(table: &Node, key: &str) -> bool {
    matches!(&table.value, Value::Table(entries) if entries.iter().any(|(name, _)| name == key))
}

pub fn set(node: &mut Node, keys: &[&str], new: Node) {
    let Some((key, deeper)) = keys.split_first() else {
        *node = new;
        return;
    };
    // Where the file has no table, the fault is the file's and is reported as such.
    let Value::Table(entries) = &mut node.value else { return };
    // A variable's name can hold neither a friendly name nor a dash.
    let stands_for = |name: &str| key_for(name).is_some_and(|own| own.replace('-', "_") == *key);
    let exact = entries.iter().position(|(name, _)| name == key);
    let index =
        exact.or_else(|| entries.iter().position(|(name, _)| stands_for(name))).unwrap_or_else(|| {
            entries
                .push((key.to_string(), Node { place: new.place.clone(), value: Value::Table(Vec::new()) }));
            entries.len() - 1
        });
    set(&mut entries[index].1, deeper, new);
}
