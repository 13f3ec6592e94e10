//! A CAN adapter on a serial port that speaks the slcan (LAWICEL) text protocol.

mod codec;

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::host::Line;
use busloom_plugin_api::{Parity, Time};
pub use codec::{BIT_RATES, Decoder, Message};

use super::port::{Packet, Port};
use super::serial::Serial;
use super::{Address, LinkConfig, LinkEvent, SEND_WITHIN};
use crate::clock;

/// USB adapters ignore it, and most others use it.
const SERIAL_LINE: Line = Line { bit_rate: 115_200, data_bits: 8, parity: Parity::None, stop_bits: 1 };
/// Time enough for an adapter to act on a line, and to put a frame on a working bus.
const SETTLE: Duration = Duration::from_millis(40);

/// Many adapters confirm nothing, so no answer is waited for.
pub(super) struct Adapter {
    serial: Serial,
    decoder: Decoder,
    heard: VecDeque<Message>,
    last_sent: Option<Time>,
    /// When the bus will have been silent for too long after a frame of ours.
    purge_at: Time,
}

impl Adapter {
    async fn command(&mut self, messages: &[Message]) -> Result<(), String> {
        let lines: Vec<u8> = messages.iter().flat_map(|message| message.encode()).collect();
        self.serial.write(&lines, clock::now() + SEND_WITHIN).await
    }

    fn settled(&self) -> Time {
        self.last_sent.map_or(Time::ZERO, |sent| sent + SETTLE)
    }

    /// An adapter keeps what nothing acknowledges, and would send it whenever the bus comes back. Closing
    /// the channel discards that.
    async fn purge(&mut self) -> Result<(), String> {
        self.command(&[Message::Close, Message::Open]).await?;
        self.purge_at = Time::NEVER;
        Ok(())
    }
}

impl Port for Adapter {
    async fn open(config: &LinkConfig) -> Result<Adapter, String> {
        let Address::Slcan(path) = &config.address else { return Err("it is no slcan adapter.".into()) };
        let bit_rate = config.line.bit_rate;
        if !BIT_RATES.contains(&bit_rate) {
            return Err(format!("slcan has no bit rate of {bit_rate}. Use one of {BIT_RATES:?}."));
        }
        let mut adapter = Adapter {
            serial: Serial::at(path, SERIAL_LINE)?,
            decoder: Decoder::default(),
            heard: VecDeque::new(),
            last_sent: None,
            purge_at: Time::NEVER,
        };
        // The empty line ends whatever an earlier program left half written.
        adapter.command(&[Message::Accepted, Message::Close]).await?;
        tokio::time::sleep(SETTLE).await;
        adapter.serial.discard_input();
        adapter.command(&[Message::BitRate(bit_rate), Message::Open]).await?;
        Ok(adapter)
    }

    async fn receive(&mut self) -> Result<LinkEvent, String> {
        loop {
            match self.heard.pop_front() {
                Some(Message::Frame(frame)) => {
                    self.purge_at = Time::NEVER;
                    return Ok(LinkEvent::Frame(frame));
                }
                Some(Message::Refused) if self.last_sent.is_some() => {
                    return Err("the adapter refuses frames. Check the wiring, both terminators, the bit \
                                rate, and that the devices have power."
                        .into());
                }
                Some(_) => continue,
                None => {}
            }
            let purge_at = self.purge_at.max(self.settled());
            tokio::select! {
                biased;
                bytes = self.serial.read() => {
                    self.heard.extend(bytes?.into_iter().filter_map(|byte| self.decoder.push(byte)));
                }
                () = clock::sleep_until(purge_at) => self.purge().await?,
            }
        }
    }

    async fn send(&mut self, packet: Packet, deadline: Time) -> Result<(), String> {
        let Packet::Frame(frame) = packet else { return Ok(()) };
        self.serial.write(&Message::Frame(frame).encode(), deadline).await?;
        self.last_sent = Some(clock::now());
        self.purge_at = self.purge_at.min(clock::now() + SEND_WITHIN);
        Ok(())
    }

    async fn finish(&mut self) {
        self.serial.finish().await;
        // Closing the channel at once could take the last frame with it.
        tokio::time::sleep(SETTLE).await;
        if self.command(&[Message::Close]).await.is_ok() {
            self.serial.finish().await;
        }
    }

    async fn abandon(mut self) {
        if self.command(&[Message::Close]).await.is_ok() {
            tokio::time::sleep(SETTLE).await;
        }
    }
}
