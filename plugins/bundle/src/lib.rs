//! The drivers that are linked into the `busloom` program, for installations that consist of that one
//! file. A library of the same name always comes first.

use busloom_plugin_api::Descriptor;

/// Builds a driver's descriptor.
pub type Entry = fn() -> Descriptor;

/// Each driver's name and entry.
pub const DRIVERS: &[(&str, Entry)] = &[
    ("jnge", busloom_jnge::descriptor),
    ("maxcomm", busloom_maxcomm::descriptor),
    ("trio", busloom_trio::descriptor),
    ("vebus", busloom_vebus::descriptor),
    ("vedirect", busloom_vedirect::descriptor),
];
