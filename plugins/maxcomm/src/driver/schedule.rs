//! Which keys to ask for next: it learns what a device has, and asks for slow values less often.

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::Time;

use crate::entities::{self, Pace};
use crate::frame::Message;

/// So many ordinary values fit one packet. Some firmware splits an answer wrongly.
const KEYS_AT_ONCE: usize = 15;
/// A log entry or a record takes the room of this many ordinary values.
const HISTORY_ROOM: usize = 3;
/// A key that the device once had is given up after being left out this often.
const OMISSIONS: u8 = 3;
/// The pauses before a key that was left out is tried for the second time, and from then on.
const RETRIES: [Duration; 2] = [Duration::from_secs(60), Duration::from_secs(1800)];
/// The pause before the slow keys of an unanswered request are asked again.
const AFTER_MISS: Duration = Duration::from_secs(10);

struct Key {
    wire: &'static str,
    pace: Pace,
    known: bool,
    omissions: u8,
    /// Its last request went unanswered. In case it is the cause, it stays out of the regular polls.
    suspect: bool,
    due: Time,
}

impl Key {
    fn is_lacking(&self) -> bool {
        self.omissions >= if self.known { OMISSIONS } else { 1 }
    }

    fn is_in_each_poll(&self) -> bool {
        self.pace == Pace::EachPoll && !self.is_lacking() && !self.suspect
    }

    fn room(&self) -> usize {
        if self.pace == Pace::History { HISTORY_ROOM } else { 1 }
    }
}

pub struct Schedule {
    keys: Vec<Key>,
    /// Places in `keys` that are still to be asked.
    queue: VecDeque<usize>,
    interval: Duration,
    began: Option<Time>,
}

impl Schedule {
    pub fn new(interval: Duration, history: bool) -> Schedule {
        let mut keys: Vec<Key> = Vec::new();
        for row in entities::rows() {
            if keys.iter().all(|key| key.wire != row.wire) {
                keys.push(Key {
                    wire: row.wire,
                    pace: row.pace,
                    known: false,
                    omissions: 0,
                    suspect: false,
                    due: Time::ZERO,
                });
            }
        }
        keys.retain(|key| history || key.pace != Pace::History);
        Schedule { keys, queue: VecDeque::new(), interval, began: None }
    }

    /// When the present poll began.
    pub fn began(&self) -> Time {
        self.began.unwrap_or_default()
    }

    /// Whether the present poll has more to ask.
    pub fn is_unfinished(&self) -> bool {
        !self.queue.is_empty() || self.overdue().next().is_some()
    }

    /// Whether anything is asked with every poll.
    pub fn has_regular_keys(&self) -> bool {
        self.keys.iter().any(Key::is_in_each_poll)
    }

    /// Whether a request for this key has been answered, with it or without.
    pub fn has_tried(&self, wire: &str) -> bool {
        self.keys.iter().any(|key| key.wire == wire && (key.known || key.omissions > 0))
    }

    fn overdue(&self) -> impl Iterator<Item = usize> {
        let is_overdue = |key: &Key| !key.is_in_each_poll() && key.due <= self.began();
        (0..self.keys.len()).filter(move |place| is_overdue(&self.keys[*place]))
    }

    /// The keys of the next request, which stay the same until it is [`settled`](Self::settle).
    pub fn next(&mut self, now: Time) -> Vec<&'static str> {
        if self.queue.is_empty() {
            if self.began.is_none_or(|began| now >= began + self.interval) {
                self.began = Some(now);
                self.queue.extend((0..self.keys.len()).filter(|place| self.keys[*place].is_in_each_poll()));
            }
            // One request's worth at a time, so that the next poll is not held up.
            let mut overdue: Vec<_> = self.overdue().collect();
            overdue.sort_by_key(|place| self.keys[*place].due);
            let slow: Vec<_> = self.fitting(overdue).collect();
            self.queue.extend(slow);
        }
        self.fitting(self.queue.iter().copied()).map(|place| self.keys[place].wire).collect()
    }

    fn fitting(&self, places: impl IntoIterator<Item = usize>) -> impl Iterator<Item = usize> {
        places.into_iter().scan((0, None), |(room, suspects), place| {
            let key = &self.keys[place];
            *room += key.room();
            (*room <= KEYS_AT_ONCE && *suspects.get_or_insert(key.suspect) == key.suspect).then_some(place)
        })
    }

    /// The request for the next `count` keys is over.
    pub fn settle(&mut self, count: usize, answer: Option<&Message>) {
        let began = self.began();
        for place in self.queue.drain(..count.min(self.queue.len())) {
            let key = &mut self.keys[place];
            key.suspect = answer.is_none() && !(key.known && key.pace == Pace::EachPoll);
            let Some(answer) = answer else {
                key.due = began + AFTER_MISS;
                continue;
            };
            let named = answer.value(key.wire).is_some();
            key.known |= named;
            key.omissions = if named { 0 } else { key.omissions.saturating_add(1) };
            let retry = RETRIES[usize::from(key.omissions > 1)];
            key.due = began + if key.is_lacking() { retry } else { key.pace.period() };
        }
    }

    /// Makes every value that the device has due with the next poll.
    pub fn refresh(&mut self, now: Time) {
        for key in self.keys.iter_mut().filter(|key| !key.is_lacking()) {
            key.due = key.due.min(now);
        }
    }

    /// Starts afresh, for a device that has been away.
    pub fn restart(&mut self) {
        self.queue.clear();
        self.began = None;
        for key in &mut self.keys {
            (key.omissions, key.suspect, key.due) = (0, false, Time::ZERO);
        }
    }
}
