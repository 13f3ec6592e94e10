//! Winmon, the requests to one unit: their codes, and the scales in their replies.
//!
//! A unit is in short mode, where a reply is made of triples, or in long mode. Both are read here.

use crate::frame::word;

pub const FIRMWARE_LOW: u8 = 0x05;
pub const FIRMWARE_HIGH: u8 = 0x06;
pub const STATE: u8 = 0x0E;
pub const READ_RAM: u8 = 0x30;
pub const READ_SETTING: u8 = 0x31;
pub const WRITE_SETTING: u8 = 0x33;
pub const WRITE_DATA: u8 = 0x34;
pub const SETTING_INFO: u8 = 0x35;
pub const RAM_INFO: u8 = 0x36;
pub const WRITE_BY_ID: u8 = 0x37;

/// The flags of [`WRITE_BY_ID`]. Without `RAM_ONLY` the EEPROM is written.
pub const A_SETTING: u8 = 1;
pub const RAM_ONLY: u8 = 2;
/// The first firmware revision that knows `RAM_ONLY`.
pub const RAM_ONLY_REVISION: u32 = 412;

/// The codes of replies.
pub mod reply {
    pub const UNKNOWN_COMMAND: u8 = 0x80;
    pub const FIRMWARE_LOW: u8 = 0x82;
    pub const FIRMWARE_HIGH: u8 = 0x83;
    pub const RAM: u8 = 0x85;
    pub const SETTING: u8 = 0x86;
    pub const RAM_WRITTEN: u8 = 0x87;
    pub const SETTING_WRITTEN: u8 = 0x88;
    pub const SETTING_SCALE: u8 = 0x89;
    pub const RAM_SCALE: u8 = 0x8E;
    pub const NO_SUCH_VARIABLE: u8 = 0x90;
    pub const NO_SUCH_SETTING: u8 = 0x91;
    pub const STATE: u8 = 0x94;
    pub const LOCKED: u8 = 0x9B;
}

/// The RAM id of the first assistant's header, and the number of the ESS assistant.
pub const FIRST_ASSISTANT: u8 = 128;
pub const ESS: u16 = 5;

/// The main state in which the sub-state is the charge stage.
pub const CHARGING: u8 = 9;

/// Whether a reply with this code can be the answer to this request.
pub fn answers(request: u8, code: u8) -> bool {
    let codes: &[u8] = match request {
        FIRMWARE_LOW => &[reply::FIRMWARE_LOW],
        FIRMWARE_HIGH => &[reply::FIRMWARE_HIGH],
        STATE => &[reply::STATE],
        READ_RAM => &[reply::RAM, reply::NO_SUCH_VARIABLE],
        READ_SETTING => &[reply::SETTING, reply::NO_SUCH_SETTING],
        SETTING_INFO => &[reply::SETTING_SCALE, reply::SETTING, reply::NO_SUCH_SETTING],
        RAM_INFO => &[reply::RAM_SCALE, reply::NO_SUCH_VARIABLE],
        _ => &[reply::RAM_WRITTEN, reply::SETTING_WRITTEN, reply::NO_SUCH_VARIABLE, reply::NO_SUCH_SETTING],
    };
    codes.contains(&code) || matches!(code, reply::UNKNOWN_COMMAND | reply::LOCKED)
}

/// The words of a reply that has this code; none if it has another.
pub fn words(reply: &[u8], code: u8) -> Vec<u16> {
    let data = reply.strip_prefix(&[code]).unwrap_or_default();
    data.as_chunks().0.iter().map(|word| u16::from_le_bytes(*word)).collect()
}

/// The code of the triple with which the next frame goes on, if this reply in short mode is not whole.
pub fn continuation(reply: &[u8]) -> Option<u8> {
    let (code, count) = match *reply.first()? {
        reply::SETTING_SCALE => (reply::SETTING_SCALE, 5),
        reply::RAM_SCALE => (reply::RAM_SCALE, 2),
        _ => return None,
    };
    let supported = word(reply, 1)? != 0;
    // Too short even for long mode, which has one code and then the words.
    let partial = reply.len() < 1 + 2 * count || (triples(reply, code) == reply.len() / 3 && count > 2);
    let have = triples(reply, code);
    (supported && partial && have < count).then_some(code + have as u8)
}

/// How many triples with rising codes from `code` the reply begins with.
fn triples(reply: &[u8], code: u8) -> usize {
    reply
        .as_chunks::<3>()
        .0
        .iter()
        .zip(code..=u8::MAX)
        .take_while(|(triple, code)| triple[0] == *code)
        .count()
}

/// The `N` words of a description in either mode, unless it says "not supported".
fn description<const N: usize>(reply: &[u8], code: u8) -> Option<[u16; N]> {
    let mut found = words(reply, code);
    if triples(reply, code) >= N {
        found = (0..N).filter_map(|index| word(reply, 3 * index + 1)).collect();
    }
    found.first_chunk().copied().filter(|words: &[u16; N]| words.first() != Some(&0))
}

/// How a unit's RAM variable is to be read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Linear { factor: f64, offset: i16, signed: bool },
    Bit(u16),
}

impl Scale {
    pub fn parse(reply: &[u8]) -> Option<Scale> {
        let [scale, offset] = description(reply, reply::RAM_SCALE)?;
        if offset == 0x8000 {
            return (scale <= 16).then(|| Scale::Bit(scale - 1));
        }
        let factor = match (scale as i16).unsigned_abs() {
            whole @ ..0x4000 => f64::from(whole),
            0x8000 => return None,
            fraction => 1.0 / f64::from(0x8000 - fraction),
        };
        Some(Scale::Linear { factor, offset: offset as i16, signed: (scale as i16) < 0 })
    }

    /// The value of a raw number whose sign has been settled.
    pub fn apply(self, raw: impl Into<f64>) -> f64 {
        match self {
            Scale::Linear { factor, offset, .. } => factor * (raw.into() + f64::from(offset)),
            Scale::Bit(bit) => f64::from(raw.into() as u16 >> bit & 1),
        }
    }

    pub fn read(self, word: u16) -> f64 {
        match self {
            Scale::Linear { signed: true, .. } => self.apply(word as i16),
            _ => self.apply(word),
        }
    }

    /// The decimals that one step of the raw number shows in.
    pub fn decimals(self) -> u32 {
        let Scale::Linear { factor, .. } = self else { return 0 };
        (0..4).find(|decimals| factor * 10f64.powi(*decimals) > 0.999).unwrap_or(4) as u32
    }
}

/// A setting's scale and range. For a word of flags, `maximum` is the mask of the supported ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SettingInfo {
    pub factor: f64,
    pub offset: i16,
    pub minimum: u16,
    pub maximum: u16,
}

impl SettingInfo {
    pub fn parse(reply: &[u8]) -> Option<SettingInfo> {
        let [scale, offset, _default, minimum, maximum] = description(reply, reply::SETTING_SCALE)?;
        let scale = f64::from(scale as i16);
        let factor = if scale > 0.0 { scale } else { -1.0 / scale };
        Some(SettingInfo { factor, offset: offset as i16, minimum, maximum })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAINS_PERIOD: Scale = Scale::Linear { factor: 1.0 / 977.0, offset: 0, signed: false };

    #[test]
    fn a_scale_is_the_same_in_short_long_and_padded_replies() {
        assert_eq!(Scale::parse(&[0x8E, 0x2F, 0x7C, 0x8F, 0, 0]), Some(MAINS_PERIOD));
        assert_eq!(Scale::parse(&[0x8E, 0x2F, 0x7C, 0x8F, 0, 0, 0]), Some(MAINS_PERIOD));
        assert_eq!(Scale::parse(&[0x8E, 0x2F, 0x7C, 0, 0]), Some(MAINS_PERIOD));
    }

    #[test]
    fn every_form_of_not_supported_gives_no_scale() {
        for reply in [&[0x8E][..], &[0x8E, 0, 0], &[0x8E, 0, 0, 0], &[0x80, 1, 0], &[0x8E, 0, 0x80, 0, 0]] {
            assert_eq!((Scale::parse(reply), continuation(reply)), (None, None));
        }
        for reply in [&[0x86][..], &[0x89], &[0x91], &[0x89, 0, 0]] {
            assert_eq!((SettingInfo::parse(reply), continuation(reply)), (None, None));
        }
    }

    #[test]
    fn setting_info_is_the_same_in_both_modes() {
        let short = [0x89, 0x9C, 0xFF, 0x8A, 0, 0, 0x8B, 0xA0, 5, 0x8C, 0xB0, 4, 0x8D, 0x40, 6];
        let long = [0x89, 0x9C, 0xFF, 0, 0, 0xA0, 5, 0xB0, 4, 0x40, 6, 0];
        let expected = SettingInfo { factor: 0.01, offset: 0, minimum: 1200, maximum: 1600 };
        assert_eq!([SettingInfo::parse(&short), SettingInfo::parse(&long)], [Some(expected); 2]);
        assert_eq!([continuation(&short), continuation(&long)], [None; 2]);
        assert_eq!([continuation(&short[..9]), continuation(&short[..12])], [Some(0x8C), Some(0x8D)]);
    }

    #[test]
    fn any_reply_gives_a_finite_scale_or_none() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..20_000 {
            let mut reply = vec![0; random.usize(1..20)];
            reply.fill_with(|| [0, 0x80, 0x8A, 0x8F, random.u8(..)][random.usize(..5)]);
            reply[0] = [0x89, 0x8E][random.usize(..2)];
            assert!(Scale::parse(&reply).is_none_or(|scale| scale.read(random.u16(..)).is_finite()));
            assert!(SettingInfo::parse(&reply).is_none_or(|info| info.factor > 0.0 && info.factor < 4e4));
            assert!(continuation(&reply).is_none_or(|code| (0x8A..=0x8F).contains(&code)));
        }
    }
}
