//! slcan lines, which read the same in both directions.

use busloom_plugin_api::CanFrame;

use crate::hex;

/// By their digit in the command `S`.
pub const BIT_RATES: [u32; 9] =
    [10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000];
const BELL: u8 = 7;
/// An extended frame with eight bytes and a time stamp.
const MAX_LINE: usize = 1 + 8 + 1 + 16 + 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    Frame(CanFrame),
    Open,
    Close,
    BitRate(u32),
    /// An empty line, or the `z` with which some adapters take a frame.
    Accepted,
    Refused,
    /// Another command, a remote frame, or a damaged line.
    Other,
}

impl Message {
    pub fn encode(self) -> Vec<u8> {
        let mut line = match self {
            Message::Frame(frame) => {
                let (letter, width) = if frame.is_extended() { ('T', 8) } else { ('t', 3) };
                let (id, data) = (frame.id(), frame.data());
                format!("{letter}{id:0width$X}{}{}", data.len(), hex::encode(data))
            }
            Message::Open => "O".into(),
            Message::Close => "C".into(),
            Message::BitRate(rate) => match BIT_RATES.iter().position(|known| *known == rate) {
                Some(digit) => format!("S{digit}"),
                None => return Vec::new(),
            },
            Message::Accepted => String::new(),
            Message::Refused => return vec![BELL],
            Message::Other => return Vec::new(),
        };
        line.push('\r');
        line.into_bytes()
    }

    fn parse(line: &[u8]) -> Option<Message> {
        Some(match line {
            b"" | b"z" | b"Z" => Message::Accepted,
            b"O" => Message::Open,
            b"C" => Message::Close,
            [b'S', digit] => Message::BitRate(*BIT_RATES.get(usize::from(digit.checked_sub(b'0')?))?),
            [letter @ (b't' | b'T'), rest @ ..] => {
                let extended = *letter == b'T';
                let (id, rest) = rest.split_at_checked(if extended { 8 } else { 3 })?;
                let (length, rest) = rest.split_at_checked(1)?;
                let (data, stamp) = rest.split_at_checked(2 * hex::number(length)? as usize)?;
                let whole = stamp.is_empty() || stamp.len() == 4 && hex::number(stamp).is_some();
                Message::Frame(
                    CanFrame::new(hex::number(id)?, extended, &hex::decode(data)?).filter(|_| whole)?,
                )
            }
            _ => return None,
        })
    }
}

/// Takes bytes in any pieces.
#[derive(Debug, Default)]
pub struct Decoder {
    line: Vec<u8>,
}

impl Decoder {
    pub fn push(&mut self, byte: u8) -> Option<Message> {
        match byte {
            BELL => return Some(Message::Refused),
            b'\r' => {
                let message = Message::parse(&self.line).unwrap_or(Message::Other);
                self.line.clear();
                return Some(message);
            }
            b'\n' => {}
            // One byte past the limit is kept, so that the line cannot pass for a frame.
            _ if self.line.len() > MAX_LINE => {}
            _ => self.line.push(byte),
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> Vec<Message> {
        let mut decoder = Decoder::default();
        bytes.iter().filter_map(|byte| decoder.push(*byte)).collect()
    }

    #[test]
    fn frames_and_commands_have_their_lawicel_form() {
        let frame = |id, extended, data: &[u8]| Message::Frame(CanFrame::new(id, extended, data).unwrap());
        for (line, message) in [
            ("t1230\r", frame(0x123, false, &[])),
            ("t4563112233\r", frame(0x456, false, &[0x11, 0x22, 0x33])),
            ("T12ABCDEF2AA55\r", frame(0x12AB_CDEF, true, &[0xAA, 0x55])),
            ("S4\r", Message::BitRate(125_000)),
            ("\x07", Message::Refused),
        ] {
            assert_eq!(decode(line.as_bytes()), [message]);
            assert_eq!(message.encode(), line.as_bytes());
        }
        assert_eq!(decode(b"t1231aaEA5F\r\n"), [frame(0x123, false, &[0xAA])]);
    }

    #[test]
    fn damaged_line_is_no_frame() {
        let long = format!("T000000018{}\r", "0".repeat(100));
        for line in
            ["t12\r", "t8000\r", "t1232AA\r", "t1231AAB\r", "t+231AA\r", "T200000000\r", "r1230\r", &long]
        {
            assert_eq!(decode(line.as_bytes()), [Message::Other], "{line}");
        }
    }

    #[test]
    fn frame_is_found_after_any_noise() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..5000 {
            let extended = random.bool();
            let id = random.u32(..1 << if extended { 29 } else { 11 });
            let data: Vec<u8> = (0..random.usize(..=8)).map(|_| random.u8(..)).collect();
            let frame = Message::Frame(CanFrame::new(id, extended, &data).unwrap());
            let noise = (0..random.usize(..60)).map(|_| *random.choice(b"tTS0189AFz\r\x07\xff").unwrap());
            let bytes: Vec<u8> = noise.chain(*b"\r").chain(frame.encode()).collect();
            assert_eq!(decode(&bytes).last(), Some(&frame));
        }
    }
}
