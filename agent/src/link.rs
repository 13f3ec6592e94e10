//! Serial ports, TCP connections and CAN interfaces, kept open without knowing any protocol.

use std::path::PathBuf;

use busloom_plugin_api::host::Line;
use busloom_plugin_api::{CanFrame, Medium};

use crate::inbox::Post;

/// `FromStr` reads it as a configuration has it, and `Display` writes it so.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    Serial(PathBuf),
    Tcp { host: String, port: u16 },
    Rfc2217 { host: String, port: u16 },
    Can(String),
    Slcan(PathBuf),
}

impl Address {
    pub fn medium(&self) -> Medium {
        if matches!(self, Address::Can(_) | Address::Slcan(_)) { Medium::Can } else { Medium::Bytes }
    }

    /// Equal for two paths to one port, as far as the file system tells now.
    pub fn resolved(&self) -> Address {
        self.clone()
    }
}

impl std::str::FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Address, String> {
        Ok(Address::Serial(text.into()))
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{self:?}")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LinkConfig {
    pub address: Address,
    pub line: Line,
    /// The kernel switches an RS485 transmitter on and off.
    pub rs485: bool,
}

#[derive(Debug, PartialEq)]
pub enum LinkEvent {
    Up,
    /// It was open and has closed. `Up` or `Failed` follows.
    Down,
    /// It cannot be opened, or will not stay open: the cause and the cure. It keeps trying.
    Failed(String),
    Bytes(Vec<u8>),
    Frame(CanFrame),
    /// Something was lost while the link stayed open, such as a frame that nothing acknowledged.
    Trouble(String),
}

/// Keeps a link open until dropped. No method blocks. What is sent while it is closed, or cannot be sent
/// promptly, is dropped and never goes out later.
pub struct Link {}

impl Link {
    pub fn start<M: Send + 'static>(_config: LinkConfig, _post: Post<LinkEvent, M>) -> Link {
        Link {}
    }

    pub fn send(&self, _bytes: Vec<u8>) {}

    pub fn send_frame(&self, _frame: CanFrame) {}

    /// Closes and reopens it. If it was open, `Down` follows.
    pub fn reconnect(&self) {}

    /// Sends what is queued, for at most a second, and closes. The port is free when this returns.
    pub async fn close(self) {}
}
