//! Neighbours, late answers and junk.

use busloom_plugin_api::testing::Bench;
use busloom_plugin_api::{Outcome, Value};
use busloom_testkit::shared_bus;

use crate::stand_in::{StandIn, driven_by, frame, hex, seconds};

#[test]
fn the_living_keep_their_rate_beside_two_dead_inverters() {
    shared_bus::assert_dead_devices_cost_little(busloom_jnge::descriptor());
}

#[test]
fn an_interval_of_zero_fills_the_wire() {
    shared_bus::assert_cycle_fills_the_wire(busloom_jnge::descriptor());
}

#[test]
fn the_demos_inverters_show_their_true_values() {
    shared_bus::assert_demo_is_truthful(busloom_jnge::descriptor());
}

#[test]
fn silent_inverters_are_found_again() {
    shared_bus::assert_silent_devices_return(busloom_jnge::descriptor());
}

#[test]
fn it_goes_offline_after_a_few_missed_polls_and_returns_with_its_settings() {
    let device = StandIn::new(&[]);
    let (mut bench, driver) = device.driven();
    device.0.borrow_mut().silent = true;
    assert!(!bench.run_until(seconds(6), |bench| !bench.is_online(driver, "")));
    assert!(bench.run_until(seconds(3), |bench| bench.device(driver).offline_reason.is_some()));
    device.0.borrow_mut().silent = false;
    assert!(bench.run_until(seconds(12), |bench| bench.is_online(driver, "")));
    bench.run(seconds(1) / 10);
    assert_eq!(
        ["mode", "battery_voltage"].map(|key| bench.value(driver, key)),
        ["smart".into(), 25.4.into()]
    );
}

#[test]
fn late_running_data_are_never_taken_for_the_next() {
    let (device, mut overdue, mut polls) = (StandIn::new(&[]), Vec::new(), 0);
    // Each answer gives the number of its poll. The third comes only after the next request.
    let (mut bench, driver) = driven_by(move |request| {
        polls += u16::from(request[1] == 0x12);
        device.set(0x1010, polls);
        let answer = device.answer(request);
        if polls == 3 && request[1] == 0x12 {
            return std::mem::replace(&mut overdue, answer);
        }
        [std::mem::take(&mut overdue), answer].concat()
    });
    bench.run(seconds(8));
    let powers: Vec<_> = bench.device(driver).history("ac_output_power").into_iter().map(|it| it.1).collect();
    assert_eq!(powers, [1, 2, 4, 5].map(Value::from));
}

#[test]
fn answers_are_found_behind_the_echo_a_neighbours_answer_and_runs_of_ff() {
    let (device, mut bench) = (StandIn::new(&[]), Bench::new(busloom_jnge::descriptor()).paced());
    bench.respond(move |request| {
        let neighbour = frame(7, request[1], 0x31, &[9; 36]);
        [request, &neighbour, &[0xFF; 40], &[6, 0x12, 0xFE], &device.answer(request), &[0xFF; 3]].concat()
    });
    let driver = bench.drive("{}");
    bench.run(seconds(10));
    let volts = bench.device(driver).history("battery_voltage");
    assert!(volts.len() == 5 && volts.iter().all(|(_, volts)| *volts == 25.4.into()), "{volts:?}");
    assert_eq!(bench.command(driver, "mode", 1), Outcome::confirmed());
}

#[test]
fn silence_bad_checksums_and_the_error_reply_have_different_hints() {
    let cases = [
        (Vec::new(), ["no bytes at all", "pin-out"]),
        (hex("06 FF 08 31 00 00 67 10 00 00 FF F8 C3"), ["bad checksums", "ground wire, bias"]),
        (hex("06 FF 08 31 00 00 67 10 00 00 FF F9 CF"), ["error reply", "no reason"]),
    ];
    for ((answer, hints), echo) in cases.iter().flat_map(|case| [(case.clone(), 0), (case.clone(), 8)]) {
        let (mut bench, driver) = driven_by(move |request| [&request[..echo], &answer].concat());
        bench.run(seconds(10));
        let reason = bench.device(driver).offline_reason.clone().unwrap();
        assert!(hints.iter().all(|hint| reason.contains(hint)), "{reason}");
    }
}
