//! The side of a simulator that a driver connects to.

use std::collections::VecDeque;

use busloom_plugin_api::Medium;
use busloom_plugin_api::host::{Description, Line};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

use super::Place;
use super::pty::Pty;
use crate::inbox;
use crate::link::slcan::{Decoder, Message};
use crate::link::{self, Address, Link, LinkConfig, LinkEvent, Packet};

pub(super) struct Outlet {
    pub address: Address,
    end: End,
}

enum End {
    Pty(Pty),
    Slcan(Adapter),
    /// The newest client is the one that is served.
    Tcp(TcpListener, Option<TcpStream>),
    Can(Link, mpsc::Receiver<LinkEvent>),
}

impl Outlet {
    pub async fn open(place: &Place, plugin: &Description) -> Result<Outlet, String> {
        let (address, end) = match (place, plugin.medium == Medium::Can) {
            (Place::Pty(alias), is_can) => {
                let mut pty = Pty::open().map_err(|error| format!("cannot make a pty: {error}"))?;
                if let Some(alias) = alias {
                    let cure = "Choose a new name in a folder that you may write to.";
                    pty.link_from(alias)
                        .map_err(|error| format!("cannot make {}: {error}. {cure}", alias.display()))?;
                }
                let path = pty.path().to_owned();
                if is_can {
                    (Address::Slcan(path), End::Slcan(Adapter::new(pty, plugin.line)))
                } else {
                    (Address::Serial(path), End::Pty(pty))
                }
            }
            (Place::Tcp(address), false) => {
                let failed =
                    |error| format!("cannot listen on {address}: {error}. Port 0 takes a free port.");
                let listener = TcpListener::bind(address).await.map_err(failed)?;
                let bound = listener.local_addr().map_err(failed)?;
                let host =
                    if bound.ip().is_unspecified() { "localhost".into() } else { bound.ip().to_string() };
                (Address::Tcp { host, port: bound.port() }, End::Tcp(listener, None))
            }
            (Place::Can(interface), true) => {
                let address: Address = format!("can://{interface}").parse()?;
                let (post, mut events) = inbox::single();
                let link = Link::start(
                    LinkConfig { address: address.clone(), line: plugin.line, rs485: false },
                    post,
                );
                if let Some(LinkEvent::Failed(reason)) = events.recv().await {
                    return Err(reason);
                }
                (address, End::Can(link, events))
            }
            (Place::Tcp(_), true) => return Err(format!("{} speaks CAN: use a pty or --can.", plugin.name)),
            (Place::Can(_), false) => {
                return Err(format!("{} is not CAN: use a pty or --listen.", plugin.name));
            }
        };
        Ok(Outlet { address, end })
    }

    /// May be cancelled without loss.
    pub async fn receive(&mut self) -> Result<Packet, String> {
        let failed = |error| format!("cannot serve {}: {error}", self.address);
        loop {
            match &mut self.end {
                End::Pty(pty) => return link::read(&mut pty.input).await.map(Packet::Bytes).map_err(failed),
                End::Slcan(adapter) => match adapter.frames.pop_front() {
                    Some(frame) => return Ok(frame),
                    None => {
                        let bytes = link::read(&mut adapter.pty.input).await.map_err(failed)?;
                        adapter.obey(&bytes);
                    }
                },
                End::Tcp(listener, client) => tokio::select! {
                    biased;
                    Some(read) = async { Some(link::read(client.as_mut()?).await) } => match read {
                        Ok(bytes) => return Ok(Packet::Bytes(bytes)),
                        Err(_) => *client = None,
                    },
                    accepted = listener.accept() => {
                        let (stream, _) = accepted.map_err(failed)?;
                        *client = stream.set_nodelay(true).ok().map(|()| stream);
                    }
                },
                End::Can(_, events) => match events.recv().await {
                    Some(LinkEvent::Frame(frame)) => return Ok(Packet::Frame(frame)),
                    Some(LinkEvent::Failed(reason) | LinkEvent::Trouble(reason)) => {
                        tracing::warn!("{reason}")
                    }
                    Some(_) => {}
                    None => return Err(format!("cannot serve {}", self.address)),
                },
            }
        }
    }

    /// Never waits: what nobody takes is lost.
    pub fn send(&mut self, packet: Packet) {
        match (&mut self.end, packet) {
            (End::Pty(pty), Packet::Bytes(bytes)) => pty.write(&bytes),
            (End::Slcan(adapter), Packet::Frame(frame)) if adapter.is_on_bus() => {
                adapter.pty.write(&Message::Frame(frame).encode());
            }
            (End::Tcp(_, Some(client)), Packet::Bytes(bytes)) => {
                let _ = socket2::SockRef::from(&*client).send_with_flags(&bytes, libc::MSG_NOSIGNAL);
            }
            (End::Can(link, _), packet) => link.send_packet(packet),
            _ => {}
        }
    }

    pub fn hang_up(&mut self) {
        if let End::Tcp(_, client) = &mut self.end {
            *client = None;
        }
    }
}

/// A serial CAN adapter, which passes frames only while it is open at the bus's bit rate.
struct Adapter {
    pty: Pty,
    decoder: Decoder,
    frames: VecDeque<Packet>,
    bus_rate: u32,
    rate: u32,
    open: bool,
}

impl Adapter {
    fn new(pty: Pty, line: Line) -> Adapter {
        let (decoder, frames) = Default::default();
        Adapter { pty, decoder, frames, bus_rate: line.bit_rate, rate: line.bit_rate, open: false }
    }

    fn is_on_bus(&self) -> bool {
        self.open && self.rate == self.bus_rate
    }

    fn obey(&mut self, bytes: &[u8]) {
        for byte in bytes {
            let Some(message) = self.decoder.push(*byte) else { continue };
            let mut answer = Message::Accepted;
            match message {
                Message::Open | Message::Close => self.open = message == Message::Open,
                Message::BitRate(rate) if !self.open => self.rate = rate,
                Message::Frame(frame) if self.is_on_bus() => self.frames.push_back(Packet::Frame(frame)),
                Message::Accepted => {}
                _ => answer = Message::Refused,
            }
            self.pty.write(&answer.encode());
        }
    }
}
