//! The bus cycle at 2400 baud, on virtual time. `--nocapture` shows the figures.

use std::time::Duration;

use busloom_plugin_api::Cause;

use crate::rig::Rig;

fn longest_gap(rig: &Rig, key: &str) -> Duration {
    let history = rig.bench.device(rig.driver).history(key);
    history.windows(2).map(|pair| pair[1].0 - pair[0].0).max().expect("at least two readings")
}

#[test]
fn a_single_units_measurements_refresh_within_a_second() {
    for holding in [false, true] {
        let mut rig = Rig::new("{}");
        rig.run(15);
        for _ in 0..300 {
            if holding {
                rig.bench.begin_command(rig.driver, "ac_power_setpoint", 100, Cause::Refresh);
            }
            rig.run(1);
        }
        for key in ["battery_voltage", "ac_input_voltage", "ac_input_power"] {
            println!("{key}, holding {holding}: at most {:?} apart", longest_gap(&rig, key));
            assert!(longest_gap(&rig, key) <= Duration::from_secs(1), "{key}");
        }
    }
}

#[test]
fn three_phases_refresh_within_two_and_a_half_seconds() {
    let mut rig = Rig::new(r#"{"units":3,"phases":3,"long_mode":true}"#);
    rig.run(400);
    let count = rig.bench.device(rig.driver).history("ac_input_voltage_l3").len();
    println!(
        "three phases: {count} readings in 400 s, at most {:?} apart",
        longest_gap(&rig, "ac_input_power")
    );
    assert!(longest_gap(&rig, "ac_input_power") <= Duration::from_millis(2500));
}

#[test]
fn the_first_values_come_before_any_setting_is_read() {
    let mut rig = Rig::new("{}");
    let (driver, start) = (rig.driver, rig.bench.now());
    for key in ["battery_voltage", "mode", "ac_input_power", "state_of_charge", "vs_inverter_period"] {
        assert!(
            rig.bench
                .run_until(Duration::from_secs(90), |bench| !bench.device(driver).history(key).is_empty())
        );
        println!("first {key}: {:?}", rig.bench.now() - start);
        if key == "battery_voltage" {
            assert!(rig.bench.now() - start < Duration::from_secs(2));
        }
        if key == "ac_input_power" {
            assert!(rig.requests("FF 57 35").is_empty());
        }
    }
}

#[test]
fn a_command_waits_for_no_more_than_the_request_in_flight() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut rig = Rig::started("{}");
    let mut waits = Vec::new();
    for round in 0..200 {
        rig.bench.run(Duration::from_millis(random.u64(..3000)));
        let (sent, given) = (rig.bench.sent().len(), rig.bench.now());
        let (key, start) = [("ac_power_setpoint", 0x37), ("ac_input_current_limit", 0x03)][round % 2];
        rig.bench.begin_command(rig.driver, key, random.u8(5..50), Cause::User);
        rig.bench.run_until(Duration::from_secs(2), |bench| bench.sent().len() > sent);
        assert_eq!(rig.bench.sent()[sent][3], start, "the next request is the write");
        waits.push(rig.bench.now() - given);
        rig.bench.outcome(rig.driver);
    }
    waits.sort();
    println!("a command waits {:?} in the median and at most {:?}", waits[100], waits[199]);
}
