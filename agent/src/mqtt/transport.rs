//! The byte stream to a broker, plain or encrypted.

use std::io::{self, ErrorKind};
use std::time::Duration;

use rumqttc::tokio_rustls::client::TlsStream;
use rustls::pki_types::ServerName;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::error::{Error, Fault};
use super::tls;
use crate::config::{BrokerUrl, MqttConfig};

pub trait Transport: AsyncRead + AsyncWrite + Send + Unpin {
    fn socket(&self) -> &TcpStream;

    /// Mosquitto holds a small packet, such as a command, until the one before is acknowledged. Linux
    /// would delay that by 40 ms.
    fn acknowledge_now(&self) {
        let _ = SockRef::from(self.socket()).set_tcp_quickack(true);
    }

    /// Whether closing throws away what is unsent. The kernel would otherwise deliver old values when a
    /// broken network comes back.
    fn discard_on_close(&self, discard: bool) {
        let _ = SockRef::from(self.socket()).set_linger(discard.then_some(Duration::ZERO));
    }
}

impl Transport for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

impl Transport for TlsStream<TcpStream> {
    fn socket(&self) -> &TcpStream {
        self.get_ref().0
    }
}

pub async fn open(config: &MqttConfig, url: &BrokerUrl) -> Result<Box<dyn Transport>, Error> {
    let host = url.host.trim_matches(['[', ']']);
    let addresses = tokio::net::lookup_host((host, url.port)).await.map_err(|_| {
        Error::new(Fault::Unreachable, url, "cannot look up its name. Check url and this machine's DNS.")
    })?;
    let socket = first_to_answer(addresses.collect()).await.map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::ConnectionRefused => {
                "connection refused. Check that the broker runs and listens on this address and port.".into()
            }
            _ => format!("cannot connect: {error}. Check url and the network."),
        };
        Error::new(Fault::Unreachable, url, cause)
    })?;
    let _ = socket.set_nodelay(true);
    socket.discard_on_close(true);
    if !url.tls {
        return Ok(Box::new(socket));
    }
    let connector = tls::connector(config).map_err(|cause| Error::new(Fault::Tls, url, cause))?;
    let name = ServerName::try_from(host.to_owned())
        .map_err(|_| Error::new(Fault::Tls, url, "no certificate can bear this host name. Correct url."))?;
    // Boxed, so that a plain connection does not carry the handshake's memory.
    match Box::pin(connector.connect(name, socket)).await {
        Ok(stream) => Ok(Box::new(stream)),
        Err(error) => {
            let closed = || "it hung up during the TLS handshake. Check that this is its TLS port.".into();
            Err(Error::new(Fault::Tls, url, tls::explain(&error, host).unwrap_or_else(closed)))
        }
    }
}

/// A name often has an IPv6 address that swallows packets, so all but the last get only a short time.
async fn first_to_answer(mut addresses: Vec<std::net::SocketAddr>) -> io::Result<TcpStream> {
    let last = addresses.pop().ok_or(ErrorKind::AddrNotAvailable)?;
    for address in addresses {
        if let Ok(Ok(socket)) =
            tokio::time::timeout(Duration::from_secs(2), TcpStream::connect(address)).await
        {
            return Ok(socket);
        }
    }
    TcpStream::connect(last).await
}

pub fn broken(url: &BrokerUrl, error: &io::Error) -> Error {
    match (tls::explain(error, &url.host), error.kind()) {
        (Some(cause), _) => Error::new(Fault::Tls, url, cause),
        (_, ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe) => {
            Error::new(Fault::Closed, url, "the broker closed the connection.")
        }
        _ => Error::new(Fault::Unreachable, url, format!("the connection broke: {error}.")),
    }
}
