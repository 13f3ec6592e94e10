//! The rig of the end-to-end tests: the built program with a real broker, ptys and Home Assistant.
//!
//! Everything here listens on loopback only, and ends its processes when it is dropped. A wait that is
//! not met within [`PATIENCE`] fails the test, and a failing test prints the logs of its processes.

mod agent;
mod browser;
mod home_assistant;
mod mosquitto;
mod nats;
mod network;
mod observer;
mod outcome;
mod process;
mod pty;
mod simulator;
mod tally;
mod web;
mod workshop;
mod yard;

use std::net::TcpListener;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

pub use agent::Agent;
pub use browser::Browser;
pub use home_assistant::HomeAssistant;
pub use mosquitto::Mosquitto;
pub use nats::Nats;
pub use network::Network;
pub use nix::sys::signal::Signal;
pub use observer::{Message, Observer};
pub use outcome::Outcome;
pub use process::{Process, build_dir, busloom};
pub use pty::Pty;
pub use serde_json::{Value as Json, json};
pub use simulator::Simulator;
pub use tally::Tally;
pub use web::Answer;
pub use workshop::Workshop;
pub use yard::Yard;

/// Generous, since it only bounds how long a failing test takes.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `probe` gives something, and panics with `what` if it never does.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A loopback port that nothing listens on. It lies below the range that the kernel gives to outgoing
/// connections, and is not handed out again, so it stays free while its server restarts.
pub fn free_port() -> u16 {
    static HANDED_OUT: AtomicU16 = AtomicU16::new(0);
    let first = (std::process::id() % 100) as u16 * 200;
    eventually("a free port", || {
        let port = 11_000 + (first + HANDED_OUT.fetch_add(1, Ordering::Relaxed)) % 20_000;
        TcpListener::bind(("127.0.0.1", port)).ok().map(|_| port)
    })
}

/// A VE.Direct TEXT block with its checksum, from fields that are separated by CR LF.
pub fn text_block(fields: &str) -> Vec<u8> {
    let mut block = format!("\r\n{fields}\r\nChecksum\t").into_bytes();
    block.push(block.iter().fold(0u8, |sum, byte| sum.wrapping_sub(*byte)));
    block
}
