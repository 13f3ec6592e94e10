//! Real inverters' answers, against the values stated beside them.

use busloom_plugin_api::Value;

use crate::stand_in::{StandIn, driven_by, hex};

/// The captures' names that are not the entities' keys.
const KEYS: &str = "mains_voltage ac_input_voltage,load_voltage ac_output_voltage,working_mode active_mode,\
    inverter_current ac_output_current,heatsink_temperature temperature,mains_frequency ac_input_frequency,\
    running_state state,internal_state status_word,discharged_energy ac_output_energy,active_power ac_output_power,\
    battery_strings active_battery_strings,battery_type active_battery_type,\
    temperature_compensation_point compensation_voltage,frequency_setting nominal_frequency,\
    voltage_setting nominal_output_voltage,version software_version,fault1 faults,fault2 alarms,pv_fault pv_faults,\
    pv_on pv_charger_on,charge_limit charge_voltage_limit,boost_voltage absorption_voltage,\
    boost_return absorption_return_voltage,over_discharge over_discharge_voltage,boost_time absorption_time,\
    battery_strings_setting battery_strings,battery_type_setting battery_type,address bus_address,\
    option_bits option_word,bypass_low bypass_low_voltage,bypass_low_recovery bypass_low_voltage_recovery,\
    bypass_high bypass_high_voltage,bypass_high_recovery bypass_high_voltage_recovery,\
    inverter_on_voltage inverter_start_voltage,inverter_off_voltage inverter_stop_voltage,\
    inverter_switch output_enabled,working_mode_setting mode,saving_on_point energy_saving_on_power,\
    saving_off_point energy_saving_off_power,pv_switch pv_charging,\
    mains_charge_state mains_charge_stage,pv_charge_state pv_charge_stage,\
    temperature_compensation temperature_compensation_per_cell,\
    mains_charge_current_setting mains_charge_current_limit";

fn expected(key: &str, stated: &str) -> Value {
    let number = || stated.split(' ').next().and_then(|digits| digits.parse::<f64>().ok()).expect("a number");
    let word = |words: &str| words.split(' ').nth(number() as usize).into();
    match (key, stated) {
        (_, "none") => "none".into(),
        ("faults", "bits 10") => "battery_under_voltage".into(),
        ("alarms", "bits 1,5") => "ac_input_under_voltage, battery_sensor_failed".into(),
        ("battery_temperature", "-48.0 °C") => Value::Null,
        ("voltage_level" | "current_level" | "software_version", _) if number() == 0.0 => Value::Null,
        ("status_word" | "option_word", _) => u16::from_str_radix(&stated[2..], 16).ok().into(),
        ("inverter_on" | "output_enabled" | "pv_fan" | "pv_charger_on" | "pv_charging", _) => {
            (stated == "1").into()
        }
        ("mode" | "active_mode", _) => word("smart battery_priority mains_priority"),
        ("state", _) => word("- - - inverting bypass"),
        ("battery_type" | "active_battery_type", _) => word("- gel - lithium_iron_phosphate custom"),
        ("pv_charge_stage", _) => word("off mppt boost float"),
        ("mains_charge_stage", _) => word("standby"),
        ("nominal_frequency", _) => word("50_hz"),
        ("ac_source", _) => word("grid"),
        ("absorption_time", _) => (number() * 3600.0).into(),
        _ => number().into(),
    }
}

#[test]
fn every_captured_block_gives_its_stated_values() {
    let Some(path) = busloom_testkit::shared("protocols/jnge/captures.txt") else { return };
    let (captures, mut blocks) = (std::fs::read_to_string(path).unwrap(), 0);
    for line in captures.lines().filter(|line| line.starts_with('<') && !line.contains("written")) {
        let columns: Vec<_> = line.split('\t').collect();
        let (captured, other) = (hex(columns[1]), StandIn::new(&[]));
        let is_running_data = captured[1] == 0x12;
        let (bench, driver) =
            driven_by(
                move |request| {
                    if request[1] == captured[1] { captured.clone() } else { other.answer(request) }
                },
            );
        let device = bench.device(driver);
        for (name, stated) in columns[3].split("; ").skip(1).map(|field| field.split_once('=').unwrap()) {
            let key =
                KEYS.split(',').find_map(|row| row.strip_prefix(name)?.strip_prefix(' ')).unwrap_or(name);
            if name == "serial" {
                assert!(!is_running_data || device.identity.serial == stated);
            } else if key.starts_with("pv_") && is_running_data && columns[2].contains("JN-G") {
                assert!(!device.entities.contains_key(key), "{key} without a PV charger");
            } else {
                assert!(device.entities.contains_key(key), "{key}");
                assert_eq!(bench.value(driver, key), expected(key, stated), "{key} in {line}");
            }
        }
        blocks += 1;
    }
    assert_eq!(blocks, 10);
}

#[test]
fn the_captured_acknowledgement_confirms_its_write() {
    let Some(path) = busloom_testkit::shared("protocols/jnge/captures.txt") else { return };
    let captures = std::fs::read_to_string(path).unwrap();
    let line = captures.lines().find(|line| line.contains("written inverter_off_voltage=26.0 V")).unwrap();
    let (captured, device) = (hex(line.split('\t').nth(1).unwrap()), StandIn::new(&[]));
    // It says nothing after the acknowledgement, so that only this can confirm.
    device.0.borrow_mut().manner = crate::stand_in::Manner::FallsSilent;
    let (mut bench, driver) = driven_by(move |request| {
        let answer = device.answer(request);
        if request[1] == 0x18 { captured.clone() } else { answer }
    });
    assert_eq!(
        bench.command(driver, "inverter_stop_voltage", 26.0),
        busloom_plugin_api::Outcome::confirmed()
    );
}
