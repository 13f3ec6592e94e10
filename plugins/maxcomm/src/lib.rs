//! SolarMax inverters, MaxMeteo and MaxCount, over the MaxComm protocol.
//!
//! MaxComm is ASCII on RS485 or TCP. The host names keys in a packet to one address, and the device answers
//! with the values of those that it knows, in hex. An inverter lives on its panels, so it is silent at night.

mod calendar;
mod driver;
mod entities;
mod frame;
mod probe;
mod readings;
mod simulator;

use std::time::Duration;

use busloom_plugin_api::{DriverOption, Plugin, export};

const OPTIONS: &[DriverOption] = &[
    DriverOption::integer("address", 1, frame::LAST_ADDRESS as i64, "the address that is set on the device")
        .or("1")
        .address(),
    DriverOption::boolean("history", "also read the event logs and the records of days, months and years")
        .or("false"),
    DriverOption::boolean("max_display", "send the totals of this link to a MaxDisplay").or("false"),
];

export!(
    busloom_plugin_maxcomm,
    Plugin::new::<driver::MaxComm>(
        "maxcomm",
        env!("CARGO_PKG_VERSION"),
        "SolarMax inverters, MaxMeteo and MaxCount"
    )
    .serial(19200)
    .interval(Duration::from_secs(5))
    .options(OPTIONS)
    .catalogue(entities::catalogue())
    .simulator::<simulator::Simulator>(simulator::SCENES)
    .probe::<probe::Probe>()
);
