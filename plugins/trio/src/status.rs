//! A module's two status items as one mask: 1.1 from bit 0, 1.2 from 8, 1.3 from 16, 2.1 from 24 and
//! 2.2 from 32.

pub const DEACTIVATED: i64 = 4;
pub const DC_OFF: i64 = 8;
pub const SLOW_START: i64 = 14;
pub const TIMED_OUT: i64 = 15;
pub const DUPLICATE_ADDRESS: i64 = 17;
pub const PFC_OFF: i64 = 23;
pub const INVERTER: i64 = 24;
pub const OFF_GRID: i64 = 32;
pub const EMERGENCY_STOP: i64 = 36;

pub const FAULTS: &[(i64, &str)] = &[
    (0, "output_short_circuit"),
    (5, "discharge_abnormal"),
    (9, "module_error"),
    (10, "module_protection"),
    (11, "fan_error"),
    (12, "overtemperature"),
    (13, "dc_overvoltage"),
    (TIMED_OUT, "can_interrupted"),
    (DUPLICATE_ADDRESS, "duplicate_address"),
    (18, "load_sharing"),
    (19, "ac_phase_lost"),
    (20, "ac_asymmetry"),
    (21, "ac_undervoltage"),
    (22, "ac_overvoltage"),
    (33, "ac_overload"),
    (EMERGENCY_STOP, "emergency_stop"),
];

pub const STATES: &[(i64, &str)] = &[
    (DEACTIVATED, "deactivated"),
    (DC_OFF, "dc_off"),
    (SLOW_START, "slow_start"),
    (16, "derating"),
    (PFC_OFF, "pfc_off"),
    (INVERTER, "inverter"),
    (OFF_GRID, "off_grid"),
];

/// The operating mode, by the code that sets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    AcDc = 0xA0,
    OnGrid = 0xA1,
    OffGrid = 0xA2,
}

impl Mode {
    pub const ALL: &[Mode] = &[Mode::AcDc, Mode::OnGrid, Mode::OffGrid];

    pub const fn word(self) -> &'static str {
        match self {
            Mode::AcDc => "ac_dc",
            Mode::OnGrid => "dc_ac_on_grid",
            Mode::OffGrid => "dc_ac_off_grid",
        }
    }

    /// A module reports its DC current as a magnitude. It counts as positive while charging.
    pub fn sign(self) -> f64 {
        if self == Mode::AcDc { 1.0 } else { -1.0 }
    }
}

/// The codes of the DC power levels.
pub const PARALLEL: i32 = 0xA0;
pub const SERIES: i32 = 0xA1;
pub const AUTOMATIC: i32 = 0xA2;

/// The raw values of status 1 and status 2, as far as they are known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status(pub Option<i32>, pub Option<i32>);

impl Status {
    fn mask(self) -> i64 {
        let (first, second) = (i64::from(self.0.unwrap_or(0)), i64::from(self.1.unwrap_or(0)));
        // Phoenix Contact puts status 2.2 in byte 6, Infypower in byte 5. Each leaves the other empty.
        let upper = (second >> 8 | second >> 16) & 0xFF;
        first & 0xFF_FFFF | (second & 0xFF) << 24 | upper << 32
    }

    pub fn bit(self, bit: i64) -> Option<bool> {
        let known = if bit < INVERTER { self.0 } else { self.1 };
        known.map(|_| self.mask() >> bit & 1 == 1)
    }

    pub fn has(self, bit: i64) -> bool {
        self.bit(bit) == Some(true)
    }

    pub fn running(self) -> Option<bool> {
        self.bit(DC_OFF).map(|off| !off)
    }

    pub fn mode(self) -> Option<Mode> {
        Some(match (self.bit(INVERTER)?, self.has(OFF_GRID)) {
            (false, _) => Mode::AcDc,
            (true, false) => Mode::OnGrid,
            (true, true) => Mode::OffGrid,
        })
    }

    /// Infypower's modules state their DC levels in byte 4. A TRIO may leave it 0.
    pub fn levels(self) -> Option<i32> {
        [None, Some(AUTOMATIC), Some(PARALLEL), Some(SERIES)][(self.0? >> 24 & 3) as usize]
    }

    /// "No fault" takes both items to say.
    pub fn faults(self) -> Option<i64> {
        let faults = FAULTS.iter().fold(0, |mask, (bit, _)| mask | 1 << bit) & self.mask();
        (faults != 0 || self.0.and(self.1).is_some()).then_some(faults)
    }

    /// Every bit that is no fault, the undocumented ones included.
    pub fn states(self) -> Option<i64> {
        self.0.map(|_| self.mask() & !self.faults().unwrap_or(0))
    }
}
