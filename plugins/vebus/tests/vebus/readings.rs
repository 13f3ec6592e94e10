//! What the driver shows.

use std::time::Duration;

use busloom_plugin_api::testing::Packet;
use busloom_plugin_api::{Kind, Status, Value};

use crate::rig::{Rig, framed, hex};

const THREE_PHASE: &str = r#"{"units":3,"phases":3,"long_mode":true}"#;

#[test]
fn every_value_shown_is_one_that_the_simulator_sent() {
    let systems = ["{}", r#"{"long_mode":true}"#, r#"{"legacy":true}"#, r#"{"units":2}"#, THREE_PHASE];
    for options in systems {
        let mut rig = Rig::new(options);
        rig.run(if options.contains("units") { 450 } else { 150 });
        let (shown, sent) = (rig.bench.record(rig.driver), rig.bench.record(rig.simulator));
        let mut keys = 0;
        for (child, device) in &shown.devices {
            // The old unit does not show its mode.
            let hidden = |key: &str| options.contains("legacy") && key == "mode";
            for (key, entity) in
                device.entities.iter().filter(|(key, it)| it.source.is_none() && !hidden(key))
            {
                assert!(rig.bench.description().catalogue.iter().any(|known| known.key == *key), "{key}");
                let truths = sent.devices[child].history(key);
                for (at, value) in device.history(key) {
                    let true_once = truths.iter().any(|(then, truth)| *then <= at && *truth == value);
                    assert!(true_once, "{options}: {child}/{key} = {value:?}");
                }
                let is_button = entity.kind == Kind::Button;
                assert!(is_button || rig.value(&format!("{child}/{key}")) != Value::Null, "{options}: {key}");
                keys += 1;
            }
        }
        assert!(keys > 120, "{options}: {keys} entities");
        assert_eq!(shown.bad_frames, 0);
    }
}

#[test]
fn no_value_lapses_between_its_readings() {
    for (options, interval) in [("{}", 0), ("{}", 120), (r#"{"units":6,"phases":3}"#, 1)] {
        let interval = Duration::from_secs(interval);
        let mut rig = Rig::with(options, |bench| bench.drive_every(interval, "{}"));
        rig.run(if interval.is_zero() { 150 } else { 700 });
        for _ in 0..30 {
            rig.run(11);
            for (child, device) in &rig.bench.record(rig.driver).devices {
                let last = if options == "{}" || !child.is_empty() { "vs_inverter_period" } else { "mode" };
                assert!(device.entities.contains_key(last), "{options} {interval:?}: {child}");
                for (key, entity) in &device.entities {
                    let valueless = entity.source.is_some() || key.starts_with("force_");
                    let path = format!("{child}/{key}");
                    assert!(valueless || rig.value(&path) != Value::Null, "{options} {interval:?}: {path}");
                }
            }
        }
    }
}

#[test]
fn real_power_is_positive_when_importing_and_has_its_energy_counters() {
    let mut rig = Rig::new("{}");
    // A logged sample, feeding back: -375, 370 and 5.
    rig.answer("FF 57 30 0E 0F 10", "FF 57 85 89 FE 72 01 05 00");
    rig.run(15);
    rig.shows(&[("converter_power", -375), ("ac_input_power", -370), ("ac_output_power", 5)]);
    for (key, power, negative) in [
        ("ac_input_import_energy", "ac_input_power", false),
        ("ac_input_export_energy", "ac_input_power", true),
        ("battery_charge_energy", "battery_power", false),
        ("battery_discharge_energy", "battery_power", true),
        ("ac_output_energy", "ac_output_power", false),
    ] {
        let source = rig.bench.device(rig.driver).entities[key].source.clone().unwrap();
        assert_eq!((source.key.as_str(), source.negative_part), (power, negative));
    }
}

#[test]
fn a_unit_without_real_power_gets_no_ac_energy() {
    let rig = Rig::started(r#"{"legacy":true}"#);
    assert!(rig.declares("battery_charge_energy") && rig.declares("ac_output_apparent_power"));
    assert!(!rig.declares("ac_input_power") && !rig.declares("ac_input_import_energy"));
}

#[test]
fn variables_are_read_singly_when_a_list_comes_back_short_or_not_at_all() {
    for reply in ["FF 57 85 01 00", "FF 57 90 00 00", ""] {
        let mut rig = Rig::new("{}");
        rig.answer("FF 57 30 0E 0F", reply);
        rig.answer("FF 57 30 06 09", reply);
        rig.answer("FF 57 30 10 00", "FF 57 85 05 00");
        rig.run(20);
        rig.shows(&[("ac_output_power", 5)]);
    }
}

#[test]
fn several_units_become_children_and_their_powers_add_up() {
    let rig = Rig::started(THREE_PHASE);
    let children: Vec<_> = rig.bench.record(rig.driver).devices.keys().collect();
    assert_eq!(children, ["", "unit_1", "unit_2", "unit_3"]);
    let sum: f64 = (1..=3).map(|unit| rig.number(&format!("unit_{unit}/ac_output_power"))).sum();
    assert_eq!(rig.number("ac_output_power"), sum);
    assert!(rig.number("ac_input_voltage_l3") > 220.0 && !rig.declares("ac_input_voltage"));
    // Each load is below 1010 W, so a total of one unit would show.
    let totals = rig.bench.device(rig.driver).history("ac_output_power");
    assert!(totals.iter().all(|(_, watts)| watts.number().unwrap() > 1500.0));
}

#[test]
fn a_total_that_lacks_a_unit_is_not_shown() {
    let mut rig = Rig::new("{}");
    rig.answer("FF 46 01", "20 01 01 81 79 0A 37 53 49 00 37 53 27 00 C3");
    rig.run(30);
    rig.shows(&[("ac_input_voltage_l1", Value::from(213.03)), ("ac_input_power", Value::Null)]);
}

#[test]
fn a_unit_that_missed_its_first_call_is_still_found() {
    let mut rig = Rig::new(r#"{"units":2}"#);
    let mut dropped = false;
    let mut at_second = false;
    rig.bench.tamper(move |_, packet| {
        let Packet::Bytes(bytes) = &packet else { return Some(packet) };
        at_second |= bytes.starts_with(&hex("04 FF 41 01 01"));
        let drop = at_second && bytes[3] == 0x36 && !std::mem::replace(&mut dropped, true);
        (!drop).then_some(packet)
    });
    rig.run(20);
    assert!(rig.bench.is_online(rig.driver, "unit_2"));
}

#[test]
fn a_second_leg_is_found_although_the_unit_says_one_phase() {
    let mut rig = Rig::new(r#"{"units":2,"phases":2}"#);
    rig.answer("FF 46 01", "20 01 01 81 79 08 37 53 49 00 37 53 27 00 C3");
    rig.run(5);
    assert_eq!(rig.number("ac_input_voltage_l1"), 213.03);
    assert!(rig.number("ac_input_voltage_l2") > 220.0 && !rig.declares("ac_input_voltage"));
}

#[test]
fn currents_are_signed_and_multiplied_by_their_factors() {
    let mut rig = Rig::new("{}");
    rig.answer("FF 46 01", "20 03 00 81 79 08 37 53 5F FF 37 53 FE FF C3");
    rig.answer("FF 46 00", "20 00 00 00 00 0C 51 0A 00 00 01 0A 00 00 88");
    rig.run(5);
    rig.shows(&[("ac_input_current", -4.83), ("ac_output_current", -0.02), ("battery_current", -6552.6)]);
}

#[test]
fn long_mode_scales_give_the_right_frequencies() {
    let rig = Rig::started(r#"{"long_mode":true}"#);
    rig.shows(&[("ac_input_frequency", 50.1), ("ac_output_frequency", 50.03)]);
    rig.shows(&[("firmware", "2629497")]);
    assert!(rig.requests("FF 57 06").is_empty());
}

#[test]
fn a_period_at_either_end_gives_no_frequency() {
    for period in ["00", "FF"] {
        let mut rig = Rig::started("{}");
        rig.answer("FF 46 01", &format!("20 01 01 81 79 08 37 53 49 00 37 53 27 00 {period}"));
        rig.answer("FF 46 00", &format!("20 7F 9A 81 79 0C 51 0A 00 00 00 00 00 00 {period}"));
        rig.run(3);
        rig.shows(&[("ac_input_frequency", Value::Null), ("ac_output_frequency", Value::Null)]);
        rig.shows(&[("battery_voltage", 26.41)]);
    }
}

#[test]
fn each_leds_two_bits_are_read_apart() {
    let mut rig = Rig::new("{}");
    for (leds, warnings, alarms) in [
        ("40 40", Some("low_battery"), Some("none")),
        ("21 80", Some("temperature"), Some("overload")),
        ("1F 1F", None, None),
    ] {
        rig.answer("FF 4C", &format!("FF 4C {leds}"));
        rig.run(10);
        rig.shows(&[("warnings", warnings), ("alarms", alarms)]);
    }
    rig.shows(&[("leds_on", Value::Null)]);
}

#[test]
fn an_unlisted_state_is_unknown() {
    let mut rig = Rig::started("{}");
    rig.shows(&[("state", "charge"), ("charge_stage", "bulk")]);
    rig.answer("FF 57 0E", "FF 57 94 B7 00");
    rig.run(3);
    rig.shows(&[("state", Value::Null), ("charge_stage", Value::Null)]);
}

#[test]
fn the_state_of_charge_needs_a_battery_capacity() {
    let mut rig = Rig::new("{}");
    rig.answer("FF 57 31 40", "FF 57 86 00 00");
    rig.run(60);
    assert!(!rig.declares("state_of_charge"));
    rig.answer_normally();
    rig.run(90);
    assert!((60.0..70.0).contains(&rig.number("state_of_charge")));
}

#[test]
fn ram_variables_stand_in_for_missing_info_frames() {
    let mut rig = Rig::new(r#"{"legacy":true,"no_info_frames":true}"#);
    rig.run(30);
    assert!(rig.number("battery_voltage") > 48.0 && rig.number("battery_power") > 1000.0);
    assert!(rig.number("ac_output_voltage") > 220.0);
    rig.shows(&[("ac_input_frequency", 50.1), ("ac_output_frequency", 50.03)]);
}

#[test]
fn a_request_that_is_never_answered_holds_back_no_other() {
    let mut rig = Rig::new("{}");
    ["FF 57 36 0E", "FF 57 05", "FF 57 35 02"].iter().for_each(|request| rig.answer(request, ""));
    rig.run(120);
    assert!(rig.number("ac_input_power") > 0.0 && rig.number("float_voltage") == 54.0);
}

#[test]
fn panel_frames_are_asked_for_without_a_panel_state_and_decoded() {
    let mut rig = Rig::with("{}", |bench| bench.drive(r#"{"panel_frames":true}"#));
    rig.run(10);
    assert_eq!(rig.requests("FF 53"), [hex("FF 53 00 00 00 01 D0")]);
    for (frame, mode, limit) in [
        ("40 13 C0 10", "on", Some(12.0)),
        ("40 12 C0 FF", "inverter_only", None),
        ("40 1C 3B 01", "charger_only", Some(31.5)),
    ] {
        rig.bench.feed(&framed(&hex(frame)));
        rig.run(2);
        rig.shows(&[("panel_mode", Value::from(mode)), ("panel_current_limit", limit.into())]);
    }
    rig.shows(&[("panel_generator_selected", true)]);
    rig.command("mode", 3, Status::Confirmed);
    assert_eq!(rig.panel_state()[7], 0xC0);
}
