//! The protocol document's trace, and frames from real devices.

use std::collections::HashMap;
use std::time::Duration;

use busloom_plugin_api::Value;
use busloom_plugin_api::testing::Packet;

use crate::rig::{Rig, body, framed, hex};

/// Each line of a capture: whether the host sent it, and its bytes.
fn capture(name: &str) -> Option<Vec<(bool, Vec<u8>)>> {
    let path = busloom_testkit::shared(&format!("protocols/vebus/captures/{name}.hex"))?;
    let text = std::fs::read_to_string(path).expect("a readable capture");
    Some(text.lines().map(|line| (line.starts_with('>'), hex(&line[1..]))).collect())
}

/// Whole replies by the body of their request.
type Dialogue = HashMap<Vec<u8>, Vec<u8>>;

fn dialogue(pairs: &[(&str, &str)]) -> Dialogue {
    pairs.iter().map(|(request, reply)| (hex(request), framed(&hex(reply)))).collect()
}

/// Appendix 2, and a battery capacity so that a state of charge counts.
fn appendix_2() -> Dialogue {
    let mut replies = dialogue(&[
        ("FF 56", "FF 56 93 3E 11 00 00"),
        ("FF 41 01 00", "FF 41 01 00"),
        ("FF 46 05", "41 10 09 00 00 00 3E 00 E8 03 F4 01"),
        ("FF 46 00", "20 7F 9A 81 79 0C 51 0A 00 00 00 00 00 00 88"),
        ("FF 46 01", "20 01 01 81 79 08 37 53 49 00 37 53 27 00 C3"),
        ("FF 57 35 40 00", "FF 57 89 01 00 00 00 00 00 00 00 E8 FD 00"),
        ("FF 57 31 40 00", "FF 57 86 C8 00"),
    ]);
    let (centi, signed) = ("9C 7F 8F 00 00", "64 80 8F 00 00");
    let periods = ["57 78 8F 00 01", "2F 7C 8F 00 00"];
    let rest = [signed, "04 00 8F 00 80", "01 00 8F 00 80", "06 00 8F 00 80", "38 7F 8F 00 00"];
    for (id, scale) in [&[centi; 5][..], &[signed, centi], &periods, &rest].concat().into_iter().enumerate() {
        replies.extend(dialogue(&[(&format!("FF 57 36 {id:02X} 00"), &format!("FF 57 8E {scale}"))]));
    }
    replies
}

/// A device that says just this, and knows no other Winmon command and no letter for it but W.
fn replay(replies: Dialogue) -> Rig {
    let mut rig = Rig::new("{}");
    rig.bench.kill(rig.simulator);
    let mut address = 0;
    rig.bench.respond(move |request| {
        if let [_, _, b'A', 1, new, _] = *request {
            address = new;
            return replies.get(&body(request)).cloned().unwrap_or(request.to_vec());
        }
        let is_winmon = body(request)[1] == b'W';
        if is_winmon && (address != 0 || request[2] != b'W') {
            return Vec::new();
        }
        let unknown = || if is_winmon { framed(&[0xFF, request[2], 0x80, 0, 0]) } else { Vec::new() };
        replies.get(&body(request)).cloned().unwrap_or_else(unknown)
    });
    rig.bench.run(Duration::from_secs(40));
    rig
}

fn replay_capture(name: &str) -> Option<Rig> {
    let (lines, mut replies) = (capture(name)?, appendix_2());
    for pair in lines.windows(2) {
        match pair {
            [(true, request), (false, reply)] => replies.insert(body(request), reply.clone()),
            [_, (false, version)] => replies.insert(hex("FF 56"), version.clone()),
            _ => None,
        };
    }
    Some(replay(replies))
}

/// Appendix 2, with lines of a capture as the replies to these requests.
fn replay_lines(name: &str, requests: &[(&str, usize)]) -> Option<Rig> {
    let (lines, mut replies) = (capture(name)?, appendix_2());
    replies.extend(requests.iter().map(|(request, line)| (hex(request), lines[line - 1].1.clone())));
    Some(replay(replies))
}

#[test]
fn the_documents_trace_decodes_to_its_stated_values() {
    let rig = replay(appendix_2());
    rig.shows(&[("battery_voltage", 26.41), ("battery_current", 0.0), ("ac_output_frequency", 50.03)]);
    rig.shows(&[("ac_input_voltage", 213.03), ("ac_input_current", 0.73), ("ac_input_frequency", 50.1)]);
    rig.shows(&[("ac_output_voltage", 213.03), ("ac_output_current", 0.39), ("active_input", 1.0)]);
    rig.shows(&[("ac_input_current_limit", 50.0), ("ac_input_current_limit_min", 6.2)]);
    rig.shows(&[("ac_input_current_limit_max", 100.0)]);
    rig.shows(&[("mode", Value::Null), ("state", Value::Null), ("interface_firmware", "1130131".into())]);
    assert_eq!(rig.bench.record(rig.driver).bad_frames, 0);
}

#[test]
fn a_charging_12_volt_unit_decodes() {
    let Some(rig) = replay_capture("mk2-12v-charging") else { return };
    rig.shows(&[("battery_voltage", 14.41), ("battery_current", 0.4), ("state_of_charge", 100.0)]);
    rig.shows(&[("ac_input_voltage", 226.98), ("ac_input_current", 1.71), ("ac_input_frequency", 50.1)]);
    rig.shows(&[("ac_output_voltage", 226.98), ("ac_output_current", 1.54), ("ac_output_frequency", 50.03)]);
    rig.shows(&[
        ("leds_on", "mains, absorption"),
        ("leds_blinking", "none"),
        ("interface_firmware", "1130134"),
    ]);
}

#[test]
fn a_floating_24_volt_unit_decodes_with_a_negative_current_and_junk_for_a_state() {
    let Some(rig) = replay_capture("mk2-multiplus-24-3000-float") else { return };
    rig.shows(&[("battery_voltage", 26.38), ("battery_current", 0.0), ("state_of_charge", 100.0)]);
    rig.shows(&[("ac_input_voltage", 234.15), ("ac_input_current", 0.33), ("ac_input_frequency", 50.1)]);
    rig.shows(&[("ac_output_voltage", 234.15), ("ac_output_current", -0.02), ("ac_output_frequency", 50.03)]);
    rig.shows(&[("leds_on", "mains, float"), ("interface_firmware", "1130136")]);
}

#[test]
fn an_inverting_unit_decodes_and_its_unsupported_ids_get_no_entity() {
    let requests = [("FF 46 05", 1), ("FF 4C", 2), ("FF 46 00", 3), ("FF 46 01", 4), ("FF 57 36 0A 00", 5)];
    let Some(rig) = replay_lines("mk2-multiplus-12-3000-inverting", &requests) else { return };
    rig.shows(&[("battery_voltage", 14.3), ("battery_current", 0.0), ("ac_output_frequency", 50.03)]);
    rig.shows(&[("ac_input_voltage", 235.6), ("ac_input_current", 0.0), ("ac_input_frequency", 50.1)]);
    rig.shows(&[
        ("ac_output_voltage", 229.52),
        ("ac_output_current", -0.06),
        ("ac_input_current_limit", 3.1),
    ]);
    rig.shows(&[("ac_input_current_limit_min", 3.1), ("ac_input_current_limit_max", 16.0)]);
    rig.shows(&[("mode", "on"), ("front_switch", "on"), ("effective_mode", "inverter_only")]);
    rig.shows(&[("leds_on", "inverter"), ("leds_blinking", "none")]);
    rig.shows(&[("ac_input_current_limit_adjustable", true)]);
    assert!(!rig.declares("virtual_switch"));
}

#[test]
fn an_mk3s_frames_decode() {
    let name = "mk3-multiplus2-single-frames";
    let Some(rig) = replay_lines(name, &[("FF 56", 1), ("FF 46 05", 4)]) else { return };
    rig.shows(&[("interface_firmware", "1170216"), ("mode", "on"), ("effective_mode", "on")]);
    rig.shows(&[("ac_input_current_limit", 9.9), ("ac_input_current_limit_min", 9.4)]);
    rig.shows(&[("ac_input_current_limit_max", 50.0)]);
    rig.shows(&[("panel_detected", true), ("ac_input_current_limit_adjustable", true)]);
    let Some(rig) = replay_lines(name, &[("FF 56", 2)]) else { return };
    rig.shows(&[("interface_firmware", "1170216")]);
}

#[test]
fn a_setting_with_appended_leds_decodes() {
    let Some(lines) = capture("mk3-multiplus2-single-frames") else { return };
    let mut rig = Rig::new("{}");
    let mut asked = false;
    rig.bench.tamper(move |_, packet| {
        let Packet::Bytes(bytes) = &packet else { return Some(packet) };
        let is_answer = std::mem::replace(&mut asked, bytes.get(3..6) == Some(&[0x31, 64, 0]));
        // The capture's letter is 'X'; the checksum follows the change.
        let (mut reply, shift) = (lines[2].1.clone(), bytes[2].wrapping_sub(b'X'));
        (reply[2], reply[8]) = (bytes[2], reply[8].wrapping_sub(shift));
        Some(if is_answer { Packet::Bytes(reply) } else { packet })
    });
    rig.run(30);
    rig.shows(&[("battery_capacity", 0x8134)]);
}

#[test]
fn a_ram_read_with_two_words_gives_its_first() {
    for line in [1, 2] {
        let requests = [("FF 56", line), ("FF 57 30 09 00", 3)];
        let Some(rig) = replay_lines("mk3-version-and-ram-read", &requests) else { return };
        rig.shows(&[("ac_load_current", Value::from(-2.57)), ("interface_firmware", "1170212".into())]);
    }
}
