//! The settings and flags in the EEPROM.

use busloom_plugin_api::Status::{Confirmed, Failed, Refused};
use busloom_plugin_api::{Kind, Value};

use crate::rig::{Rig, hex};

/// With these answers in place, and all settings read.
fn surveyed(answers: &[(&str, &str)]) -> Rig {
    let mut rig = Rig::new(r#"{"long_mode":true}"#);
    answers.iter().for_each(|(request, reply)| rig.answer(request, reply));
    rig.run(120);
    rig
}

fn last_word(rig: &Rig) -> u16 {
    let write = rig.requests("FF 57 37 01").pop().expect("a setting was written");
    u16::from_le_bytes([write[5], write[6]])
}

#[test]
fn settings_have_the_units_own_scale_and_range() {
    let rig = surveyed(&[
        ("FF 57 35 02", "FF 57 89 9C FF 00 00 A0 05 B0 04 40 06 00"),
        ("FF 57 31 02", "FF 57 86 A0 05"),
        ("FF 57 35 03", "FF 57 91"),
    ]);
    let entities = &rig.bench.device(rig.driver).entities;
    let range = |key: &str| (entities[key].min, entities[key].max, entities[key].step);
    assert_eq!(range("absorption_voltage"), (12.0, 16.0, 0.01));
    assert_eq!(range("repeated_absorption_time"), (900.0, 86_400.0, 900.0));
    rig.shows(&[("absorption_voltage", 14.4), ("repeated_absorption_time", 3600.0)]);
    rig.shows(&[("low_battery_warning_offset", 0.0), ("bulk_finished_state_of_charge", 85.0)]);
    assert!(!rig.declares("float_voltage"));
}

#[test]
fn a_setting_is_written_in_one_frame_and_read_back() {
    let mut rig = Rig::started("{}");
    rig.command("absorption_voltage", 57.6, Confirmed);
    assert_eq!(rig.requests("FF 57 37"), [hex("FF 57 37 01 02 80 16")]);
    rig.shows(&[("absorption_voltage", 57.6)]);
    rig.command("low_battery_warning_offset", -0.5, Confirmed);
    assert_eq!(last_word(&rig), 0x8000 - 50);
}

#[test]
fn older_firmware_gets_the_documents_two_frames() {
    let mut rig = Rig::started(r#"{"legacy":true}"#);
    rig.command("max_charge_current", 20, Confirmed);
    assert_eq!(
        [rig.requests("FF 57 33"), rig.requests("FF 57 34")],
        [[hex("FF 57 33 04 00")], [hex("FF 57 34 14 00")]]
    );
}

#[test]
fn nothing_is_clamped_rounded_or_rewritten() {
    let mut rig = Rig::started("{}");
    assert_eq!(rig.command("absorption_voltage", 64.01, Refused).reason, "the unit takes 48 to 64");
    assert!(rig.command("repeated_absorption_time", 1000, Refused).reason.contains("nearest value is 900"));
    rig.command("absorption_voltage", 56.8, Confirmed);
    assert!(rig.requests("FF 57 37").is_empty());
}

#[test]
fn a_setting_that_is_locked_or_not_kept_has_failed() {
    let mut rig = Rig::started("{}");
    rig.answer("FF 57 31 04", "FF 57 86 23 00");
    assert_eq!(rig.command("max_charge_current", 20, Failed).reason, "the device has 35");
    rig.answer("FF 57 37", "FF 57 9B 00 00");
    assert!(rig.command("max_charge_current", 20, Failed).reason.contains("access level"));
}

#[test]
fn each_flag_changes_its_own_bit_and_no_undocumented_one_has_an_entity() {
    // The unit claims to support every bit.
    let all = "FF 57 89 01 00 00 00 00 00 00 00 FF FF 00";
    let mut rig = surveyed(&[("FF 57 35 00", all), ("FF 57 35 01", all), ("FF 57 35 3C", all)]);
    let entities = rig.bench.device(rig.driver).entities.clone();
    let mut changed = 0u64;
    for flag in entities.values().filter(|entity| entity.wears_flash && entity.kind == Kind::Boolean) {
        let was = rig.value(&flag.key).boolean().unwrap();
        let [flipped, restored] = [!was, was].map(|on| {
            rig.command(&flag.key, on, Confirmed);
            last_word(&rig)
        });
        let id = rig.requests("FF 57 37").pop().unwrap()[4];
        let bits =
            u64::from(flipped ^ restored) << (16 * [0, 1, 60].iter().position(|it| *it == id).unwrap());
        assert!(bits & changed == 0 && (bits.count_ones() == 1 || bits == 0x88), "{}", flag.key);
        assert!(id != 0 || (flipped >> 3 ^ flipped >> 7) & 1 == 1, "flags 3 and 7 are opposite");
        changed |= bits;
    }
    assert_eq!(changed, ((1 << 35) - 1) & !(1 << 9 | 1 << 10 | 1 << 12));
}

#[test]
fn the_charger_is_enabled_while_its_disable_flag_is_clear() {
    let mut rig = surveyed(&[
        ("FF 57 35 00", "FF 57 89 01 00 00 00 00 00 00 00 FF FF 00"),
        ("FF 57 31 00", "FF 57 86 80 16"),
    ]);
    assert_eq!(rig.value("charger_enabled"), true.into());
    rig.bench.command(rig.driver, "charger_enabled", false);
    assert_eq!(last_word(&rig), 0x1680 | 1 << 6);
}

#[test]
fn unsupported_flags_have_no_entity_and_keep_their_bits() {
    let mut rig = surveyed(&[
        ("FF 57 35 00", "FF 57 89 01 00 00 00 00 00 00 00 28 00 00"),
        ("FF 57 31 00", "FF 57 86 80 16"),
    ]);
    assert!(!rig.declares("charger_enabled"));
    rig.command("charger_enabled", false, Refused);
    // Its mirror, flag 7, is not supported.
    rig.command("wave_check_disabled", true, Refused);
    rig.bench.command(rig.driver, "power_assist", true);
    assert_eq!(last_word(&rig), 0x16A0);
}

#[test]
fn grid_phase_and_ground_relay_settings_are_dangerous() {
    let rig = surveyed(&[]);
    let entities = &rig.bench.device(rig.driver).entities;
    let grid = ["ac_input_low_voltage", "ac_input_high_voltage", "wave_check_disabled", "frequency_60_hz"];
    let phases = ["phase_arrangement", "multi_phase_system", "multi_phase_leader", "slave_count"];
    assert!(grid.iter().chain(&phases).chain(&["ground_relay_disabled"]).all(|key| entities[*key].dangerous));
    assert!(!entities["float_voltage"].dangerous && entities["float_voltage"].wears_flash);
}

#[test]
fn the_virtual_switchs_battery_level_can_be_an_event() {
    let mut rig = Rig::started("{}");
    rig.command("vs2_off_battery_event", 1, Confirmed);
    rig.shows(&[
        ("vs2_off_battery_event", "absorption_finished".into()),
        ("vs2_off_battery_high", Value::Null),
    ]);
    rig.command("vs2_off_battery_high", 0.01, Refused);
    rig.command("vs2_off_battery_event", 2, Refused);
    rig.command("vs2_off_battery_high", 55.0, Confirmed);
    rig.shows(&[("vs2_off_battery_event", "voltage_reached")]);
}

#[test]
fn a_childs_setting_is_written_to_that_unit_alone() {
    let mut rig = Rig::started(r#"{"units":3,"phases":3}"#);
    rig.command("unit_3/max_charge_current", 20, Confirmed);
    let logs = &rig.bench.record(rig.simulator).logs;
    assert_eq!(
        logs.iter().map(|(_, line)| line).collect::<Vec<_>>(),
        ["write unit_3/max_charge_current = 20"]
    );
}
