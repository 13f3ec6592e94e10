//! Requests, `address function register value crc`, and answers, `address function length device data crc`.

use std::ops::Range;

use busloom_plugin_api::Framed;

pub const LAST_ADDRESS: u8 = 254;
/// Any device answers it, under its own address.
pub const BROADCAST: u8 = 255;

/// The type byte and the serial number, with which the data of every answer begins.
const DEVICE_NUMBER: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Identify = 0x11,
    Running = 0x12,
    Settings = 0x16,
    Write = 0x18,
    FactoryReset = 0x1F,
    /// The answer to anything that the device cannot do. It gives no reason.
    Error = 0xFF,
}

impl Function {
    fn from_code(code: u8) -> Option<Function> {
        use Function::*;
        [Identify, Running, Settings, Write, FactoryReset, Error]
            .into_iter()
            .find(|known| *known as u8 == code)
    }

    /// The first register and the count that the document gives for it. A device ignores any others.
    pub const fn block(self) -> [u16; 2] {
        match self {
            Function::Identify => [0x1060, 2],
            Function::Running => [0x1000, 36],
            Function::Settings => [0x1024, 39],
            Function::FactoryReset => [0x1024, 0x7B],
            Function::Error => [0x1000, 0xFF],
            Function::Write => [0, 0],
        }
    }
}

/// CRC-16/MODBUS. Over a whole frame it is 0.
fn crc(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0xFFFF, |crc, byte| {
        (0..8).fold(crc ^ u16::from(*byte), |crc, _| if crc & 1 == 1 { crc >> 1 ^ 0xA001 } else { crc >> 1 })
    })
}

fn seal(mut bytes: Vec<u8>, words: &[u16]) -> Vec<u8> {
    bytes.extend(words.iter().flat_map(|word| word.to_be_bytes()));
    bytes.extend(crc(&bytes).to_le_bytes());
    bytes
}

fn words(bytes: &[u8]) -> Vec<u16> {
    bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect()
}

/// The first place at which `parse` finds a frame, which it gives with its length.
fn scan<F>(bytes: &[u8], parse: fn(&[u8]) -> Option<(usize, F)>) -> Option<(Range<usize>, F)> {
    (0..bytes.len()).find_map(|at| parse(&bytes[at..]).map(|(length, frame)| (at..at + length, frame)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    pub address: u8,
    pub function: Function,
    /// A register, with a count or a value.
    pub words: [u16; 2],
}

impl Request {
    pub fn block(address: u8, function: Function) -> Request {
        Request { address, function, words: function.block() }
    }

    pub fn write(address: u8, register: u16, value: u16) -> Request {
        Request { address, function: Function::Write, words: [register, value] }
    }

    pub fn encode(self) -> Vec<u8> {
        seal(vec![self.address, self.function as u8], &self.words)
    }

    fn parse(bytes: &[u8]) -> Option<(usize, Request)> {
        let frame = bytes.get(..Request::LONGEST)?;
        let function = Function::from_code(frame[1]).filter(|_| crc(frame) == 0)?;
        Some((
            frame.len(),
            Request { address: frame[0], function, words: words(&frame[2..6]).try_into().ok()? },
        ))
    }
}

impl Framed for Request {
    const LONGEST: usize = 8;

    fn find(bytes: &[u8]) -> Option<(Range<usize>, Request)> {
        scan(bytes, Request::parse)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    pub address: u8,
    pub function: Function,
    pub device_type: u8,
    /// 24 bits.
    pub serial: u32,
    pub words: Vec<u16>,
}

impl Answer {
    pub fn encode(&self) -> Vec<u8> {
        let length = (DEVICE_NUMBER + 2 * self.words.len()) as u8;
        let [_, high, middle, low] = self.serial.to_be_bytes();
        seal(
            vec![self.address, self.function as u8, length, self.device_type, high, middle, low],
            &self.words,
        )
    }

    /// A register of a block, which may be shorter or longer than the document says.
    pub fn register(&self, register: u16) -> Option<u16> {
        let [first, count] = self.function.block();
        self.words.get(usize::from(register.checked_sub(first).filter(|place| *place < count)?)).copied()
    }

    fn parse(bytes: &[u8]) -> Option<(usize, Answer)> {
        let [address @ 1..=LAST_ADDRESS, function, length, device_type, high, middle, low, ..] = *bytes
        else {
            return None;
        };
        let function = Function::from_code(function).filter(|_| length.is_multiple_of(2))?;
        let frame = bytes.get(..usize::from(length) + 5).filter(|frame| crc(frame) == 0)?;
        let words = words(frame.get(3 + DEVICE_NUMBER..frame.len() - 2)?);
        let serial = u32::from_be_bytes([0, high, middle, low]);
        Some((frame.len(), Answer { address, function, device_type, serial, words }))
    }
}

impl Framed for Answer {
    const LONGEST: usize = 260;

    fn find(bytes: &[u8]) -> Option<(Range<usize>, Answer)> {
        scan(bytes, Answer::parse)
    }
}

#[cfg(test)]
mod tests {
    use busloom_testkit::hex;

    use super::Function::*;
    use super::*;

    fn answers(wire: &[u8], piece: usize) -> Vec<Answer> {
        let (mut arrived, mut found) = (Vec::new(), Vec::new());
        for piece in wire.chunks(piece) {
            arrived.extend(piece);
            found.extend(std::iter::from_fn(|| Answer::take(&mut arrived, &mut 0)));
            assert!(arrived.len() <= Answer::LONGEST);
        }
        found
    }

    fn random_answer(rng: &mut fastrand::Rng) -> Answer {
        let words = (0..rng.usize(..50)).map(|_| rng.u16(..)).collect();
        Answer {
            address: rng.u8(1..255),
            function: Running,
            device_type: 0x11,
            serial: rng.u32(..1 << 24),
            words,
        }
    }

    #[test]
    fn requests_are_those_of_the_document() {
        for (request, digits) in [
            (Request::block(BROADCAST, Identify), "FF 11 10 60 00 02 6D 08"),
            (Request::block(6, Running), "06 12 10 00 00 24 BC A5"),
            (Request::block(6, Settings), "06 16 10 24 00 27 4D 6F"),
            (Request::write(6, 0x102A, 2364), "06 18 10 2A 09 3C 03 36"),
            (Request::block(6, FactoryReset), "06 1F 10 24 00 7B 91 57"),
        ] {
            assert_eq!(request.encode(), hex(digits));
            assert_eq!(Request::find(&hex(digits)), Some((0..8, request)));
        }
    }

    #[test]
    fn the_corrected_answers_of_the_document_decode() {
        for (digits, address, function, device_type, serial, words) in [
            ("06 11 08 31 00 00 67 31 00 00 67 97 FA", 6, Identify, 0x31, 103, [0x3100, 103]),
            ("09 11 08 22 00 00 6B 22 00 00 6B F2 77", 9, Identify, 0x22, 107, [0x2200, 107]),
            ("06 18 08 31 00 00 67 10 2A 09 3C 2B 8A", 6, Write, 0x31, 103, [0x102A, 2364]),
            ("06 1F 08 31 00 00 67 10 24 00 7B BD F1", 6, FactoryReset, 0x31, 103, [0x1024, 0x7B]),
            ("06 FF 08 31 00 00 67 10 00 00 FF F9 CF", 6, Error, 0x31, 103, [0x1000, 0xFF]),
        ] {
            let answer = Answer { address, function, device_type, serial, words: words.into() };
            assert_eq!(answer.encode(), hex(digits));
            assert_eq!(answers(&hex(digits), 1), [answer]);
        }
    }

    #[test]
    fn the_misprinted_answers_of_the_document_fail_their_check() {
        for digits in [
            "06 11 08 31 00 00 67 31 00 00 67 93 3A",
            "06 18 08 31 00 00 67 10 2A 09 3C 2A 86",
            "06 FF 08 31 00 00 67 10 00 00 FF F8 C3",
        ] {
            assert_eq!(answers(&hex(digits), 1), []);
        }
    }

    #[test]
    fn every_captured_frame_encodes_to_its_own_bytes() {
        let Some(path) = busloom_testkit::shared("protocols/jnge/captures.txt") else { return };
        for line in std::fs::read_to_string(path).unwrap().lines().filter(|line| !line.starts_with('#')) {
            let frame = hex(line.split('\t').nth(1).unwrap());
            let encoded = match line.starts_with('>') {
                true => Request::find(&frame).unwrap().1.encode(),
                false => Answer::find(&frame).unwrap().1.encode(),
            };
            assert_eq!(encoded, frame);
        }
    }

    #[test]
    fn answers_are_found_amid_noise_however_the_bytes_are_cut() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let sent = [(); 3].map(|()| random_answer(&mut rng));
            let mut wire = Vec::new();
            for answer in &sent {
                wire.extend((0..rng.usize(..300)).map(|_| if rng.bool() { 0xFF } else { rng.u8(..) }));
                wire.extend(answer.encode());
            }
            assert_eq!(answers(&wire, rng.usize(20..400)), sent);
        }
    }

    #[test]
    fn a_damaged_byte_never_gives_an_answer() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let mut wire = random_answer(&mut rng).encode();
            let at = rng.usize(..wire.len());
            wire[at] ^= rng.u8(1..);
            assert_eq!(answers(&wire, wire.len()), []);
        }
    }

    #[test]
    fn a_good_crc_around_less_than_a_device_number_is_junk() {
        for short in [seal(vec![6, 0x12, 0], &[]), seal(vec![6, 0x12, 2], &[0x1100])] {
            assert_eq!(answers(&[short, vec![0; 4]].concat(), 1), []);
        }
    }
}
