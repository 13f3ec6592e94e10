//! Bytes and numbers as hexadecimal digits.

use std::fmt::Write;

pub fn encode(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(2 * bytes.len()), |mut digits, byte| {
        let _ = write!(digits, "{byte:02X}");
        digits
    })
}

pub fn decode(digits: &[u8]) -> Option<Vec<u8>> {
    digits.chunks(2).map(|pair| u8::try_from(number(pair.get(..2)?)?).ok()).collect()
}

/// Unlike `from_str_radix`, it takes no sign.
pub fn number(digits: &[u8]) -> Option<u32> {
    let add = |number: u32, digit: &u8| Some(number.checked_mul(16)? + char::from(*digit).to_digit(16)?);
    digits.iter().try_fold(0, add).filter(|_| !digits.is_empty())
}
