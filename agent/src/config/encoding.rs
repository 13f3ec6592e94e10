//! From a file's bytes to text, however an editor saved it.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

pub const MAX_BYTES: usize = 1 << 20;

/// Windows-1252's bytes 0x80 to 0x9F. All its others are Unicode's first code points.
const WINDOWS_1252: &str = "€\u{FFFD}‚ƒ„…†‡ˆ‰Š‹Œ\u{FFFD}Ž\u{FFFD}\u{FFFD}‘’“”•–—˜™š›œ\u{FFFD}žŸ";

#[derive(Debug, Default, PartialEq)]
pub struct Decoded {
    /// Its lines end in `\n` alone.
    pub text: String,
    /// The first line that was not Unicode, and was taken for Windows-1252.
    pub guessed_line: Option<usize>,
}

/// The error is the cause and the cure, without the file's name.
pub fn read(path: &Path) -> Result<Decoded, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.map_err(|error| match error.kind() {
        ErrorKind::NotFound => "there is no such file".to_owned(),
        ErrorKind::PermissionDenied => "permission denied. Use sudo, or let this user read it".to_owned(),
        ErrorKind::IsADirectory => "it is a directory".to_owned(),
        _ => error.to_string(),
    })?;
    decode(&bytes)
}

pub fn decode(bytes: &[u8]) -> Result<Decoded, String> {
    if bytes.len() > MAX_BYTES {
        return Err("it is larger than the limit of 1 MiB".into());
    }
    // TOML begins with an ASCII character, so a zero beside it betrays UTF-16 that has no mark.
    let (text, guessed_line) = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => (utf16(bytes, u16::from_le_bytes)?, None),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => (utf16(bytes, u16::from_be_bytes)?, None),
        _ => utf8_or_windows_1252(bytes),
    };
    if text.contains('\0') {
        return Err("it is not text. Save it as UTF-8".into());
    }
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    Ok(Decoded { text, guessed_line })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| rest.is_empty()).ok_or_else(|| "its UTF-16 is damaged. Save it as UTF-8".into())
}

/// Decides byte by byte, since a file that two editors have touched can hold both.
fn utf8_or_windows_1252(bytes: &[u8]) -> (String, Option<usize>) {
    let mut text = String::with_capacity(bytes.len());
    let mut guessed_line = None;
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        for &byte in chunk.invalid() {
            guessed_line.get_or_insert_with(|| text.matches('\n').count() + 1);
            let special = WINDOWS_1252.chars().nth(usize::from(byte).wrapping_sub(0x80));
            text.push(special.unwrap_or(char::from(byte)));
        }
    }
    (text, guessed_line)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "# a\nname = \"Küche – 5 €\"\n";

    #[test]
    fn every_unicode_form_and_line_end_gives_the_same_text() {
        for mark in ["", "\u{FEFF}"] {
            for end in ["\n", "\r\n", "\r"] {
                let saved = format!("{mark}{}", TEXT.replace('\n', end));
                let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, saved.into_bytes()] {
                    assert_eq!(decode(&bytes), Ok(Decoded { text: TEXT.into(), guessed_line: None }));
                }
            }
        }
    }

    #[test]
    fn windows_1252_is_read_and_the_guess_is_noted() {
        let decoded = decode(b"# a\r\nname = \"K\xFCche \x96 5 \x80\"\r\n");
        assert_eq!(decoded, Ok(Decoded { text: TEXT.into(), guessed_line: Some(2) }));
    }

    #[test]
    fn binary_and_oversized_files_are_refused() {
        assert!(decode(b"\x7FELF\x02\x01\x01\0\0").unwrap_err().contains("not text"));
        assert!(decode(&vec![b'#'; MAX_BYTES]).is_ok());
        assert!(decode(&vec![b'#'; MAX_BYTES + 1]).unwrap_err().contains("1 MiB"));
    }
}
