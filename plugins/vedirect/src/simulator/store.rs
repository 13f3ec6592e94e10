//! A simulated device's registers.

use std::ops::RangeInclusive;

use crate::frame::hex::{NOT_SUPPORTED, PARAMETER_ERROR, UNKNOWN_ID};

pub struct Cell {
    id: u16,
    width: usize,
    value: i64,
    accepts: Option<RangeInclusive<i64>>,
}

pub fn fixed(id: u16, width: usize, value: i64) -> Cell {
    Cell { id, width, value, accepts: None }
}

pub fn writable(id: u16, width: usize, value: i64, accepts: RangeInclusive<i64>) -> Cell {
    Cell { id, width, value, accepts: Some(accepts) }
}

pub struct Store(pub Vec<Cell>);

impl Store {
    fn cell(&self, id: u16) -> Option<&Cell> {
        self.0.iter().find(|cell| cell.id == id)
    }

    pub fn get(&self, id: u16) -> i64 {
        self.cell(id).map_or(0, |cell| cell.value)
    }

    pub fn bytes(&self, id: u16) -> Option<Vec<u8>> {
        self.cell(id).map(|cell| cell.value.to_le_bytes()[..cell.width].into())
    }

    /// A change that the device makes itself.
    pub fn put(&mut self, id: u16, value: i64) {
        self.0.iter_mut().filter(|cell| cell.id == id).for_each(|cell| cell.value = value);
    }

    /// A write from the wire. Gives the answer's flags.
    pub fn write(&mut self, id: u16, bytes: &[u8]) -> u8 {
        let Some(cell) = self.cell(id) else { return UNKNOWN_ID };
        let Some(accepts) = &cell.accepts else { return NOT_SUPPORTED };
        let value = bytes.iter().take(cell.width).rev().fold(0, |value, byte| value << 8 | i64::from(*byte));
        if bytes.len() != cell.width || !accepts.contains(&value) {
            return PARAMETER_ERROR;
        }
        self.put(id, value);
        0
    }
}
