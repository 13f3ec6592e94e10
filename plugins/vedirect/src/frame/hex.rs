//! HEX frames: a colon, a code, bytes and a check byte in hex digits, and LF.

pub const PING: u8 = 0x1;
pub const PRODUCT_ID: u8 = 0x4;
pub const GET: u8 = 0x7;
pub const SET: u8 = 0x8;
/// The answer to `PRODUCT_ID`.
pub const DONE: u8 = 0x1;
pub const UNKNOWN_COMMAND: u8 = 0x3;
pub const FRAME_ERROR: u8 = 0x4;
/// The answer to `PING`.
pub const PONG: u8 = 0x5;
/// A register's value, sent unasked.
pub const ASYNC: u8 = 0xA;

/// The flags of an answer about a register.
pub const UNKNOWN_ID: u8 = 0x01;
pub const NOT_SUPPORTED: u8 = 0x02;
pub const PARAMETER_ERROR: u8 = 0x04;

pub(super) const MAX_DIGITS: usize = 256;
/// What the code, the payload and the check byte add up to.
const SUM: u8 = 0x55;

#[derive(Clone, Debug, PartialEq)]
pub struct Hex {
    pub code: u8,
    pub payload: Vec<u8>,
}

/// The payload of a get, a set or an unasked frame.
#[derive(Debug, PartialEq)]
pub struct Access<'a> {
    pub id: u16,
    pub flags: u8,
    pub value: &'a [u8],
}

pub(super) fn digit(byte: u8) -> Option<u8> {
    match byte {
        b'0'..=b'9' => Some(byte - b'0'),
        b'A'..=b'F' => Some(byte - b'A' + 10),
        _ => None,
    }
}

impl Hex {
    pub fn new(code: u8, payload: &[u8]) -> Hex {
        Hex { code, payload: payload.into() }
    }

    pub fn about(code: u8, Access { id, flags, value }: Access) -> Hex {
        Hex { code, payload: [&id.to_le_bytes()[..], &[flags], value].concat() }
    }

    pub fn get(id: u16) -> Hex {
        Hex::about(GET, Access { id, flags: 0, value: &[] })
    }

    pub fn set(id: u16, value: &[u8]) -> Hex {
        Hex::about(SET, Access { id, flags: 0, value })
    }

    pub(super) fn decode(digits: &[u8]) -> Option<Hex> {
        let (&code, rest) = digits.split_first()?;
        let (pairs, []) = rest.as_chunks() else { return None };
        let mut hex = Hex { code, payload: pairs.iter().map(|[high, low]| high << 4 | low).collect() };
        let check = hex.payload.pop()?;
        (check == hex.check()).then_some(hex)
    }

    fn check(&self) -> u8 {
        self.payload.iter().fold(SUM.wrapping_sub(self.code), |check, byte| check.wrapping_sub(*byte))
    }

    pub fn encode(&self) -> Vec<u8> {
        let payload: String = self.payload.iter().map(|byte| format!("{byte:02X}")).collect();
        format!(":{:X}{payload}{:02X}\n", self.code, self.check()).into_bytes()
    }

    pub fn access(&self) -> Option<Access<'_>> {
        match (self.code, self.payload.as_slice()) {
            (GET | SET | ASYNC, [low, high, flags, value @ ..]) => {
                Some(Access { id: u16::from_le_bytes([*low, *high]), flags: *flags, value })
            }
            _ => None,
        }
    }

    /// The payload of an answer to `PING` or `PRODUCT_ID`.
    pub fn word(&self) -> Option<u16> {
        Some(u16::from_le_bytes(self.payload.as_slice().try_into().ok()?))
    }

    /// There are no transaction numbers: an answer is known by its code and its register.
    pub fn answers(&self, request: &Hex) -> bool {
        let id = |hex: &Hex| hex.access().map(|access| access.id);
        match request.code {
            PING => self.code == PONG && self.word().is_some(),
            PRODUCT_ID => self.code == DONE && self.word().is_some(),
            code => self.code == code && id(self) == id(request),
        }
    }
}
