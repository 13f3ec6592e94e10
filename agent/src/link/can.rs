//! A SocketCAN interface.
//!
//! A controller repeats a frame until something acknowledges it, and the kernel cannot take one back. So
//! only one frame is with the kernel at a time, and if it does not leave, the link counts as lost: drivers
//! then start afresh instead of believing that they were heard.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use busloom_plugin_api::{CanFrame, Time};
use socketcan::{CanSocket, EmbeddedFrame, ExtendedId, Frame, Id, Socket, SocketOptions, StandardId};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::{sleep, timeout};

use super::port::{self, Packet, Port};
use super::{Address, LinkConfig, LinkEvent, SEND_WITHIN, ioctl};
use crate::clock;

/// The error class of `linux/can/error.h`.
const BUS_OFF: u32 = 0x40;
const QUEUE_RETRY: Duration = Duration::from_millis(10);
/// A frame that stays unacknowledged this long may have been discarded, as in one-shot mode.
const STUCK_FOR: Duration = Duration::from_secs(30);
const WIRING: &str = "Check the wiring, both terminators, the bit rate, and that the devices have power.";

pub(super) struct Interface {
    socket: AsyncFd<CanSocket>,
    name: String,
    bit_rate: u32,
    /// What arrived while a frame of ours was leaving.
    heard: VecDeque<CanFrame>,
    stuck: bool,
}

impl Interface {
    /// The next data frame, which may be the echo of our own.
    async fn read(&self) -> Result<CanFrame, String> {
        loop {
            // An interface that goes down or vanishes signals only an error, not data.
            let read =
                self.socket.async_io(Interest::READABLE | Interest::ERROR, CanSocket::read_frame).await;
            match read.map_err(|error| fault(&error, &self.name, self.bit_rate))? {
                socketcan::CanFrame::Data(frame) => {
                    if let Some(frame) = CanFrame::new(frame.raw_id(), frame.is_extended(), frame.data()) {
                        return Ok(frame);
                    }
                }
                socketcan::CanFrame::Error(error) if error.error_bits() & BUS_OFF != 0 => {
                    return Err(bus_off(&self.name, self.bit_rate));
                }
                _ => {}
            }
        }
    }

    async fn enqueue(&self, frame: &socketcan::CanFrame, deadline: Time) -> Result<(), String> {
        while let Err(error) = self.socket.get_ref().write_frame(frame) {
            if !matches!(error.raw_os_error(), Some(libc::ENOBUFS | libc::EAGAIN)) {
                return Err(fault(&error, &self.name, self.bit_rate));
            }
            sleep(QUEUE_RETRY).await;
            if clock::now() > deadline {
                return Err(format!("its transmit queue stays full. {WIRING}"));
            }
        }
        Ok(())
    }

    /// The kernel hands a frame back once it has been on the bus.
    async fn echo(&mut self, sent: CanFrame) -> Result<(), String> {
        loop {
            match self.read().await? {
                frame if frame == sent => return Ok(()),
                frame => self.heard.push_back(frame),
            }
        }
    }
}

impl Port for Interface {
    async fn open(config: &LinkConfig) -> Result<Interface, String> {
        let Address::Can(name) = &config.address else { return Err("it is no CAN interface.".into()) };
        let bit_rate = config.line.bit_rate;
        let socket = bind(name).map_err(|error| fault(&error, name, bit_rate))?;
        if std::fs::read(format!("/sys/class/net/{name}/carrier")).is_ok_and(|carrier| carrier == b"0\n") {
            return Err(bus_off(name, bit_rate));
        }
        Ok(Interface { socket, name: name.clone(), bit_rate, heard: VecDeque::new(), stuck: false })
    }

    async fn receive(&mut self) -> Result<LinkEvent, String> {
        match self.heard.pop_front() {
            Some(frame) => Ok(LinkEvent::Frame(frame)),
            None => self.read().await.map(LinkEvent::Frame),
        }
    }

    async fn send(&mut self, packet: Packet, deadline: Time) -> Result<(), String> {
        let Packet::Frame(frame) = packet else { return Ok(()) };
        let Some(raw) = to_socket(frame) else { return Ok(()) };
        self.enqueue(&raw, deadline).await?;
        timeout(SEND_WITHIN, self.echo(frame)).await.unwrap_or_else(|_| {
            self.stuck = true;
            Err(format!("nothing on the bus acknowledges a frame. {WIRING}"))
        })
    }

    async fn finish(&mut self) {}

    /// Any traffic shows that the bus works again. Until then more frames would only pile up.
    async fn abandon(self) {
        if self.stuck {
            let _ = timeout(STUCK_FOR, self.read()).await;
        }
    }
}

fn bind(name: &str) -> io::Result<AsyncFd<CanSocket>> {
    let socket = CanSocket::open(name)?;
    // Binding to an interface that is down succeeds, and leaves the error here.
    if let Some(error) = socket.as_raw_socket().take_error()? {
        return Err(error);
    }
    socket.set_nonblocking(true)?;
    socket.set_recv_own_msgs(true)?;
    socket.set_error_filter(BUS_OFF)?;
    ioctl::watch(socket)
}

fn to_socket(frame: CanFrame) -> Option<socketcan::CanFrame> {
    let id: Id = if frame.is_extended() {
        ExtendedId::new(frame.id())?.into()
    } else {
        StandardId::new(frame.id().try_into().ok()?)?.into()
    };
    socketcan::CanFrame::new(id, frame.data())
}

pub fn set_up(name: &str, bit_rate: u32) -> String {
    format!("sudo ip link set {name} up type can bitrate {bit_rate} restart-ms 100")
}

fn bus_off(name: &str, bit_rate: u32) -> String {
    let set_up = set_up(name, bit_rate);
    format!("it is bus-off. {WIRING} Restart it with `sudo ip link set {name} down; {set_up}`.")
}

fn fault(error: &io::Error, name: &str, bit_rate: u32) -> String {
    let set_up = set_up(name, bit_rate);
    match error.raw_os_error() {
        Some(libc::ENETDOWN) => format!("the interface is down. Bring it up with `{set_up}`."),
        Some(libc::ENODEV | libc::ENXIO) => {
            format!("no such CAN interface. Connect the adapter, and bring it up with `{set_up}`.")
        }
        _ => format!(
            "{}. Check that the kernel has SocketCAN, and that busloom may use it.",
            port::cause(error)
        ),
    }
}
