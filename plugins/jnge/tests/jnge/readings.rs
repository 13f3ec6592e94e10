//! What the registers mean, and which devices they fit.

use busloom_plugin_api::Value;

use crate::stand_in::{StandIn, driven_by, frame, hex, seconds};

#[test]
fn registers_decode_as_the_corrected_map_says() {
    type Registers = &'static [(usize, u16)];
    let cases: &[(Registers, &str, Value)] = &[
        (&[(0x1007, 202), (0x1010, 158)], "temperature", 20.2.into()),
        (&[(0x1007, 0xFFCE)], "temperature", (-5).into()),
        (&[(0x1014, 0xFFF1)], "battery_temperature", (-1.5).into()),
        (&[(0x1014, 0xFE20)], "battery_temperature", Value::Null),
        (&[(0x1014, 100), (0x101D, 0x20)], "battery_temperature", Value::Null),
        (&[(0x100E, 1), (0x100F, 2)], "ac_output_energy", 6553.8.into()),
        (&[(0x1013, 36)], "compensation_voltage", 0.036.into()),
        (&[(0x100C, 3), (0x1003, 4999), (0x100A, 4984)], "ac_output_frequency", 49.99.into()),
        (&[(0x100C, 4), (0x100A, 4984)], "ac_output_frequency", 49.84.into()),
        (&[(0x100C, 9)], "state", "code_9".into()),
        (&[(0x100C, 6)], "fault", true.into()),
        (&[(0x100C, 3), (0x101D, 0x22), (0x1032, 0x9FF7)], "fault", false.into()),
        (&[(0x101C, 0x8001)], "faults", "battery_over_voltage, transformer_too_hot".into()),
        (&[(0x101D, 0xA100)], "alarms", "bus_under_voltage, bit_13, manual_fault".into()),
        (&[(0x101E, 0x4800)], "pv_faults", "battery_under_voltage, pv_under_voltage".into()),
        (&[(0x1016, 2)], "inverter_on", Value::Null),
        (&[(0x101B, 22)], "software_version", 22.into()),
    ];
    for (registers, key, expected) in cases {
        let (bench, driver) = StandIn::new(registers).driven();
        assert_eq!(bench.value(driver, key), *expected, "{key} of {registers:X?}");
    }
}

#[test]
fn it_asks_for_whole_blocks_and_for_the_settings_less_often() {
    let device = StandIn::new(&[(0x1017, 3100)]);
    let (mut bench, driver) = device.driven();
    device.set(0x103B, 3);
    assert!(!bench.run_until(seconds(118), |bench| bench.value(driver, "mode") == Value::Null));
    let times = |digits| bench.sent().iter().filter(|sent| **sent == hex(digits)).count();
    assert_eq!(
        (times("06 12 10 00 00 24 BC A5"), times("06 16 10 24 00 27 4D 6F"), bench.sent().len()),
        (60, 4, 64)
    );
    assert_eq!(bench.value(driver, "mode"), "energy_saving".into());
    let identity = &bench.device(driver).identity;
    assert_eq!(
        [&identity.manufacturer, &identity.model, &identity.serial],
        ["JNGE", "3100 VA inverter", "103"]
    );
}

#[test]
fn pv_energy_is_integrated_once_a_charger_shows_and_stays_through_the_night() {
    let device = StandIn::new(&[]);
    let (mut bench, driver) = device.driven();
    assert!(!bench.device(driver).entities.contains_key("yield_total"));
    for volts in [21, 0] {
        device.set(0x1020, volts);
        bench.run(seconds(20));
        assert_eq!(bench.value(driver, "pv_power"), 0.into());
    }
    assert_eq!(bench.device(driver).entities["yield_total"].source.as_ref().unwrap().key, "pv_power");
}

#[test]
fn a_shorter_or_longer_block_gives_the_registers_that_it_has() {
    for (length, pv_power) in [(7, Value::Null), (60, 0.1.into())] {
        let (bench, driver) = driven_by(move |request| match request[1] {
            0x12 => frame(6, 0x12, 0x11, &vec![1; length]),
            _ => Vec::new(),
        });
        assert_eq!(
            ["battery_voltage", "pv_power", "mode"].map(|key| bench.value(driver, key)),
            [0.1.into(), pv_power, Value::Null]
        );
    }
}

#[test]
fn a_setting_outside_its_range_is_shown_as_it_is() {
    let (bench, driver) = StandIn::new(&[(0x103F, 12_000)]).driven();
    assert_eq!(bench.value(driver, "mains_charge_current_limit"), 120.into());
    assert_eq!(bench.device(driver).entities["mains_charge_current_limit"].max, 120.0);
}

#[test]
fn a_device_that_the_map_does_not_fit_gives_a_message_and_no_values() {
    // The second answers nothing but the question who it is.
    for (device_type, function, name) in
        [(0x21, 0x12, "MPPT controller"), (0x22, 0x11, "PWM controller"), (0x77, 0x12, "0x77")]
    {
        let (mut bench, driver) = driven_by(move |request| match request[1] == function {
            true => frame(6, function, device_type, &[1; 36]),
            false => Vec::new(),
        });
        bench.run(seconds(120));
        let device = bench.device(driver);
        assert!(device.offline_reason.as_ref().unwrap().contains(name), "{:?}", device.offline_reason);
        assert!(device.entities.is_empty() && device.reports.is_empty());
    }
}

#[test]
fn any_registers_give_values_that_fit() {
    let mut rng = fastrand::Rng::with_seed(3);
    let (mut bench, driver) = driven_by(move |request| {
        let words: Vec<_> = (0..rng.usize(..60)).map(|_| rng.u16(..) >> rng.u8(..16)).collect();
        frame(6, request[1], 0x32, &words)
    });
    bench.run(seconds(600));
    let declared = bench.device(driver).entities.keys();
    let mut catalogue: Vec<_> = bench.description().catalogue.iter().map(|entity| &entity.key).collect();
    catalogue.sort();
    assert_eq!(declared.collect::<Vec<_>>(), catalogue);
}
