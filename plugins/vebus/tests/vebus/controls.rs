//! Mode, limit, standby, forced stages and the ESS setpoint.

use busloom_plugin_api::Status::{Confirmed, Failed, Refused, Sent, Unknown};
use busloom_plugin_api::{Cause, Value};

use crate::rig::{Rig, framed, hex};

const LIMIT: &str = "ac_input_current_limit";
const SETPOINT: &str = "ac_power_setpoint";
const LEGACY: &str = r#"{"legacy":true}"#;
const CHARGER_ONLY: u8 = 1;
const ON: u8 = 3;
const OFF: u8 = 4;

#[test]
fn nothing_is_written_at_start_or_after_a_reconnect() {
    let mut rig = Rig::started("{}");
    rig.bench.set_link(false);
    rig.bench.set_link(true);
    rig.run(90);
    assert!(rig.requests("FF 53").is_empty() && rig.requests("FF 52").is_empty());
    assert_eq!(rig.bench.record(rig.simulator).logs, []);
}

#[test]
fn mode_and_limit_each_restate_the_other() {
    let mut rig = Rig::started("{}");
    rig.command(LIMIT, 31.5, Confirmed);
    assert_eq!(rig.panel_state(), hex("07 FF 53 03 3B 01 01 80 E7"));
    rig.command("mode", CHARGER_ONLY, Confirmed);
    rig.shows(&[("mode", Value::from("charger_only")), (LIMIT, 31.5.into())]);
    rig.command(LIMIT, 12.5, Confirmed);
    assert_eq!(rig.panel_state(), hex("07 FF 53 01 7D 00 01 80 A8"));
}

#[test]
fn a_limit_restates_the_remote_mode_and_not_the_one_in_effect() {
    let mut rig = Rig::new("{}");
    rig.answer("FF 46 05", "41 10 10 00 00 04 1F 00 A0 00 64 00 00 00 67");
    rig.run(5);
    let outcome = rig.command(LIMIT, 12.0, Failed);
    assert_eq!((rig.panel_state()[3], outcome.reason.as_str()), (ON, "the device has 10 A"));
}

#[test]
fn zero_amperes_is_allowed_and_survives_a_mode_change() {
    let mut rig = Rig::started("{}");
    rig.command(LIMIT, 0.0, Confirmed);
    assert_eq!(rig.panel_state(), hex("07 FF 53 03 00 00 01 80 23"));
    rig.fault("power_cycle", Value::Null);
    rig.run(20);
    rig.shows(&[(LIMIT, Value::from(3.1)), ("state", "invert_full".into())]);
    rig.command("mode", CHARGER_ONLY, Confirmed);
    assert_eq!(rig.panel_state()[3..6], [CHARGER_ONLY, 0, 0]);
}

#[test]
fn after_a_restart_the_minimum_is_restated_only_as_the_mk3_remembers_it() {
    for forgotten in [false, true] {
        let mut rig = Rig::started("{}");
        rig.command(LIMIT, 0.0, Confirmed);
        rig.bench.kill(rig.driver);
        if forgotten {
            rig.fault("power_cycle", Value::Null);
        }
        rig.driver = rig.bench.drive("{}");
        rig.run(10);
        rig.command("mode", CHARGER_ONLY, if forgotten { Refused } else { Confirmed });
        assert_eq!(rig.panel_state()[3..6], [if forgotten { ON } else { CHARGER_ONLY }, 0, 0]);
    }
}

#[test]
fn a_limit_below_the_minimum_or_on_a_fixed_input_is_refused() {
    let mut rig = Rig::started("{}");
    assert_eq!(rig.command(LIMIT, 2.0, Refused).reason, "the unit takes 0 A, or 3.1 to 50 A");
    rig.command("remote_overrules_ac1", false, Confirmed);
    rig.run(8);
    assert!(rig.command(LIMIT, 10.0, Refused).reason.contains("remote_overrules_ac1"));
    assert!(rig.requests("FF 53").is_empty());
}

#[test]
fn mode_and_limit_are_refused_while_the_other_is_unknown() {
    let mut rig = Rig::started("{}");
    rig.answer("FF 46 05", "");
    rig.run(10);
    rig.command("mode", ON, Refused);
    rig.command(LIMIT, 10.0, Refused);
    assert!(rig.requests("FF 53").is_empty());
}

#[test]
fn a_unit_that_hides_its_mode_takes_a_limit_only_after_a_mode() {
    let mut rig = Rig::started(LEGACY);
    assert!(rig.command(LIMIT, 12.5, Refused).reason.contains("Set mode first"));
    rig.command("mode", CHARGER_ONLY, Sent);
    rig.command(LIMIT, 12.5, Confirmed);
    assert_eq!(rig.panel_state(), hex("07 FF 53 01 7D 00 01 80 A8"));
}

#[test]
fn a_write_without_a_read_back_is_unknown() {
    let mut rig = Rig::started("{}");
    rig.answer("FF 46 05", "");
    rig.command("mode", CHARGER_ONLY, Unknown);
}

#[test]
fn off_can_be_undone_because_standby_is_set_first() {
    let mut rig = Rig::started("{}");
    rig.fault("grid_lost", true);
    rig.command("mode", OFF, Confirmed);
    assert_eq!(framed(&rig.requests("FF 48 03")[0]), hex("03 FF 48 03 B3"));
    rig.run(30);
    rig.shows(&[("state", Value::from("off")), ("standby", true.into())]);
    rig.command("mode", ON, Confirmed);
}

#[test]
fn off_is_refused_when_standby_cannot_be_set() {
    let mut rig = Rig::started("{}");
    rig.answer("FF 48", "FF 48 05");
    rig.command("mode", OFF, Refused);
    assert!(rig.requests("FF 53").is_empty());
}

#[test]
fn standby_is_restored_after_a_power_down_until_it_is_turned_off() {
    let mut rig = Rig::started("{}");
    for on in [true, false] {
        rig.command("standby", on, Confirmed);
        rig.fault("power_cycle", Value::Null);
        rig.run(15);
        rig.shows(&[("standby", on)]);
    }
}

#[test]
fn an_mk2_has_no_standby_command() {
    let mut rig = Rig::started(LEGACY);
    rig.command("mode", OFF, Sent);
    assert!(!rig.declares("standby") && rig.requests("FF 48").is_empty());
}

#[test]
fn a_charge_stage_can_be_forced_while_charging() {
    let mut rig = Rig::started("{}");
    for (key, request, stage) in [
        ("force_equalize", "FF 57 0E 01 00", "equalize"),
        ("force_absorption", "FF 57 0E 02 00", "forced_absorption"),
        ("force_float", "FF 57 0E 03 00", "float"),
    ] {
        rig.command(key, Value::Null, Confirmed);
        assert_eq!(rig.requests(request).len(), 1);
        rig.shows(&[("charge_stage", stage)]);
    }
    rig.fault("grid_lost", true);
    rig.command("force_absorption", Value::Null, Failed);
}

#[test]
fn the_setpoint_goes_to_ram_only_with_the_wires_sign() {
    let mut rig = Rig::started("{}");
    rig.command(SETPOINT, -370, Confirmed);
    assert_eq!(rig.requests("FF 57 37"), [hex("FF 57 37 02 83 72 01")]);
    rig.run(3);
    rig.shows(&[(SETPOINT, -370), ("ac_input_power", -370)]);
}

#[test]
fn the_setpoint_is_held_by_refreshes_and_returns_to_zero() {
    let mut rig = Rig::started("{}");
    let held = rig.bench.device(rig.driver).entities[SETPOINT].held.clone().unwrap();
    assert!(held.safe == Some(0.0) && held.refresh_ms <= 5000);
    for _ in 0..30 {
        rig.bench.begin_command(rig.driver, SETPOINT, 900, Cause::Refresh);
        assert_eq!(rig.bench.outcome(rig.driver).status, Sent);
        rig.run(1);
    }
    rig.shows(&[(SETPOINT, 900), ("ac_input_power", 900)]);
    rig.bench.begin_command(rig.driver, SETPOINT, 0, Cause::Release);
    assert_eq!(rig.bench.outcome(rig.driver).status, Confirmed);
    assert_eq!(rig.requests("FF 57 37").pop(), Some(hex("FF 57 37 02 83 00 00")));
}

#[test]
fn a_release_right_after_the_first_values_finds_the_setpoint_itself() {
    let mut rig = Rig::new("{}");
    rig.run(2);
    rig.bench.begin_command(rig.driver, SETPOINT, 0, Cause::Release);
    assert_eq!(rig.bench.outcome(rig.driver).status, Confirmed);
}

#[test]
fn the_setpoints_id_comes_from_the_assistant_records() {
    for (headers, write) in [
        (&[("80", "54 00")][..], "FF 57 37 02 81"),
        (&[("80", "90 00"), ("81", "00 88"), ("82", "54 00")], "FF 57 37 02 83"),
        (&[("80", "33 00"), ("84", "52 00")], "FF 57 37 02 85"),
    ] {
        let mut rig = Rig::new("{}");
        for (id, word) in headers {
            rig.answer(&format!("FF 57 30 {id}"), &format!("FF 57 85 {word}"));
        }
        rig.run(20);
        rig.bench.command(rig.driver, SETPOINT, 100);
        assert_eq!(rig.requests(write).len(), 1);
    }
}

#[test]
fn there_is_no_setpoint_without_ess_or_on_firmware_that_would_write_its_eeprom() {
    // 2629411 is 0x00281F23.
    for (request, reply) in [("FF 57 30 82", "FF 57 85 00 00"), ("FF 57 05", "FF 57 82 23 1F 28 00")] {
        let mut rig = Rig::new("{}");
        rig.answer(request, reply);
        rig.run(20);
        rig.command(SETPOINT, 100, Refused);
        assert!(!rig.declares(SETPOINT) && rig.requests("FF 57 37").is_empty());
    }
}

#[test]
fn an_acknowledged_setpoint_that_was_not_kept_has_failed() {
    let mut rig = Rig::started("{}");
    rig.answer("FF 57 30 83", "FF 57 85 0A 00");
    assert_eq!(rig.command(SETPOINT, 100, Failed).reason, "the device has -10 W");
}

#[test]
fn in_a_system_each_unit_has_its_own_setpoint() {
    let mut rig = Rig::new(r#"{"units":3,"phases":3}"#);
    rig.run(30);
    rig.command(SETPOINT, 100, Refused);
    rig.command("unit_2/ac_power_setpoint", 100, Confirmed);
    rig.run(5);
    rig.shows(&[("unit_2/ac_input_power", 100)]);
    assert!(rig.number("unit_1/ac_input_power") > 1000.0 && !rig.declares(SETPOINT));
}
