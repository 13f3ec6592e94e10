//! The driver against its simulator.

use std::time::Duration;

use busloom_plugin_api::testing::{Bench, Handle};
use busloom_plugin_api::{Cause, Outcome, Status, Value};

use crate::rig::seconds;

/// The bench, the simulator and the driver, after the first sweep.
fn start(options: &str) -> (Bench, Handle, Handle) {
    start_on(Bench::new(busloom_vedirect::descriptor()), options)
}

fn start_on(mut bench: Bench, options: &str) -> (Bench, Handle, Handle) {
    let (simulator, driver) = (bench.simulate(options), bench.drive("{}"));
    bench.run(seconds(6));
    (bench, simulator, driver)
}

fn longest_gap(bench: &Bench, driver: Handle) -> Duration {
    let times: Vec<_> =
        bench.device(driver).history("battery_voltage").into_iter().map(|(at, _)| at).collect();
    times
        .iter()
        .zip(times.iter().skip(1).chain([&bench.now()]))
        .map(|(from, to)| *to - *from)
        .max()
        .expect("a block")
}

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
        let (mut bench, simulator, driver) = start(&format!(r#"{{"device":"{device}"}}"#));
        assert!(bench.device(driver).entities.contains_key(key), "{key}");
        assert_eq!(bench.command(driver, key, value), Outcome::confirmed(), "{key}");
        assert_eq!(bench.record(simulator).logs.last().unwrap().1, format!("write {key} = {logged}"));
        assert_eq!(bench.value(driver, key), bench.value(simulator, key));
    }
}

#[test]
fn driver_shows_what_the_simulator_sent_and_declares_only_from_the_catalogue() {
    for options in [r#"{"device":"charger"}"#, r#"{"device":"shunt"}"#] {
        let (mut bench, simulator, driver) =
            start_on(Bench::new(busloom_vedirect::descriptor()).paced(), options);
        bench.run(Duration::from_millis(60_900));
        let device = bench.device(driver);
        assert!(device.entities.len() > 25);
        for key in device.entities.keys() {
            assert_eq!(bench.value(driver, key), bench.value(simulator, key), "{key}");
            assert!(bench.description().catalogue.iter().any(|entity| entity.key == *key), "{key}");
        }
        assert!(longest_gap(&bench, driver) < Duration::from_millis(1100));
        assert_eq!(bench.record(driver).logs, []);
    }
}

#[test]
fn without_a_tx_wire_each_block_is_one_report_and_requests_are_rare() {
    let (mut bench, _, driver) = start(r#"{"deaf":true}"#);
    bench.run(Duration::from_millis(593_500));
    assert_eq!(bench.device(driver).reports.len(), 600);
    assert!(bench.sent().len() <= 13 && bench.sent().iter().all(|request| request == b":451\n"));
    assert_eq!(bench.record(driver).logs.len(), 1);
    assert!(!bench.device(driver).entities.contains_key("max_charge_current"));
}

#[test]
fn settings_appear_once_the_tx_wire_is_connected_and_return_after_silence() {
    let (mut bench, simulator, driver) = start(r#"{"deaf":true}"#);
    for (fault, on, wait, expected) in
        [("deaf", false, 15, 20.into()), ("silent", true, 100, Value::Null), ("silent", false, 3, 20.into())]
    {
        assert_eq!(bench.command(simulator, fault, on), Outcome::confirmed());
        bench.run(seconds(wait));
        assert_eq!(bench.value(driver, "max_charge_current"), expected, "{fault} {on}");
    }
}

#[test]
fn firmware_that_mutes_text_is_polled_rarely_and_keeps_its_settings_shown() {
    let (mut bench, _, driver) = start(r#"{"firmware":139}"#);
    let shown = |bench: &Bench| {
        ["max_charge_current", "pv_power"].iter().all(|key| bench.value(driver, key) != Value::Null)
    };
    assert!(!bench.run_until(seconds(320), |bench| !shown(bench)));
    assert_eq!(bench.sent().iter().filter(|request| **request == b":451\n").count(), 2);
}

#[test]
fn stream_of_commands_does_not_starve_text() {
    for (firmware, longest) in [(139, seconds(9)), (164, Duration::from_millis(1100))] {
        let (mut bench, _, driver) = start(&format!(r#"{{"firmware":{firmware}}}"#));
        let end = bench.now() + seconds(40);
        while bench.now() < end {
            assert_eq!(bench.command(driver, "charge_current_limit", 5), Outcome::confirmed());
        }
        assert!(longest_gap(&bench, driver) < longest, "{firmware}: {:?}", longest_gap(&bench, driver));
    }
}

#[test]
fn refreshed_limit_holds_the_current_and_lapses_when_left_alone() {
    let (mut bench, _, driver) = start("{}");
    for cause in [Cause::User, Cause::Refresh, Cause::Refresh, Cause::Refresh, Cause::Refresh] {
        bench.begin_command(driver, "charge_current_limit", 5, cause);
        assert_eq!(bench.outcome(driver), Outcome::confirmed());
        bench.run(seconds(20));
        assert_eq!(bench.value(driver, "battery_current"), 5.into());
    }
    bench.run(seconds(105));
    assert!(bench.value(driver, "battery_current").number().unwrap() > 5.0);
    assert_eq!(bench.value(driver, "charge_current_limit"), Value::Null);
}

#[test]
fn injected_faults_fail_writes_and_spoil_blocks() {
    let (mut bench, simulator, driver) = start(r#"{"stubborn":true}"#);
    assert_eq!(bench.command(driver, "max_charge_current", 5).status, Status::Failed);
    assert_eq!(bench.command(simulator, "corrupt", true), Outcome::confirmed());
    bench.run(seconds(12));
    assert!(!bench.is_online(driver, "") && bench.record(driver).bad_frames >= 10);
}

#[test]
fn serial_number_is_passed_on_as_text() {
    for device in ["charger", "shunt"] {
        let (bench, _, driver) =
            start(&format!(r#"{{"device":"{device}","serial":"<img src=x onerror=alert(1)>"}}"#));
        assert_eq!(bench.device(driver).identity.serial, "<img src=x onerror=alert(1)>");
    }
}
