//! Victron MultiPlus, Quattro and Phoenix on VE.Bus, through an MK2 or MK3 interface.
//!
//! The interface answers some commands itself, fetches frames that describe the whole system ([`info`]),
//! and passes Winmon requests ([`winmon`]) to the one unit whose address it has been given.

mod driver;
mod entities;
mod frame;
mod info;
mod probe;
mod settings;
mod simulator;
mod winmon;

use std::time::Duration;

use busloom_plugin_api::{DriverOption, Plugin, export};

/// Leaves room for a held setpoint's refresh within the second.
const INTERVAL: Duration = Duration::from_millis(850);

const OPTIONS: &[DriverOption] = &[DriverOption::boolean(
    "panel_frames",
    "Show the switch and current limit of a remote panel on the bus",
)
.or("false")];

export!(
    busloom_plugin_vebus,
    Plugin::new::<driver::VeBus>(
        "vebus",
        env!("CARGO_PKG_VERSION"),
        "Victron MultiPlus, Quattro and Phoenix through an MK2 or MK3 interface"
    )
    .serial(2400)
    .interval(INTERVAL)
    .options(OPTIONS)
    .catalogue(entities::catalogue())
    .catalogue(settings::catalogue())
    .simulator::<simulator::Simulator>(simulator::SCENES)
    .probe::<probe::Probe>()
);
