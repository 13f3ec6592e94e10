//! JNGE hybrid inverters, over the maker's protocol V2.2.
//!
//! It looks like Modbus RTU and is not: the function codes differ, a read always gives a whole block of
//! registers, and every answer begins with the device's type and serial number.

mod driver;
mod entities;
mod frame;
mod probe;
mod readings;
mod simulator;

use std::time::Duration;

use busloom_plugin_api::{DriverOption, Plugin, export};

const OPTIONS: &[DriverOption] = &[DriverOption::integer(
    "address",
    1,
    frame::LAST_ADDRESS as i64,
    "the inverter's bus address, which is 6 unless it has been changed",
)
.or("6")
.address()];

export!(
    busloom_plugin_jnge,
    Plugin::new::<driver::Jnge>("jnge", env!("CARGO_PKG_VERSION"), "JNGE hybrid inverters")
        .serial(9600)
        .interval(Duration::from_secs(2))
        .options(OPTIONS)
        .catalogue(entities::catalogue())
        .simulator::<simulator::Simulator>(simulator::SCENES)
        .probe::<probe::Probe>()
);
