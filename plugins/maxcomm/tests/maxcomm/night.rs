//! An inverter without light is silent.

use busloom_plugin_api::Value;
use busloom_plugin_api::testing::{Bench, Handle};

use crate::stand_in::{INVERTER, StandIn, seconds};

const DUSK: &str = "SYS=4E22,0;PAC=0";

fn reason(bench: &Bench, driver: Handle) -> String {
    bench.device(driver).offline_reason.clone().unwrap_or_default()
}

/// Gives the bench once the device has gone dark.
fn evening(device: &StandIn) -> (Bench, Handle) {
    let (mut bench, driver) = device.driven("{}");
    device.set(DUSK);
    bench.run(seconds(10));
    device.silence(true);
    assert!(bench.run_until(seconds(20), |bench| !bench.is_online(driver, "")));
    (bench, driver)
}

#[test]
fn it_starts_in_the_dark_and_learns_the_keys_at_dawn() {
    let device = StandIn::new(INVERTER);
    device.silence(true);
    let (mut bench, driver) = device.driven("{}");
    bench.run(seconds(3600));
    assert!(reason(&bench, driver).ends_with("At night this is normal."));
    assert!(bench.device(driver).reports.is_empty() && bench.device(driver).entities.is_empty());
    device.silence(false);
    assert!(bench.run_until(seconds(15), |bench| bench.value(driver, "installed_power") == 2300.into()));
}

#[test]
fn a_night_has_one_reason_no_log_lines_and_no_zeros() {
    let device = StandIn::new(INVERTER);
    let (mut bench, driver) = evening(&device);
    let asleep = reason(&bench, driver);
    assert!(asleep.starts_with("asleep"), "{asleep}");
    assert!(!bench.run_until(seconds(16 * 3600), |bench| reason(bench, driver) != asleep));
    assert_eq!(bench.value(driver, "yield_total"), Value::Null);
    device.set("KDY=1;SYS=4E28,0;PAC=10");
    device.silence(false);
    bench.run(seconds(15));
    let mut today: Vec<_> =
        bench.device(driver).history("yield_today").into_iter().map(|(_, it)| it).collect();
    today.dedup();
    assert_eq!(today, [5.5.into(), 0.1.into()]);
    assert!(bench.device(driver).history("yield_total").iter().all(|(_, total)| *total == 2114.into()));
    assert_eq!(bench.value(driver, "yield_this_year"), 1671.into());
    assert!(bench.record(driver).logs.is_empty());
}

#[test]
fn an_outage_on_the_next_day_is_not_taken_for_night() {
    let device = StandIn::new(INVERTER);
    let (mut bench, driver) = evening(&device);
    device.set(INVERTER);
    device.silence(false);
    bench.run(seconds(60));
    device.silence(true);
    assert!(bench.run_until(seconds(20), |bench| !bench.is_online(driver, "")));
    let reason = reason(&bench, driver);
    assert!(reason.starts_with("no bytes at all") && !reason.contains("normal"), "{reason}");
}

#[test]
fn an_inverter_that_never_wakes_is_reported_after_a_day() {
    let (mut bench, driver) = evening(&StandIn::new(INVERTER));
    bench.run(seconds(25 * 3600));
    assert!(reason(&bench, driver).starts_with("no bytes at all"));
}

#[test]
fn counters_that_all_read_zero_in_twilight_are_unknown() {
    let device = StandIn::new(INVERTER);
    let (mut bench, driver) = device.driven("{}");
    device.set("KDY=0;KMT=0;KYR=0;KT0=0;KHR=0");
    bench.run(seconds(70));
    for key in ["yield_today", "yield_this_year", "yield_total", "operating_time"] {
        assert_eq!(bench.value(driver, key), Value::Null, "{key}");
    }
    device.set("KT0=842");
    bench.run(seconds(5));
    assert_eq!(bench.value(driver, "yield_today"), 0.into());
}
