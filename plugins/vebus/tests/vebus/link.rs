//! Finding the interface, losing it, and noise.

use std::time::Duration;

use busloom_plugin_api::testing::{Bench, Direction, Packet};
use busloom_plugin_api::{Status, Value};

use crate::rig::{Rig, framed, hex};

#[test]
fn no_interface_is_told_from_no_inverter() {
    for (fault, reason) in [("silent", "no answer from an MK2"), ("inverter_silent", "but no inverter does")]
    {
        let mut rig = Rig::started("{}");
        rig.fault(fault, true);
        rig.run(15);
        assert!(rig.offline_reason().contains(reason), "{}", rig.offline_reason());
        rig.command("mode", 3, Status::Refused);
        rig.fault(fault, false);
        rig.run(45);
        assert!(rig.number("ac_input_power") > 0.0 && rig.number("absorption_voltage") == 56.8);
    }
}

#[test]
fn another_protocols_bytes_are_named_as_such() {
    let mut rig = Rig::new("{}");
    rig.bench.kill(rig.simulator);
    rig.bench.respond(|_| b"\r\nV\t12800\r\n".to_vec());
    rig.run(10);
    assert!(rig.offline_reason().contains("2400 baud"));
}

#[test]
fn a_power_down_is_followed_by_the_address_and_the_scales() {
    // With the stray zeros and the version frame, and with neither.
    for signs in [true, false] {
        let mut rig = Rig::started("{}");
        let (addresses, scales) = (rig.requests("FF 41 01 00").len(), rig.requests("FF 57 36 04").len());
        rig.bench.tamper(move |_, packet| {
            Some(packet).filter(|packet| signs || !matches!(packet, Packet::Bytes(bytes) if bytes[0] == 0))
        });
        rig.fault("power_cycle", Value::Null);
        rig.run(15);
        assert!(rig.requests("FF 41 01 00").len() > addresses && rig.requests("FF 57 36 04").len() > scales);
        assert!(rig.number("ac_input_power") > 0.0);
        assert!(rig.requests("FF 52").is_empty() && rig.requests("FF 53").is_empty());
    }
}

#[test]
fn a_version_frame_without_an_address_is_enough_to_set_it_again() {
    let mut rig = Rig::with("{}", |bench| bench.drive_every(Duration::from_secs(50), "{}"));
    rig.run(40);
    let addresses = rig.requests("FF 41 01 00").len();
    rig.bench.feed(&hex("07 FF 56 28 DB 11 00 42 4E"));
    rig.run(1);
    assert!(rig.requests("FF 41 01 00").len() > addresses);
}

#[test]
fn info_frames_keep_flowing_while_winmon_is_silent() {
    let mut rig = Rig::started("{}");
    rig.answer("FF 57", "");
    rig.run(30);
    assert!(rig.number("battery_voltage") > 48.0);
    rig.shows(&[("ac_input_power", Value::Null), ("state", Value::Null)]);
    rig.answer_normally();
    rig.run(5);
    assert!(rig.number("ac_input_power") > 0.0);
    rig.shows(&[("state", "charge")]);
}

#[test]
fn an_interface_in_9_bit_mode_is_reset() {
    let mut rig = Rig::started("{}");
    rig.fault("nine_bit", Value::Null);
    rig.run(15);
    assert_eq!(
        rig.requests("FF 52").iter().map(|body| framed(body)).collect::<Vec<_>>(),
        [hex("02 FF 52 AD")]
    );
    assert!(rig.number("ac_input_power") > 0.0);
}

#[test]
fn a_late_reply_and_a_version_frame_are_not_taken_for_the_answer() {
    let mut rig = Rig::new("{}");
    rig.bench.tamper(|direction, packet| match packet {
        Packet::Bytes(bytes) if direction == Direction::ToDriver && bytes[2..].starts_with(b"Y\x85") => {
            let late = framed(&hex("FF 58 85 39 30 39 30 39 30"));
            Some(Packet::Bytes([late, hex("07 FF 56 28 DB 11 00 00 90"), bytes].concat()))
        }
        other => Some(other),
    });
    rig.run(40);
    let powers = rig.bench.device(rig.driver).history("ac_output_power");
    assert!(powers.len() > 20 && powers.iter().all(|(_, watts)| watts.number().unwrap() < 1100.0));
}

#[test]
fn damaged_frames_never_give_a_wrong_value() {
    for seed in 0..2 {
        let mut rig = Rig::new("{}");
        let mut random = fastrand::Rng::with_seed(seed);
        rig.bench.tamper(move |_, packet| {
            let Packet::Bytes(mut bytes) = packet else { return Some(packet) };
            let index = random.usize(..bytes.len());
            match random.u8(..60) {
                0 => return None,
                1 => bytes[index] ^= 1 << random.u8(..8),
                2 => bytes.insert(0, random.u8(..)),
                _ => {}
            }
            Some(Packet::Bytes(bytes))
        });
        rig.run(300);
        let (shown, sent) = (rig.bench.device(rig.driver), rig.bench.device(rig.simulator));
        for key in shown.entities.keys() {
            let truths = sent.history(key);
            assert!(
                shown.history(key).iter().all(|(_, it)| truths.iter().any(|(_, truth)| truth == it)),
                "{key}"
            );
        }
        assert!(shown.history("ac_input_power").len() > 150 && shown.entities.contains_key("float_voltage"));
        assert!(rig.bench.record(rig.driver).bad_frames > 0);
    }
}

#[test]
fn nonsense_in_valid_frames_breaks_no_rule_and_causes_no_write() {
    for seed in 0..10 {
        let mut rig = Rig::new(if seed % 2 == 0 { "{}" } else { r#"{"long_mode":true,"units":2}"# });
        let mut random = fastrand::Rng::with_seed(seed);
        rig.bench.tamper(move |direction, packet| match packet {
            Packet::Bytes(bytes) if direction == Direction::ToDriver && bytes[2] != b'A' && random.bool() => {
                let mut body = bytes[1..=usize::from(bytes[0])].to_vec();
                body.resize(if random.u8(..4) == 0 { random.usize(2..20) } else { body.len() }, 0);
                body.iter_mut()
                    .skip(3)
                    .for_each(|byte| *byte = [0, 0x80, 0xFF, random.u8(..)][random.usize(..4)]);
                Some(Packet::Bytes(framed(&body)))
            }
            other => Some(other),
        });
        rig.run(120);
        for write in ["FF 53", "FF 57 32", "FF 57 33", "FF 57 34", "FF 57 37", "FF 46 08", "FF 46 09"] {
            assert!(rig.requests(write).is_empty());
        }
    }
}

#[test]
fn the_probe_finds_an_interface_by_listening_or_by_asking_its_version() {
    for (stage, sent) in [("listen", vec![]), ("ask", vec![hex("02 FF 56 A9")])] {
        let mut bench = Bench::new(busloom_vebus::descriptor()).paced();
        bench.simulate("{}");
        let probe = bench.probe(stage);
        assert!(bench.run_until(Duration::from_millis(2500), |bench| bench.record(probe).done));
        let description = "Victron MK3 VE.Bus interface, firmware 1170216";
        assert_eq!(bench.record(probe).found, [(description.into(), "{}".into())]);
        assert_eq!(bench.sent(), sent);
    }
}

#[test]
fn the_probe_finds_nothing_in_noise_or_its_own_echo() {
    let mut random = fastrand::Rng::with_seed(5);
    for stage in ["listen", "ask", "search"] {
        let mut bench = Bench::new(busloom_vebus::descriptor());
        bench.respond(<[u8]>::to_vec);
        let probe = bench.probe(stage);
        (0..100).for_each(|_| bench.feed(&std::array::from_fn::<u8, 1000, _>(|_| random.u8(..))));
        bench.run(Duration::from_millis(2500));
        assert!(bench.record(probe).done && bench.record(probe).found.is_empty());
    }
}
