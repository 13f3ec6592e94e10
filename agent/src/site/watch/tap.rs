//! A link's counts and its most recent traffic.

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::{CanFrame, Time};

use crate::http::snapshot::{Direction, LinkCounts, Passage};
use crate::link::{LinkEvent, Packet};

const MAX_PASSAGES: usize = 100;
const MAX_BYTES: usize = 4096;
/// A serial adapter hands a frame over in pieces. Those that follow each other so closely are joined.
const JOIN_WITHIN: Duration = Duration::from_millis(30);
const LONGEST_PASSAGE: usize = 512;

#[derive(Default)]
pub struct Tap {
    pub counts: LinkCounts,
    /// Oldest first, each with the time of its last piece.
    passages: VecDeque<(Time, Direction, Packet)>,
    bytes: usize,
}

impl Tap {
    pub fn hear(&mut self, now: Time, event: &LinkEvent) {
        match event {
            LinkEvent::Bytes(bytes) => self.bytes(now, Direction::Received, bytes),
            LinkEvent::Frame(frame) => self.frame(now, Direction::Received, *frame),
            LinkEvent::Down => self.counts.disconnects += 1,
            LinkEvent::Trouble(_) => self.counts.losses += 1,
            LinkEvent::Up | LinkEvent::Failed(_) => {}
        }
    }

    pub fn bytes(&mut self, now: Time, direction: Direction, bytes: &[u8]) {
        for piece in bytes.chunks(LONGEST_PASSAGE) {
            match self.passages.back_mut() {
                Some((at, way, Packet::Bytes(earlier)))
                    if *way == direction
                        && now - *at <= JOIN_WITHIN
                        && earlier.len() + piece.len() <= LONGEST_PASSAGE =>
                {
                    *at = now;
                    earlier.extend_from_slice(piece);
                }
                _ => self.passages.push_back((now, direction, Packet::Bytes(piece.to_vec()))),
            }
            self.account(direction, piece.len());
        }
    }

    pub fn frame(&mut self, now: Time, direction: Direction, frame: CanFrame) {
        self.passages.push_back((now, direction, Packet::Frame(frame)));
        self.account(direction, frame.data().len());
    }

    fn account(&mut self, direction: Direction, bytes: usize) {
        *match direction {
            Direction::Received => &mut self.counts.received_bytes,
            Direction::Sent => &mut self.counts.sent_bytes,
        } += bytes as u64;
        self.bytes += bytes;
        while (self.bytes > MAX_BYTES || self.passages.len() > MAX_PASSAGES)
            && let Some((.., oldest)) = self.passages.pop_front()
        {
            self.bytes -= Passage::payload(&oldest).len();
        }
    }

    pub fn traffic(&self, now: Time) -> Vec<Passage> {
        Vec::from_iter(self.passages.iter().cloned().map(|(at, direction, packet)| Passage {
            age_s: (now - at).into(),
            direction,
            packet,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_are_joined_until_a_pause_or_a_turn() {
        let mut tap = Tap::default();
        let (sent, received) = (Direction::Sent, Direction::Received);
        for (ms, way, text) in [(0, sent, "?"), (5, received, "a"), (21, received, "b"), (99, received, "c")]
        {
            tap.bytes(Time::from_micros(ms * 1000), way, text.as_bytes());
        }
        let traffic = tap.traffic(Time::NEVER);
        let seen = Vec::from_iter(traffic.iter().map(|passage| Passage::payload(&passage.packet)));
        assert_eq!(seen, [&b"?"[..], b"ab", b"c"]);
        assert_eq!((tap.counts.sent_bytes, tap.counts.received_bytes), (1, 3));
    }

    #[test]
    fn any_traffic_is_counted_whole_and_only_its_end_is_kept() {
        let (mut tap, mut random, mut all) = (Tap::default(), fastrand::Rng::with_seed(9), Vec::new());
        let mut now = Time::ZERO;
        for round in 0..600 {
            now += Duration::from_millis(random.u64(..90));
            let length = random.usize(1..if round < 100 { 5000 } else { 9 });
            let bytes = Vec::from_iter((0..length).map(|_| random.u8(..)));
            all.extend_from_slice(&bytes);
            tap.hear(now, &LinkEvent::Bytes(bytes));
            let traffic = tap.traffic(now);
            let kept = Vec::from_iter(traffic.iter().map(|each| Passage::payload(&each.packet))).concat();
            assert!(all.ends_with(&kept) && (1..=4096).contains(&kept.len()) && traffic.len() <= 100);
        }
        assert_eq!(tap.counts.received_bytes, all.len() as u64);
    }
}
