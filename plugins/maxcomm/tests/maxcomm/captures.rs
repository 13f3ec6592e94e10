//! Real inverters' answers, against the values stated beside them.

use busloom_plugin_api::Value;

use crate::stand_in::{StandIn, body};

/// Each key with its entities, of which a device has one.
const KEYS: &str = "PAC ac_output_power,PDC pv_power,PIN installed_power,PAM ac_output_power_limit,\
    PRL relative_power,KHR operating_time,KT0 yield_total,KYR yield_this_year,KMT yield_this_month,\
    KDY yield_today,KLD yield_yesterday,KLM yield_last_month,KLY yield_last_year,UDC pv_voltage,IDC pv_current,\
    UL1 ac_output_voltage ac_output_voltage_l1,UL2 ac_output_voltage_l2,UL3 ac_output_voltage_l3,\
    IL1 ac_output_current ac_output_current_l1,IL2 ac_output_current_l2,IL3 ac_output_current_l3,\
    UD01 pv_voltage_1,UD02 pv_voltage_2,ID01 pv_current_1,ID02 pv_current_2,PD01 pv_power_1,PD02 pv_power_2,\
    TKK temperature,TNF ac_output_frequency,UGD earth_voltage,ULH grid_voltage_max,ULL grid_voltage_min,\
    UMX grid_voltage_mean_max,TNH grid_frequency_max,TNL grid_frequency_min,CAC starts,DIN serial_number,\
    SWV software_version,BDN software_build,DDY clock_day,THR clock_hour,TMI clock_minute,SDAT clock,\
    FDAT first_start,SYS state,SAL alarms";
const SERIES: [(&str, &str); 4] =
    [("EC", "state_log"), ("EL", "event_log"), ("DM", "month_record"), ("DY", "year_record")];
/// Keys whose meaning is unknown, and those of the network.
const UNREAD: [&str; 9] = ["UM1", "SNM", "SRD", "SRS", "TCP", "IAM", "IEA", "IED", "LAN"];

fn entities(wire: &str) -> Vec<String> {
    if let Some((_, series)) = SERIES.iter().find(|(prefix, _)| wire.len() == 4 && wire.starts_with(prefix)) {
        return vec![format!("{series}_{}", &wire[2..])];
    }
    let row = KEYS.split(',').find_map(|row| row.strip_prefix(wire)?.strip_prefix(' '));
    row.unwrap_or_else(|| panic!("{wire} is not listed")).split(' ').map(String::from).collect()
}

fn state(code: &str) -> &'static str {
    match code {
        "20002" => "too_little_sun",
        "20003" => "starting",
        "20004" => "at_mpp",
        "20008" => "feeding_grid",
        "20191" => "limitation_fault",
        other => panic!("state {other} is not listed"),
    }
}

fn expected(wire: &str, stated: &str) -> Value {
    let words: Vec<_> = stated.split([' ', ',']).collect();
    match (wire, &words[..]) {
        ("SYS", [code, _]) => state(code).into(),
        ("SAL", ["0"]) => "none".into(),
        ("SDAT" | "FDAT", _) => stated.replace('T', " ").into(),
        (_, [time, "code", code]) => {
            format!("{} {} ({code})", time.replace('T', " "), state(code).replace('_', " ")).into()
        }
        (_, [date, energy, "kWh", "peak", peak, "W", hours, "h"]) => {
            format!("{}: {energy} kWh, peak {peak} W, {hours} h", date.replace("-00", "")).into()
        }
        (_, [hours, "h"]) => (hours.parse::<f64>().expect("a number") * 3600.0).into(),
        _ => words[0].parse::<f64>().expect("a number").into(),
    }
}

#[test]
fn every_captured_answer_gives_its_stated_values() {
    let Some(path) = busloom_testkit::shared("protocols/maxcomm/captures.txt") else { return };
    let (captures, mut data, mut checked) = (std::fs::read_to_string(path).unwrap(), String::new(), 0);
    for line in captures.lines().filter(|line| line.starts_with('<')) {
        let columns: Vec<_> = line.split('\t').collect();
        data += body(columns[1].as_bytes());
        if columns[1].ends_with(')') {
            continue;
        }
        let Some(fields) = std::mem::take(&mut data).strip_prefix("64:").map(String::from) else { continue };
        let (bench, driver) = StandIn::new(&fields).driven(r#"{"history": true}"#);
        for (wire, stated) in columns[3].split("; ").map(|field| field.split_once('=').unwrap()) {
            if wire == "TYP" {
                let models = [("20010", "2000S"), ("20020", "3000S"), ("20650", "7TP2")];
                assert!(models.contains(&(stated, &bench.device(driver).identity.model)), "{line}");
            } else if !UNREAD.contains(&wire) {
                let values = entities(wire).into_iter().map(|key| bench.value(driver, &key));
                let values: Vec<_> = values.filter(|value| *value != Value::Null).collect();
                assert_eq!(values, [expected(wire, stated)], "{wire} in {line}");
                checked += 1;
            }
        }
    }
    assert!(checked > 230, "only {checked} values were checked");
}

#[test]
fn every_type_code_of_the_document_names_its_model() {
    let Some(path) = busloom_testkit::shared("protocols/maxcomm/spec.txt") else { return };
    let spec = std::fs::read_to_string(path).unwrap();
    let table = spec.split_once("## 2.3").unwrap().1.split_once("## 2.4").unwrap().0;
    let cells: Vec<_> = table.split(['\t', '\n']).collect();
    let types: Vec<(&str, u32)> =
        cells.windows(2).filter_map(|it| Some((it[0], it[1].parse().ok()?))).collect();
    assert_eq!(types.len(), 111);
    // The edition of 2022 renames these two.
    for (name, code) in types.into_iter().filter(|(_, code)| ![11115, 11120].contains(code)) {
        let (bench, driver) = StandIn::new(&format!("TYP={code:X}")).driven("{}");
        assert_eq!(bench.device(driver).identity.model, name.trim_start_matches("SolarMax "));
    }
}
