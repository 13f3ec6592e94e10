//! A TCP connection to a device or a serial gateway.

use std::io::{self, ErrorKind};
use std::time::Duration;

use busloom_plugin_api::Time;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::port::{self, Packet, Port};
use super::{Address, LinkConfig, LinkEvent, ioctl};

/// For the name, and then for each of its addresses.
const CONNECT_WITHIN: Duration = Duration::from_secs(5);
/// A peer that acknowledges neither data nor keep-alive probes for this long is gone. It also bounds how
/// late TCP can deliver a request.
const ACKNOWLEDGE_WITHIN: Duration = Duration::from_secs(5);
const KEEP_ALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(2)).with_interval(Duration::from_secs(1));

pub(super) struct Tcp(TcpStream);

impl Tcp {
    pub async fn read(&mut self) -> Result<Vec<u8>, String> {
        port::read(&mut self.0).await.map_err(loss)
    }

    pub async fn write(&mut self, bytes: &[u8], deadline: Time) -> Result<(), String> {
        port::write(&mut self.0, bytes, deadline).await.map_err(loss)
    }
}

impl Port for Tcp {
    const CLOSES_ROUTINELY: bool = true;

    async fn open(config: &LinkConfig) -> Result<Tcp, String> {
        let (Address::Tcp { host, port } | Address::Rfc2217 { host, port }) = &config.address else {
            return Err("it is no network address.".into());
        };
        let found = timeout(CONNECT_WITHIN, tokio::net::lookup_host((host.as_str(), *port))).await;
        let mut reason = "the host name is not known. Check its spelling, or give the IP address.".to_owned();
        for address in found.into_iter().flatten().flatten() {
            let connected = timeout(CONNECT_WITHIN, TcpStream::connect(address)).await;
            match connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into())).and_then(tune) {
                Ok(stream) => return Ok(Tcp(stream)),
                Err(error) => reason = refusal(&error),
            }
        }
        Err(reason)
    }

    async fn receive(&mut self) -> Result<LinkEvent, String> {
        self.read().await.map(LinkEvent::Bytes)
    }

    async fn send(&mut self, packet: Packet, deadline: Time) -> Result<(), String> {
        let Packet::Bytes(bytes) = packet else { return Ok(()) };
        self.write(&bytes, deadline).await
    }

    async fn finish(&mut self) {
        port::drain(&self.0).await;
    }
}

impl Drop for Tcp {
    /// After an ordinary close the kernel would go on trying to deliver what is left.
    fn drop(&mut self) {
        if ioctl::has_unsent(&self.0) {
            let _ = SockRef::from(&self.0).set_linger(Some(Duration::ZERO));
        }
    }
}

fn tune(stream: TcpStream) -> io::Result<TcpStream> {
    // Retrying a closed port of this machine can end with the socket connected to itself.
    if stream.local_addr()? == stream.peer_addr()? {
        return Err(ErrorKind::ConnectionRefused.into());
    }
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(&KEEP_ALIVE)?;
    socket.set_tcp_user_timeout(Some(ACKNOWLEDGE_WITHIN))?;
    Ok(stream)
}

fn refusal(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset | ErrorKind::NotConnected => {
            "connection refused. Check the port number, and that no other program is connected.".into()
        }
        // One wording, since a device that is off gives now the one and now the other.
        ErrorKind::TimedOut | ErrorKind::HostUnreachable => {
            "the host does not answer. Check the address, and that the device is on.".into()
        }
        _ => format!("{}. Check this machine's network.", port::cause(error)),
    }
}

fn loss(error: io::Error) -> String {
    match error.kind() {
        ErrorKind::TimedOut => "the other end takes no more data. Check the device and the network.".into(),
        _ => "the other end closes the connection at once. Many devices take only one: stop any other \
              program that is connected."
            .into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn connection_is_set_to_notice_a_vanished_peer() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = tune(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap()).unwrap();
        let socket = SockRef::from(&stream);
        assert!(socket.tcp_nodelay().unwrap() && socket.keepalive().unwrap());
        assert_eq!(socket.tcp_user_timeout().unwrap(), Some(Duration::from_secs(5)));
    }
}
