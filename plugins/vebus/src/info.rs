//! The frames that describe the interface or the whole system, with their values still raw.

use crate::frame::{self, Frame, word};

/// The arguments of 'F', besides the phases 1 to 4. Higher ones restart the units or stop them.
pub const DC_FRAME: u8 = 0;
pub const MASTER_LED_FRAME: u8 = 5;

/// The switch states of the 'S' command, which are also the codes of `mode`.
pub const CHARGER_ONLY: u8 = 1;
pub const INVERTER_ONLY: u8 = 2;
pub const ON: u8 = 3;
pub const OFF: u8 = 4;

/// The flags of the 'S' command.
pub const KEEP_PANEL_STATE: u8 = 0x10;
pub const FORWARD_PANEL_FRAMES: u8 = 0x40;
pub const LIMIT_IN_DECIAMPS: u8 = 0x80;

/// The flags of the 'H' command.
pub const PANEL_DETECT: u8 = 1;
pub const STANDBY: u8 = 2;

/// A current limit from here on means "none".
const NO_LIMIT: u16 = 0x8000;

/// The interface's firmware, and the address that it has been given.
#[derive(Clone, Copy, Debug)]
pub struct Version {
    pub number: u32,
    pub mode: u8,
}

impl Version {
    pub const NO_ADDRESS: u8 = b'B';
    pub const NINE_BIT: u8 = b'W';

    pub fn parse(frame: &Frame) -> Option<Version> {
        let (number, rest) = frame.after(b'V')?.split_first_chunk()?;
        Some(Version { number: u32::from_le_bytes(*number), mode: *rest.first()? })
    }

    pub fn is_mk3(self) -> bool {
        self.number / 10_000 == 117
    }
}

pub struct Dc {
    pub voltage: u16,
    pub to_inverter: u32,
    pub from_charger: u32,
    pub period: u8,
}

impl Dc {
    pub fn parse(frame: &Frame) -> Option<Dc> {
        let d: &[u8; 14] = frame.marked(frame::INFO)?.first_chunk()?;
        (d[4] == 0x0C).then_some(Dc {
            voltage: word(d, 5)?,
            to_inverter: u32::from_le_bytes([d[7], d[8], d[9], 0]),
            from_charger: u32::from_le_bytes([d[10], d[11], d[12], 0]),
            period: d[13],
        })
    }
}

/// One side of an AC phase. The current is one unit's: times `factor` it is the phase's.
pub struct AcSide {
    pub voltage: u16,
    pub current: u16,
    pub factor: u8,
}

pub struct Ac {
    pub phase: u8,
    /// What the system says of itself in the frame of L1; for another phase, that phase.
    pub phases: u8,
    pub input: AcSide,
    pub output: AcSide,
    pub period: u8,
}

impl Ac {
    pub fn parse(frame: &Frame) -> Option<Ac> {
        let d: &[u8; 14] = frame.marked(frame::INFO)?.first_chunk()?;
        let (phase, phases) = match d[4] {
            code @ 5..=7 => (9 - code, 9 - code),
            code @ 8..=11 => (1, code - 7),
            _ => return None,
        };
        // Some inverters give a factor of 0 for 1.
        let side = |at, factor: u8| {
            Some(AcSide { voltage: word(d, at)?, current: word(d, at + 2)?, factor: factor.max(1) })
        };
        Some(Ac { phase, phases, input: side(5, d[0])?, output: side(9, d[1])?, period: d[13] })
    }
}

#[derive(Clone, Copy)]
pub struct Leds {
    pub steady: u8,
    pub blinking: u8,
}

impl Leds {
    /// Overload, low battery and temperature.
    pub const TROUBLE: u8 = 0xE0;

    /// `None` where the interface says that it does not know them.
    pub fn new(on: u8, blink: u8) -> Option<Leds> {
        ((on, blink) != (0x1F, 0x1F)).then_some(Leds { steady: on & !blink, blinking: blink })
    }
}

/// The input current limits, in tenths of an ampere, and the switches.
#[derive(Clone, Copy, Debug)]
pub struct MasterLed {
    /// Counted from 0.
    pub last_input: u8,
    pub overridable: bool,
    pub panel_detected: bool,
    pub minimum: u16,
    pub maximum: u16,
    pub limit: Option<u16>,
    pub switches: Option<Switches>,
}

impl MasterLed {
    pub fn parse(frame: &Frame) -> Option<MasterLed> {
        let d = frame.marked(frame::MASTER_LED)?;
        let input = *d.get(4)?;
        Some(MasterLed {
            last_input: input & 3,
            overridable: input & 0x04 != 0,
            panel_detected: input & 0x80 != 0,
            minimum: word(d, 5)?,
            maximum: word(d, 7)?,
            limit: Some(word(d, 9)?).filter(|limit| *limit < NO_LIMIT),
            // The register's place is known at these two lengths only.
            switches: d.last().filter(|_| matches!(d.len(), 12 | 14)).copied().map(Switches),
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Switches(u8);

impl Switches {
    const BY_CHARGE_AND_INVERT: [u8; 4] = [OFF, CHARGER_ONLY, INVERTER_ONLY, ON];

    pub fn remote(self) -> u8 {
        Self::BY_CHARGE_AND_INVERT[usize::from(self.0 & 3)]
    }

    pub fn in_effect(self) -> u8 {
        Self::BY_CHARGE_AND_INVERT[usize::from(self.0 >> 4 & 3)]
    }

    pub fn front(self) -> Option<u8> {
        [Some(OFF), Some(ON), Some(CHARGER_ONLY), None][usize::from(self.0 >> 2 & 3)]
    }

    pub fn terminal(self) -> bool {
        self.0 & 0x40 != 0
    }

    pub fn generator(self) -> bool {
        self.0 & 0x80 != 0
    }
}

/// What a remote panel on the bus asks for.
#[derive(Clone, Copy)]
pub struct Panel {
    pub switch: u8,
    /// In amperes; `None` where the panel gives no figure.
    pub limit: Option<f64>,
    pub generator: Option<bool>,
}

impl Panel {
    pub fn parse(frame: &Frame) -> Option<Panel> {
        let &[switches, pot, scale] = frame.marked(frame::PANEL)?.first_chunk()?;
        Some(if switches & 0x08 == 0 {
            let limit = (2..255).contains(&scale).then(|| f64::from(pot) * f64::from(scale) / 256.0);
            Panel { switch: switches & 7, limit, generator: None }
        } else {
            let limit = u16::from_le_bytes([pot, scale]);
            let limit = (limit < NO_LIMIT).then(|| amperes(limit));
            Panel { switch: (switches & 3) + 1, limit, generator: Some(switches & 4 != 0) }
        })
    }
}

pub fn amperes(deciamps: u16) -> f64 {
    f64::from(deciamps) / 10.0
}
