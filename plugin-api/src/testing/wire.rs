//! The virtual wire between the drivers and the device.

use std::collections::VecDeque;

use crate::host::Line;
use crate::{CanFrame, Time};

/// Which way something travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Sent by a driver or a probe.
    ToDevice,
    /// Sent by the simulator, a script or the test.
    ToDriver,
}

/// One call of `send` or `send_frame`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Packet {
    /// Bytes.
    Bytes(Vec<u8>),
    /// A CAN frame.
    Frame(CanFrame),
}

/// Something that was put on the wire.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transmission {
    /// When it was sent.
    pub at: Time,
    /// Which way it went.
    pub direction: Direction,
    /// What was sent, before any tampering.
    pub packet: Packet,
}

pub(super) type Tamper = Box<dyn FnMut(Direction, Packet) -> Option<Packet>>;

#[derive(Default)]
pub(super) struct Wire {
    /// Without it, everything arrives at once.
    pub pace: Option<Line>,
    pub tamper: Option<Tamper>,
    pub log: Vec<Transmission>,
    pub collisions: usize,
    /// By arrival, then by order of sending.
    in_flight: VecDeque<(Time, Direction, Packet)>,
    busy_until: [Time; 2],
}

impl Wire {
    pub fn send(&mut self, now: Time, direction: Direction, packet: Packet) {
        self.log.push(Transmission { at: now, direction, packet: packet.clone() });
        let packet = match &mut self.tamper {
            Some(tamper) => tamper(direction, packet),
            None => Some(packet),
        };
        let Some(packet) = packet else { return };
        let Some(line) = self.pace else { return self.arrive(now, direction, packet) };
        match packet {
            Packet::Bytes(bytes) => {
                self.collisions += usize::from(self.busy_until[1 - direction as usize] > now);
                let start = now.max(self.busy_until[direction as usize]);
                self.busy_until[direction as usize] = start + line.wire_time(bytes.len());
                for (index, byte) in bytes.into_iter().enumerate() {
                    self.arrive(start + line.wire_time(index + 1), direction, Packet::Bytes(vec![byte]));
                }
            }
            // CAN arbitrates: frames from both ends queue for the one bus.
            frame => {
                let end = now.max(self.busy_until[0]) + line.frame_time();
                self.busy_until = [end; 2];
                self.arrive(end, direction, frame);
            }
        }
    }

    fn arrive(&mut self, at: Time, direction: Direction, packet: Packet) {
        match self.in_flight.back() {
            Some((last, ..)) if *last > at => {
                let place = self.in_flight.partition_point(|(other, ..)| *other <= at);
                self.in_flight.insert(place, (at, direction, packet));
            }
            _ => self.in_flight.push_back((at, direction, packet)),
        }
    }

    pub fn next_arrival(&self) -> Time {
        self.in_flight.front().map_or(Time::NEVER, |(at, ..)| *at)
    }

    pub fn take_arrival(&mut self) -> Option<(Direction, Packet)> {
        self.in_flight.pop_front().map(|(_, direction, packet)| (direction, packet))
    }

    pub fn cut(&mut self) {
        self.in_flight.clear();
    }
}
