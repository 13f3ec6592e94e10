//! What the keys mean, and which of them are asked when.

use busloom_plugin_api::testing::Bench;
use busloom_plugin_api::{Role, Value};

use crate::stand_in::{INVERTER, StandIn, body, packet, requests, seconds};

#[test]
fn fields_decode_as_the_documents_say() {
    let cases: &[(&str, &str, Value)] = &[
        ("UDC=180", "pv_voltage", 38.4.into()),
        ("PAC=d16", "ac_output_power", 1675.into()),
        ("KDY=12A", "yield_today", 29.8.into()),
        ("KT0=13FB6", "yield_total", 81846.into()),
        ("TSZ=7FF5", "cell_temperature", (-10).into()),
        ("RAD=1C2", "irradiance", 450.into()),
        ("RT0=2710", "irradiation_total", 1000.into()),
        ("I2P=7D1", "pulse_power_2", 1000.5.into()),
        ("I1T=7B", "pulse_energy_total_1", 12.3.into()),
        ("TK3=C8", "temperature_3", 200.into()),
        ("TKK=FFFB", "temperature", Value::Null),
        ("TNP=4E34", "ac_output_frequency", 49.95.into()),
        ("TNP=4E34;TNF=1388", "ac_output_frequency", 50.into()),
        ("TNP=0", "ac_output_frequency", Value::Null),
        ("PRL=69", "relative_power", 105.into()),
        ("DATE=7E5,C,4", "clock_date", "2021-12-04".into()),
        ("TIME=D,37,1F", "clock_time", "13:55:31".into()),
        ("DYR=15", "clock_year", 2021.into()),
        ("DD03=7D00000,0,0,0", "day_record_03", Value::Null),
        ("DD30=7DC0219,7B,FA0,55", "day_record_30", "2012-02-25: 12.3 kWh, peak 2000.0 W, 8.5 h".into()),
        ("SYS=4E28", "state", "feeding_grid".into()),
        ("SYS=4E28,0", "fault", false.into()),
        ("SYS=4E93,0", "state", "no_grid".into()),
        ("SYS=4E85,0", "state", "code_20101".into()),
        ("SYS=4E85,0", "fault", true.into()),
        ("SAL=10102", "alarms", "dc_insulation, fan, alarm_17".into()),
    ];
    for (fields, key, expected) in cases {
        let (bench, driver) = StandIn::new(fields).driven(r#"{"history": true}"#);
        assert_eq!(bench.value(driver, key), *expected, "{fields}");
    }
}

#[test]
fn the_device_is_identified_even_if_its_type_is_unknown() {
    for (code, model) in [("2F16", "250SXT"), ("2B6B", "50SHT-S2"), ("FFFF", "type 65535")] {
        let (bench, driver) = StandIn::new(&format!("TYP={code};DIN=22D2D;SWV=F;BDN=812;PAC=2")).driven("{}");
        let it = &bench.device(driver).identity;
        assert_eq!([&it.model, &it.serial, &it.firmware], [model, "142637", "15 build 2066"]);
        assert_eq!(bench.value(driver, "ac_output_power"), 1.into());
    }
}

#[test]
fn only_what_the_device_has_is_declared() {
    let (bench, driver) = StandIn::new(&format!("{INVERTER};UD01=890;UD02=0;ID02=0;TK2")).driven("{}");
    let has = |key| bench.device(driver).entities.contains_key(key);
    assert!(["ac_output_voltage", "ac_output_current", "pv_voltage_1", "set_clock"].into_iter().all(has));
    assert!(
        !["ac_output_voltage_l1", "pv_voltage_2", "pv_current_2", "temperature_2", "irradiance"]
            .into_iter()
            .any(has)
    );

    let (bench, driver) = StandIn::new(&format!("{INVERTER};UL2=0;UL3=0")).driven("{}");
    assert_eq!(bench.value(driver, "ac_output_current_l1"), 0.36.into());
    assert!(!bench.device(driver).entities.contains_key("ac_output_voltage"));
}

#[test]
fn it_learns_the_keys_and_asks_for_slow_ones_less_often() {
    let (mut bench, driver) = StandIn::new(&format!("{INVERTER};KLD=12")).driven("{}");
    for _ in 0..598 {
        bench.run(seconds(1));
        assert_eq!(
            [bench.value(driver, "installed_power"), bench.value(driver, "yield_yesterday")],
            [2300.into(), 1.8.into()]
        );
    }
    let asked = requests(&bench, "64");
    let times = |key| asked.iter().filter(|keys| keys.split(';').any(|asked| asked == key)).count();
    assert_eq!(
        ["PAC", "PIN", "KLD", "UL2", "RAD", "EC00", "CLR", "KDL"].map(times),
        [120, 10, 1, 2, 2, 0, 0, 0]
    );
    assert!(asked.iter().all(|keys| keys.split(';').count() <= 15));
    assert!(asked.len() < 140, "{} requests for 120 polls", asked.len());
}

#[test]
fn slow_values_outlast_a_long_interval() {
    let mut bench = Bench::new(busloom_maxcomm::descriptor());
    StandIn::new(INVERTER).join(&mut bench);
    let driver = bench.drive_every(seconds(900), "{}");
    bench.run(seconds(1));
    assert!(!bench.run_until(seconds(4000), |bench| bench.value(driver, "installed_power") == Value::Null));
}

#[test]
fn a_field_without_a_sound_value_is_null_and_spares_the_others() {
    let device = StandIn::new(INVERTER);
    let (mut bench, driver) = device.driven("{}");
    device.set("PAC;UDC=;IDC=xyz;TKK=100000000;IL1=+24");
    device.remove("TNF");
    bench.run(seconds(5));
    for key in [
        "ac_output_power",
        "pv_voltage",
        "pv_current",
        "temperature",
        "ac_output_current",
        "ac_output_frequency",
    ] {
        assert_eq!(bench.value(driver, key), Value::Null, "{key}");
    }
    assert_eq!(bench.value(driver, "ac_output_voltage"), 233.6.into());
    device.set(INVERTER);
    bench.run(seconds(5));
    assert_eq!(bench.value(driver, "ac_output_frequency"), 49.98.into());
    assert_eq!(bench.value(driver, "ac_output_power"), 85.into());
}

#[test]
fn an_answer_without_values_is_a_living_device() {
    let (mut bench, driver) = StandIn::default().driven("{}");
    assert!(!bench.run_until(seconds(300), |bench| !bench.is_online(driver, "")));
    assert_eq!((bench.record(driver).logs.len(), bench.record(driver).bad_frames), (0, 0));
}

#[test]
fn past_yields_have_no_statistics_and_running_ones_are_counters_in_kwh() {
    let (bench, driver) = StandIn::new(&format!("{INVERTER};KLD=12;KLM=82;KLY=CD6")).driven("{}");
    for (key, role) in [
        ("yield_yesterday", Role::Fact),
        ("yield_last_month", Role::Fact),
        ("yield_last_year", Role::Fact),
        ("yield_today", Role::ResettingCounter),
        ("yield_total", Role::Counter),
    ] {
        let entity = &bench.device(driver).entities[key];
        assert_eq!((entity.role, entity.unit.as_str()), (role, "kWh"), "{key}");
    }
}

#[test]
fn the_address_is_a_setting_and_goes_out_in_hex() {
    let mut bench = Bench::new(busloom_maxcomm::descriptor());
    bench.simulate(r#"{"devices": [{"address": 123}]}"#);
    let driver = bench.drive(r#"{"address": 123}"#);
    bench.run(seconds(2));
    assert!(bench.sent().iter().all(|sent| sent.starts_with(b"{FB;7B;")));
    assert_eq!(bench.value(driver, "bus_address"), 123.into());
}

#[test]
fn an_answer_is_joined_wherever_its_packets_are_cut() {
    for cut in 3..70 {
        let (device, mut bench) = (StandIn::new(INVERTER), Bench::new(busloom_maxcomm::descriptor()));
        bench.respond(move |request| {
            let whole = device.answer(request);
            let Some((first, second)) = body(&whole).split_at_checked(cut) else { return whole };
            [packet(1, first, ')'), vec![0xFF], packet(1, second, '}')].concat()
        });
        let driver = bench.drive("{}");
        bench.run(seconds(1));
        let values = ["ac_output_power", "yield_total", "pv_voltage"].map(|key| bench.value(driver, key));
        assert_eq!(values, [85.into(), 2114.into(), 219.2.into()]);
    }
}

#[test]
fn any_text_in_any_field_gives_a_value_that_fits_or_none() {
    let mut rng = fastrand::Rng::with_seed(3);
    let mut bench = Bench::new(busloom_maxcomm::descriptor());
    bench.respond(move |request| {
        let fields = body(request)[3..].split(';').map(|key| {
            let parts = ["0", "1", "7DC0219", "FFFFFFFF", "7D0", ",", ",", "=", "-", "4E28"];
            format!(
                "{key}={}",
                (0..rng.usize(..7)).map(|_| parts[rng.usize(..parts.len())]).collect::<String>()
            )
        });
        let text = format!("64:{}", fields.collect::<Vec<_>>().join(";"));
        packet(1, &text[..text.len().min(239)], '}')
    });
    let driver = bench.drive_every(seconds(60), r#"{"history": true}"#);
    bench.run(seconds(6000));
    let declared = &bench.device(driver).entities;
    let catalogue = &bench.description().catalogue;
    assert!(
        declared.contains_key("state")
            && declared.keys().all(|key| catalogue.iter().any(|it| it.key == *key))
    );
}
