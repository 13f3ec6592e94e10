//! Packets, `{SS;DD;LL|PORT:data|CCCC}`, and the messages that one or more of them carry.

use std::ops::Range;

use busloom_plugin_api::Framed;

pub const LAST_ADDRESS: u8 = 249;
pub const MASTER: u8 = 0xFA;
pub const HOST: u8 = 0xFB;
pub const DISPLAY: u8 = 0xFC;

pub const DATA_PORT: u32 = 0x64;
pub const COMMAND_PORT: u32 = 0xC8;
/// Where a device complains of a request that it cannot interpret.
pub const INTERFACE_PORT: u32 = 0x3E8;

/// The characters of a packet around its body.
const FRAMING: usize = "{SS;DD;LL||CCCC}".len();
/// No device sends a longer message.
const LONGEST_MESSAGE: usize = 4096;

/// A number as it is written on the wire: hex digits of either case and nothing else.
pub fn hex(digits: &str) -> Option<u32> {
    u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
}

/// The `N` hex numbers at the start of a value with commas.
pub fn numbers<const N: usize>(value: &str) -> Option<[u32; N]> {
    value.split(',').take(N).map(hex).collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn checksum(text: &str) -> u32 {
    text.bytes().map(u32::from).sum()
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub source: u8,
    pub destination: u8,
    body: String,
    /// It ends in `}`, not in `)`.
    last: bool,
}

impl Packet {
    /// The packet that `bytes` begin with, and its length.
    fn parse(bytes: &[u8]) -> Option<(usize, Packet)> {
        let [b'{', _, _, b';', _, _, b';', _, _, b'|', ..] = bytes else { return None };
        let field = |at: usize| u8::try_from(hex(str::from_utf8(&bytes[at..at + 2]).ok()?)?).ok();
        let length = usize::from(field(7)?);
        let text = str::from_utf8(bytes.get(..length)?).ok().filter(|text| text.is_ascii())?;
        let body = text.get(10..length.checked_sub(6)?)?;
        let [.., b'|', _, _, _, _, end @ (b'}' | b')')] = text.as_bytes() else { return None };
        let sound = hex(&text[length - 5..length - 1])? == checksum(&text[1..length - 5]);
        let packet =
            Packet { source: field(1)?, destination: field(4)?, body: body.into(), last: *end == b'}' };
        sound.then_some((length, packet))
    }
}

impl Framed for Packet {
    const LONGEST: usize = 255;

    fn find(bytes: &[u8]) -> Option<(Range<usize>, Packet)> {
        // This is asked after each byte, and nearly always the end is yet to come.
        if !bytes.contains(&b'}') && !bytes.contains(&b')') {
            return None;
        }
        (0..bytes.len())
            .find_map(|at| Packet::parse(&bytes[at..]).map(|(len, packet)| (at..at + len, packet)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub source: u8,
    pub destination: u8,
    pub port: u32,
    pub data: String,
}

impl Message {
    pub fn request(destination: u8, port: u32, data: impl Into<String>) -> Message {
        Message { source: HOST, destination, port, data: data.into() }
    }

    /// As many packets as it takes.
    pub fn encode(&self) -> Vec<u8> {
        let text = format!("{:X}:{}", self.port, self.data);
        let mut bodies = text.as_bytes().chunks(Packet::LONGEST - FRAMING).peekable();
        let mut packets = String::new();
        while let Some(body) = bodies.next() {
            let (length, body) = (body.len() + FRAMING, String::from_utf8_lossy(body));
            let summed = format!("{:02X};{:02X};{length:02X}|{body}|", self.source, self.destination);
            let end = if bodies.peek().is_some() { ')' } else { '}' };
            packets += &format!("{{{summed}{:04X}{end}", checksum(&summed));
        }
        packets.into_bytes()
    }

    /// Each key with its value, which is empty for a key that does not apply at present.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        let fields = self.data.split(';').filter(|field| !field.is_empty());
        fields.map(|field| field.split_once('=').unwrap_or((field, "")))
    }

    pub fn value(&self, key: &str) -> Option<&str> {
        self.fields().find(|(named, _)| *named == key).map(|(_, value)| value)
    }
}

/// Joins packets. Only the first of a message names the port, and the cuts fall anywhere.
#[derive(Default)]
pub struct Assembly(Option<Message>);

impl Assembly {
    /// `junk` is the number of bytes between this packet and the one before.
    pub fn push(&mut self, packet: Packet, junk: usize) -> Option<Message> {
        let Packet { source, destination, body, last } = packet;
        // Packets have no numbers. So much junk may be a damaged one, and joining across it would forge a value.
        let begun = self.0.take().filter(|_| junk < Packet::LONGEST / 2);
        let message = match body.split_once(':').and_then(|(port, data)| Some((hex(port)?, data))) {
            Some((port, data)) => Message { source, destination, port, data: data.into() },
            None => {
                let begun =
                    begun.filter(|begun| (begun.source, begun.destination) == (source, destination))?;
                Message { data: begun.data + &body, ..begun }
            }
        };
        if last {
            return Some(message);
        }
        self.0 = Some(message).filter(|message| message.data.len() < LONGEST_MESSAGE);
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn messages<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<Message> {
        let (mut bytes, mut junk, mut assembly, mut found) = (Vec::new(), 0, Assembly::default(), Vec::new());
        for piece in pieces {
            bytes.extend(piece);
            while let Some(packet) = Packet::take(&mut bytes, &mut junk) {
                found.extend(assembly.push(packet, std::mem::take(&mut junk)));
            }
            assert!(bytes.len() <= Packet::LONGEST);
        }
        found
    }

    fn random_message(rng: &mut fastrand::Rng, fields: Range<usize>) -> Message {
        let fields: Vec<_> = (0..rng.usize(fields)).map(|n| format!("K{n:02}={:08X}", rng.u32(..))).collect();
        Message { source: rng.u8(1..250), destination: HOST, port: DATA_PORT, data: fields.join(";") }
    }

    #[test]
    fn the_documents_examples_encode_and_decode() {
        for (text, source, destination, port, data) in [
            ("{FB;2A;1E|64:TYP;SWV;UDC|06D2}", 251, 42, 100, "TYP;SWV;UDC"),
            ("{2A;FB;29|64:TYP=7D0;SWV=28;UDC=180|092C}", 42, 251, 100, "TYP=7D0;SWV=28;UDC=180"),
            ("{FB;2A;19|C8:THR=10|0514}", 251, 42, 200, "THR=10"),
            ("{2A;FB;15|C8:Ok|043E}", 42, 251, 200, "Ok"),
            ("{2A;FB;15|C8:Ko|043E}", 42, 251, 200, "Ko"),
            ("{2A;FB;13|64:|0371}", 42, 251, 100, ""),
            ("{2A;FB;16|64:FRT|0460}", 42, 251, 100, "FRT"),
            ("{2A;FB;17|3E8:IPN|04A2}", 42, 251, 1000, "IPN"),
            ("{2A;FB;17|3E8:IPR|04A6}", 42, 251, 1000, "IPR"),
        ] {
            let message = Message { source, destination, port, data: data.into() };
            assert_eq!(message.encode(), text.as_bytes());
            assert_eq!(messages([text.as_bytes()]), [message]);
        }
    }

    #[test]
    fn every_captured_message_encodes_to_its_own_packets() {
        let Some(path) = busloom_testkit::shared("protocols/maxcomm/captures.txt") else { return };
        let captures = std::fs::read_to_string(path).unwrap();
        let wire: String = captures.lines().filter_map(|line| line.split('\t').nth(1)).collect();
        let encoded: Vec<u8> = messages([wire.as_bytes()]).iter().flat_map(Message::encode).collect();
        assert_eq!(String::from_utf8(encoded).unwrap(), wire.replace("|0c27}", "|0C27}"));
    }

    #[test]
    fn messages_are_found_amid_noise_however_the_bytes_are_cut() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let sent = [(); 3].map(|()| random_message(&mut rng, 0..60));
            let mut wire = Vec::new();
            for message in &sent {
                wire.extend((0..rng.usize(..300)).map(|_| rng.choice(*b"{};|):0F\xFF\xC3\x00").unwrap()));
                wire.extend(message.encode());
            }
            assert_eq!(messages(wire.chunks(rng.usize(1..400))), sent);
        }
    }

    #[test]
    fn a_damaged_byte_in_any_packet_never_gives_other_data() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let sent = random_message(&mut rng, 1..60);
            let mut wire = sent.encode();
            let at = rng.usize(..wire.len());
            wire[at] ^= 1 << rng.u8(..8);
            // Only the case of a checksum's letter can change without harm.
            assert!(messages([&wire[..]]).iter().all(|found| *found == sent));
        }
    }

    #[test]
    fn lengths_too_short_for_a_packet_are_junk() {
        for length in 0..=16 {
            assert_eq!(messages([format!("{{01;FB;{length:02X}|0000}}|0000}}").as_bytes()]), []);
        }
    }
}
