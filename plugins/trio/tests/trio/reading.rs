//! Values, status bits, errors and the three roles.

use std::collections::BTreeSet;
use std::time::Duration;

use busloom_plugin_api::testing::{Bench, Handle};
use busloom_plugin_api::{CanFrame, Role, Time, Value};

use crate::rig::*;

fn overhear(answers: &[&str]) -> (Bench, Handle) {
    let mut bench = Bench::new(busloom_trio::descriptor());
    let listener = bench.drive(r#"{"role": "listener"}"#);
    answers.iter().for_each(|answer| bench.feed_frame(frame(answer)));
    bench.run(seconds(2.5));
    (bench, listener)
}

/// A value of module 0 after it has given these data.
fn shown(data: &[&str], key: &str) -> Value {
    let answers: Vec<_> = data.iter().map(|data| format!("02A3F000 {data}")).collect();
    let (bench, listener) = overhear(&answers.iter().map(String::as_str).collect::<Vec<_>>());
    bench.value(listener, &format!("module_0/{key}"))
}

#[test]
fn each_item_has_the_meaning_that_the_document_gives_it() {
    let mut items = vec![(0x1101, "dc_voltage".to_owned()), (0x1106, "temperature".to_owned())];
    let runs: [(u16, &str, &[&str]); 7] = [
        (0x1103, "voltage", &["_l1_l2", "_l2_l3", "_l3_l1"]),
        (0x2101, "voltage", &["_l1", "_l2", "_l3"]),
        (0x2104, "current", &["_l1", "_l2", "_l3"]),
        (0x2107, "frequency", &[""]),
        (0x2108, "power", &["", "_l1", "_l2", "_l3"]),
        (0x210C, "reactive_power", &["", "_l1", "_l2", "_l3"]),
        (0x2110, "apparent_power", &["", "_l1", "_l2", "_l3"]),
    ];
    for (first, quantity, phases) in runs {
        items.extend((first..).zip(phases.iter().map(|phase| format!("ac_input_{quantity}{phase}"))));
    }
    for (item, key) in items {
        assert_eq!(shown(&[&format!("{item:04X}0000FFFFEC77")], &key), (-5.001).into(), "{key}");
    }
}

#[test]
fn dc_current_takes_its_sign_from_the_mode_and_has_none_without_it() {
    let (five_amperes, minus_five) = ("1102000000001388", "11020000FFFFEC78");
    assert_eq!(shown(&[five_amperes, "1111000000000000"], "dc_current"), 5.into());
    assert_eq!(shown(&[five_amperes, "1111000000000001"], "dc_current"), (-5).into());
    assert_eq!(shown(&[minus_five, "1111000000000001"], "dc_current"), (-5).into());
    assert_eq!(shown(&[five_amperes], "dc_current"), Value::Null);
}

#[test]
fn each_status_bit_is_a_fault_or_a_mere_state() {
    let bits = [
        ("00000001", "faults", "output_short_circuit"),
        ("00000010", "status", "deactivated"),
        ("00000020", "faults", "discharge_abnormal"),
        ("00000100", "status", "dc_off"),
        ("00000200", "faults", "module_error"),
        ("00000400", "faults", "module_protection"),
        ("00000800", "faults", "fan_error"),
        ("00001000", "faults", "overtemperature"),
        ("00002000", "faults", "dc_overvoltage"),
        ("00004000", "status", "slow_start"),
        ("00008000", "faults", "can_interrupted"),
        ("00010000", "status", "derating"),
        ("00020000", "faults", "duplicate_address"),
        ("00040000", "faults", "load_sharing"),
        ("00080000", "faults", "ac_phase_lost"),
        ("00100000", "faults", "ac_asymmetry"),
        ("00200000", "faults", "ac_undervoltage"),
        ("00400000", "faults", "ac_overvoltage"),
        ("00800000", "status", "pfc_off"),
        ("00000080", "status", "bit_7"),
    ];
    for (value, key, word) in bits {
        let data = [&format!("11100000{value}"), "1111000000000000"];
        assert_eq!((shown(&data, key), shown(&data, "fault")), (word.into(), (key == "faults").into()));
    }
}

#[test]
fn status_2_2_counts_in_either_byte() {
    assert_eq!(shown(&["1111000000001000"], "faults"), "emergency_stop".into());
    assert_eq!(shown(&["1111000000100000"], "faults"), "emergency_stop".into());
    assert_eq!(shown(&["1111000000000200"], "faults"), "ac_overload".into());
    assert_eq!(shown(&["1111000000010001"], "operating_mode"), "dc_ac_off_grid".into());
    assert_eq!(shown(&["1111000000000001"], "operating_mode"), "dc_ac_on_grid".into());
    assert_eq!(shown(&["1111000000000100"], "operating_mode"), "ac_dc".into());
}

#[test]
fn half_a_status_does_not_claim_that_there_is_no_fault() {
    assert_eq!(shown(&["1110000000000000"], "fault"), Value::Null);
}

#[test]
fn the_data_of_an_error_answer_are_no_value() {
    let (bench, it) = overhear(&["02A3F000 110100000007A120", "0AA3F000 110100000007A120"]);
    assert_eq!(bench.value(it, "module_0/dc_voltage"), Value::Null);
    assert_eq!(bench.value(it, "module_0/answer_error"), "invalid_command".into());
}

#[test]
fn a_listener_shows_written_setpoints_apart_from_measurements_until_they_age() {
    let (mut bench, it) = overhear(&["02E4F000 10010000000AD570", "02A4F007 1102000000001388"]);
    assert_eq!(bench.value(it, "dc_voltage_setpoint"), 710.into());
    assert_eq!(bench.value(it, "module_7/dc_current_setpoint"), 5.into());
    assert_eq!(bench.value(it, "module_7/dc_current"), Value::Null);
    bench.run(seconds(12.0));
    assert!(!bench.is_online(it, "module_7"));
    assert!(bench.device(it).offline_reason.as_ref().unwrap().contains("needs another controller"));
}

#[test]
fn every_value_is_one_that_the_modules_sent() {
    let rig = Rig::charging();
    let mut compared = 0;
    for (child, truth) in &rig.bench.record(rig.modules).devices {
        for key in truth.entities.values().filter(|it| it.role != Role::Setting).map(|it| &it.key) {
            let value = rig.value(&format!("{child}/{key}"));
            assert!(truth.history(key).iter().any(|(_, sent)| *sent == value), "{child} {key} {value:?}");
            compared += 1;
        }
    }
    assert_eq!(compared, 3 * 26 + 4);
    assert!(
        (rig.number("dc_current") - 30.0).abs() < 0.1 && (rig.number("dc_power") - 12_060.0).abs() < 50.0
    );
    assert_eq!((rig.value("state"), rig.number("modules_running")), ("running".into(), 3.0));
}

#[test]
fn discharging_is_negative_and_has_its_own_energy_counter() {
    let mut rig = Rig::idle();
    rig.set("operating_mode", ON_GRID);
    rig.set("discharge_cutoff_voltage", 350);
    rig.set("dc_current_setpoint", 30);
    rig.set("output", true);
    rig.hold(9.0);
    assert!((rig.number("dc_current") + 30.0).abs() < 0.1 && rig.number("module_1/dc_power") < -3900.0);
    for device in rig.bench.record(rig.driver).devices.values() {
        let negative = |key| device.entities[key as &str].source.as_ref().unwrap().negative_part;
        assert_eq!((negative("dc_charge_energy"), negative("dc_discharge_energy")), (false, true));
    }
}

#[test]
fn forty_eight_modules_refresh_within_three_seconds() {
    let mut bench = Bench::new(busloom_trio::descriptor()).paced();
    bench.simulate(r#"{"modules": 48}"#);
    let driver = bench.drive_every(Duration::ZERO, CONTROLLER);
    bench.run(seconds(12.0));
    let asked = bench.sent_frames().into_iter().filter(|(_, it)| text(it).starts_with("02E300F0 2113"));
    let asked: Vec<_> = asked.map(|(at, _)| at).collect();
    let cycle = asked.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
    println!("cycle of 48 modules: {cycle:?}");
    assert!(cycle <= seconds(3.0));
    for address in 0..48 {
        let reports = &bench.record(driver).devices[&format!("module_{address}")].reports;
        assert!(reports.len() >= 4, "{address}");
        assert!(reports.iter().all(|(_, values)| values["ac_input_apparent_power_l3"] != Value::Null));
    }
}

#[test]
fn frames_are_50_to_200_ms_apart_whatever_the_interval_and_with_no_answers() {
    for interval in [0, 2, 60] {
        let mut bench = Bench::new(busloom_trio::descriptor()).paced();
        let modules = bench.simulate(r#"{"modules": 8}"#);
        let driver = bench.drive_every(Duration::from_secs(interval), CONTROLLER);
        let mut rig = Rig { bench, modules, driver };
        rig.run(3.0);
        rig.start();
        rig.inject("module_3/mute", true);
        rig.command("led", true);
        rig.inject("silent", true);
        rig.run(4.0);
        rig.bench.stop(driver);
        let (shortest, longest) = rig.gaps();
        assert!(shortest >= 50 && longest <= 200, "{shortest} to {longest} ms at {interval} s");
    }
}

#[test]
fn modules_are_found_across_gaps_and_when_they_come_late() {
    let mut rig = Rig::new(r#"{"modules": 5, "groups": [0, 1, 0, 0, 0]}"#, CONTROLLER);
    rig.inject("module_3/unpowered", true);
    let online = |rig: &Rig| {
        (0..5).filter(|it| rig.bench.is_online(rig.driver, &format!("module_{it}"))).collect::<Vec<_>>()
    };
    rig.run(3.0);
    assert_eq!(online(&rig), [0, 2, 4]);
    rig.inject("module_3/unpowered", false);
    rig.inject("module_0/silent", true);
    rig.run(15.0);
    assert_eq!(online(&rig), [2, 3, 4]);
}

#[test]
fn starting_modules_are_shown_as_such_and_get_no_setting() {
    let mut rig = Rig::new("{}", CONTROLLER);
    rig.inject("unpowered", true);
    rig.run(5.0);
    assert!(rig.bench.device(rig.driver).offline_reason.as_ref().unwrap().contains("terminators"));
    rig.inject("unpowered", false);
    rig.run(5.0);
    assert_eq!((rig.value("state"), rig.value("answer_error")), ("starting".into(), "still_starting".into()));
    rig.refuses("dc_voltage_setpoint", 450, "still starting");
    rig.run(10.0);
    assert_eq!((rig.value("state"), rig.value("answer_error")), ("off".into(), "no_error".into()));
}

#[test]
fn a_listener_never_transmits() {
    let mut rig = Rig::new("{}", r#"{"role": "listener"}"#);
    rig.inject("other_controller", true);
    rig.run(5.0);
    assert!((rig.number("module_2/dc_voltage") - 400.0).abs() < 1.0);
    rig.refuses("output", false, "only role = \"controller\"");
    rig.bench.stop(rig.driver);
    assert_eq!(rig.bench.sent_frames(), []);
}

#[test]
fn a_monitor_reads_only_listed_items_and_offers_no_setting() {
    let mut rig = Rig::new("{}", r#"{"role": "monitor", "controller_address": 242}"#);
    rig.inject("other_controller", true);
    rig.run(5.0);
    rig.refuses("led", true, "only role = \"controller\"");
    assert!(rig.has_logged("keep its modules running") && rig.value("module_0/output") == false.into());
    let devices = rig.bench.record(rig.driver).devices.values();
    assert!(devices.flat_map(|it| it.entities.values()).all(|entity| entity.role != Role::Setting));
    rig.bench.stop(rig.driver);
    let items = [0x1001, 0x1002, 0x1010, 0x1110, 0x1111, 0x1120]
        .into_iter()
        .chain(0x1101..=0x1106)
        .chain(0x2101..=0x2113);
    let listed: BTreeSet<_> = items.map(|item| format!("02E300F2 {item:04X}000000000000")).collect();
    assert_eq!(BTreeSet::from_iter(rig.sent_since(Time::ZERO)), listed);
}

#[test]
fn the_probe_only_listens_and_names_the_group() {
    for stage in ["listen", "ask", "search"] {
        let mut bench = Bench::new(busloom_trio::descriptor());
        let probe = bench.probe(stage);
        for text in ["02E302F0 1101000000000000", "02E3F000 110100000007A120", "02E3F001 110100000007A120"] {
            bench.feed_frame(frame(text));
        }
        assert!(bench.run_until(seconds(2.5), |bench| bench.record(probe).done));
        let options: Vec<_> = bench.record(probe).found.iter().map(|(_, options)| options).collect();
        assert_eq!(options, [r#"{"role":"listener","group":2}"#]);
        assert_eq!(bench.sent_frames(), []);
    }
}

#[test]
fn the_probe_finds_nothing_in_noise() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut bench = Bench::new(busloom_trio::descriptor());
    let probe = bench.probe("listen");
    for _ in 0..20_000 {
        bench.feed_frame(CanFrame::extended(random.u32(..), random.u64(..).to_be_bytes()));
    }
    bench.run(seconds(2.5));
    assert_eq!(bench.record(probe).found, []);
}

#[test]
fn no_answer_however_odd_breaks_a_role_or_makes_it_write_anything_but_off() {
    for (seed, role) in (0..).zip(["listener", "monitor", "controller"]) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rig = Rig::new("{}", &format!(r#"{{"role": "{role}"}}"#));
        for _ in 0..3000 {
            let error = random.u32(..40).saturating_sub(32) << 26;
            let id = error
                | random.choice([0x02A3, 0x02A4, 0x02E3, 0x02E4]).unwrap() << 16
                | 0xF000
                | random.u32(..0x42);
            let item = random.choice([0x1000, 0x1100, 0x2100]).unwrap() + random.u64(..0x35);
            let value = [0, 0xA0, 0x8000_0000, u64::from(random.u32(..))][random.usize(..4)];
            rig.bench.feed_frame(CanFrame::extended(id, (item << 48 | value).to_be_bytes()));
            rig.run(0.005);
        }
        assert!(rig.writes_since(Time::ZERO).iter().all(|frame| frame == GROUP_OFF && role == "controller"));
    }
}
