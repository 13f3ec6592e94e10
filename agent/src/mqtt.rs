//! The broker connection, the topics, and Home Assistant's discovery.

mod backlog;
pub mod broker;
pub mod client;
mod connection;
mod error;
mod outbox;
pub mod packet;
pub mod tls;
mod transport;
mod twin;
mod wire;
