//! Runs drivers against bytes, a script or a simulator, through the C interface and on virtual time.
//!
//! The bench panics where a driver breaks the interface's rules: a bad declaration, a value for an
//! undeclared key, bytes sent out of turn, a command finished twice or never.
//!
//! ```ignore
//! let mut bench = Bench::new(busloom_meter::descriptor());
//! bench.simulate("{}");
//! let meter = bench.drive("{}");
//! bench.run(Duration::from_secs(5));
//! assert_eq!(bench.value(meter, "battery_voltage"), 12.8.into());
//! ```

mod bench;
mod party;
mod wire;

pub use bench::{Bench, Handle};
pub use party::{DeviceView, Record};
pub use wire::{Direction, Packet, Transmission};
