//! Readings, identity and silence.

use std::time::Duration;

use crate::rig::{Rig, block, frame, seconds};

const MPPT: &str = "PID=0xA053 FW=159 SER#=HQ1 V=12500 I=2000";

#[test]
fn labels_have_their_documented_scales() {
    #[rustfmt::skip]
    let blocks = [
        ("VM=12100 DM=-15 T=-4 alarm=On RELAY=Off", "midpoint_voltage=12.1 midpoint_deviation=-1.5 battery_temperature=-4 alarm=true relay=false"),
        ("V=14000 I=1000 V2=13000 I2=2000 V3=12000 I3=500", "battery_voltage_2=13 battery_current_2=2 battery_voltage_3=12 battery_current_3=0.5 battery_power=46"),
        ("DC_IN_I=123 DC_IN_P=160 IL=300 MPPT=1 MODE=1", "dc_input_current=12.3 dc_input_power=160 load_current=0.3 tracker_mode=limited mode=charger_on"),
        ("AR=5 WARN=4096 OR=0x00000210 ERR=67", "alarms=low_voltage,low_state_of_charge warnings=short_circuit off_reasons=protection,battery_cold error=bms_lost"),
        ("H9=7134 H13=2 H14=3 H22=135 H23=525", "time_since_full_charge=7134 low_starter_voltage_alarms=2 high_starter_voltage_alarms=3 yield_yesterday=1.35 peak_power_yesterday=525"),
    ];
    for (fields, expected) in blocks {
        let mut rig = Rig::listening();
        rig.send(fields);
        rig.assert_values(expected);
    }
}

#[test]
fn unknown_and_senseless_values_clear_the_earlier_ones() {
    let mut rig = Rig::listening();
    rig.send("V=12000 I=5 SOC=500 TTG=60 CS=3 AR=1 H19=5 LOAD=ON PPV=7");
    rig.assert_values("time_to_go=3600");
    rig.send("V=12x I= SOC=--- TTG=-1 CS=255 AR=-1 H19=-5 LOAD=1 PPV=99999999999999999");
    assert!(rig.bench.device(rig.driver).reports[1].1.values().all(|value| *value == Default::default()));
    rig.assert_values("time_to_go=null state_of_charge=null battery_power=null");
}

#[test]
fn unlisted_labels_products_codes_and_bits_keep_the_block() {
    let mut rig = Rig::listening();
    rig.send("PID=0xBEEF NEW=1 V=12000 CS=77 AR=32768");
    rig.assert_values("battery_voltage=12 state=code_77 alarms=bit_15");
    assert_eq!(rig.bench.device(rig.driver).identity.model, "Product 0xBEEF");
    assert_eq!(rig.bench.record(rig.driver).logs, []);
}

#[test]
fn firmware_and_model_are_shown_as_the_maker_prints_them() {
    let blocks = [
        ("BMV=602S FW=C208", ["BMV-602S", "2.08-rc-C"]),
        ("PID=0x300 FW=0308", ["BlueSolar MPPT 70/15", "3.08"]),
        ("PID=0xA3F1 FWE=020801", ["Orion XS 1400", "2.08-beta-01"]),
    ];
    for (fields, expected) in blocks {
        let mut rig = Rig::listening();
        rig.send(fields);
        let identity = &rig.bench.device(rig.driver).identity;
        assert_eq!([&identity.model, &identity.firmware], expected);
    }
}

#[test]
fn monitor_is_asked_for_its_serial_number_and_the_second_of_two_counts() {
    let rig = Rig::device(0xA381, "FW=0408 V=12000", &[(0x010A, b"HQ1111AAAAA,HQ2222BBBBB\0\0")]);
    assert_eq!(rig.bench.device(rig.driver).identity.serial, "HQ2222BBBBB");
}

#[test]
fn monitor_that_meters_a_source_has_no_battery_entities() {
    let mut rig = Rig::listening();
    rig.send("H1=--- H4=--- H17=120 H18=3");
    rig.send("PID=0xA389 V=13000 I=2000 P=26 CE=--- SOC=--- TTG=--- MON=-8");
    rig.assert_values("produced_energy=1.2 consumed_energy=0.03 dc_power=26 monitor_mode=wind_turbine");
    assert!(!rig.has("battery_discharge_energy") && !rig.has("battery_power") && !rig.has("state_of_charge"));
}

#[test]
fn only_chargers_without_a_counter_get_integrated_energy() {
    for (fields, integrated) in [("PID=0xA30A V=14200 I=1000", true), ("PID=0xA3F0 P=5", true), (MPPT, false)]
    {
        let mut rig = Rig::listening();
        rig.send(fields);
        assert_eq!(rig.has("battery_charge_energy"), integrated, "{fields}");
    }
}

#[test]
fn blocks_merge_by_label_and_each_label_expires_by_its_own_age() {
    let mut rig = Rig::listening();
    rig.send("PID=0xA381 V=12000");
    rig.send("H4=29");
    rig.assert_values("battery_voltage=12 charge_cycles=29");
    rig.keep_sending("H4=29", 11);
    rig.assert_values("battery_voltage=null charge_cycles=29");
}

#[test]
fn block_with_lost_bytes_publishes_nothing() {
    let mut rig = Rig::listening();
    let mut bytes = block(MPPT);
    bytes.drain(33..36);
    rig.bench.feed(&bytes);
    assert_eq!((rig.bench.device(rig.driver).reports.len(), rig.bench.record(rig.driver).bad_frames), (0, 1));
}

#[test]
fn block_cut_off_by_silence_or_a_closed_link_does_not_spoil_the_next() {
    let cuts: [fn(&mut Rig); 2] = [
        |rig| rig.bench.run(Duration::from_millis(600)),
        |rig| [false, true].into_iter().for_each(|open| rig.bench.set_link(open)),
    ];
    for cut in cuts {
        let mut rig = Rig::listening();
        rig.bench.feed(b"\r\nPID\t0xA053\r\nV\t99");
        cut(&mut rig);
        rig.send(MPPT);
        rig.assert_values("battery_voltage=12.5");
    }
}

#[test]
fn silent_device_goes_offline_with_the_cause_and_recovers_unaided() {
    for (noise, cause) in [(&b""[..], "no bytes"), (b"\xF8\x80\x00", "19200")] {
        let mut rig = Rig::listening();
        rig.send(MPPT);
        for _ in 0..11 {
            rig.bench.run(seconds(1));
            rig.bench.feed(noise);
        }
        let device = rig.bench.device(rig.driver);
        assert!(device.offline_reason.as_ref().unwrap().contains(cause), "{:?}", device.offline_reason);
        assert_eq!(device.reports.len(), 1);
        rig.send(MPPT);
        rig.assert_values("battery_voltage=12.5");
    }
}

#[test]
fn another_identity_is_believed_only_when_several_blocks_agree() {
    let ghost = "PID=0xA053 FW=159 SER#=HQ2 V=30000";
    let mut rig = Rig::listening();
    for fields in [MPPT, ghost, ghost, MPPT, ghost, ghost] {
        rig.send(fields);
        rig.assert_values("battery_voltage=12.5");
        assert_eq!(rig.bench.device(rig.driver).identity.serial, "HQ1");
    }
    rig.send(ghost);
    rig.assert_values("battery_voltage=30");
    assert_eq!(rig.bench.device(rig.driver).identity.serial, "HQ2");
}

#[test]
fn hex_frames_alone_keep_the_device_online_and_the_log_says_that_text_is_missing() {
    let mut rig = Rig::listening();
    for _ in 0..40 {
        rig.bench.feed(b":4AAAAFD\n:A0102000543\n");
        rig.bench.run(seconds(1));
    }
    assert!(rig.bench.is_online(rig.driver, ""));
    assert_eq!(rig.logged("no TEXT seen"), 1);
}

#[test]
fn echo_of_its_own_requests_is_no_device() {
    let mut rig = Rig::listening();
    rig.bench.respond(<[u8]>::to_vec);
    rig.bench.run(seconds(100));
    assert!(rig.bench.device(rig.driver).reports.is_empty());
}

#[test]
fn device_without_text_is_polled_with_pauses_in_which_text_can_return() {
    let mut rig =
        Rig::device(0xA053, "FW=159", &[(0xEDD5, &[0xE2, 4]), (0xEDD7, &[50, 0]), (0xEDAD, &[12, 0])]);
    rig.bench.run(seconds(30));
    for _ in 0..100 {
        rig.bench.run(seconds(1));
        rig.assert_values("battery_voltage=12.5 battery_current=3.8 load_current=1.2");
    }
    let times: Vec<_> = rig.bench.traffic().iter().map(|sent| sent.at).collect();
    assert!(times.windows(2).all(|pair| pair[0] == pair[1] || pair[1] - pair[0] >= seconds(10)));
}

#[test]
fn unasked_frames_refresh_a_setting_with_the_next_block_and_unknown_ones_pass_quietly() {
    let mut rig = Rig::device(0xA053, "FW=159 SER#=HQ1", &[(0xEDF0, &[150, 0])]);
    let reports = rig.bench.device(rig.driver).reports.len();
    rig.bench.feed(&[frame(0xA, &[0xF0, 0xED, 0, 80, 0]), frame(0xA, &[0; 55])].concat());
    rig.send(MPPT);
    rig.assert_values("max_charge_current=8");
    let record = rig.bench.record(rig.driver);
    assert_eq!((record.devices[""].reports.len(), record.bad_frames, record.logs.len()), (reports + 1, 0, 0));
}

#[test]
fn new_day_has_the_registers_read_again() {
    let mut rig = Rig::device(0xA053, "FW=159 HSDS=364", &[(0xEDDD, &[1, 0, 0, 0])]);
    rig.script.borrow_mut().registers.insert(0xEDDD, vec![2, 0, 0, 0]);
    rig.keep_sending("HSDS=364", 1);
    rig.assert_values("yield_lifetime=0.01");
    rig.keep_sending("HSDS=0", 1);
    rig.assert_values("yield_lifetime=0.02");
}

#[test]
fn hibernating_inverter_stays_online_and_is_left_asleep() {
    let mut rig = Rig::device(0xA2F1, "MODE=253 V=12000", &[]);
    for _ in 0..10 {
        rig.bench.run(seconds(30));
        rig.assert_values("mode=hibernate battery_voltage=12");
        rig.send("PID=0xA2F1 MODE=253 V=12000");
    }
    assert!(rig.bench.sent().is_empty());
}

#[test]
fn random_fields_and_answers_break_no_rule_of_the_interface() {
    let mut random = fastrand::Rng::with_seed(4);
    let labels = ["V", "I", "FW", "FWE", "BMV", "SER#", "MODE", "AR", "OR", "H4", "H17", "MON", "TTG", "HC#"];
    let values =
        ["", "---", "-1", "0", "253", "ON", "0x", "0xFFFFFFFF", "4294967295", "-2147483648", "C", "+"];
    for product in [0x203u16, 0xA389, 0xA053, 0xA110, 0xA2F1, 0xA30A, 0xA3F0, 0xA442, 0xBEEF] {
        let mut rig = Rig::listening();
        let mut answers = random.fork();
        rig.bench.respond(move |request| match crate::rig::unframe(request) {
            (4, _) => frame(1, &product.to_le_bytes()),
            (1, _) => frame(5, &answers.u16(..).to_le_bytes()),
            (code, payload) => {
                let length = answers.choice([0, 1, 2, 2, 3, 4, 34]).unwrap();
                frame(
                    code,
                    &payload.into_iter().chain((0..length).map(|_| answers.u8(..))).collect::<Vec<_>>(),
                )
            }
        });
        rig.bench.run(seconds(200));
        assert!(rig.bench.is_online(rig.driver, ""));
        for _ in 0..50 {
            let fields = labels.map(|label| format!(" {label}={}", random.choice(values).unwrap())).concat();
            rig.keep_sending(&format!("PID=0x{product:X}{fields}"), 3);
        }
        assert!(rig.bench.is_online(rig.driver, ""));
    }
}
