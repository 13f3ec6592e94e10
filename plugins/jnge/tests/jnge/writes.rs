//! Settings, the bus address and the factory reset.

use busloom_plugin_api::testing::Bench;
use busloom_plugin_api::{Kind, Outcome, Role, Status, Value};

use crate::stand_in::{Manner, StandIn, driven_by, frame, hex, seconds, writes};

#[test]
fn a_setting_is_written_once_and_read_back() {
    let cases: [(&str, Value, &str, Value); 7] = [
        ("mode", 2.into(), "06 18 10 3B 00 02", "mains_priority".into()),
        ("pv_charging", true.into(), "06 18 10 3E 00 01", true.into()),
        ("mains_charge_current_limit", 45.95.into(), "06 18 10 3F 11 F3", 45.95.into()),
        ("absorption_voltage", 28.8.into(), "06 18 10 27 01 20", 28.8.into()),
        ("absorption_time", 7200.into(), "06 18 10 2D 00 02", 7200.into()),
        ("inverter_stop_voltage", 26.0.into(), "06 18 10 38 01 04", 26.into()),
        ("output_enabled", false.into(), "06 18 10 39 00 00", false.into()),
    ];
    for (key, value, request, shown) in cases {
        let (mut bench, driver) = StandIn::new(&[(0x1039, 1)]).driven();
        // The second time it has the value already.
        for _ in 0..2 {
            assert_eq!(bench.command(driver, key, value.clone()), Outcome::confirmed(), "{key}");
            assert_eq!((writes(&bench), bench.value(driver, key)), (vec![hex(request)], shown.clone()));
        }
    }
}

#[test]
fn every_register_of_known_meaning_can_be_written_and_no_other() {
    let mut written = Vec::new();
    for entity in &Bench::new(busloom_jnge::descriptor()).description().catalogue {
        let value: Value = match (entity.kind, entity.key.as_str()) {
            (Kind::Button, _) => continue,
            (Kind::Boolean, _) => true.into(),
            (_, "inverter_start_voltage" | "bypass_high_voltage") => 300.into(),
            _ => entity.min.max(1.0).into(),
        };
        let (mut bench, driver) = StandIn::new(&[]).driven();
        let status = if entity.role == Role::Setting { Status::Confirmed } else { Status::Refused };
        assert_eq!(bench.command(driver, &entity.key, value).status, status, "{}", entity.key);
        written.extend(writes(&bench).iter().map(|write| u16::from_be_bytes([write[2], write[3]])));
    }
    assert_eq!(written, (0x1024..=0x1040).filter(|register| *register != 0x1032).collect::<Vec<_>>());
}

#[test]
fn what_can_do_harm_is_dangerous_or_needs_limits() {
    let bench = Bench::new(busloom_jnge::descriptor());
    let settings = || bench.description().catalogue.iter().filter(|entity| entity.role == Role::Setting);
    let dangerous: Vec<_> = settings().filter(|it| it.dangerous).map(|it| it.key.as_str()).collect();
    let open: Vec<_> =
        settings().filter(|it| !it.dangerous && !it.needs_limits).map(|it| it.key.as_str()).collect();
    assert_eq!(
        dangerous.join(" "),
        "battery_type bus_address bypass_low_voltage bypass_low_voltage_recovery bypass_high_voltage \
         bypass_high_voltage_recovery output_enabled factory_reset"
    );
    assert_eq!(
        open.join(" "),
        "ac_source mode energy_saving_on_power energy_saving_off_power pv_charging mains_charge_current_limit"
    );
    assert!(settings().all(|it| it.wears_flash || it.kind == Kind::Button));
}

#[test]
fn the_outcome_follows_what_the_device_has_after_a_few_tries() {
    for (manner, status, cause, tries) in [
        (Manner::OnlyAcknowledges, Status::Failed, "the device has smart", 1),
        (Manner::OnlyStores, Status::Confirmed, "", 1),
        (Manner::SendsError, Status::Failed, "error reply", 3),
        (Manner::FallsSilent, Status::Unknown, "no bytes at all", 1),
    ] {
        let device = StandIn::new(&[]);
        device.0.borrow_mut().manner = manner;
        let (mut bench, driver) = device.driven();
        let (began, outcome) = (bench.now(), bench.command(driver, "mode", 1));
        assert!(outcome.status == status && outcome.reason.contains(cause), "{outcome:?}");
        assert!(writes(&bench).len() == tries && bench.now() - began < seconds(15));
    }
}

#[test]
fn values_that_make_no_sense_never_reach_the_wire() {
    let (mut bench, driver) = StandIn::new(&[]).driven();
    for (key, value, cause) in [
        ("mode", 4.0, "does not take"),
        ("bus_address", 255.0, "from 1 to 254"),
        ("mains_charge_current_limit", 656.0, "from 0 to 100"),
        (
            "inverter_stop_voltage",
            26.2,
            "inverter_stop_voltage (26.2 V) must stay below inverter_start_voltage",
        ),
        ("inverter_start_voltage", 22.0, "must stay below inverter_start_voltage (22.0 V)"),
        ("bypass_low_voltage", 260.0, "must stay below bypass_high_voltage"),
    ] {
        let outcome = bench.command(driver, key, value);
        assert!(outcome.status == Status::Refused && outcome.reason.contains(cause), "{outcome:?}");
    }
    assert!(writes(&bench).is_empty());
}

#[test]
fn nothing_is_written_to_a_device_that_has_gone_or_been_swapped_for_another_type() {
    for (silent, device_type) in [(true, 0x31), (false, 0x21)] {
        let device = StandIn::new(&[]);
        let (mut bench, driver) = device.driven();
        device.0.borrow_mut().silent = silent;
        device.0.borrow_mut().device_type = device_type;
        assert_eq!(bench.command(driver, "mode", 1).status, Status::Refused);
        assert_eq!(bench.command(driver, "factory_reset", Value::Null).status, Status::Refused);
        assert!(writes(&bench).is_empty());
    }
}

#[test]
#[should_panic = "address 255 is not a single inverter's"]
fn the_broadcast_address_cannot_be_configured() {
    Bench::new(busloom_jnge::descriptor()).drive(r#"{"address": 255}"#);
}

#[test]
fn the_driver_follows_an_inverter_to_its_new_address() {
    let (mut bench, driver) = StandIn::new(&[]).driven();
    let outcome = bench.command(driver, "bus_address", 9);
    assert!(outcome.status == Status::Confirmed && outcome.reason.contains("address = 9"), "{outcome:?}");
    bench.run(seconds(120));
    assert_eq!((bench.value(driver, "bus_address"), bench.sent().pop().unwrap()[0]), (9.into(), 9));
}

#[test]
fn an_address_that_is_configured_or_answers_is_refused() {
    let (device, mut bench) = (StandIn::new(&[]), Bench::new(busloom_jnge::descriptor()));
    bench.respond(move |request| {
        if request[0] == 8 { frame(8, 0xFF, 0x21, &[0x1000, 0xFF]) } else { device.answer(request) }
    });
    let (driver, _dead) = (bench.drive("{}"), bench.drive(r#"{"address": 7}"#));
    for taken in [7, 8] {
        assert_eq!(bench.command(driver, "bus_address", taken).status, Status::Refused);
    }
    assert!(writes(&bench).is_empty());
}

#[test]
fn the_factory_reset_is_the_documents_frame_and_is_never_repeated() {
    for (manner, status) in [
        (Manner::Obeys, Status::Confirmed),
        (Manner::SendsError, Status::Failed),
        (Manner::FallsSilent, Status::Unknown),
    ] {
        let device = StandIn::new(&[]);
        device.0.borrow_mut().manner = manner;
        let (mut bench, driver) = driven_by(move |request| device.answer(request));
        assert_eq!(bench.command(driver, "factory_reset", Value::Null).status, status);
        assert_eq!(writes(&bench), [hex("06 1F 10 24 00 7B")]);
    }
}

#[test]
fn the_simulator_follows_its_settings_and_logs_them() {
    let mut bench = Bench::new(busloom_jnge::descriptor());
    let (simulator, driver) = (bench.simulate("{}"), bench.drive("{}"));
    assert_eq!(bench.command(driver, "mode", 2), Outcome::confirmed());
    bench.run(seconds(3));
    assert_eq!(bench.value(driver, "state"), "bypass_charging".into());
    assert_eq!(bench.record(simulator).logs[0].1, "write mode at address 6 = mains_priority");
}
