//! MQTT 5 and 3.1.1 packets ⇄ bytes. This is the only module that knows rumqttc.
//!
//! Its event loop is not used, because that hides packet identifiers, discards what is unacknowledged,
//! and answers an oversized message by dropping the connection.

use bytes::{Buf, BufMut, BytesMut};
use rumqttc::mqttbytes::v4;
use rumqttc::v5::mqttbytes::{QoS, v5};

pub const PING: [u8; 2] = [0xC0, 0];
pub const DISCONNECT: [u8; 2] = [0xE0, 0];
/// The most that MQTT can frame.
pub const LARGEST: usize = 268_435_455;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    V311,
    V5,
}

impl std::fmt::Display for Version {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(if *self == Version::V5 { "5" } else { "3.1.1" })
    }
}

/// A reason code of MQTT 5, into which those of 3.1.1 are translated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason(pub u8);

impl Reason {
    pub const SUCCESS: Reason = Reason(0);
    pub const WRONG_VERSION: Reason = Reason(0x84);
    pub const BAD_LOGIN: Reason = Reason(0x86);
    pub const NOT_AUTHORIZED: Reason = Reason(0x87);
    pub const TAKEN_OVER: Reason = Reason(0x8E);

    pub fn is_refusal(self) -> bool {
        self.0 >= 0x80
    }

    /// The topic, size or payload is at fault, so the same message would be refused again.
    pub fn blames_message(self) -> bool {
        matches!(self.0, 0x90 | 0x95 | 0x99)
    }
}

impl std::fmt::Display for Reason {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self.0 {
            0x00 | 0x80 => "no reason given",
            0x84 => "unsupported MQTT version",
            0x85 => "client identifier not accepted",
            0x86 => "wrong user name or password",
            0x87 => "not authorized",
            0x88 => "server unavailable",
            0x89 => "server busy",
            0x8A => "banned",
            0x8B => "server shutting down",
            0x8D => "keep-alive timed out",
            0x8E => "another client took over the session",
            0x8F | 0x90 => "topic not accepted",
            0x95 => "message too large",
            0x96 | 0x9F => "rate too high",
            0x97 => "quota exceeded",
            0x98 => "administrative action",
            0x9A => "retained messages not supported",
            0x9B => "QoS 1 not supported",
            0x9C | 0x9D => "use another server",
            0xA2 => "wildcards not supported",
            code => return write!(f, "reason code {code:#04x}"),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub topic: String,
    pub payload: Vec<u8>,
    pub retained: bool,
}

/// What a broker of MQTT 5 demands of its client.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Terms {
    pub in_flight: Option<u16>,
    pub packet_size: Option<u32>,
    pub keep_alive_s: Option<u16>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Incoming {
    ConnAck(Reason, Terms),
    Message(Message),
    /// A message past the size limit, of which nothing is kept.
    Oversized(usize),
    PubAck(u16, Reason),
    SubAck(Vec<Reason>),
    Pong,
    Disconnect(Reason),
}

/// The bytes are not what an MQTT broker sends.
#[derive(Debug, PartialEq, Eq)]
pub struct Malformed;

pub struct Hello<'a> {
    pub client_id: &'a str,
    pub login: Option<(&'a str, &'a str)>,
    /// Topic and payload; retained.
    pub will: Option<(&'a str, &'a str)>,
    pub keep_alive_s: u16,
    pub packet_size: usize,
}

/// Always asks for a clean session, so that the broker keeps no command for later.
pub fn connect(out: &mut BytesMut, version: Version, hello: &Hello) {
    let (keep_alive, client_id) = (hello.keep_alive_s, hello.client_id.to_owned());
    // Writing fails only for a packet past `LARGEST`.
    if version == Version::V5 {
        let max_packet_size = u32::try_from(hello.packet_size).ok();
        let properties = Some(v5::ConnectProperties { max_packet_size, ..v5::ConnectProperties::new() });
        let will = hello.will.map(|(to, text)| v5::LastWill::new(to, text, QoS::AtLeastOnce, true, None));
        let login = hello.login.map(|(user, password)| v5::Login::new(user, password));
        let _ =
            v5::Connect { keep_alive, client_id, clean_start: true, properties }.write(&will, &login, out);
    } else {
        let last_will =
            hello.will.map(|(to, text)| v4::LastWill::new(to, text, rumqttc::QoS::AtLeastOnce, true));
        let login = hello.login.map(|(user, password)| v4::Login::new(user, password));
        let _ = v4::Connect { keep_alive, last_will, login, ..v4::Connect::new(client_id) }.write(out);
    }
}

/// Subscribes with QoS 0. On a clean session a higher one adds only the chance of a command coming twice.
pub fn subscribe(out: &mut BytesMut, version: Version, id: u16, filters: &[String], preserve_retain: bool) {
    if version == Version::V5 {
        let filter = |path| v5::Filter { preserve_retain, ..v5::Filter::new(path, QoS::AtMostOnce) };
        let filters = filters.iter().map(filter).collect();
        let _ = v5::Subscribe { pkid: id, filters, properties: None }.write(out);
    } else {
        let filter = |path: &String| v4::SubscribeFilter::new(path.clone(), rumqttc::QoS::AtMostOnce);
        let _ = v4::Subscribe { pkid: id, filters: filters.iter().map(filter).collect() }.write(out);
    }
}

/// At most the size of the packet that `publish` writes.
pub fn publish_size(topic: &str, payload: &[u8]) -> usize {
    10 + topic.len() + payload.len()
}

/// QoS 1. Written here because rumqttc's packet would have to own a copy of topic and payload.
pub fn publish(out: &mut BytesMut, version: Version, id: u16, topic: &str, payload: &[u8], retain: bool) {
    let properties: &[u8] = if version == Version::V5 { &[0] } else { &[] };
    let mut length = 2 + topic.len() + 2 + properties.len() + payload.len();
    out.reserve(5 + length);
    out.put_u8(0x32 | u8::from(retain));
    while length >= 0x80 {
        out.put_u8(length as u8 | 0x80);
        length >>= 7;
    }
    out.put_u8(length as u8);
    out.put_u16(topic.len() as u16);
    out.put_slice(topic.as_bytes());
    out.put_u16(id);
    out.put_slice(properties);
    out.put_slice(payload);
}

/// Cuts a broker's bytes into packets, and holds at most one of `limit` bytes.
pub struct Decoder {
    version: Version,
    limit: usize,
    /// What is still to come of an oversized message.
    skip: usize,
}

impl Decoder {
    pub fn new(version: Version, limit: usize) -> Decoder {
        Decoder { version, limit, skip: 0 }
    }

    /// Takes the next whole packet off the front of `input`.
    pub fn next(&mut self, input: &mut BytesMut) -> Result<Option<Incoming>, Malformed> {
        let skipped = self.skip.min(input.len());
        input.advance(skipped);
        self.skip -= skipped;
        let Some((header, size)) = measure(input)? else { return Ok(None) };
        let kind = input[0];
        if size > self.limit {
            self.skip = size;
            return if kind >> 4 == 3 { Ok(Some(Incoming::Oversized(size))) } else { Err(Malformed) };
        }
        if input.len() < size {
            return Ok(None);
        }
        let reason = |code: Option<&u8>| code.map_or(Reason::SUCCESS, |code| Reason(*code));
        let mut frame = input.split_to(size);
        Ok(Some(match (kind, &frame[header..]) {
            (0x20, [_, code @ 1..=5, ..]) => {
                let code = [0x84, 0x85, 0x88, 0x86, 0x87][usize::from(*code) - 1];
                Incoming::ConnAck(Reason(code), Terms::default())
            }
            (0x20, [_, code @ 0] | [_, code @ 0x80..=0xFF, ..]) => {
                Incoming::ConnAck(Reason(*code), Terms::default())
            }
            (0x40, [high, low, rest @ ..]) => {
                Incoming::PubAck(u16::from_be_bytes([*high, *low]), reason(rest.first()))
            }
            (0x90, [_, _, rest @ ..]) => {
                // The codes follow properties, which have a length of the same form as a packet's.
                let start = match self.version {
                    Version::V5 => measure(&frame[header + 1..])?.ok_or(Malformed)?.1 - 1,
                    Version::V311 => 0,
                };
                Incoming::SubAck(rest.get(start..).ok_or(Malformed)?.iter().copied().map(Reason).collect())
            }
            (0xD0, []) => Incoming::Pong,
            (0xE0, rest) => Incoming::Disconnect(reason(rest.first())),
            (0x20 | 0x30..=0x3F, _) => read(self.version, &mut frame)?,
            _ => return Err(Malformed),
        }))
    }
}

/// The sizes of the fixed header and of the whole packet, once enough has come to tell.
fn measure(bytes: &[u8]) -> Result<Option<(usize, usize)>, Malformed> {
    let mut length = 0;
    for (index, byte) in bytes.iter().skip(1).take(4).enumerate() {
        length |= usize::from(byte & 0x7F) << (7 * index);
        if byte & 0x80 == 0 {
            return Ok(Some((index + 2, index + 2 + length)));
        }
    }
    if bytes.len() > 4 { Err(Malformed) } else { Ok(None) }
}

fn read(version: Version, frame: &mut BytesMut) -> Result<Incoming, Malformed> {
    let message = |topic, payload: &[u8], retained| {
        Ok(Incoming::Message(Message { topic, payload: payload.to_vec(), retained }))
    };
    if version == Version::V311 {
        return match v4::Packet::read(frame, LARGEST) {
            Ok(v4::Packet::Publish(publish)) => message(publish.topic, &publish.payload, publish.retain),
            _ => Err(Malformed),
        };
    }
    match v5::Packet::read(frame, None) {
        Ok(v5::Packet::Publish(publish)) => {
            message(String::from_utf8_lossy(&publish.topic).into_owned(), &publish.payload, publish.retain)
        }
        Ok(v5::Packet::ConnAck(ack)) if ack.code == v5::ConnectReturnCode::Success => {
            let terms = ack.properties.map(|given| Terms {
                in_flight: given.receive_max,
                packet_size: given.max_packet_size,
                keep_alive_s: given.server_keep_alive,
            });
            Ok(Incoming::ConnAck(Reason::SUCCESS, terms.unwrap_or_default()))
        }
        _ => Err(Malformed),
    }
}

#[cfg(test)]
mod tests;
