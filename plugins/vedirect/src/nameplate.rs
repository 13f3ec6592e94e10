//! Who a device says that it is.

use std::fmt;

use crate::frame::Block;
use crate::products::{Family, Product};

/// A firmware version, in the digits that the maker prints.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Firmware {
    /// 0x159 is 1.59.
    pub version: u16,
    stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Release,
    Candidate(char),
    Beta(u8),
}

impl Firmware {
    /// `FW`: `159`, `0308`, or `C208` for a release candidate.
    fn from_short(text: &str) -> Option<Firmware> {
        let letter = text.chars().next().filter(char::is_ascii_alphabetic);
        let version = u16::from_str_radix(&text[usize::from(letter.is_some())..], 16).ok()?;
        Some(Firmware { version, stage: letter.map_or(Stage::Release, Stage::Candidate) })
    }

    /// `FWE`: the version, then FF or the number of a beta.
    fn from_long(text: &str) -> Option<Firmware> {
        let [beta, minor, major, _] = u32::from_str_radix(text, 16).ok()?.to_le_bytes();
        Some(Firmware::from_parts(major, minor, beta))
    }

    pub fn from_parts(major: u8, minor: u8, beta: u8) -> Firmware {
        let stage = if beta == 0xFF { Stage::Release } else { Stage::Beta(beta) };
        Firmware { version: u16::from_be_bytes([major, minor]), stage }
    }

    /// The answer to a ping, unless the version is too long for it.
    pub fn from_pong(word: u16) -> Option<Firmware> {
        let version = word & 0xFFF;
        (version != 0xFFF).then_some(Firmware { version, stage: Stage::Release })
    }
}

impl fmt::Display for Firmware {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:X}.{:02X}", self.version >> 8, self.version & 0xFF)?;
        match self.stage {
            Stage::Release => Ok(()),
            Stage::Candidate(letter) => write!(f, "-rc-{letter}"),
            Stage::Beta(number) => write!(f, "-beta-{number:02X}"),
        }
    }
}

/// Each part is empty until the device has stated it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Nameplate {
    pub id: Option<u16>,
    pub serial: String,
    pub firmware: Option<Firmware>,
    /// The name that the device gives itself, which serves where the id is missing or unlisted.
    pub own_name: String,
}

impl Nameplate {
    /// `None` for a block that names nobody, such as the second of an update.
    pub fn of(block: &Block) -> Option<Nameplate> {
        let known = |label| block.get(label).filter(|value| *value != "---");
        let (id, monitor) = (block.number("PID").and_then(|id| id.try_into().ok()), known("BMV"));
        (id.is_some() || monitor.is_some()).then(|| Nameplate {
            id,
            serial: known("SER#").unwrap_or_default().into(),
            firmware: known("FWE")
                .and_then(Firmware::from_long)
                .or_else(|| Firmware::from_short(known("FW")?)),
            own_name: match monitor {
                Some(model) if model.starts_with(|first: char| first.is_ascii_digit()) => {
                    ["BMV-", model].concat()
                }
                other => other.unwrap_or_default().into(),
            },
        })
    }

    pub fn product(&self) -> Option<Product> {
        Product::find(self.id?)
    }

    pub fn family(&self) -> Option<Family> {
        self.product().map(|product| product.family)
    }

    pub fn model(&self) -> String {
        match (self.product(), self.id) {
            (Some(product), _) => product.name(),
            (None, Some(id)) if self.own_name.is_empty() => format!("Product 0x{id:04X}"),
            (None, _) => self.own_name.clone(),
        }
    }

    /// Whether it is an MPPT whose firmware is older than `version`, or not known.
    pub fn is_mppt_before(&self, version: u16) -> bool {
        self.family() == Some(Family::Mppt) && self.firmware.is_none_or(|firmware| firmware.version < version)
    }
}
