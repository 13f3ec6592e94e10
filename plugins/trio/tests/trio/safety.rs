//! The ways in which a module could run, or start, without being asked to.

use busloom_plugin_api::testing::{Direction, Packet};
use busloom_plugin_api::{Cause, Outcome, Status, Time, Value};

use crate::rig::*;

const TIMED_OUT: &str = r#"{"timed_out": true}"#;

/// The modules are off, stay so, and the hold has ended for this reason.
#[track_caller]
fn assert_stays_off(rig: &mut Rig, reason: &str) {
    let starts = rig.starts();
    assert_ends(rig.refresh("output"), Status::Refused, reason);
    rig.hold(15.0);
    assert_eq!((rig.running(), rig.starts()), (vec![], starts));
}

#[test]
fn a_mere_read_starts_a_timed_out_module_at_its_default_setpoints() {
    let mut rig = Rig::new(TIMED_OUT, r#"{"role": "monitor"}"#);
    rig.run(9.0);
    assert!(rig.running() == [0, 1, 2] && rig.number("dc_power") > 55_000.0);
}

#[test]
fn a_controllers_first_and_last_frames_are_off() {
    let mut rig = Rig::new(TIMED_OUT, CONTROLLER);
    rig.run(5.0);
    assert_eq!(rig.starts(), 0);
    rig.start();
    rig.bench.stop(rig.driver);
    let sent = rig.sent_since(Time::ZERO);
    assert_eq!((&*sent[0], &*sent[sent.len() - 1], rig.running()), (GROUP_OFF, GROUP_OFF, vec![]));
}

#[test]
fn a_stop_at_any_moment_of_an_on_ends_with_off() {
    for step in 0..20 {
        let mut rig = Rig::idle();
        rig.prepare();
        rig.bench.begin_command(rig.driver, "output", true, Cause::User);
        rig.run(0.03 * f64::from(step));
        rig.bench.stop(rig.driver);
        rig.run(2.0);
        assert_eq!((rig.sent_since(Time::ZERO).pop().unwrap(), rig.starts()), (GROUP_OFF.into(), 0));
        assert!(rig.gaps().0 >= 50);
    }
}

#[test]
fn an_off_that_is_lost_is_repeated() {
    for stopping in [false, true] {
        let mut rig = Rig::charging();
        let mut lost = false;
        rig.bench.tamper(move |_, packet| {
            let lose = !lost && packet == Packet::Frame(frame(GROUP_OFF));
            lost |= lose;
            (!lose).then_some(packet)
        });
        match stopping {
            true => rig.bench.stop(rig.driver),
            false => assert_eq!(rig.release("output"), Outcome::confirmed()),
        }
        assert_eq!(rig.running(), NONE);
    }
}

#[test]
fn a_restart_after_a_kill_leaves_the_modules_off_however_late_it_comes() {
    for pause in [0.5, 9.9, 60.0] {
        let mut rig = Rig::charging();
        rig.bench.kill(rig.driver);
        rig.run(pause);
        assert_eq!(rig.running().is_empty(), pause > 10.0);
        rig.driver = rig.bench.drive(CONTROLLER);
        rig.run(1.0);
        assert_eq!((rig.running(), rig.starts()), (vec![], 3));
        assert_stays_off(&mut rig, "not been switched on");
    }
}

#[test]
fn the_first_frame_after_a_lost_link_is_off() {
    for pause in [0.1, 30.0] {
        let mut rig = Rig::charging();
        rig.bench.set_link(false);
        rig.run(pause);
        let back = rig.bench.now();
        rig.bench.set_link(true);
        rig.run(0.1);
        assert_eq!(rig.sent_since(back)[0], GROUP_OFF);
        rig.run(3.0);
        assert_eq!(rig.starts(), 3);
        assert_eq!(rig.value("dc_voltage_setpoint"), Value::Null);
        assert_stays_off(&mut rig, "the link was closed");
    }
}

#[test]
fn into_a_silent_bus_only_off_is_sent() {
    let mut rig = Rig::charging();
    let cut = rig.bench.now();
    rig.inject("silent", true);
    rig.hold(30.0);
    assert!(rig.sent_since(cut).iter().skip(9).all(|frame| frame == GROUP_OFF));
    assert!(!rig.bench.is_online(rig.driver, "") && !rig.bench.is_online(rig.driver, "module_0"));
    rig.inject("silent", false);
    rig.run(3.0);
    assert_eq!((rig.value("state"), rig.starts()), ("off".into(), 3));
    assert_stays_off(&mut rig, "stopped answering");
}

#[test]
fn frames_that_waited_for_an_acknowledgement_start_nothing() {
    let mut rig = Rig::charging();
    let cut = rig.bench.now();
    rig.bench.tamper(|_, _| None);
    rig.run(20.0);
    rig.bench.tamper(|_, packet| Some(packet));
    // An adapter that keeps the first ten.
    let queued: Vec<_> = rig.sent_since(cut).into_iter().take(10).collect();
    assert!(!is_write(&queued[0]) && queued[9] == GROUP_OFF);
    queued.iter().for_each(|text| rig.bench.inject(Direction::ToDevice, Packet::Frame(frame(text))));
    rig.run(3.0);
    assert_eq!(rig.starts(), 3);
    assert_stays_off(&mut rig, "stopped answering");
}

#[test]
fn an_on_that_any_module_leaves_unconfirmed_is_taken_back() {
    let mut rig = Rig::idle();
    rig.prepare();
    rig.rewrite("02E4F001 11100000000000A0", None);
    assert_ends(rig.command("output", true), Status::Unknown, "switched off again");
    rig.run(0.2);
    assert_eq!(rig.running(), NONE);
    assert_stays_off(&mut rig, "switched off");
}

#[test]
fn a_short_dropout_does_not_end_a_hold() {
    let mut rig = Rig::charging();
    rig.inject("silent", true);
    rig.run(1.0);
    rig.inject("silent", false);
    rig.hold(60.0);
    assert_eq!(
        (rig.refresh("output"), rig.running(), rig.starts()),
        (Outcome::confirmed(), vec![0, 1, 2], 3)
    );
}

#[test]
fn a_hold_that_is_no_longer_repeated_ends_without_a_release() {
    let mut rig = Rig::charging();
    rig.run(30.0);
    assert_stays_off(&mut rig, "no longer repeated");
}

#[test]
fn a_module_that_hears_but_does_not_answer_is_switched_off() {
    let mut rig = Rig::charging();
    rig.inject("module_1/mute", true);
    rig.hold(3.0);
    assert_eq!(rig.running(), [0, 2]);
}

#[test]
fn a_module_that_timed_out_alone_does_not_start_when_its_cable_is_back() {
    let mut rig = Rig::charging();
    rig.inject("module_1/silent", true);
    rig.hold(21.0);
    rig.inject("module_1/silent", false);
    rig.hold(9.0);
    assert_eq!((rig.running(), rig.starts()), (vec![0, 2], 3));
}

#[test]
fn a_replugged_module_gets_the_setpoints_and_waits_for_the_next_on() {
    let mut rig = Rig::charging();
    rig.inject("module_1/unpowered", true);
    rig.hold(3.0);
    rig.inject("module_1/unpowered", false);
    rig.hold(18.0);
    assert_eq!(rig.release("module_1/output"), Outcome::confirmed());
    assert_eq!((rig.running(), rig.value("module_1/dc_voltage_setpoint")), (vec![0, 2], 450.into()));
    assert!(rig.has_logged("module 1 has joined"));
    rig.set("output", true);
    rig.hold(9.0);
    assert!((rig.number("module_1/dc_current") - 10.0).abs() < 0.1);
}

#[test]
fn a_module_that_arrives_between_the_setpoints_and_on_does_not_run() {
    for step in 0..20 {
        let mut rig = Rig::new("{}", CONTROLLER);
        rig.inject("module_2/silent", true);
        rig.run(3.0);
        rig.prepare();
        rig.bench.begin_command(rig.driver, "output", true, Cause::User);
        rig.run(0.03 * f64::from(step));
        rig.inject("module_2/silent", false);
        let outcome = rig.bench.outcome(rig.driver);
        rig.run(9.0);
        let (running, current) = (rig.running(), rig.number("dc_current"));
        assert!(running.is_empty() != (outcome.status == Status::Confirmed) && current < 30.1, "{outcome:?}");
        assert_eq!(rig.starts(), running.len());
    }
}

#[test]
fn the_release_of_a_module_leaves_the_groups_hold_alone() {
    let mut rig = Rig::charging();
    assert_ends(rig.release("module_1/output"), Status::Refused, "under the group's hold");
    rig.hold(3.0);
    assert_eq!(rig.running(), [0, 1, 2]);
}

#[test]
fn a_module_that_was_switched_off_stays_off_under_the_groups_hold() {
    let mut rig = Rig::charging();
    rig.set("module_1/output", false);
    rig.hold(12.0);
    assert_eq!((rig.running(), rig.value("output")), (vec![0, 2], true.into()));
}

#[test]
fn a_modules_own_hold_ends_with_its_release_or_the_groups() {
    for key in ["module_1/output", "output"] {
        let mut rig = Rig::idle();
        rig.prepare();
        rig.set("module_1/output", true);
        rig.run(3.0);
        assert_eq!((rig.refresh("module_1/output"), rig.running()), (Outcome::confirmed(), vec![1]));
        assert_eq!((rig.release(key), rig.running()), (Outcome::confirmed(), vec![]));
        assert_ends(rig.refresh("module_1/output"), Status::Refused, "switched off");
    }
}

#[test]
fn a_module_found_running_is_switched_off() {
    let mut rig = Rig::idle();
    rig.bench.inject(Direction::ToDevice, Packet::Frame(frame("02A401F0 11100000000000A0")));
    rig.run(2.0);
    assert_eq!((rig.running(), rig.starts()), (vec![], 1));
}

#[test]
fn releasing_an_emergency_stop_starts_nothing() {
    let mut rig = Rig::charging();
    rig.inject("module_2/raise_fault", EMERGENCY_STOP);
    rig.run(1.5);
    assert_eq!((rig.running(), rig.value("faults")), (vec![], "emergency_stop".into()));
    rig.refuses("module_0/output", true, "emergency stop");
    rig.inject("clear_faults", Value::Null);
    assert_stays_off(&mut rig, "emergency stop");
}

#[test]
fn a_module_that_a_fault_has_stopped_does_not_resume_by_itself() {
    let mut rig = Rig::charging();
    rig.inject("raise_fault", 21);
    rig.run(2.0);
    assert_eq!((rig.value("state"), rig.value("output")), ("fault".into(), false.into()));
    rig.inject("clear_faults", Value::Null);
    assert_stays_off(&mut rig, "stopped by itself");
}

#[test]
fn a_module_that_did_not_start_does_not_start_much_later() {
    let mut rig = Rig::idle();
    rig.inject("raise_fault", 21);
    rig.start();
    rig.hold(24.0);
    rig.inject("clear_faults", Value::Null);
    assert_stays_off(&mut rig, "did not start");
}

#[test]
fn a_reactivated_module_waits_for_the_next_on() {
    let mut rig = Rig::charging();
    rig.set("module_1/deactivated", true);
    assert_eq!(rig.value("module_1/state"), "deactivated".into());
    rig.set("output", true);
    rig.set("deactivated", false);
    rig.hold(6.0);
    assert_eq!((rig.running(), rig.starts()), (vec![0, 2], 3));
}

#[test]
fn a_setpoint_that_is_no_longer_known_ends_the_hold() {
    let mut rig = Rig::charging();
    rig.rewrite("02E4F000 1001", Some("02E4F000 10010000000F4240"));
    assert_ends(rig.refresh("output"), Status::Failed, "no longer known");
    rig.run(0.2);
    assert_eq!(rig.running(), NONE);
}

#[test]
fn another_controller_gets_one_off_for_what_we_started_and_then_the_bus() {
    let mut rig = Rig::charging();
    rig.bench.feed_frame(frame("02A300F0 1101000000000000"));
    rig.run(0.002);
    let heard = rig.bench.now();
    rig.inject("other_controller", true);
    rig.run(40.0);
    rig.refuses("output", true, "another controller (address 0xF1)");
    assert!(rig.has_logged("another controller") && rig.value("other_controller") == true.into());
    assert!((rig.number("module_0/dc_voltage") - 400.0).abs() < 1.0);
    rig.bench.stop(rig.driver);
    assert_eq!((rig.sent_since(heard), rig.running()), (vec![GROUP_OFF.into()], vec![]));
}

#[test]
fn a_bus_that_has_a_controller_is_not_touched_until_that_has_gone() {
    let mut rig = Rig::new(TIMED_OUT, CONTROLLER);
    rig.inject("other_controller", true);
    rig.run(20.0);
    assert_eq!((rig.bench.sent_frames(), rig.running()), (vec![], vec![0, 1, 2]));
    rig.inject("other_controller", false);
    rig.run(40.0);
    assert_eq!((&*rig.sent_since(Time::ZERO)[0], rig.starts()), (GROUP_OFF, 3));
    assert_eq!(rig.value("other_controller"), false.into());
    rig.start();
}

#[test]
fn whatever_happens_only_a_users_on_starts_a_module_and_a_release_stops_all() {
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rig = Rig::charging();
        let calm = rig.bench.now();
        for _ in 0..10 {
            let child = random.choice(["", "module_0/", "module_2/"]).unwrap();
            match random.u8(..5) {
                0 => rig.bench.set_link(random.u8(..3) > 0),
                1 => drop(rig.command(&format!("{child}dc_current_setpoint"), 9)),
                2 => drop(rig.command(&format!("{child}deactivated"), random.bool())),
                3 => rig.inject(&format!("{child}unpowered"), random.bool()),
                _ => rig.inject(&format!("{child}silent"), random.bool()),
            }
            rig.refresh("output");
            rig.run(random.choice([0.1, 1.0, 4.0, 12.0]).unwrap());
        }
        rig.bench.set_link(true);
        rig.inject("silent", false);
        rig.release("output");
        rig.run(3.0);
        assert_eq!((rig.starts(), rig.running()), (3, vec![]), "seed {seed}");
        assert!(!rig.sent_since(calm).iter().any(|frame| is_on(frame)));
    }
}
