//! What every kind of link can do while it is open.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::task::{Poll, ready};
use std::time::Duration;

use busloom_plugin_api::host::Event;
use busloom_plugin_api::{CanFrame, Time};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::{LinkConfig, LinkEvent, ioctl};
use crate::clock;

const READ_SIZE: usize = 4096;
const DRAIN_STEP: Duration = Duration::from_millis(2);

/// What a link carries, in either direction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Packet {
    Bytes(Vec<u8>),
    Frame(CanFrame),
}

impl From<Packet> for Event {
    fn from(packet: Packet) -> Event {
        match packet {
            Packet::Bytes(bytes) => Event::Bytes(bytes),
            Packet::Frame(frame) => Event::Frame(frame),
        }
    }
}

/// Each error is the cause and the cure, without the link's address, and ends the port's use. Dropping a
/// port discards what it has not sent.
pub(super) trait Port: Sized + Send + 'static {
    /// Whether the other end closes it now and then when nothing is wrong.
    const CLOSES_ROUTINELY: bool = false;

    fn open(config: &LinkConfig) -> impl Future<Output = Result<Self, String>> + Send;

    /// May be cancelled without loss.
    fn receive(&mut self) -> impl Future<Output = Result<LinkEvent, String>> + Send;

    fn send(&mut self, packet: Packet, deadline: Time) -> impl Future<Output = Result<(), String>> + Send;

    /// Waits until all that was sent has left.
    fn finish(&mut self) -> impl Future<Output = ()> + Send;

    /// Closes it after an error. The future ends when another attempt makes sense.
    fn abandon(self) -> impl Future<Output = ()> + Send {
        async {}
    }
}

/// The next bytes; the end of the stream is an error. The buffer is on the stack, so that a link that waits
/// holds none.
pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    poll_fn(|context| {
        let mut space = [MaybeUninit::uninit(); READ_SIZE];
        let mut buffer = ReadBuf::uninit(&mut space);
        ready!(Pin::new(&mut *stream).poll_read(context, &mut buffer))?;
        Poll::Ready(match buffer.filled() {
            [] => Err(io::ErrorKind::UnexpectedEof.into()),
            bytes => Ok(bytes.to_vec()),
        })
    })
    .await
}

pub(super) async fn write(
    stream: &mut (impl AsyncWrite + Unpin),
    bytes: &[u8],
    deadline: Time,
) -> io::Result<()> {
    tokio::select! {
        biased;
        written = stream.write_all(bytes) => written,
        () = clock::sleep_until(deadline) => Err(io::ErrorKind::TimedOut.into()),
    }
}

/// Waits, without blocking as `tcdrain` would, until the kernel holds nothing more to send.
pub(super) async fn drain(stream: &(impl AsRawFd + Sync)) {
    while ioctl::has_unsent(stream) {
        tokio::time::sleep(DRAIN_STEP).await;
    }
}

/// An error in words, without its number.
pub(super) fn cause(error: &io::Error) -> String {
    match error.raw_os_error() {
        Some(code) => nix::errno::Errno::from_raw(code).desc().to_lowercase(),
        None => error.to_string(),
    }
}
