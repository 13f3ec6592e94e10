//! Write a busloom protocol driver.
//!
//! A driver does no I/O. It implements [`Driver`], holds its conversation with the hardware through a
//! [`Context`], and says what its values mean with [`Entity`] tables. [`export!`] turns it into a library
//! behind the C interface in [`abi`].
//!
//! ```
//! use std::time::Duration;
//! use busloom_plugin_api::{Context, Driver, Entity, Plugin, Quantity, Setup, export};
//!
//! const VOLTAGE: Entity = Entity::number("battery_voltage", "Battery voltage", Quantity::Voltage, 1);
//!
//! /// A meter that answers `?` with one byte: tenths of a volt.
//! struct Meter;
//!
//! impl Driver for Meter {
//!     fn new(_: &Setup) -> Result<Self, String> {
//!         Ok(Meter)
//!     }
//!
//!     async fn run(&mut self, cx: &Context) {
//!         cx.device().declare(&VOLTAGE);
//!         loop {
//!             let answer = cx.turn().await.ask(b"?", Duration::from_secs(1), Vec::pop).await;
//!             if let Ok(tenths) = answer {
//!                 cx.device().report(&[(VOLTAGE.key, (f64::from(tenths) / 10.0).into())]);
//!             }
//!             cx.sleep(Duration::from_secs(1)).await;
//!         }
//!     }
//! }
//!
//! export!(busloom_plugin_meter, Plugin::new::<Meter>("meter", "1.0.0", "A tiny meter").serial(9600));
//! ```
//!
//! The `host` feature adds the other side of the interface, and `testing::Bench`, which runs a driver
//! against bytes or a simulator on virtual time.
//!
//! Later versions add methods, variants and fields without breaking a driver. That promise leaves out
//! `host`, with those of its types that the bench shows, and building the structs of [`abi`] by hand.
#![deny(missing_docs)]

pub mod abi;
mod driver;
mod entity;
mod faults;
#[cfg(feature = "host")]
pub mod host;
mod plugin;
mod shim;
#[cfg(feature = "host")]
pub mod testing;
mod time;
mod vocabulary;

pub use driver::{
    Command, Context, Device, Driver, Framed, Identity, Input, NoAnswer, Outcome, Peers, Polling, Setup,
    Stage, Turn,
};
pub use entity::Entity;
pub use faults::Faults;
pub use plugin::{DriverOption, Plugin, Scene};
pub use shim::Descriptor;
pub use time::{Time, WallClock};
pub use vocabulary::{
    CanFrame, Cause, Kind, Level, LinkInfo, Medium, OptionKind, Parity, Prominence, Quantity, Role, Status,
    Value,
};
