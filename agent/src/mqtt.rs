//! The broker connection, the topics, and Home Assistant's discovery.

mod backlog;
pub mod broker;
pub mod client;
mod connection;
pub mod discovery;
mod error;
mod outbox;
pub mod packet;
pub mod payload;
pub mod publisher;
pub mod tls;
pub mod topics;
mod transport;
mod twin;
mod wire;
