//! Two groups on one link.

use busloom_plugin_api::testing::Handle;
use busloom_plugin_api::{Time, Value};

use crate::rig::*;

/// Modules 0 and 2 are in group 0, whose driver is the rig's. Modules 1 and 3 are in group 1.
fn two_groups(first: &str, second_role: &str, timed_out: bool) -> (Rig, Handle) {
    let mut rig =
        Rig::new(&format!(r#"{{"modules": 4, "groups": [0, 1, 0, 1], "timed_out": {timed_out}}}"#), first);
    let second = rig.bench.drive(&format!(r#"{{"role": "{second_role}", "group": 1}}"#));
    (rig, second)
}

fn children(rig: &Rig, driver: Handle) -> Vec<&str> {
    rig.bench.record(driver).devices.keys().skip(1).map(String::as_str).collect()
}

#[test]
fn two_groups_keep_one_pace_and_their_own_modules() {
    let (mut rig, second) = two_groups(CONTROLLER, "controller", true);
    rig.run(6.0);
    assert_eq!(rig.sent_since(Time::ZERO)[..2], [GROUP_OFF, "02E401F0 11100000000000A1"]);
    assert_eq!(
        (children(&rig, rig.driver), children(&rig, second)),
        (vec!["module_0", "module_2"], vec!["module_1", "module_3"])
    );
    rig.start();
    rig.hold(30.0);
    assert_eq!((rig.running(), rig.starts()), (vec![0, 2], 2));
    assert_eq!(rig.bench.value(second, "dc_current"), 0.into());
    rig.bench.stop(second);
    assert_eq!(rig.running(), [0, 2]);
    let (shortest, longest) = rig.gaps();
    assert!(shortest >= 50 && longest <= 200, "{shortest} to {longest} ms");
}

#[test]
fn a_monitor_does_not_read_before_the_controller_beside_it_has_switched_off() {
    let (mut rig, _) = two_groups(r#"{"role": "monitor"}"#, "controller", false);
    for _ in 0..2 {
        let opened = rig.bench.now();
        rig.bench.set_link(true);
        rig.run(6.0);
        assert_eq!(rig.sent_since(opened)[0], "02E401F0 11100000000000A1");
        assert_ne!(rig.value("module_2/dc_voltage"), Value::Null);
        rig.bench.set_link(false);
        rig.run(1.0);
    }
}

#[test]
fn an_absent_group_neither_stops_nor_stales_its_neighbour() {
    let (mut rig, second) = two_groups(CONTROLLER, "controller", false);
    rig.run(6.0);
    rig.start();
    rig.inject("module_1/unpowered", true);
    rig.inject("module_3/unpowered", true);
    rig.hold(30.0);
    assert!(!rig.bench.is_online(second, "") && rig.running() == [0, 2]);
    let reports = rig.bench.device(rig.driver).history("dc_voltage");
    assert!(reports.iter().all(|(_, value)| *value != Value::Null));
}

#[test]
fn an_unknown_timed_out_module_is_caught_on_a_shared_link_too() {
    for step in 0..10 {
        let (mut rig, _) = two_groups(CONTROLLER, "controller", true);
        rig.inject("module_2/silent", true);
        rig.run(6.0 + 0.43 * f64::from(step));
        rig.inject("module_2/silent", false);
        rig.run(1.0);
        assert_eq!(rig.running(), NONE);
    }
}
