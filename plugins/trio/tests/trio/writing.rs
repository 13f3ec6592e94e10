//! Results and interlocks.

use busloom_plugin_api::{Cause, Status, Time, Value};

use crate::rig::*;

#[test]
fn on_needs_the_setpoints_of_the_mode() {
    let mut rig = Rig::idle();
    rig.refuses("output", true, "lacks dc_voltage_setpoint and dc_current_setpoint. Each needs `limits`");
    rig.set("dc_voltage_setpoint", 450);
    rig.refuses("module_1/output", true, "lacks dc_current_setpoint");
    rig.set("dc_current_setpoint", 30);
    rig.set("operating_mode", ON_GRID);
    rig.refuses("output", true, "lacks dc_current_setpoint and discharge_cutoff_voltage");
    assert_eq!(rig.starts(), 0);
}

#[test]
fn setpoints_are_sent_again_just_before_on() {
    let mut rig = Rig::idle();
    rig.set("operating_mode", ON_GRID);
    rig.set("dc_current_setpoint", 5);
    rig.set("discharge_cutoff_voltage", 300);
    rig.run(1.0);
    let began = rig.bench.now();
    rig.set("output", true);
    assert_eq!(rig.writes_since(began), ["02E400F0 11320000000493E0", "02E400F0 1002000000001388", GROUP_ON]);
}

#[test]
fn a_modules_own_current_voids_the_total() {
    let mut rig = Rig::idle();
    rig.prepare();
    rig.set("module_1/dc_current_setpoint", 5);
    assert_eq!(
        (rig.value("dc_current_setpoint"), rig.value("dc_voltage_setpoint")),
        (Value::Null, 450.into())
    );
    rig.refuses("output", true, "module 0 lacks dc_current_setpoint");
    rig.set("module_1/output", true);
    rig.run(9.0);
    assert!(rig.running() == [1] && (rig.number("dc_current") - 5.0).abs() < 0.1);
}

#[test]
fn mode_wiring_and_addressing_change_only_while_off() {
    let mut rig = Rig::charging();
    let changes = [
        ("operating_mode", ON_GRID),
        ("dc_levels", 0xA1),
        ("dip_switch_function", 0xA1),
        ("module_1/group_number", 2),
    ];
    for (key, code) in changes {
        rig.refuses(key, code, "only while the status shows off");
    }
    rig.refuses("voltage_stabilization", true, "only while the status shows off");
    rig.set("output", false);
    rig.set("operating_mode", ON_GRID);
    assert_eq!(rig.value("operating_mode"), "dc_ac_on_grid".into());
}

#[test]
fn a_mode_does_not_change_between_on_and_the_start() {
    let mut rig = Rig::idle();
    rig.prepare();
    rig.set("output", true);
    rig.refuses("operating_mode", ON_GRID, "only while the status shows off");
}

#[test]
fn a_status_that_is_not_given_afresh_refuses_the_change() {
    let mut rig = Rig::idle();
    rig.rewrite("02E3F001 1110", None);
    rig.refuses("operating_mode", ON_GRID, "module 1 did not tell");
}

#[test]
fn the_mode_is_written_only_when_it_differs() {
    let mut rig = Rig::idle();
    rig.set("operating_mode", 0xA0);
    assert_eq!(rig.writes_since(Time::ZERO), [GROUP_OFF]);
}

#[test]
fn parallel_and_automatic_never_meet_more_than_500_volts() {
    for levels in [0xA0, 0xA2] {
        let mut rig = Rig::idle();
        rig.inject("battery_voltage", 501);
        rig.refuses("dc_levels", levels, "Above 500 V");
        rig.inject("battery_voltage", 400);
        rig.set("dc_voltage_setpoint", 500.1);
        rig.refuses("dc_levels", levels, "dc_voltage_setpoint of module 0 is 500.1 V");
        rig.set("dc_voltage_setpoint", 500);
        rig.set("module_2/dc_levels", levels);
        rig.refuses("dc_voltage_setpoint", 500.1, "module 2 are parallel or automatic");
        rig.bench.set_link(false);
        rig.bench.set_link(true);
        rig.run(3.0);
        rig.prepare();
        rig.inject("battery_voltage", 600);
        rig.refuses("output", true, "Above 500 V");
        rig.set("dc_levels", 0xA1);
        rig.set("dc_voltage_setpoint", 700);
    }
}

#[test]
fn a_value_that_the_mode_does_not_take_is_refused() {
    let mut rig = Rig::idle();
    rig.refuses("discharge_cutoff_voltage", 300, "module 0 is in ac_dc");
    rig.refuses("reactive_power_mode", 0xA2, "needs operating_mode dc_ac_on_grid");
    rig.refuses("ac_output_frequency_setpoint", 60, "needs operating_mode dc_ac_off_grid");
    rig.set("operating_mode", ON_GRID);
    rig.refuses("dc_voltage_setpoint", 450, "needs operating_mode ac_dc");
    rig.refuses("reactive_power_setpoint", 1000, "needs reactive_power_mode reactive_power");
    rig.refuses("power_factor_setpoint", 0.9, "needs reactive_power_mode power_factor");
    rig.set("voltage_stabilization", true);
    rig.bench.set_link(false);
    rig.bench.set_link(true);
    rig.run(3.0);
    rig.refuses("output", true, "dc_voltage_setpoint and dc_current_setpoint and discharge_cutoff_voltage");
    rig.set("dc_voltage_setpoint", 450);
}

#[test]
fn values_in_the_gaps_of_a_range_are_refused() {
    let mut rig = Rig::idle();
    rig.refuses("dc_current_setpoint", 220, "at most 73.3 A");
    rig.refuses("module_0/dc_current_setpoint", 73.4, "at most 73.3 A");
    rig.refuses("dc_voltage_setpoint", 1000.1, "does not take this value");
    rig.refuses("power_factor_setpoint", 0.5, "0.8 to 1");
    rig.refuses("ac_output_voltage_setpoint", 225, "220 or 230");
    rig.refuses("operating_mode", 0xA3, "does not take this value");
    rig.refuses("group_number", 1, "no such setting");
    rig.refuses("module_63/led", true, "no such setting");
    rig.refuses("module_9/led", true, "does not answer");
}

#[test]
fn modules_in_different_modes_are_not_run_together() {
    let mut rig = Rig::idle();
    rig.prepare();
    rig.set("module_2/operating_mode", ON_GRID);
    assert_eq!(rig.value("operating_mode"), Value::Null);
    rig.refuses("output", true, "different modes");
}

#[test]
fn no_more_than_eight_modules_run_off_grid() {
    let mut rig = Rig::new(r#"{"modules": 9}"#, CONTROLLER);
    rig.run(3.0);
    rig.set("operating_mode", OFF_GRID);
    rig.set("discharge_cutoff_voltage", 300);
    rig.set("dc_current_setpoint", 30);
    rig.refuses("output", true, "at most 8 modules");
    rig.set("module_8/deactivated", true);
    rig.set("output", true);
}

#[test]
fn a_write_is_confirmed_only_by_an_answer_with_its_value() {
    let cases = [
        (Some("02E4F000 100100000006DDD1"), Status::Confirmed, ""),
        (Some("02E4F000 10010000000AAE60"), Status::Failed, "kept dc_voltage_setpoint at 700"),
        (Some("0EE4F000 100100000006DDD0"), Status::Failed, "error 3"),
        (Some("0AE4F000 100100000006DDD0"), Status::Failed, "error 2"),
        (Some("1EE4F000 100100000006DDD0"), Status::Failed, "still starting"),
        (Some("02E4F100 100100000006DDD0"), Status::Unknown, "did not answer"),
        (Some("02E4F001 100100000006DDD0"), Status::Unknown, "did not answer"),
        (Some("02E3F000 100100000006DDD0"), Status::Unknown, "did not answer"),
        (None, Status::Unknown, "did not answer"),
    ];
    for (answer, status, reason) in cases {
        let mut rig = Rig::idle();
        rig.rewrite("02E4F000 1001", answer);
        assert_ends(rig.command("dc_voltage_setpoint", 450), status, reason);
        assert_eq!(rig.value("dc_voltage_setpoint"), (status == Status::Confirmed).then_some(450).into());
    }
}

#[test]
fn a_group_write_needs_the_answer_of_every_module() {
    let mut rig = Rig::idle();
    rig.rewrite("02E4F002 1120", None);
    assert_ends(rig.command("led", true), Status::Unknown, "module 2 did not answer");
    rig.rewrite("02E4F001 1122", Some("02E4F001 11220000000000A1"));
    assert_ends(rig.command("slow_start", false), Status::Failed, "module 1 kept slow_start at true");
}

#[test]
fn a_command_is_the_next_frame() {
    let mut rig = Rig::idle();
    for _ in 0..10 {
        rig.run(0.137);
        let before = rig.bench.sent_frames().len();
        rig.bench.begin_command(rig.driver, "led", true, Cause::User);
        rig.bench.outcome(rig.driver);
        assert_eq!(text(&rig.bench.sent_frames()[before].1), "02E400F0 11200000000000A1");
    }
}

#[test]
fn a_flood_of_commands_keeps_the_pace_and_starves_no_read() {
    let mut rig = Rig::idle();
    for step in 0..300 {
        rig.set("dc_current_setpoint", step % 50);
        assert_ne!(rig.value("module_0/ac_input_voltage_l2"), Value::Null);
    }
    assert!(rig.gaps().0 >= 50);
}

#[test]
fn group_setpoints_wait_four_seconds_after_a_module_has_moved() {
    let mut rig = Rig::idle();
    assert_ends(rig.command("module_1/group_number", 3), Status::Failed, "error 3");
    assert_ends(rig.command("dip_switch_function", 0xA1), Status::Sent, "");
    rig.run(4.0);
    rig.set("module_1/group_number", 3);
    rig.refuses("dc_current_setpoint", 5, "4 s");
    rig.run(4.0);
    rig.set("dc_current_setpoint", 5);
    assert!(!rig.bench.is_online(rig.driver, "module_1"));
    rig.refuses("dip_switch_function", 0xA0, "Disconnect the other groups");
}
