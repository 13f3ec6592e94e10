//! A serial port on another machine, reached by Telnet with the options of RFC 2217.

mod telnet;

use std::time::Duration;

use busloom_plugin_api::Time;
pub use telnet::{Client, Progress, escape};
use tokio::time::timeout;

use super::port::{Packet, Port};
use super::tcp::Tcp;
use super::{LinkConfig, LinkEvent, SEND_WITHIN};
use crate::clock;

const AGREE_WITHIN: Duration = Duration::from_secs(3);
/// Some small servers apply the settings and never confirm them.
const CONFIRM_WITHIN: Duration = Duration::from_secs(1);

pub(super) struct RemotePort {
    tcp: Tcp,
    client: Client,
    /// Replies to the server that are still to be sent.
    replies: Vec<u8>,
}

impl RemotePort {
    async fn read(&mut self) -> Result<Vec<u8>, String> {
        self.reply().await?;
        let bytes = self.tcp.read().await?;
        self.client.receive(&bytes, &mut self.replies)
    }

    async fn reply(&mut self) -> Result<(), String> {
        if !self.replies.is_empty() {
            self.tcp.write(&self.replies, clock::now() + SEND_WITHIN).await?;
            self.replies = Vec::new();
        }
        Ok(())
    }

    /// Data that comes meanwhile was received at other settings, and is dropped.
    async fn reach(&mut self, progress: Progress) -> Result<(), String> {
        while self.client.progress() < progress {
            self.read().await?;
        }
        Ok(())
    }
}

impl Port for RemotePort {
    const CLOSES_ROUTINELY: bool = true;

    async fn open(config: &LinkConfig) -> Result<RemotePort, String> {
        let (client, replies) = Client::greet(config.line);
        let mut port = RemotePort { tcp: Tcp::open(config).await?, client, replies };
        timeout(AGREE_WITHIN, port.reach(Progress::Agreed)).await.map_err(|_| telnet::UNSUPPORTED)??;
        timeout(CONFIRM_WITHIN, port.reach(Progress::Confirmed)).await.unwrap_or(Ok(()))?;
        Ok(port)
    }

    async fn receive(&mut self) -> Result<LinkEvent, String> {
        loop {
            let data = self.read().await?;
            if !data.is_empty() {
                return Ok(LinkEvent::Bytes(data));
            }
        }
    }

    async fn send(&mut self, packet: Packet, deadline: Time) -> Result<(), String> {
        let Packet::Bytes(bytes) = packet else { return Ok(()) };
        self.tcp.write(&escape(&bytes), deadline).await
    }

    async fn finish(&mut self) {
        self.tcp.finish().await;
    }
}
