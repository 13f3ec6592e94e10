//! Victron VE.Direct: solar chargers, battery monitors, inverters, DC-DC and AC chargers.
//!
//! A device sends its readings unasked, as TEXT blocks once a second. Settings are registers, read and
//! written with HEX frames on the same wire. TEXT needs no answer, so it works without a TX wire.

mod driver;
mod entities;
mod frame;
mod nameplate;
mod probe;
mod products;
mod simulator;

use std::time::Duration;

use busloom_plugin_api::{Plugin, export};

const SUMMARY: &str = "Victron VE.Direct: MPPT, BMV, SmartShunt, Phoenix, Orion XS, Blue Smart";

export!(
    busloom_plugin_vedirect,
    Plugin::new::<driver::VeDirect>("vedirect", env!("CARGO_PKG_VERSION"), SUMMARY)
        .serial(19200)
        .interval(Duration::from_secs(60))
        .catalogue(entities::catalogue())
        .simulator::<simulator::Simulator>(simulator::SCENES)
        .probe::<probe::Probe>()
);
