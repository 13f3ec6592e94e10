//! Bytes ⇄ frames: a length, a marker, data, and a checksum that makes the sum 0.

/// The marker of the interface's own frames, in which a command letter follows.
pub const COMMAND: u8 = 0xFF;
pub const INFO: u8 = 0x20;
pub const PANEL: u8 = 0x40;
pub const MASTER_LED: u8 = 0x41;

/// Set in the length when the last two counted bytes are the LEDs.
const LEDS_APPENDED: u8 = 0x80;
/// Each marker with the least length of its frames. Any frame may be longer.
const LEAST_LENGTHS: [(u8, usize); 4] = [(COMMAND, 2), (INFO, 15), (PANEL, 4), (MASTER_LED, 12)];

/// A frame that passed its checksum, without any appended LEDs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub marker: u8,
    pub data: Vec<u8>,
}

impl Frame {
    /// What follows the command letter, if the frame has this one.
    pub fn after(&self, letter: u8) -> Option<&[u8]> {
        self.marked(COMMAND)?.strip_prefix(&[letter])
    }

    pub fn marked(&self, marker: u8) -> Option<&[u8]> {
        (self.marker == marker).then_some(&self.data)
    }
}

pub fn encode(marker: u8, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&[data.len() as u8 + 1, marker], data].concat();
    bytes.push(sum(&bytes).wrapping_neg());
    bytes
}

pub fn command(letter: u8, data: &[u8]) -> Vec<u8> {
    encode(COMMAND, &[&[letter], data].concat())
}

/// The little-endian word at `index`.
pub fn word(data: &[u8], index: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*data.get(index..)?.first_chunk()?))
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    Frame(Frame),
    /// A zero between frames, as an interface sends when it gets power.
    Zero,
    /// The start of a run of bytes that belong to no frame.
    Junk,
}

/// Finds the frames in a stream that may be cut or damaged anywhere.
#[derive(Default)]
pub struct Decoder {
    bytes: Vec<u8>,
    in_junk: bool,
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// The next piece, or `None` while the frame at the front lacks its end.
    pub fn next(&mut self) -> Option<Piece> {
        self.scan(true)
    }

    /// The next piece when no more bytes will come, so that a damaged length hides nothing behind it.
    pub fn salvage(&mut self) -> Option<Piece> {
        self.scan(false)
    }

    fn scan(&mut self, more_to_come: bool) -> Option<Piece> {
        let mut start = 0;
        let piece = loop {
            let rest = &self.bytes[start..];
            let Some(&first) = rest.first() else { break None };
            let size = usize::from(first & !LEDS_APPENDED) + 2;
            let length = size.saturating_sub(if first & LEDS_APPENDED == 0 { 2 } else { 4 });
            if may_begin_frame(rest, length) {
                match rest.get(..size) {
                    Some(whole) if sum(whole) == 0 => {
                        (start, self.in_junk) = (start + size, false);
                        let frame = Frame { marker: whole[1], data: whole[2..=length].to_vec() };
                        break Some(Piece::Frame(frame));
                    }
                    None if more_to_come => break None,
                    _ => {}
                }
            }
            start += 1;
            if !self.in_junk {
                self.in_junk = first != 0;
                break Some(if self.in_junk { Piece::Junk } else { Piece::Zero });
            }
        };
        self.bytes.drain(..start);
        piece
    }
}

/// The checksum has only 8 bits, so the first bytes must fit too.
fn may_begin_frame(bytes: &[u8], length: usize) -> bool {
    let fits =
        |&(marker, least): &(u8, usize)| length >= least && bytes.get(1).is_none_or(|it| *it == marker);
    LEAST_LENGTHS.iter().any(fits)
        && !matches!(bytes, [_, COMMAND, letter, ..] if !letter.is_ascii_uppercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(chunks: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<Frame> {
        let mut decoder = Decoder::default();
        let mut pieces = Vec::new();
        for chunk in chunks {
            decoder.push(chunk.as_ref());
            pieces.extend(std::iter::from_fn(|| decoder.next()));
            assert!(decoder.bytes.len() < 130, "no more than one frame is kept");
        }
        pieces.extend(std::iter::from_fn(|| decoder.salvage()));
        pieces.into_iter().filter_map(|it| if let Piece::Frame(it) = it { Some(it) } else { None }).collect()
    }

    fn any_frame(random: &mut fastrand::Rng) -> Frame {
        let (marker, least) = LEAST_LENGTHS[random.usize(..4)];
        let mut data = vec![0; least - 1 + random.usize(..8)];
        random.fill(&mut data);
        data[0] = random.u8(b'A'..=b'Z');
        Frame { marker, data }
    }

    #[test]
    fn requests_match_the_documents_examples() {
        assert_eq!(command(b'A', &[1, 0]), [0x04, 0xFF, 0x41, 0x01, 0x00, 0xBB]);
        assert_eq!(command(b'W', &[0x05, 0, 0]), [0x05, 0xFF, 0x57, 0x05, 0x00, 0x00, 0xA0]);
        assert_eq!(command(b'F', &[0]), [0x03, 0xFF, 0x46, 0x00, 0xB8]);
        assert_eq!(command(b'L', &[]), [0x02, 0xFF, 0x4C, 0xB3]);
        assert_eq!(command(b'S', &[0x03, 0x3B, 0x01, 0x01, 0x80]).last(), Some(&0xE7));
    }

    #[test]
    fn appended_leds_are_stripped() {
        let found = frames([[0x87, 0xFF, 0x58, 0x86, 0x34, 0x81, 0x1F, 0x1F, 0xA9]]);
        assert_eq!(found, [Frame { marker: COMMAND, data: vec![b'X', 0x86, 0x34, 0x81] }]);
    }

    #[test]
    fn any_split_gives_the_same_frames() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let sent: Vec<_> = (0..8).map(|_| any_frame(&mut random)).collect();
            let bytes: Vec<_> = sent.iter().flat_map(|it| encode(it.marker, &it.data)).collect();
            assert_eq!(frames(bytes.chunks(random.usize(1..40))), sent);
        }
    }

    #[test]
    fn a_frame_with_one_damaged_byte_is_dropped_and_the_next_is_found() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..1000 {
            let (damaged, next) = (any_frame(&mut random), any_frame(&mut random));
            let mut bytes = encode(damaged.marker, &damaged.data);
            let index = random.usize(1..bytes.len());
            bytes[index] ^= random.u8(1..);
            assert_eq!(frames([bytes, encode(next.marker, &next.data)]), [next]);
        }
    }

    #[test]
    fn a_damaged_length_hides_no_later_frame() {
        let found = frames([&[0x77, 0xFF, 0x56, 0x28][..], &[0x02, 0xFF, 0x53, 0xAC]]);
        assert_eq!(found, [Frame { marker: COMMAND, data: vec![b'S'] }]);
    }

    #[test]
    fn a_frame_is_found_after_noise() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let mut noise = vec![0; random.usize(..400)];
            random.fill(&mut noise);
            let next = any_frame(&mut random);
            assert_eq!(frames([noise, encode(next.marker, &next.data)]).last(), Some(&next));
        }
    }
}
