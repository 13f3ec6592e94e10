//! Serial ports, TCP connections and CAN interfaces, kept open without knowing any protocol.

mod address;
mod can;
mod ioctl;
mod keeper;
mod port;
pub mod rfc2217;
mod serial;
pub mod slcan;
mod tcp;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use address::Address;
use busloom_plugin_api::CanFrame;
use busloom_plugin_api::host::Line;
pub use can::set_up as can_set_up;
use keeper::{Keeper, Order};
pub use port::{Packet, read};
pub use serial::examine as examine_port;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use crate::clock;
use crate::inbox::Post;

/// What could not be sent this long after it was handed over is dropped.
const SEND_WITHIN: Duration = Duration::from_millis(500);
const CLOSE_WITHIN: Duration = Duration::from_secs(1);
/// About what a CAN bus at 250 kbit/s carries within `SEND_WITHIN`.
const MAX_QUEUED: usize = 1024;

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
    /// It cannot be opened, or will not stay open: the cause and the cure. It keeps trying, and tells
    /// again only when the cause changes.
    Failed(String),
    Bytes(Vec<u8>),
    Frame(CanFrame),
    /// Something was lost while the link stayed open, such as a frame that waited too long to be sent.
    Trouble(String),
}

/// Keeps a link open until dropped. No method blocks. What is sent while it is closed, or cannot be sent
/// promptly, is dropped and never goes out later.
pub struct Link {
    orders: mpsc::Sender<Order>,
    /// Dropping it tells the task that nobody reads its events any more.
    owner: oneshot::Receiver<()>,
    task: JoinHandle<()>,
}

impl Link {
    pub fn start<M: Send + 'static>(config: LinkConfig, post: Post<LinkEvent, M>) -> Link {
        let (orders, inbox) = mpsc::channel(MAX_QUEUED);
        let (owned, owner) = oneshot::channel();
        let keeper = Keeper { config, orders: inbox, post, owned };
        let task = match keeper.config.address {
            Address::Serial(_) => tokio::spawn(keeper.keep::<serial::Serial>()),
            Address::Tcp { .. } => tokio::spawn(keeper.keep::<tcp::Tcp>()),
            Address::Rfc2217 { .. } => tokio::spawn(keeper.keep::<rfc2217::RemotePort>()),
            Address::Can(_) => tokio::spawn(keeper.keep::<can::Interface>()),
            Address::Slcan(_) => tokio::spawn(keeper.keep::<slcan::Adapter>()),
        };
        Link { orders, owner, task }
    }

    pub fn send(&self, bytes: Vec<u8>) {
        self.send_packet(Packet::Bytes(bytes));
    }

    pub fn send_frame(&self, frame: CanFrame) {
        self.send_packet(Packet::Frame(frame));
    }

    /// A packet of the other medium is dropped.
    pub fn send_packet(&self, packet: Packet) {
        let _ = self.orders.try_send(Order::Send { packet, deadline: clock::now() + SEND_WITHIN });
    }

    /// Closes and reopens it. If it was open, `Down` follows.
    pub fn reconnect(&self) {
        let _ = self.orders.try_send(Order::Reconnect);
    }

    /// Sends what is queued, for at most a second, and closes. The port is free when this returns.
    pub async fn close(self) {
        let Link { orders, owner, mut task } = self;
        drop((orders, owner));
        if tokio::time::timeout(CLOSE_WITHIN, &mut task).await.is_err() {
            task.abort();
            let _ = task.await;
        }
    }
}
