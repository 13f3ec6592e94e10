//! Commands, against the frames that the documents give.

use busloom_plugin_api::{Cause, Outcome, Status, Value};

use crate::rig::{Rig, seconds};

fn mppt(firmware: u16) -> Rig {
    let registers: &[(u16, &[u8])] = &[
        (0x0200, &[1]),
        (0x0202, &[0; 4]),
        (0xEDAB, &[0x81]),
        (0xEDDF, &[150, 0]),
        (0xEDF0, &[150, 0]),
        (0xEDF1, &[255]),
        (0xEDF6, &1380u16.to_le_bytes()),
        (0xEDF7, &1440u16.to_le_bytes()),
        (0x2211, &800u16.to_le_bytes()),
        (0x2212, &1740u16.to_le_bytes()),
    ];
    Rig::device(0xA053, &format!("FW={firmware}"), registers)
}

fn bmv() -> Rig {
    Rig::device(0xA381, "FW=0408", &[(0x1000, &[200, 0]), (0x102C, &[]), (0x034E, &[0]), (0x034F, &[2])])
}

fn inverter(mode: u8) -> Rig {
    let registers: &[(u16, &[u8])] = &[(0x0200, &[mode]), (0x0320, &1090u16.to_le_bytes()), (0xEB99, &[0])];
    Rig::device(0xA2F1, &format!("FW=0124 MODE={mode}"), registers)
}

#[test]
fn commands_send_the_documented_frames() {
    let writes: [(Rig, &str, Value, &[&str]); 8] = [
        (mppt(159), "max_charge_current", 10.into(), &[":8F0ED0064000C"]),
        (mppt(159), "charger_enabled", false.into(), &[":80002000447"]),
        (mppt(142), "charger_enabled", true.into(), &[":8000200014A"]),
        (mppt(139), "charger_enabled", false.into(), &[":80202000200000047", ":80002000447"]),
        (bmv(), "battery_capacity", 500.into(), &[":8001000F40148"]),
        (bmv(), "synchronize", Value::Null, &[":82C100011"]),
        (bmv(), "relay_closed", true.into(), &[":84E030001FB"]),
        (inverter(2), "save_settings", Value::Null, &[":899EB0001C8"]),
    ];
    for (mut rig, key, value, frames) in writes {
        assert!(rig.has(key) && rig.sets().is_empty(), "{key}");
        assert_eq!(rig.command(key, value.clone()), Outcome::confirmed(), "{key}");
        assert_eq!(rig.sets(), frames);
        assert_eq!(rig.value(key), value, "{key}");
    }
}

#[test]
fn charge_current_is_bounded_by_the_rating_from_the_device_or_its_name() {
    let named = |product| Rig::device(product, "FWE=112FF", &[(0xEDF0, &[50, 0])]);
    for (mut rig, rating) in [(mppt(159), 15.0), (named(0xA3F0), 50.0), (named(0xA332), 8.0)] {
        assert_eq!(rig.bench.device(rig.driver).entities["max_charge_current"].max, rating);
        rig.assert_refused("max_charge_current", rating + 0.1, &format!("0.0 A to {rating}.0 A"));
        assert_eq!(rig.command("max_charge_current", rating), Outcome::confirmed());
    }
}

#[test]
fn range_stretches_to_the_devices_value_but_writes_do_not() {
    let mut rig = Rig::device(0xA389, "FW=0414", &[(0x1000, &20_000u16.to_le_bytes())]);
    assert_eq!(rig.bench.device(rig.driver).entities["battery_capacity"].max, 20_000.0);
    rig.assert_refused("battery_capacity", 15_000, "1 Ah to 9999 Ah");
}

#[test]
fn charge_voltage_needs_limits_unless_the_device_states_a_range() {
    let silent = Rig::device(0xA332, "FWE=342FF", &[(0xEDF7, &2880u16.to_le_bytes())]);
    assert!(silent.bench.device(silent.driver).entities["absorption_voltage"].needs_limits);
    let rig = mppt(159);
    let entity = &rig.bench.device(rig.driver).entities["absorption_voltage"];
    assert_eq!((entity.needs_limits, entity.min, entity.max), (false, 8.0, 17.4));
}

#[test]
fn charge_voltages_keep_their_order_and_need_the_user_defined_battery_type() {
    let mut rig = mppt(159);
    rig.assert_values("battery_type=user_defined");
    rig.assert_refused("float_voltage", 14.5, "above absorption_voltage (14.4 V)");
    rig.assert_refused("absorption_voltage", 13.7, "float_voltage (13.8 V)");
    assert_eq!(rig.command("absorption_voltage", 14.2), Outcome::confirmed());
    assert_eq!(rig.command("battery_type", 3), Outcome::confirmed());
    rig.assert_refused("absorption_voltage", 14.3, "user_defined");
    assert_eq!(rig.command("battery_type", 255), Outcome::confirmed());
}

#[test]
fn load_output_mode_keeps_the_streetlight_bit() {
    let mut rig = mppt(159);
    rig.assert_values("load_output_mode=automatic");
    assert_eq!(rig.command("load_output_mode", 4), Outcome::confirmed());
    assert_eq!(rig.script.borrow().registers[&0xEDAB], [0x84]);
    rig.assert_refused("load_output_mode", 9, "no such value");
}

#[test]
fn relay_is_refused_outside_remote_mode_and_the_mode_is_left_alone() {
    let mut rig = bmv();
    rig.script.borrow_mut().registers.insert(0x034F, vec![0]);
    rig.assert_refused("relay_closed", true, "Set relay_mode to remote");
}

#[test]
fn value_beside_an_objection_is_not_taken_for_stored() {
    let mut rig = bmv();
    rig.script.borrow_mut().next_sets = vec![(false, ":8001004010038\n")];
    let outcome = rig.command("battery_capacity", 300);
    assert_eq!(outcome, Outcome::failed("the device rejected the value, and has 200 Ah"));
    rig.assert_values("battery_capacity=200");
}

#[test]
fn value_that_the_device_changes_fails_and_is_shown() {
    let mut rig = inverter(2);
    rig.assert_values("restart_voltage=10.9");
    rig.script.borrow_mut().next_sets = vec![(false, ":82003004204E4\n")];
    assert_eq!(rig.command("restart_voltage", 5), Outcome::failed("the device has 10.90 V"));
}

#[test]
fn unanswered_write_is_read_back_and_repeated_only_if_it_was_lost() {
    let cases = [
        (vec![(true, "")], 1, Status::Confirmed),
        (vec![(false, "")], 2, Status::Confirmed),
        (vec![(false, ""); 3], 2, Status::Failed),
    ];
    for (next_sets, sets, status) in cases {
        let mut rig = bmv();
        rig.script.borrow_mut().next_sets = next_sets;
        assert_eq!((rig.command("battery_capacity", 300).status, rig.sets().len()), (status, sets));
    }
}

#[test]
fn unasked_frame_is_no_acknowledgement_and_a_button_is_never_repeated() {
    let mut rig = bmv();
    rig.script.borrow_mut().next_sets = vec![(false, ":A2C10000F\n:8001000F40148\n")];
    assert_eq!((rig.command("synchronize", Value::Null).status, rig.sets().len()), (Status::Unknown, 1));
    assert_eq!(rig.bench.record(rig.driver).bad_frames, 0);
}

#[test]
fn block_that_arrives_before_an_answer_is_reported_at_once() {
    let mut rig = bmv();
    rig.script.borrow_mut().deaf = true;
    rig.bench.begin_command(rig.driver, "battery_capacity", 500, Cause::User);
    rig.send("V=12345");
    rig.assert_values("battery_voltage=12.345");
    rig.bench.feed(b":8001000F40148\n");
    assert_eq!(rig.bench.outcome(rig.driver), Outcome::confirmed());
}

#[test]
fn write_after_the_wire_broke_is_unknown_and_one_without_a_wire_is_refused() {
    let mut rig = bmv();
    rig.script.borrow_mut().deaf = true;
    assert_eq!(rig.command("battery_capacity", 300).status, Status::Unknown);
    let mut rig = Rig::listening();
    rig.send("PID=0xA2F1 MODE=2");
    rig.assert_refused("mode", 4, "TX wire");
}

#[test]
fn nothing_is_written_to_an_unlisted_product_or_one_whose_ids_disagree() {
    let mut rig = Rig::device(0xA0FF, "FW=170", &[(0xEDF0, &[150, 0])]);
    assert!(!rig.has("max_charge_current"));
    rig.assert_refused("max_charge_current", 10, "no such setting");
    let mut rig = mppt(159);
    rig.script.borrow_mut().product = 0xA381;
    rig.keep_sending("PID=0xA053 FW=159", 70);
    assert!(!rig.has("synchronize"));
}

#[test]
fn inverter_changes_mode_but_is_not_sent_into_hibernation() {
    let mut rig = inverter(2);
    assert_eq!(rig.command("mode", 5), Outcome::confirmed());
    rig.assert_values("mode=eco");
    rig.assert_refused("mode", 253, "might not be woken");
}

#[test]
fn hibernating_inverter_is_addressed_just_after_a_block() {
    let mut rig = inverter(253);
    rig.assert_refused("mode", 2, "again");
    rig.bench.begin_command(rig.driver, "mode", 2, Cause::User);
    rig.bench.run(seconds(14));
    assert!(rig.bench.sent().is_empty());
    rig.send("PID=0xA2F1 FW=0124 MODE=253");
    assert_eq!(rig.bench.outcome(rig.driver), Outcome::confirmed());
}
