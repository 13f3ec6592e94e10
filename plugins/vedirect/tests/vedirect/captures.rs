//! Bytes from real devices, against the values that come with them.

use std::collections::BTreeMap;

use crate::rig::{Rig, Script, pairs, seconds, unframe};

/// The file, its valid and invalid blocks, model and firmware, and the values of its first blocks.
type Capture = (&'static str, [usize; 2], [&'static str; 2], &'static [&'static str]);

#[rustfmt::skip]
const TEXT: &[Capture] = &[
    ("bmv700_fw308", [906, 0], ["BMV-700", "3.08"], &[
        "battery_voltage=12.065 battery_current=-7.625 battery_power=-92 consumed_charge=-65.473 \
         state_of_charge=83.9 time_to_go=56520",
        "battery_discharge_energy=68.43 battery_charge_energy=85.27",
    ]),
    ("bmv712_fw408", [3, 0], ["BMV-712 Smart", "4.08"], &[
        "deepest_discharge=-96.47 battery_discharge_energy=60.66",
        "battery_voltage=26.457 starter_voltage=0.034 state_of_charge=93.7 monitor_mode=battery_monitor",
    ]),
    ("smartshunt_fw405", [2, 0], ["SmartShunt 500A/50mV", "4.05"], &[
        "lowest_starter_voltage=-0.022",
        "battery_voltage=12.868 starter_voltage=-0.012 state_of_charge=100 time_to_go=null",
    ]),
    ("smartshunt_fw414", [1, 1], ["SmartShunt 500A/50mV", "4.14"],
        &["battery_voltage=53.509 battery_current=23.866 state_of_charge=54.8"]),
    ("mppt_75-15_fw123", [248, 0], ["BlueSolar MPPT 75/15", "1.23"],
        &["battery_voltage=12.53 pv_voltage=33.58 pv_power=8 state=bulk yield_total=82.72 day_number=274"]),
    ("mppt_100-20_fw139", [493, 1], ["SmartSolar MPPT 100/20", "1.39"],
        &["battery_voltage=12.81 battery_current=-0.01 state=off"]),
    ("mppt_75-15_fw156", [7, 0], ["SmartSolar MPPT 75/15", "1.56"],
        &["battery_voltage=12.45 off_reasons=no_input_power load_output=true yield_total=0.03"]),
    ("mppt_100-20-48v_fw159", [32, 0], ["SmartSolar MPPT 100/20 48V", "1.59"],
        &["battery_voltage=26.34 battery_current=1.05 yield_today=0.81 peak_power_today=247 day_number=195"]),
    ("mppt_150-70_fwe316", [4, 0], ["SmartSolar MPPT 150/70 rev2", "3.16"],
        &["battery_voltage=52.7 pv_voltage=103.87 pv_power=412", "yield_total=11.58 relay=false"]),
    ("inverter_12-1200_fw124", [1, 0], ["Phoenix Inverter 12V 1200VA 230V", "1.24"],
        &["ac_output_voltage=230.07 ac_output_current=0.1 ac_output_apparent_power=38 mode=on state=inverting"]),
    ("charger_ip22_fwe342", [1, 0], ["Blue Smart IP22 Charger 24/8 (1)", "3.42"],
        &["battery_voltage=26.87 battery_current=2 battery_temperature=null"]),
    ("charger_ip65_fwe325", [2, 0], ["Blue Smart IP65 Charger 12/25", "3.25"],
        &["battery_voltage=14.2 battery_current=1 state=absorption"]),
    ("orionxs_fwe112", [2, 0], ["Orion XS 12V/12V-50A", "1.12"],
        &["battery_voltage=13.22 dc_input_voltage=12.62 off_reasons=no_input_power,remote_input"]),
    ("multirs_fwe109", [1, 0], ["Multi RS Solar 48V/6000VA/100A", "1.09"], &[
        "battery_voltage=56.65 battery_current=-3.2 pv_voltage=190.09 ac_output_voltage=230.01 \
         ac_output_current=1 state=storage",
    ]),
    ("hex_mppt_100-30", [0, 1], ["", ""], &[]),
];

fn capture(name: &str) -> Option<Vec<u8>> {
    let path = busloom_testkit::shared(&format!("protocols/vedirect/captures/{name}.bin"))?;
    Some(std::fs::read(path).expect("a readable capture"))
}

fn fed_in_pieces(mut bytes: &[u8], mut size: impl FnMut() -> usize) -> Rig {
    let mut rig = Rig::listening();
    while !bytes.is_empty() {
        let (piece, rest) = bytes.split_at(size().min(bytes.len()));
        rig.bench.feed(piece);
        bytes = rest;
    }
    rig
}

#[test]
fn blocks_give_the_stated_values_in_whatever_pieces_they_arrive() {
    let mut random = fastrand::Rng::with_seed(3);
    for (name, counts, identity, blocks) in TEXT {
        let Some(bytes) = capture(name) else { return };
        let whole = fed_in_pieces(&bytes, || 4096);
        let device = whole.bench.device(whole.driver);
        assert_eq!([&device.identity.model, &device.identity.firmware], *identity, "{name}");
        for (index, expected) in blocks.iter().enumerate() {
            for (key, value) in pairs(expected) {
                assert_eq!(device.reports[index].1.get(key), Some(&value), "{name}: {key}");
            }
        }
        for rig in [&whole, &fed_in_pieces(&bytes, || 1), &fed_in_pieces(&bytes, || random.usize(1..300))] {
            let reports = &rig.bench.device(rig.driver).reports;
            assert_eq!([reports.len(), rig.bench.record(rig.driver).bad_frames], *counts, "{name}");
            assert!(*reports == device.reports, "{name}");
        }
    }
}

#[test]
fn last_block_of_a_long_capture_is_what_stays() {
    let Some(bytes) = capture("mppt_100-20_fw139") else { return };
    fed_in_pieces(&bytes, || 64).assert_values("battery_voltage=12.73");
}

/// The registers of a capture's HEX frames; an answer counts for more than an unasked frame.
fn registers(bytes: &[u8]) -> BTreeMap<u16, Vec<u8>> {
    let lines = bytes.split(|byte| *byte == b'\n');
    let frames = lines.filter_map(|line| Some(&line[line.iter().rposition(|byte| *byte == b':')?..]));
    let frames = frames.filter(|frame| frame.len() > 9 && frame[1..].iter().all(u8::is_ascii_hexdigit));
    let mut values: Vec<_> = frames.map(unframe).filter(|(_, payload)| payload[2] == 0).collect();
    values.sort_by_key(|(code, _)| *code == 7);
    values
        .into_iter()
        .map(|(_, payload)| (u16::from_le_bytes([payload[0], payload[1]]), payload[3..].to_vec()))
        .collect()
}

/// A device without TEXT that gives a capture's answers.
fn answering(product: u16, bytes: &[u8]) -> Rig {
    let mut rig = Rig::scripted(Script { product, registers: registers(bytes), ..Script::default() });
    rig.bench.run(seconds(5));
    rig
}

#[test]
fn registers_give_the_stated_values() {
    #[rustfmt::skip]
    let captures = [
        ("hex_mppt_100-30", 0xA056, "max_charge_current=30 absorption_voltage=14.4 temperature_compensation=-16.2 battery_temperature=null"),
        ("hex_mppt_150-35", 0xA04B, "yield_total=390.8 pv_power=9.28"),
        ("hex_mppt_250-70", 0xA069, "max_charge_current=70 pv_power=139.73 battery_temperature=11.5"),
        ("hex_smartshunt_1", 0xA389, "battery_voltage=26.69 battery_current=-0.15 state_of_charge=69.91 consumed_charge=-128.6 starter_voltage=null battery_temperature=null"),
        ("hex_smartshunt_2", 0xA389, "state_of_charge=84.74 time_to_go=114780 battery_temperature=11.85"),
        ("hex_mppt_75-15_history", 0xA075, "yield_today=0.53 peak_power_today=179 lowest_battery_voltage_today=13.18 highest_battery_voltage_today=14.16 bulk_time_today=55800 day_number=9 yield_yesterday=0.54 peak_power_yesterday=194"),
        ("mppt_100-20-48v_fw159", 0xA060, "yield_today=0.81 peak_power_today=247 day_number=195"),
    ];
    for (name, product, expected) in captures {
        let Some(bytes) = capture(name) else { return };
        answering(product, &bytes).assert_values(expected);
    }
}

#[test]
fn device_without_text_is_named_by_its_registers_and_has_only_its_own_entities() {
    let Some(bytes) = capture("hex_mppt_100-30") else { return };
    let rig = answering(0xA056, &bytes);
    let device = rig.bench.device(rig.driver);
    let identity = [&device.identity.model, &device.identity.serial, &device.identity.firmware];
    assert_eq!(identity, ["SmartSolar MPPT 100/30", "HQ19499RHC5", "1.61"]);
    assert_eq!(device.entities["max_charge_current"].max, 30.0);
    assert!(!rig.has("battery_temperature") && !rig.has("load_output_mode"));
}
