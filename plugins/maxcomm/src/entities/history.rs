//! The device's own logs and records, newest first.

use busloom_plugin_api::Entity;

use super::{Form, Pace, Row, row};

macro_rules! series {
    ($wire:literal, $key:literal, $name:literal, $form:expr, $($place:literal)+) => {
        &[$(entry(concat!($wire, $place), concat!($key, "_", $place), concat!($name, " ", $place), $form)),+]
    };
}

const fn entry(wire: &'static str, key: &'static str, name: &'static str, form: Form) -> Row {
    Row { form, pace: Pace::History, ..row(wire, Entity::text(key, name).fact().detail()) }
}

pub const ROWS: &[&[Row]] = &[
    series!("EC", "state_log", "State log", Form::Event, "00" "01" "02" "03" "04" "05" "06" "07" "08" "09"),
    series!("EL", "event_log", "Event log", Form::Event, "00" "01" "02" "03" "04" "05" "06" "07" "08" "09"),
    series!(
        "DD", "day_record", "Day record", Form::Record,
        "00" "01" "02" "03" "04" "05" "06" "07" "08" "09" "10" "11" "12" "13" "14" "15"
        "16" "17" "18" "19" "20" "21" "22" "23" "24" "25" "26" "27" "28" "29" "30"
    ),
    series!(
        "DM", "month_record", "Month record", Form::Record,
        "00" "01" "02" "03" "04" "05" "06" "07" "08" "09" "10" "11"
    ),
    series!("DY", "year_record", "Year record", Form::Record, "00" "01" "02" "03" "04" "05" "06" "07" "08" "09"),
];
