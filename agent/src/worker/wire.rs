//! What the agent and a worker say to each other: postcard messages, each behind its length.
//!
//! Both ends are the same executable, so the format has no version.

use std::fmt;

use busloom_plugin_api::host::{Action, Description, Event, Opening};
use busloom_plugin_api::{Time, WallClock};
use serde::de::{DeserializeOwned, Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::Enforcement;
use super::trial::{Case, Trial};

/// The longest message in bytes.
pub const MAX_MESSAGE: usize = 1 << 20;
/// An action can be one byte here and a hundred in memory, so their number has a limit of its own.
const MAX_ACTIONS: usize = 20_000;
const HEADER: usize = size_of::<u32>();
/// What a buffer shrinks to after a burst.
const SMALL_BUFFER: usize = 4096;

/// From the agent.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Order {
    /// Always the first.
    Load {
        linked: bool,
        sandbox: bool,
        purpose: Purpose,
    },
    UtcOffset(i32),
    Open {
        instance: u32,
        opening: Opening,
    },
    Event {
        instance: u32,
        event: Event,
    },
    Close {
        instance: u32,
    },
    Ping,
    /// For [`Purpose::Step`]. `Stepped` or `Unfit` answers it.
    Step {
        now: Time,
        wall_clock: WallClock,
        event: Event,
    },
}

/// What a worker is started for. After `Describe` or `Try` it answers once and ends.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Purpose {
    Serve,
    Describe,
    Try(Trial, Case),
    Step(Opening),
}

/// From a worker.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    /// Always the first, sent before any of the plugin's code has run. One of the next four follows.
    Confined(Enforcement),
    Loaded,
    Described(Box<Description>),
    Passed,
    /// Why the plugin does not load, or how it failed its trial.
    Unfit(String),
    Acted {
        instance: u32,
        at: Time,
        #[serde(deserialize_with = "bounded")]
        actions: Vec<Action>,
    },
    Broken {
        instance: u32,
        reason: String,
    },
    Pong,
    Stepped {
        #[serde(deserialize_with = "bounded")]
        actions: Vec<Action>,
        timer: Time,
    },
}

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    TooLong(usize),
    Malformed,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Fault::TooLong(bytes) => write!(f, "a message of {bytes} bytes; the limit is {MAX_MESSAGE}"),
            Fault::Malformed => f.write_str("a malformed message"),
        }
    }
}

impl std::error::Error for Fault {}

/// Appends a message, or leaves `out` as it was.
pub fn encode(message: &impl Serialize, out: &mut Vec<u8>) -> Result<(), Fault> {
    let start = out.len();
    out.extend([0; HEADER]);
    let written = postcard::to_io(message, &mut *out).is_ok();
    let length = out.len() - start - HEADER;
    if !written || length > MAX_MESSAGE {
        out.truncate(start);
        return Err(if written { Fault::TooLong(length) } else { Fault::Malformed });
    }
    out[start..start + HEADER].copy_from_slice(&(length as u32).to_le_bytes());
    Ok(())
}

/// The first message in `bytes` and the number of bytes that it takes, or `None` while it is incomplete.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<Option<(T, usize)>, Fault> {
    let Some((header, rest)) = bytes.split_first_chunk::<HEADER>() else { return Ok(None) };
    let length = u32::from_le_bytes(*header) as usize;
    if length > MAX_MESSAGE {
        return Err(Fault::TooLong(length));
    }
    match rest.get(..length).map(postcard::take_from_bytes) {
        None => Ok(None),
        Some(Ok((message, []))) => Ok(Some((message, HEADER + length))),
        Some(_) => Err(Fault::Malformed),
    }
}

/// Empties a buffer, and gives back the memory that a burst took.
pub fn recycle(buffer: &mut Vec<u8>) {
    buffer.clear();
    buffer.shrink_to(4 * SMALL_BUFFER);
}

fn bounded<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Action>, D::Error> {
    struct Actions;
    impl<'de> Visitor<'de> for Actions {
        type Value = Vec<Action>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            write!(f, "at most {MAX_ACTIONS} actions")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<Action>, A::Error> {
            let count = items.size_hint().filter(|count| *count <= MAX_ACTIONS);
            let mut actions = Vec::with_capacity(count.ok_or_else(|| A::Error::custom("too many"))?);
            while let Some(action) = items.next_element()? {
                actions.push(action);
            }
            Ok(actions)
        }
    }
    deserializer.deserialize_seq(Actions)
}

/// Collects a stream's bytes until they make messages.
#[derive(Default)]
pub struct Incoming {
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl Incoming {
    /// Where to read to. Say how much came with [`filled`](Self::filled).
    pub fn space(&mut self) -> &mut [u8] {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end == 0 {
            self.buffer.truncate(SMALL_BUFFER);
            self.buffer.shrink_to(SMALL_BUFFER);
        }
        self.buffer.resize(self.buffer.len().max(2 * self.end).max(SMALL_BUFFER), 0);
        &mut self.buffer[self.end..]
    }

    pub fn filled(&mut self, count: usize) {
        self.end += count;
    }

    pub fn take<T: DeserializeOwned>(&mut self) -> Result<Option<T>, Fault> {
        Ok(decode(&self.buffer[self.start..self.end])?.map(|(message, length)| {
            self.start += length;
            message
        }))
    }
}

/// A worker's text, made fit for one line of the log.
pub fn printable(text: &str) -> String {
    text[..text.floor_char_boundary(Action::MAX_MESSAGE)].replace(char::is_control, " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn acted(bytes: usize) -> Notice {
        Notice::Acted {
            instance: 7,
            at: Time::ZERO,
            actions: vec![Action::TakeBus, Action::Send(vec![0xA5; bytes])],
        }
    }

    #[test]
    fn messages_survive_being_cut_anywhere() {
        let mut random = fastrand::Rng::with_seed(1);
        let sent: Vec<_> = (0..200).map(|_| acted(random.usize(..3) * random.usize(..9000))).collect();
        let mut stream = Vec::new();
        sent.iter().for_each(|notice| encode(notice, &mut stream).unwrap());
        let (mut rest, mut incoming, mut received) = (&stream[..], Incoming::default(), Vec::<Notice>::new());
        while !rest.is_empty() {
            let space = incoming.space();
            let count = random.usize(1..=space.len().min(rest.len()));
            space[..count].copy_from_slice(rest.split_off(..count).unwrap());
            incoming.filled(count);
            received.extend(std::iter::from_fn(|| incoming.take().unwrap()));
        }
        assert_eq!(received, sent);
    }

    #[test]
    fn long_message_is_refused_by_its_header_alone() {
        assert_eq!(decode::<Notice>(&[1, 0, 0x10, 0]), Err(Fault::TooLong(0x10_0001)));
        let mut out = vec![1];
        assert!(matches!(encode(&acted(MAX_MESSAGE), &mut out), Err(Fault::TooLong(_))));
        assert_eq!(out, [1]);
    }

    #[test]
    fn short_message_cannot_swell_into_countless_actions() {
        let mut out = Vec::new();
        encode(&Notice::Acted { instance: 1, at: Time::ZERO, actions: vec![Action::Done; 20_001] }, &mut out)
            .unwrap();
        assert_eq!(decode::<Notice>(&out), Err(Fault::Malformed));
    }

    #[test]
    fn damaged_message_is_never_read_past_its_length() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let mut bytes = Vec::new();
            encode(&acted(random.usize(..20)), &mut bytes).unwrap();
            for _ in 0..3 {
                let place = random.usize(HEADER..bytes.len());
                bytes[place] = random.u8(..) >> random.u8(..8);
            }
            let length = decode::<Notice>(&bytes).map(|found| found.map(|(_, length)| length));
            assert!(length == Ok(Some(bytes.len())) || length == Err(Fault::Malformed));
        }
    }
}
