//! The driver against its simulator.

use std::time::Duration;

use busloom_plugin_api::testing::Bench;
use busloom_plugin_api::{Outcome, Value};

#[test]
fn settings_are_written_and_confirmed() {
    let writes: [(&str, &str, Value, &str); 6] = [
        ("charger", "max_charge_current", 10.5.into(), "10.5"),
        ("charger", "load_output_mode", 0.into(), "off"),
        ("charger", "charger_enabled", false.into(), "off"),
        ("charger", "charge_current_limit", 5.into(), "5"),
        ("shunt", "battery_capacity", 280.into(), "280"),
        ("shunt", "synchronize", Value::Null, "pressed"),
    ];
    for (device, key, value, logged) in writes {
        let mut bench = Bench::new(busloom_vedirect::descriptor()).paced();
        let simulator = bench.simulate(&format!(r#"{{"device":"{device}"}}"#));
        let driver = bench.drive("{}");
        bench.run(Duration::from_secs(5));
        assert!(bench.device(driver).entities.contains_key(key), "{key}");
        assert_eq!(bench.command(driver, key, value), Outcome::confirmed(), "{key}");
        assert_eq!(bench.record(simulator).logs.last().unwrap().1, format!("write {key} = {logged}"));
        assert_eq!(bench.value(driver, key), bench.value(simulator, key));
    }
}
