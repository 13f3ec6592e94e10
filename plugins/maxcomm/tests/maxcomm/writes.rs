//! Settings, the clock, and clearing the counters.

use busloom_plugin_api::testing::Bench;
use busloom_plugin_api::{Outcome, Role, Status, Value, WallClock};

use crate::stand_in::{INVERTER, StandIn, requests, seconds};

/// 2012-02-25 15:56:28 fifteen years on, an hour east of Greenwich.
const AFTERNOON: WallClock = WallClock { unix_ms: 1_803_567_388_000, utc_offset_s: 3600 };

#[test]
fn every_setting_is_written_on_the_command_port_and_read_back() {
    for (key, value, order) in [
        ("clock_day", 30.0, "DDY=1E"),
        ("clock_month", 12.0, "DMT=C"),
        ("clock_year", 2026.0, "DYR=1A"),
        ("clock_hour", 16.0, "THR=10"),
        ("clock_minute", 59.0, "TMI=3B"),
        ("installed_power", 3300.5, "PIN=19C9"),
        ("set_yield_today", 29.8, "KDY=12A"),
        ("set_yield_this_month", 143.0, "KMT=8F"),
        ("set_yield_this_year", 9207.0, "KYR=23F7"),
        ("set_yield_total", 85720.0, "KT0=14ED8"),
        ("set_operating_time", 36000.0, "KHR=A"),
        ("pulse_scale_1", 1000.0, "I1S=3E8"),
        ("pulse_scale_2", 500.0, "I2S=1F4"),
        ("set_pulse_energy_today_1", 1.1, "I1D=B"),
        ("set_pulse_energy_this_year_1", 1.2, "I1Y=C"),
        ("set_pulse_energy_total_1", 1.3, "I1T=D"),
        ("set_pulse_energy_today_2", 1.4, "I2D=E"),
        ("set_pulse_energy_this_year_2", 1.5, "I2Y=F"),
        ("set_pulse_energy_total_2", 1.6, "I2T=10"),
        ("set_irradiation_today", 1.7, "RDY=11"),
        ("set_irradiation_this_year", 1.8, "RYR=12"),
        ("set_irradiation_total", 1.9, "RT0=13"),
    ] {
        let (mut bench, driver) = StandIn::new(&format!("{INVERTER};{}=1", &order[..3])).driven("{}");
        assert_eq!(bench.command(driver, key, value), Outcome::confirmed(), "{key}");
        assert_eq!((requests(&bench, "C8"), requests(&bench, "64").pop()), (vec![order], Some(&order[..3])));
        assert_eq!(bench.value(driver, key), value.into());
    }
}

#[test]
fn all_but_the_clock_and_the_scales_is_dangerous() {
    let bench = Bench::new(busloom_maxcomm::descriptor());
    let ordinary =
        bench.description().catalogue.iter().filter(|it| it.role == Role::Setting && !it.dangerous);
    let ordinary: Vec<_> = ordinary.map(|it| it.key.as_str()).filter(|key| !key.contains("clock")).collect();
    assert_eq!(ordinary, ["installed_power", "pulse_scale_1", "pulse_scale_2"]);
}

#[test]
fn a_write_that_is_not_taken_fails_with_the_cause() {
    for (verdict, cause) in [
        ("C8:Ok", "the device has 2300.0"),
        ("C8:Ko", "declined"),
        ("64:KO", "declined"),
        ("3E8:IPN", "IPN"),
        ("3E8:IPR", "IPR"),
        ("", "not answered"),
    ] {
        let device = StandIn::new(INVERTER);
        let (mut bench, driver) = device.driven("{}");
        device.0.borrow_mut().verdict = Some(verdict);
        let outcome = bench.command(driver, "installed_power", 4000);
        assert!(outcome.status == Status::Failed && outcome.reason.contains(cause), "{outcome:?}");
        assert_eq!((requests(&bench, "C8").len(), bench.value(driver, "installed_power")), (1, 2300.into()));
    }
}

#[test]
fn a_write_into_silence_is_unknown_and_the_next_is_not_sent() {
    let device = StandIn::new(INVERTER);
    let (mut bench, driver) = device.driven("{}");
    device.silence(true);
    assert_eq!(bench.command(driver, "installed_power", 4000).status, Status::Unknown);
    assert_eq!(bench.command(driver, "installed_power", 5000).status, Status::Refused);
    assert_eq!(requests(&bench, "C8"), ["PIN=1F40"]);
}

#[test]
fn nothing_but_a_setting_in_range_reaches_the_wire() {
    let (mut bench, driver) = StandIn::new(INVERTER).driven("{}");
    for (key, value) in [
        ("clock_hour", 24.into()),
        ("installed_power", (-1).into()),
        ("installed_power", Value::from("1;CLR")),
        ("yield_total", 1.into()),
        ("grid_voltage_max", 270.into()),
        ("bus_address", 2.into()),
    ] {
        assert_eq!(bench.command(driver, key, value).status, Status::Refused, "{key}");
    }
    assert!(requests(&bench, "C8").is_empty());
}

#[test]
fn cleared_counters_read_zero() {
    let (mut bench, driver) = StandIn::new(INVERTER).driven("{}");
    assert_eq!(bench.command(driver, "clear_counters", Value::Null), Outcome::confirmed());
    bench.run(seconds(10));
    assert_eq!((requests(&bench, "C8"), bench.value(driver, "yield_total")), (vec!["CLR"], 0.into()));
}

#[test]
fn the_clock_is_set_in_one_step_where_the_device_can() {
    let (mut bench, driver) = StandIn::new("SDAT=7DC0219,E050").driven("{}");
    bench.set_wall_clock(AFTERNOON);
    assert_eq!(bench.command(driver, "set_clock", Value::Null), Outcome::confirmed());
    assert_eq!(requests(&bench, "C8"), ["SDAT=7EB0219,E02C"]);
    assert_eq!(bench.value(driver, "clock"), "2027-02-25 15:56:28".into());
}

#[test]
fn an_older_clock_is_set_by_parts_without_passing_the_31st_of_february() {
    let (mut bench, driver) = StandIn::new(INVERTER).driven("{}");
    bench.set_wall_clock(AFTERNOON);
    for _ in 0..2 {
        assert_eq!(bench.command(driver, "set_clock", Value::Null), Outcome::confirmed());
    }
    assert_eq!(requests(&bench, "C8"), ["TMI=38", "THR=F", "DDY=19", "DYR=1B", "DMT=2", "TMI=38", "THR=F"]);
}

#[test]
fn a_clock_that_keeps_its_time_fails() {
    let device = StandIn::new(INVERTER);
    let (mut bench, driver) = device.driven("{}");
    device.0.borrow_mut().verdict = Some("C8:Ok");
    let outcome = bench.command(driver, "set_clock", Value::Null);
    assert_eq!(outcome, Outcome::failed("the device has 2012-01-31 12:38:00"));
}

#[test]
fn a_computer_that_does_not_know_the_time_sets_no_clock() {
    let (mut bench, driver) = StandIn::new(INVERTER).driven("{}");
    bench.set_wall_clock(WallClock { unix_ms: 90_000, utc_offset_s: 0 });
    assert_eq!(bench.command(driver, "set_clock", Value::Null).status, Status::Refused);
    assert!(requests(&bench, "C8").is_empty());
}

#[test]
fn every_simulated_model_takes_the_clock_and_logs_it() {
    for model in ["single_phase", "three_phase", "meteo", "count"] {
        let mut bench = Bench::new(busloom_maxcomm::descriptor());
        let simulator = bench.simulate(&format!(r#"{{"devices": [{{"address": 1, "model": "{model}"}}]}}"#));
        let driver = bench.drive("{}");
        bench.run(seconds(3));
        bench.set_wall_clock(AFTERNOON);
        assert_eq!(bench.command(driver, "set_clock", Value::Null), Outcome::confirmed(), "{model}");
        assert_eq!(bench.value(simulator, "clock_hour"), 15.into());
        assert!(bench.record(simulator).logs[0].1.starts_with("write "));
    }
}
