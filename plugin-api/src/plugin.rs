//! What a plugin says about itself.

use std::time::Duration;

use crate::abi::*;
use crate::{Driver, Entity, Medium, OptionKind, Parity, shim};

/// A plugin's description, to be given to [`export!`](crate::export).
#[must_use]
pub struct Plugin {
    pub(crate) name: &'static str,
    pub(crate) version: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) medium: Medium,
    pub(crate) bit_rate: u32,
    pub(crate) framing: (u32, Parity, u32),
    pub(crate) interval: Duration,
    pub(crate) options: &'static [DriverOption],
    pub(crate) catalogue: Vec<Entity<'static>>,
    pub(crate) driver: BusloomFunctions,
    pub(crate) simulator: Option<(BusloomFunctions, &'static [Scene])>,
    pub(crate) probe: Option<BusloomFunctions>,
}

impl Plugin {
    /// A plugin whose driver is `D`, at 9600 baud 8N1 and one poll a second.
    pub fn new<D: Driver>(name: &'static str, version: &'static str, summary: &'static str) -> Plugin {
        Plugin {
            name,
            version,
            summary,
            medium: Medium::Bytes,
            bit_rate: 9600,
            framing: (8, Parity::None, 1),
            interval: Duration::from_secs(1),
            options: &[],
            catalogue: Vec::new(),
            driver: shim::functions::<D>(),
            simulator: None,
            probe: None,
        }
    }

    /// It speaks over a stream of bytes, by default at this baud rate.
    pub fn serial(self, baud: u32) -> Plugin {
        Plugin { medium: Medium::Bytes, bit_rate: baud, ..self }
    }

    /// The default character framing, where it is not 8N1.
    pub fn framing(self, data_bits: u32, parity: Parity, stop_bits: u32) -> Plugin {
        Plugin { framing: (data_bits, parity, stop_bits), ..self }
    }

    /// It speaks CAN, by default at this bit rate.
    pub fn can(self, bit_rate: u32) -> Plugin {
        Plugin { medium: Medium::Can, bit_rate, ..self }
    }

    /// The default time from one poll to the next.
    pub fn interval(self, interval: Duration) -> Plugin {
        Plugin { interval, ..self }
    }

    /// The keys that its devices take in the configuration.
    pub fn options(self, options: &'static [DriverOption]) -> Plugin {
        Plugin { options, ..self }
    }

    /// Adds to the list of every entity that the driver may declare. Keys in a configuration are
    /// checked against it, and the manual's tables come from it.
    pub fn catalogue(mut self, entities: impl IntoIterator<Item = Entity<'static>>) -> Plugin {
        self.catalogue.extend(entities);
        self
    }

    /// The device's end of the conversation. The first scene is the default.
    pub fn simulator<S: Driver>(self, scenes: &'static [Scene]) -> Plugin {
        Plugin { simulator: Some((shim::functions::<S>(), scenes)), ..self }
    }

    /// Looks for devices: its `run` calls [`Context::found`](crate::Context::found) for each and returns.
    /// It is set up with a [`Stage`](crate::Stage).
    pub fn probe<P: Driver>(self) -> Plugin {
        Plugin { probe: Some(shim::functions::<P>()), ..self }
    }
}

/// A key that a device's table in the configuration may have. The agent checks its type and range.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct DriverOption {
    pub(crate) name: &'static str,
    pub(crate) help: &'static str,
    pub(crate) kind: OptionKind,
    pub(crate) flags: u32,
    pub(crate) fallback: &'static str,
    pub(crate) min: i64,
    pub(crate) max: i64,
    pub(crate) words: &'static str,
}

impl DriverOption {
    /// A whole number from `min` to `max`.
    pub const fn integer(name: &'static str, min: i64, max: i64, help: &'static str) -> Self {
        DriverOption { name, help, kind: OptionKind::Integer, flags: 0, fallback: "", min, max, words: "" }
    }

    /// True or false.
    pub const fn boolean(name: &'static str, help: &'static str) -> Self {
        DriverOption { kind: OptionKind::Boolean, ..Self::integer(name, 0, 0, help) }
    }

    /// One of `words`, which are separated by spaces; any text if there are none.
    pub const fn text(name: &'static str, words: &'static str, help: &'static str) -> Self {
        DriverOption { kind: OptionKind::Text, words, ..Self::integer(name, 0, 0, help) }
    }

    /// The JSON value that the driver gets when the user gives none.
    pub const fn or(self, fallback: &'static str) -> Self {
        DriverOption { fallback, ..self }
    }

    /// The configuration must give it.
    pub const fn required(self) -> Self {
        DriverOption { flags: self.flags | BUSLOOM_OPTION_FLAG_REQUIRED, ..self }
    }

    /// It tells devices on one link apart. A plugin without such an option cannot share a link.
    pub const fn address(self) -> Self {
        DriverOption { flags: self.flags | BUSLOOM_OPTION_FLAG_ADDRESS, ..self }
    }
}

/// A ready-made situation for a simulator.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Scene {
    pub(crate) name: &'static str,
    pub(crate) options: &'static str,
    pub(crate) devices: &'static str,
    pub(crate) example: &'static str,
    pub(crate) in_demo: bool,
}

impl Scene {
    /// `options` is the simulator's JSON object. `devices` is the `[devices]` table that fits, as JSON and
    /// without `driver` and `link`: `{"roof": {"address": 1, "writable": true}}`.
    pub const fn new(name: &'static str, options: &'static str, devices: &'static str) -> Self {
        Scene { name, options, devices, example: "", in_demo: false }
    }

    /// It is part of `busloom demo`.
    pub const fn in_demo(self) -> Self {
        Scene { in_demo: true, ..self }
    }

    /// A harmless command to try, as `DEVICE KEY VALUE`.
    pub const fn example(self, example: &'static str) -> Self {
        Scene { example, ..self }
    }
}

/// Exports a [`Plugin`] under its entry symbol, which must be `busloom_plugin_<name>`.
///
/// It also defines `pub fn descriptor() -> Descriptor`, which tests hand to the bench. A panic in the
/// driver is caught and reported to the agent, so the crate must not be built with `panic = "abort"`.
#[macro_export]
macro_rules! export {
    ($symbol:ident, $plugin:expr) => {
        /// This plugin's descriptor.
        pub fn descriptor() -> $crate::Descriptor {
            static DESCRIPTOR: ::std::sync::OnceLock<$crate::Descriptor> = ::std::sync::OnceLock::new();
            *DESCRIPTOR.get_or_init(|| $crate::Descriptor::new($plugin))
        }

        /// The entry symbol.
        #[unsafe(no_mangle)]
        pub extern "C" fn $symbol() -> *const $crate::abi::BusloomPlugin {
            ::std::panic::catch_unwind(descriptor).map_or(::std::ptr::null(), $crate::Descriptor::as_ptr)
        }
    };
}
