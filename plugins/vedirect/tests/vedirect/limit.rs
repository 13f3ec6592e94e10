//! The held charge current limit.

use busloom_plugin_api::{Cause, Outcome, Status, Value};

use crate::rig::Rig;

const KEY: &str = "charge_current_limit";
const EXTERNAL_CONTROL: &str = ":80E2000051A";
const TEN_AMPERES: &str = ":81520006400B4";

fn charger(network_mode: u8, limit: u16) -> Rig {
    let registers: &[(u16, &[u8])] =
        &[(0xEDDF, &[150, 0]), (0xEDF0, &[80, 0]), (0x200E, &[network_mode]), (0x2015, &limit.to_le_bytes())];
    Rig::device(0xA053, "FW=159", registers)
}

fn caused(rig: &mut Rig, value: impl Into<Value>, cause: Cause) -> Outcome {
    rig.bench.begin_command(rig.driver, KEY, value, cause);
    rig.bench.outcome(rig.driver)
}

#[test]
fn limit_is_held_without_flash_and_no_limit_is_its_safe_value() {
    let rig = charger(0, 0xFFFF);
    let entity = &rig.bench.device(rig.driver).entities[KEY];
    assert_eq!((entity.safe_value(), entity.wears_flash, entity.max), (Some(Value::Null), false, 15.0));
    assert_eq!(entity.held.as_ref().unwrap().refresh_ms, 20_000);
    assert_eq!(rig.value(KEY), Value::Null);
}

#[test]
fn limit_goes_with_the_network_mode_each_time_and_a_release_undoes_both() {
    let mut rig = charger(0, 0xFFFF);
    for cause in [Cause::User, Cause::Refresh] {
        assert_eq!(caused(&mut rig, 10, cause), Outcome::confirmed());
    }
    assert_eq!(rig.sets(), [EXTERNAL_CONTROL, TEN_AMPERES].repeat(2));
    assert_eq!((rig.value(KEY), rig.logged("lapsed")), (10.into(), 0));
    assert_eq!(caused(&mut rig, Value::Null, Cause::Release), Outcome::confirmed());
    assert_eq!(rig.sets()[4..], [":8152000FFFF1A", ":80E2000001F"]);
    assert_eq!(rig.value(KEY), Value::Null);
}

#[test]
fn answer_capped_by_the_stored_maximum_confirms() {
    let mut rig = charger(0, 0xFFFF);
    rig.script.borrow_mut().registers.insert(0x2015, vec![80, 0]);
    rig.script.borrow_mut().next_sets = vec![(true, ":80E2000051A\n"), (false, ":81520005000C8\n")];
    assert_eq!((rig.command(KEY, 10), rig.value(KEY)), (Outcome::confirmed(), 8.into()));
}

#[test]
fn lapsed_limit_is_reported_and_set_again() {
    let mut rig = charger(0, 0xFFFF);
    assert_eq!(caused(&mut rig, 10, Cause::Refresh), Outcome::confirmed());
    assert_eq!((rig.value(KEY), rig.logged("lapsed")), (10.into(), 1));
}

#[test]
fn unanswered_refresh_does_not_end_the_hold() {
    let mut rig = charger(5, 100);
    rig.script.borrow_mut().deaf = true;
    assert_eq!(caused(&mut rig, 10, Cause::Refresh).status, Status::Unknown);
}

#[test]
fn release_writes_nothing_where_there_is_no_limit_or_it_is_a_bmss() {
    for mut rig in [charger(0, 0xFFFF), charger(0x09, 50)] {
        assert_eq!(caused(&mut rig, Value::Null, Cause::Release).status, Status::Confirmed);
        assert!(rig.sets().is_empty());
    }
}

#[test]
fn charger_under_a_bms_is_not_taken_over() {
    charger(0x09, 50).assert_refused(KEY, 10, "BMS");
}
