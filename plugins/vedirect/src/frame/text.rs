//! TEXT blocks: fields of `CR LF label TAB value`, closed by a checksum field.

use super::Frame;

const LINE: &str = "\r\n";
const LAST_LABEL: &[u8] = b"\r\nChecksum\t";
/// These limits are generous: the maker's own are 9, 33 and 22.
const MAX_LABEL: usize = 16;
const MAX_VALUE: usize = 64;
const MAX_FIELDS: usize = 32;
const MAX_BYTES: usize = MAX_FIELDS * (MAX_LABEL + MAX_VALUE + 3) + LAST_LABEL.len();

/// The fields of a block that passed every check.
#[derive(Debug, PartialEq)]
pub struct Block {
    text: String,
    /// Where each field starts, has its tab and ends.
    spans: Vec<[usize; 3]>,
}

impl Block {
    /// The sum misses swapped bytes, added NULs and errors that cancel, so the form is checked too.
    fn parse(body: &[u8]) -> Option<Block> {
        let mut block =
            Block { text: str::from_utf8(body).ok()?.into(), spans: Vec::with_capacity(MAX_FIELDS) };
        let printable_from = |start: usize| {
            start + body.iter().skip(start).take_while(|byte| (b' '..=b'~').contains(byte)).count()
        };
        let mut end = 0;
        while end < body.len() {
            let start = end + LINE.len();
            let tab = printable_from(start);
            let framed = body[end..].starts_with(LINE.as_bytes()) && body.get(tab) == Some(&b'\t');
            end = printable_from(tab + 1);
            let fits = (1..=MAX_LABEL).contains(&(tab - start)) && end - tab - 1 <= MAX_VALUE;
            if !framed
                || !fits
                || block.spans.len() == MAX_FIELDS
                || block.get(&block.text[start..tab]).is_some()
            {
                return None;
            }
            block.spans.push([start, tab, end]);
        }
        (!block.spans.is_empty()).then_some(block)
    }

    /// Each label with its value.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.spans.iter().map(|&[start, tab, end]| (&self.text[start..tab], &self.text[tab + 1..end]))
    }

    pub fn get(&self, label: &str) -> Option<&str> {
        let bytes = self.text.as_bytes();
        let is_label =
            |&&[start, tab, _]: &&[usize; 3]| bytes[start..tab].eq_ignore_ascii_case(label.as_bytes());
        self.spans.iter().find(is_label).map(|&[_, tab, end]| &self.text[tab + 1..end])
    }

    pub fn number(&self, label: &str) -> Option<i64> {
        Block::integer(self.get(label)?)
    }

    /// A value in decimal or `0x` form. No field is wider than 32 bits, so more is not a reading.
    pub fn integer(value: &str) -> Option<i64> {
        let number = match value.split_at_checked(2) {
            Some(("0x" | "0X", digits)) => u32::from_str_radix(digits, 16).ok()?.into(),
            _ => value.parse().ok()?,
        };
        (i32::MIN.into()..=u32::MAX.into()).contains(&number).then_some(number)
    }
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// The bytes of a block with these fields.
pub fn encode_block(fields: &[(&str, impl AsRef<str>)]) -> Vec<u8> {
    let lines = fields.iter().flat_map(|(label, value)| [LINE, label, "\t", value.as_ref()]);
    let mut bytes = lines.collect::<String>().into_bytes();
    bytes.extend(LAST_LABEL);
    bytes.push(sum(&bytes).wrapping_neg());
    bytes
}

/// Gathers a block from the bytes that belong to no HEX frame.
#[derive(Default)]
pub(super) struct Collector {
    bytes: Vec<u8>,
    too_long: bool,
    awaits_checksum: bool,
}

impl Collector {
    pub fn awaits_checksum(&self) -> bool {
        self.awaits_checksum
    }

    pub fn push(&mut self, byte: u8) -> Option<Frame> {
        if self.awaits_checksum {
            return Some(self.close(byte));
        }
        if self.bytes.len() < LINE.len() && byte != LINE.as_bytes()[self.bytes.len()] {
            // Between blocks only a line's start counts.
            self.bytes.truncate(usize::from(byte == b'\r'));
            return None;
        }
        if self.bytes.len() == MAX_BYTES {
            self.too_long = true;
            self.bytes.drain(..MAX_BYTES - LAST_LABEL.len());
        }
        self.bytes.push(byte);
        self.awaits_checksum = byte == b'\t'
            && self.bytes[self.bytes.len().saturating_sub(LAST_LABEL.len())..]
                .eq_ignore_ascii_case(LAST_LABEL);
        None
    }

    fn close(&mut self, checksum: u8) -> Frame {
        let sound = !self.too_long && sum(&self.bytes).wrapping_add(checksum) == 0;
        let block =
            if sound { Block::parse(&self.bytes[..self.bytes.len() - LAST_LABEL.len()]) } else { None };
        self.bytes.clear();
        (self.too_long, self.awaits_checksum) = (false, false);
        block.map_or(Frame::BadText, Frame::Text)
    }
}
