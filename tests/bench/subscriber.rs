//! An MQTT client on a blocking socket, so that no thread or queue of ours is part of a latency.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rumqttc::{Connect, Packet, Publish, QoS, Subscribe};

const MAX_PACKET: usize = 1 << 20;

pub struct Subscriber {
    socket: TcpStream,
    arrived: BytesMut,
}

impl Subscriber {
    pub fn new(port: u16, filter: &str) -> Subscriber {
        let socket = TcpStream::connect(("127.0.0.1", port)).expect("the broker listens");
        socket.set_nodelay(true).expect("it is TCP");
        let mut subscriber = Subscriber { socket, arrived: BytesMut::new() };
        subscriber.send(Packet::Connect(Connect { keep_alive: 3600, ..Connect::new("") }));
        subscriber.send(Packet::Subscribe(Subscribe { pkid: 1, ..Subscribe::new(filter, QoS::AtMostOnce) }));
        while !matches!(subscriber.packet(busloom_tests::PATIENCE).expect("an answer"), Packet::SubAck(_)) {}
        subscriber
    }

    fn send(&mut self, packet: Packet) {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, MAX_PACKET).expect("it is small");
        self.socket.write_all(&bytes).expect("the broker reads");
    }

    pub fn publish(&mut self, topic: &str, payload: String) {
        self.send(Packet::Publish(Publish::new(topic, QoS::AtMostOnce, payload)));
    }

    fn packet(&mut self, patience: Duration) -> Option<Packet> {
        self.socket.set_read_timeout(Some(patience)).expect("it is not zero");
        loop {
            if let Ok(packet) = Packet::read(&mut self.arrived, MAX_PACKET) {
                return Some(packet);
            }
            let mut bytes = [0; 8192];
            let count = self.socket.read(&mut bytes).ok().filter(|count| *count > 0)?;
            self.arrived.extend_from_slice(&bytes[..count]);
        }
    }

    /// The next message with the moment of its arrival, or `None` after a silence of `patience`.
    pub fn receive(&mut self, patience: Duration) -> Option<(Instant, Publish)> {
        loop {
            if let Packet::Publish(message) = self.packet(patience)? {
                return Some((Instant::now(), message));
            }
        }
    }
}
