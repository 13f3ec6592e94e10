//! The probe.

use busloom_plugin_api::testing::{Bench, Handle};

use crate::stand_in::{frame, seconds};

fn found(bench: &mut Bench, stage: &str, limit: u64) -> (Handle, Vec<String>) {
    let probe = bench.probe(stage);
    assert!(bench.run_until(seconds(limit), |bench| bench.record(probe).done), "{stage}");
    assert!(bench.sent().iter().all(|sent| [0x11, 0x12].contains(&sent[1])));
    (probe, bench.record(probe).found.iter().map(|(_, options)| options.clone()).collect())
}

#[test]
fn a_lone_inverter_is_found_at_once_and_several_by_searching() {
    let (lone, two) =
        (r#"[{"address": 99}]"#, r#"[{"name": "a", "address": 3}, {"name": "b", "address": 200}]"#);
    for (devices, stage, limit, addresses) in [
        (r#"[{"address": 6}]"#, "listen", 0, &[][..]),
        (r#"[{"address": 6}]"#, "ask", 3, &[6]),
        (lone, "ask", 3, &[99]),
        (two, "ask", 3, &[]),
        (two, "search", 120, &[3, 200]),
    ] {
        let mut bench = Bench::new(busloom_jnge::descriptor()).paced();
        bench.simulate(&format!(r#"{{"devices": {devices}}}"#));
        let expected: Vec<_> =
            addresses.iter().map(|address| format!(r#"{{"address":{address}}}"#)).collect();
        assert_eq!(found(&mut bench, stage, limit).1, expected);
    }
}

#[test]
fn echo_noise_and_a_modbus_server_id_are_no_inverter() {
    let (mut bench, mut rng) = (Bench::new(busloom_jnge::descriptor()), fastrand::Rng::with_seed(4));
    bench.respond(move |request| {
        [request.into(), (0..500).map(|_| rng.u8(..)).collect(), frame(1, 0x11, 0x31, &[0x4142, 0x4344])]
            .concat()
    });
    assert_eq!(found(&mut bench, "ask", 3).1, [""; 0]);
}

#[test]
fn a_charge_controller_is_named_but_not_offered() {
    let mut bench = Bench::new(busloom_jnge::descriptor());
    bench.respond(
        |request| if request[1] == 0x11 { frame(9, 0x11, 0x22, &[0x2200, 103]) } else { Vec::new() },
    );
    let (probe, found) = found(&mut bench, "ask", 3);
    assert!(found.is_empty() && bench.record(probe).logs[0].1.contains("PWM controller"));
}
