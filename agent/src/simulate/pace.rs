//! A wire that takes as long as a real one.

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::Time;
use busloom_plugin_api::host::Line;

use crate::link::Packet;

/// Bytes arrive in pieces that take about this long, as they do from a USB adapter.
const PIECE: Duration = Duration::from_millis(4);
/// An end that is this far ahead of the wire has overrun its transmitter.
const MAX_BACKLOG: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Toward {
    Device,
    Driver,
}

pub(super) struct Pace {
    line: Line,
    /// By direction, in order of arrival.
    in_flight: [VecDeque<(Time, Packet)>; 2],
}

impl Pace {
    pub fn new(line: Line) -> Pace {
        Pace { line, in_flight: Default::default() }
    }

    fn busy_until(&self, direction: usize) -> Time {
        self.in_flight[direction].back().map_or(Time::ZERO, |(at, _)| *at)
    }

    /// Says whether bytes were coming the other way.
    pub fn send(&mut self, now: Time, toward: Toward, packet: Packet) -> bool {
        let direction = toward as usize;
        let (start, other_end) = (now.max(self.busy_until(direction)), self.busy_until(1 - direction));
        if start - now > MAX_BACKLOG {
            return false;
        }
        let Packet::Bytes(bytes) = packet else {
            // CAN arbitrates: frames from both ends queue for the one bus.
            self.in_flight[direction].push_back((start.max(other_end) + self.line.frame_time(), packet));
            return false;
        };
        let size = (PIECE.as_micros() / self.line.wire_time(1).as_micros().max(1)).max(1) as usize;
        let mut sent = 0;
        for piece in bytes.chunks(size) {
            sent += piece.len();
            self.in_flight[direction]
                .push_back((start + self.line.wire_time(sent), Packet::Bytes(piece.into())));
        }
        other_end > now
    }

    pub fn next_arrival(&self) -> Time {
        self.in_flight.iter().filter_map(|queue| Some(queue.front()?.0)).min().unwrap_or(Time::NEVER)
    }

    pub fn take_arrivals(&mut self, now: Time) -> Vec<(Toward, Packet)> {
        let mut arrivals = Vec::new();
        for toward in [Toward::Device, Toward::Driver] {
            while let Some((_, packet)) = self.in_flight[toward as usize].pop_front_if(|(at, _)| *at <= now) {
                arrivals.push((toward, packet));
            }
        }
        arrivals
    }
}

#[cfg(test)]
mod tests {
    use busloom_plugin_api::{CanFrame, Parity};

    use super::*;

    fn pace(bit_rate: u32) -> Pace {
        Pace::new(Line { bit_rate, data_bits: 8, parity: Parity::None, stop_bits: 1 })
    }

    fn last_arrival(mut pace: Pace) -> u64 {
        let arrivals = std::iter::from_fn(|| {
            let at = pace.next_arrival();
            (at != Time::NEVER && !pace.take_arrivals(at).is_empty()).then_some(at.as_micros())
        });
        arrivals.last().expect("something arrives")
    }

    #[test]
    fn a_second_carries_960_bytes_at_9600_baud() {
        let mut pace = pace(9600);
        assert!(!pace.send(Time::ZERO, Toward::Driver, Packet::Bytes(vec![0; 480])));
        assert!(!pace.send(Time::ZERO, Toward::Driver, Packet::Bytes(vec![0; 480])));
        assert!(pace.send(Time::from_micros(900_000), Toward::Device, Packet::Bytes(vec![0])), "a collision");
        assert_eq!(last_arrival(pace), 1_000_000);
    }

    #[test]
    fn frames_of_both_ends_share_the_bus() {
        let mut pace = pace(125_000);
        for toward in [Toward::Device, Toward::Driver] {
            pace.send(Time::ZERO, toward, Packet::Frame(CanFrame::extended(1, [0; 8])));
        }
        assert_eq!(last_arrival(pace), 2 * 140 * 8);
    }
}
