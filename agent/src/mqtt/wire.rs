//! Moves packets to and from a broker, and notices when it has stopped answering.

use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::error::{Error, Fault};
use super::packet::{self, Decoder, Incoming, Reason};
use super::transport::{self, Transport};
use crate::config::BrokerUrl;

/// The connection is looked at this often in each keep-alive.
const BEATS: u32 = 3;

pub struct Wire {
    pub url: BrokerUrl,
    /// Whole packets that wait for the socket.
    pub output: BytesMut,
    /// Messages put into `output` and not yet acknowledged.
    pub in_flight: u16,
    stream: Box<dyn Transport>,
    decoder: Decoder,
    input: BytesMut,
    owes_tcp_ack: bool,
    period: Duration,
    beat: Pin<Box<Sleep>>,
    /// Beats since a byte came, since one went, and since a message in flight was acknowledged.
    silent: u32,
    idle: u32,
    unanswered: u32,
}

impl Wire {
    pub fn new(stream: Box<dyn Transport>, url: &BrokerUrl, decoder: Decoder) -> Wire {
        let period = Duration::from_secs(3600);
        Wire {
            url: url.clone(),
            output: BytesMut::new(),
            in_flight: 0,
            stream,
            decoder,
            input: BytesMut::new(),
            owes_tcp_ack: false,
            period,
            beat: Box::pin(sleep(period)),
            silent: 0,
            idle: 0,
            unanswered: 0,
        }
    }

    /// From now on, pings as needed and gives up after a silence of `span`.
    pub fn keep_alive(&mut self, span: Duration) {
        self.period = span / BEATS;
        self.beat.as_mut().reset(Instant::now() + self.period);
    }

    pub async fn close(mut self) {
        self.stream.discard_on_close(false);
        self.output.extend_from_slice(&packet::DISCONNECT);
        let goodbye = async {
            self.stream.write_all(&self.output).await?;
            self.stream.shutdown().await
        };
        let _ = timeout(Duration::from_millis(300), goodbye).await;
    }

    /// Writes `output`, keeps the connection alive, and reads.
    pub fn poll_packet(&mut self, cx: &mut Context) -> Poll<Result<Incoming, Error>> {
        loop {
            // What has arrived may say why a write fails, so that is read first.
            let written = self.write(cx);
            match self.decoder.next(&mut self.input) {
                Ok(Some(packet)) => return Poll::Ready(self.note(packet)),
                Ok(None) => {}
                Err(_) => {
                    return Poll::Ready(Err(Error::new(
                        Fault::Protocol,
                        &self.url,
                        "it sent a malformed packet.",
                    )));
                }
            }
            self.input.reserve(1024);
            let read = pin!(self.stream.read_buf(&mut self.input)).poll(cx);
            let failure = match (read, written) {
                (Poll::Ready(Ok(0)), _) => ErrorKind::UnexpectedEof.into(),
                (Poll::Ready(Ok(_)), _) => {
                    self.silent = 0;
                    continue;
                }
                (Poll::Ready(Err(error)), _) | (_, Err(error)) => error,
                (Poll::Pending, Ok(())) => {
                    if std::mem::take(&mut self.owes_tcp_ack) {
                        self.stream.acknowledge_now();
                    }
                    ready!(self.beat.as_mut().poll(cx));
                    self.check_pulse()?;
                    continue;
                }
            };
            return Poll::Ready(Err(transport::broken(&self.url, &failure)));
        }
    }

    fn note(&mut self, packet: Incoming) -> Result<Incoming, Error> {
        match packet {
            Incoming::PubAck(..) => {
                self.in_flight = self.in_flight.saturating_sub(1);
                self.unanswered = 0;
                self.owes_tcp_ack = true;
            }
            Incoming::Disconnect(reason) => {
                let fault = if reason == Reason::TAKEN_OVER { Fault::TakenOver } else { Fault::Closed };
                return Err(Error::new(
                    fault,
                    &self.url,
                    format!("the broker closed the connection: {reason}."),
                ));
            }
            _ => {}
        }
        Ok(packet)
    }

    /// Writes as much as the socket takes.
    fn write(&mut self, cx: &mut Context) -> io::Result<()> {
        while !self.output.is_empty() {
            match Pin::new(&mut self.stream).poll_write(cx, &self.output)? {
                Poll::Ready(0) => return Err(ErrorKind::WriteZero.into()),
                Poll::Ready(count) => self.output.advance(count),
                Poll::Pending => return Ok(()),
            }
            self.idle = 0;
        }
        // TLS may hold bytes back. If they must wait, the socket wakes this task.
        let _ = Pin::new(&mut self.stream).poll_flush(cx)?;
        Ok(())
    }

    /// Counting beats, where each message could set a timer, keeps publishing free of timers.
    fn check_pulse(&mut self) -> Result<(), Error> {
        self.beat.as_mut().reset(Instant::now() + self.period);
        self.silent += 1;
        self.idle += 1;
        self.unanswered = if self.in_flight == 0 { 0 } else { self.unanswered + 1 };
        if self.silent > BEATS || self.unanswered > 2 * BEATS {
            let cause = "the broker has stopped answering. It is stalled, or the network to it is down.";
            return Err(Error::new(Fault::Stalled, &self.url, cause));
        }
        if self.silent == 2 || self.idle >= 2 {
            self.output.extend_from_slice(&packet::PING);
        }
        Ok(())
    }
}
