//! Neighbours, late answers, junk, and links that close.

use std::cell::RefCell;
use std::rc::Rc;

use busloom_plugin_api::testing::{Bench, Direction, Packet};
use busloom_plugin_api::{Outcome, Value};
use busloom_testkit::shared_bus;

use crate::stand_in::{INVERTER, StandIn, body, packet, requests, seconds};

#[test]
fn two_dead_devices_of_eight_cost_the_living_little() {
    shared_bus::assert_dead_devices_cost_little(busloom_maxcomm::descriptor());
}

#[test]
fn polling_without_a_pause_fills_the_wire() {
    shared_bus::assert_cycle_fills_the_wire(busloom_maxcomm::descriptor());
}

#[test]
fn the_demo_shows_what_its_simulator_sends() {
    shared_bus::assert_demo_is_truthful(busloom_maxcomm::descriptor());
}

#[test]
fn a_silent_device_is_found_again_and_leaves_its_neighbours_online() {
    shared_bus::assert_silent_devices_return(busloom_maxcomm::descriptor());
}

#[test]
fn a_late_answer_is_never_taken_for_the_next_one() {
    let (device, mut bench) = (StandIn::new(INVERTER), Bench::new(busloom_maxcomm::descriptor()));
    let (answering, overdue) = (device.clone(), Rc::new(RefCell::new(Vec::new())));
    // The answer that says 1 W is held back until the next request has been sent.
    bench.respond(move |request| {
        let answer = answering.answer(request);
        if body(&answer).contains("PAC=2;") {
            answering.set("PAC=4");
            return overdue.replace(answer);
        }
        [overdue.take(), answer].concat()
    });
    let driver = bench.drive("{}");
    bench.run(seconds(1));
    device.set("PAC=2");
    bench.run(seconds(20));
    let mut powers: Vec<_> =
        bench.device(driver).history("ac_output_power").into_iter().map(|it| it.1).collect();
    powers.dedup();
    assert_eq!(powers, [85.into(), 2.into()]);
}

#[test]
fn echo_junk_and_other_devices_packets_are_passed_over() {
    let (device, mut bench) = (StandIn::new(INVERTER), Bench::new(busloom_maxcomm::descriptor()).paced());
    bench.respond(move |request| {
        let neighbour = packet(2, "64:PAC=1", '}');
        [request, b"\xFF{01;FB;FF|\x00", &neighbour, &device.answer(request), b"\xFF"].concat()
    });
    let driver = bench.drive("{}");
    bench.run(seconds(20));
    let powers = bench.device(driver).history("ac_output_power");
    assert!(powers.len() == 4 && powers.iter().all(|(_, power)| *power == 85.into()), "{powers:?}");
    assert_eq!(bench.command(driver, "installed_power", 100), Outcome::confirmed());
}

#[test]
fn each_kind_of_failure_has_its_own_hint() {
    type Respond = fn(&[u8]) -> Vec<u8>;
    let cases: [(Respond, &str); 6] = [
        (|_| Vec::new(), "no bytes at all"),
        (<[u8]>::to_vec, "no bytes at all"),
        (|_| packet(2, "64:TYP=1", '}'), "no bytes at all"),
        (|_| b"{01;FB;1B|64:TYP=4E34|0000}".into(), "bad checksums"),
        (|_| packet(1, "3E8:IPR", '}'), "damaged request"),
        (|_| packet(1, "3E8:IPN", '}'), "does not serve"),
    ];
    for (respond, hint) in cases {
        let mut bench = Bench::new(busloom_maxcomm::descriptor());
        bench.respond(respond);
        let driver = bench.drive("{}");
        bench.run(seconds(12));
        let reason = bench.device(driver).offline_reason.clone().unwrap();
        assert!(reason.contains(hint), "{reason}");
        assert_eq!(bench.record(driver).bad_frames > 0, hint == "bad checksums");
    }
}

#[test]
fn a_request_that_always_fails_does_not_starve_the_others() {
    let (device, mut bench) = (StandIn::new(INVERTER), Bench::new(busloom_maxcomm::descriptor()));
    bench.respond(
        move |request| if body(request).contains("RAD") { Vec::new() } else { device.answer(request) },
    );
    let driver = bench.drive("{}");
    bench.run(seconds(30));
    assert!(!bench.run_until(seconds(300), |bench| bench.value(driver, "ac_output_power") == Value::Null));
}

#[test]
fn a_timeout_on_tcp_drops_the_connection_unless_a_neighbour_answers() {
    for (addresses, drops) in [(&[2][..], true), (&[2, 1], false)] {
        let mut bench = Bench::new(busloom_maxcomm::descriptor()).tcp();
        StandIn::new(INVERTER).join(&mut bench);
        let drivers: Vec<_> =
            addresses.iter().map(|it| bench.drive(&format!(r#"{{"address": {it}}}"#))).collect();
        bench.run(seconds(60));
        assert_eq!(bench.record(drivers[0]).reconnects > 0, drops);
    }
}

#[test]
fn a_read_that_the_peer_cut_short_is_sent_again_and_an_idle_close_changes_nothing() {
    let device = StandIn::new(INVERTER);
    let (mut bench, driver) = device.driven("{}");
    let polls = |bench: &Bench| requests(bench, "64").iter().filter(|keys| keys.contains("PAC")).count();
    bench.set_link(false);
    bench.set_link(true);
    assert_eq!(polls(&bench), 1);

    bench.tamper(|direction, packet: Packet| (direction == Direction::ToDevice).then_some(packet));
    assert!(bench.run_until(seconds(5), |bench| polls(bench) == 2));
    bench.set_link(false);
    bench.tamper(|_, packet| Some(packet));
    device.set("PAC=2;PIN=4");
    bench.set_link(true);
    assert_eq!((polls(&bench), bench.value(driver, "ac_output_power")), (3, 1.into()));
    assert_eq!(bench.value(driver, "installed_power"), 2.into());
}

#[test]
fn a_link_that_closes_at_every_request_is_not_hammered() {
    let mut bench = Bench::new(busloom_maxcomm::descriptor()).tcp();
    let driver = bench.drive("{}");
    for _ in 0..600 {
        bench.run(seconds(1) / 10);
        bench.set_link(false);
        bench.set_link(true);
    }
    assert!(bench.sent().len() < 20);
    assert!(bench.device(driver).offline_reason.as_ref().unwrap().contains("closes at every request"));
}
