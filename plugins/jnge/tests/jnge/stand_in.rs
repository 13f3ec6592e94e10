//! An inverter at address 6 that shares no code with the plugin.

use std::cell::RefCell;
use std::rc::Rc;

use busloom_plugin_api::testing::{Bench, Handle};
pub use busloom_testkit::{hex, seconds};

/// An answer of the device no. 103.
pub fn frame(address: u8, function: u8, device_type: u8, registers: &[u16]) -> Vec<u8> {
    let mut frame = vec![address, function, 4 + 2 * registers.len() as u8, device_type, 0, 0, 103];
    frame.extend(registers.iter().flat_map(|register| register.to_be_bytes()));
    let mut crc = 0xFFFF_u16;
    for bit in frame.iter().flat_map(|byte| (0..8).map(move |place| u16::from(byte >> place))) {
        crc = (crc >> 1) ^ (((crc ^ bit) & 1) * 0xA001);
    }
    [frame, crc.to_le_bytes().into()].concat()
}

/// The writes and factory resets that were sent, without their checksums.
pub fn writes(bench: &Bench) -> Vec<Vec<u8>> {
    bench.sent().into_iter().filter(|sent| sent[1] >= 0x18).map(|sent| sent[..6].to_vec()).collect()
}

/// What it does with a write.
#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    Obeys,
    OnlyAcknowledges,
    OnlyStores,
    SendsError,
    FallsSilent,
}

pub struct State {
    /// From 0x1000 on.
    registers: [u16; 75],
    pub device_type: u8,
    pub silent: bool,
    pub manner: Manner,
}

#[derive(Clone)]
pub struct StandIn(pub Rc<RefCell<State>>);

impl StandIn {
    pub fn new(registers: &[(usize, u16)]) -> StandIn {
        let state = State { registers: [0; 75], device_type: 0x31, silent: false, manner: Manner::Obeys };
        let device = StandIn(Rc::new(RefCell::new(state)));
        let usual =
            [(0x1006, 254), (0x1031, 6), (0x1033, 1750), (0x1035, 2550), (0x1037, 262), (0x1038, 230)];
        usual.iter().chain(registers).for_each(|(register, value)| device.set(*register, *value));
        device
    }

    pub fn set(&self, register: usize, value: u16) {
        self.0.borrow_mut().registers[register - 0x1000] = value;
    }

    pub fn answer(&self, request: &[u8]) -> Vec<u8> {
        let state = &mut *self.0.borrow_mut();
        let (address, function) = (request[0], request[1]);
        let [register, value] = [2, 4].map(|at| u16::from_be_bytes([request[at], request[at + 1]]));
        state.silent |= function >= 0x18 && state.manner == Manner::FallsSilent;
        if state.silent || u16::from(address) != state.registers[0x31] {
            return Vec::new();
        }
        if function == 0x18 && matches!(state.manner, Manner::Obeys | Manner::OnlyStores) {
            state.registers[usize::from(register) - 0x1000] = value;
        }
        let answer = |function, words: &[u16]| frame(address, function, state.device_type, words);
        match (function, state.manner) {
            (0x11, _) => answer(function, &[u16::from(state.device_type) << 8, 103]),
            (0x12, _) => answer(function, &state.registers[..36]),
            (0x16, _) => answer(function, &state.registers[36..]),
            (_, Manner::OnlyStores) => Vec::new(),
            (_, Manner::SendsError) => answer(0xFF, &[0x1000, 0xFF]),
            _ => answer(function, &[register, value]),
        }
    }

    pub fn driven(&self) -> (Bench, Handle) {
        let device = self.clone();
        driven_by(move |request| device.answer(request))
    }
}

/// A driver that has just had time for its first poll.
pub fn driven_by(respond: impl FnMut(&[u8]) -> Vec<u8> + 'static) -> (Bench, Handle) {
    let mut bench = Bench::new(busloom_jnge::descriptor());
    bench.respond(respond);
    let driver = bench.drive("{}");
    bench.run(seconds(1));
    (bench, driver)
}
