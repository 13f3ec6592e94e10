//! Phoenix Contact TRIO-HP/3AC/1KDC/20KW/BI: bidirectional 20 kW power modules on CAN at 125 kbit/s.
//!
//! A controller reads and writes one item a frame, to one module or to a group. A module switches off
//! after 10 s without a request, and on again by itself when any request returns, even a read. The
//! configured device is one group, and its modules are children.

mod driver;
mod entities;
mod frame;
mod probe;
mod rack;
mod report;
mod settings;
mod simulator;
mod status;

use std::time::Duration;

use busloom_plugin_api::{DriverOption, Plugin, Scene, export};

const OPTIONS: &[DriverOption] = &[
    DriverOption::text(
        "role",
        "listener monitor controller",
        "\"listener\" never transmits and decodes the answers to another controller. \"monitor\" polls and \
         never writes, but a mere read keeps a module running and can switch a timed-out one on again. \
         \"controller\" owns the modules, and switches them off when it starts and when it stops.",
    )
    .required(),
    DriverOption::integer("group", 0, frame::LAST_ADDRESS as i64, "The group number on the DIP switches.")
        .or("0")
        .address(),
    DriverOption::integer(
        "controller_address",
        *frame::CONTROLLERS.start() as i64,
        *frame::CONTROLLERS.end() as i64,
        "The address that requests come from, 0xF0 to 0xF8. Beside another controller, take a free one.",
    )
    .or("240"),
];

const SCENES: &[Scene] = &[
    Scene::new(
        "rack",
        r#"{"modules": 3}"#,
        r#"{"rack": {"role": "controller", "writable": ["*", "operating_mode"], "limits": {
            "dc_voltage_setpoint": [200, 850], "dc_current_setpoint": [0, 90],
            "discharge_cutoff_voltage": [300, 500]}}}"#,
    )
    .in_demo()
    .example("rack dc_voltage_setpoint 450"),
    Scene::new(
        "rack_48",
        r#"{"modules": 48}"#,
        r#"{"rack_48": {"role": "controller", "interval": "0s", "writable": true, "limits": {
            "dc_voltage_setpoint": [200, 850], "dc_current_setpoint": [0, 1500]}}}"#,
    ),
];

export!(
    busloom_plugin_trio,
    Plugin::new::<driver::Trio>("trio", env!("CARGO_PKG_VERSION"), "Phoenix Contact TRIO-HP power modules")
        .can(125_000)
        .interval(Duration::from_secs(2))
        .options(OPTIONS)
        .catalogue(entities::catalogue())
        .simulator::<simulator::Simulator>(SCENES)
        .probe::<probe::Probe>()
);
