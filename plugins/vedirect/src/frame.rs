//! The byte stream: TEXT blocks, and the HEX frames between and inside them.

pub mod hex;
#[cfg(test)]
mod tests;
mod text;

pub use hex::Hex;
pub use text::{Block, encode_block};

/// What a byte completed.
#[derive(Debug, PartialEq)]
pub enum Frame {
    Text(Block),
    BadText,
    Hex(Hex),
    BadHex,
}

/// Takes the stream byte by byte, so that it does not matter where it was cut.
#[derive(Default)]
pub struct Decoder {
    text: text::Collector,
    in_hex: bool,
    digits: Vec<u8>,
}

impl Decoder {
    pub fn push(&mut self, byte: u8) -> Option<Frame> {
        if self.in_hex {
            return self.push_hex(byte);
        }
        // A block's checksum byte takes every value, that of the colon too.
        if byte == b':' && !self.text.awaits_checksum() {
            self.in_hex = true;
            return None;
        }
        self.text.push(byte)
    }

    fn push_hex(&mut self, byte: u8) -> Option<Frame> {
        if let Some(digit) = hex::digit(byte).filter(|_| self.digits.len() < hex::MAX_DIGITS) {
            self.digits.push(digit);
            return None;
        }
        let frame = if byte == b'\n' { Hex::decode(&self.digits) } else { None };
        self.digits.clear();
        self.in_hex = byte == b':';
        if byte == b'\r' {
            // The frame lost its end, and this opens the next field.
            self.text.push(byte);
        }
        Some(frame.map_or(Frame::BadHex, Frame::Hex))
    }
}
