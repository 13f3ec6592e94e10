//! The `busloom` program. This library exists for the program and its tests; the stable Rust API is
//! `busloom-plugin-api`.
#![doc(hidden)]

pub mod backoff;
pub mod catalog;
pub mod cli;
pub mod clock;
pub mod config;
pub mod control;
pub mod demo;
pub mod device;
pub mod equipment;
pub mod hex;
pub mod http;
pub mod inbox;
pub mod link;
pub mod log;
pub mod mqtt;
pub mod readout;
pub mod recording;
pub mod scan;
pub mod simulate;
pub mod site;
pub mod spool;
pub mod store;
pub mod worker;
