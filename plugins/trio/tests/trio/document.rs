//! Every example frame of the data sheet, and the captured ones.

use busloom_plugin_api::testing::{Bench, Direction, Packet};
use busloom_plugin_api::{Status, Time, Value};

use crate::rig::*;

/// Request, answer, group, and what a listener shows.
const READS: &[(&str, &str, u8, &str, f64)] = &[
    ("02A33FF0 1001000000000000", "02A3F03F 10010000000AAE60", 0, "dc_voltage", 700.0),
    ("02A33FF0 1002000000000000", "02A3F03F 100200000000C350", 0, "dc_current", 50.0),
    ("02E302F0 1010000000000000", "02E3F002 1010000000000005", 2, "module_count", 5.0),
    ("02A300F0 1101000000000000", "02A3F000 110100000007A120", 0, "module_0/dc_voltage", 500.0),
    ("02E302F0 1103000000000000", "02E3F000 110300000004BAF0", 2, "module_0/ac_input_voltage_l1_l2", 310.0),
    ("02A300F0 2104000000000000", "02A3F000 2104000000001388", 0, "module_0/ac_input_current_l1", 5.0),
    ("02E302F0 2108000000000000", "02E3F000 2108000000E4E1C0", 2, "module_0/ac_input_power", 15_000.0),
];

/// Request, whether it is answered and by whom, and the command that sends it where the driver uses this
/// form. They are in an order that the interlocks allow. An answer repeats the data.
const WRITES: &[(&str, &str, &str, f64)] = &[
    ("02A43FF0 10010000000AD570", "02A4F03F", "", 0.0),
    ("02E402F0 1002000000001388", "02E4F002", "dc_current_setpoint", 5.0),
    ("02A43FF0 11010000000B71B0", "", "", 0.0),
    ("02E402F0 11010000000AD570", "02E4F000", "", 0.0),
    ("02A400F0 1102000000001388", "02A4F000", "module_0/dc_current_setpoint", 5.0),
    ("02A43FF0 11100000000000A1", "", "", 0.0),
    ("02A400F0 11100000000000A0", "02A4F000", "module_0/output", 1.0),
    ("02E402F0 11100000000000A1", "02E4F000", "output", 0.0),
    ("02A400F0 11200000000000A1", "02A4F000", "module_0/led", 1.0),
    ("02A43FF0 11230000000000A1", "", "dip_switch_function", 0xA1 as f64),
    ("02A43FF0 1103000000000002", "", "", 0.0),
    ("02A401F0 1103000000000003", "02A4F001", "module_1/group_number", 3.0),
    ("02A43FF0 11260000000000A1", "", "", 0.0),
    ("02A400F0 11260000000000A2", "02A4F000", "module_0/dc_levels", 0xA2 as f64),
    ("02A43FF0 21100000000000A1", "", "", 0.0),
    ("02A400F0 11320000000493E0", "02A4F000", "module_0/discharge_cutoff_voltage", 300.0),
    ("02A400F0 21170000000000A2", "02A4F000", "module_0/reactive_power_mode", 0xA2 as f64),
    ("02A400F0 21080000000F4240", "02A4F000", "module_0/reactive_power_setpoint", 1000.0),
    ("02A400F0 21170000000000A1", "02A4F000", "module_0/reactive_power_mode", 0xA1 as f64),
    ("02A400F0 210700000000EA60", "02A4F000", "module_0/ac_output_frequency_setpoint", 60.0),
    ("02A400F0 21100000000000A0", "02A4F000", "module_0/operating_mode", 0xA0 as f64),
];

const GROUP_2: &str = r#"{"modules": 2, "groups": [2, 2]}"#;

fn answer(request: &str, id: &str) -> Option<String> {
    (!id.is_empty()).then(|| format!("{id}{}", &request[8..]))
}

#[test]
fn a_listener_decodes_each_example_of_a_read() {
    for (request, answer, group, key, value) in READS {
        let mut bench = Bench::new(busloom_trio::descriptor());
        let listener = bench.drive(&format!(r#"{{"role": "listener", "group": {group}}}"#));
        // The sign of a current comes from status 2.
        for text in [request, answer, "02A3F000 1111000000000000"] {
            bench.feed_frame(frame(text));
        }
        bench.run(seconds(3.0));
        assert_eq!(bench.value(listener, key), (*value).into(), "{answer}");
    }
}

#[test]
fn the_examples_of_group_reads_are_what_a_monitor_sends() {
    let mut rig = Rig::new(GROUP_2, r#"{"role": "monitor", "group": 2}"#);
    rig.run(3.0);
    for (request, ..) in READS.iter().filter(|(request, ..)| request.starts_with("02E3")) {
        assert!(rig.sent_since(Time::ZERO).contains(&request.to_string()), "{request}");
    }
}

#[test]
fn commands_send_the_examples_of_writes() {
    let mut rig = Rig::new(GROUP_2, r#"{"role": "controller", "group": 2}"#);
    rig.run(3.0);
    rig.set("dc_voltage_setpoint", 450);
    for (request, id, key, number) in WRITES.iter().filter(|(_, _, key, _)| !key.is_empty()) {
        match *key {
            "module_0/discharge_cutoff_voltage" => rig.set("operating_mode", ON_GRID),
            "module_0/ac_output_frequency_setpoint" => rig.set("operating_mode", OFF_GRID),
            _ => {}
        }
        let is_switch = key.ends_with("output") || key.ends_with("led");
        let value: Value = if is_switch { (*number == 1.0).into() } else { (*number).into() };
        let began = rig.bench.now();
        let outcome = rig.command(key, value);
        assert_ends(outcome, if id.is_empty() { Status::Sent } else { Status::Confirmed }, "");
        assert_eq!(rig.writes_since(began).last().unwrap(), request);
        rig.run(1.0);
    }
}

#[test]
fn the_simulator_answers_the_examples_of_writes() {
    let mut bench = Bench::new(busloom_trio::descriptor());
    bench.simulate(GROUP_2);
    for (request, id, ..) in WRITES {
        let before = bench.traffic().len() + 1;
        bench.inject(Direction::ToDevice, Packet::Frame(frame(request)));
        bench.run(seconds(0.1));
        let first = bench.traffic()[before..].iter().find_map(|sent| match &sent.packet {
            Packet::Frame(frame) if frame.id() >> 20 != 0x075 => Some(text(frame)),
            _ => None,
        });
        assert_eq!(first, answer(request, id), "{request}");
    }
}

#[test]
fn the_tables_above_hold_every_example_of_the_document() {
    let Some(path) = busloom_testkit::shared("protocols/trio/spec.txt") else { return };
    let document = std::fs::read_to_string(path).unwrap();
    let is_byte = |word: &&str| word.len() == 2 && word.bytes().all(|digit| digit.is_ascii_hexdigit());
    let mut words: &[&str] = &document.split_whitespace().collect::<Vec<_>>();
    let (mut ids, mut data) = (Vec::new(), Vec::new());
    while let [first, ..] = words {
        let (list, length) = if *first == "02" { (&mut ids, 4) } else { (&mut data, 8) };
        let bytes = words.get(..length).filter(|bytes| bytes.iter().all(is_byte));
        list.extend(bytes.map(<[&str]>::concat));
        words = &words[bytes.map_or(1, <[_]>::len)..];
    }
    assert_eq!(ids.len(), data.len());
    let mut found: Vec<_> = ids.iter().zip(data).map(|(id, data)| format!("{id} {data}")).collect();
    let reads = READS.iter().flat_map(|(request, answer, ..)| [request.to_string(), answer.to_string()]);
    let writes = WRITES.iter().flat_map(|(request, id, ..)| [Some(request.to_string()), answer(request, id)]);
    let mut listed: Vec<_> = reads.chain(writes.flatten()).collect();
    found.sort();
    listed.sort();
    assert_eq!(listed, found);
}

#[test]
fn captured_internal_frames_are_dropped_silently_and_found_by_the_probe() {
    let Some(path) = busloom_testkit::shared("protocols/trio/captures.txt") else { return };
    let mut rig = Rig::charging();
    let probe = rig.bench.probe("listen");
    rig.inject("mute", true);
    for line in std::fs::read_to_string(path).unwrap().lines().filter(|line| line.starts_with('<')) {
        rig.bench.feed_frame(frame(&line.split('\t').skip(1).take(2).collect::<String>()));
    }
    rig.inject("mute", false);
    rig.hold(3.0);
    let record = rig.bench.record(rig.driver);
    assert_eq!((record.bad_frames, record.logs.len(), record.devices.len()), (0, 0, 4));
    assert_eq!(rig.bench.record(probe).found.len(), 1);
}

#[test]
fn the_three_undescribed_writes_follow_infypower() {
    let mut rig = Rig::idle();
    rig.set("module_0/voltage_stabilization", false);
    rig.set("operating_mode", ON_GRID);
    rig.set("reactive_power_mode", 0xA1);
    rig.set("module_0/power_factor_setpoint", 0.95);
    rig.set("module_0/power_factor_setpoint", -0.95);
    rig.set("operating_mode", OFF_GRID);
    rig.set("module_0/ac_output_voltage_setpoint", 220);
    let to_module: Vec<_> =
        rig.writes_since(Time::ZERO).into_iter().filter(|it| it.starts_with("02A400")).collect();
    let data: Vec<_> = to_module.iter().map(|frame| &frame[9..]).collect();
    assert_eq!(data, ["11340000000000A0", "21050000000003B6", "21050000FFFFFC4A", "2106000000035B60"]);
    for key in ["voltage_stabilization", "power_factor_setpoint", "ac_output_voltage_setpoint"] {
        assert!(rig.bench.device(rig.driver).entities[key].dangerous, "{key}");
    }
}
