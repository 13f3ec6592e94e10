//! The text format of `docs/recordings.md`. A file that version 1 wrote must open for ever.

use std::fmt;
use std::io::{BufRead, Read};
use std::time::Duration;

use busloom_plugin_api::{CanFrame, WallClock};

use crate::config::words::quoted;
use crate::hex;
use crate::link::Packet;

const MAGIC: &str = "busloom-recording";
const VERSION: u32 = 1;
const MAX_LINE: usize = 64 << 10;
/// This also bounds the timers that one line can make a replay run.
pub const MAX_DURATION: Duration = Duration::from_secs(7 * 86_400);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub driver: String,
    pub driver_version: String,
    /// The kind of link, then anything for the reader's eye.
    pub link: String,
    pub interval_ms: u32,
    /// A JSON object on one line.
    pub options: String,
    pub started: WallClock,
}

impl Header {
    pub fn is_tcp(&self) -> bool {
        self.link.split(' ').next() == Some("tcp")
    }

    /// The calendar time so long after the start.
    pub fn calendar(&self, offset: Duration) -> jiff::Timestamp {
        let unix_ms = self.started.unix_ms.saturating_add(offset.as_millis() as i64);
        jiff::Timestamp::from_millisecond(unix_ms).unwrap_or_default()
    }

    /// A key that a later version added is skipped.
    fn set(&mut self, key: &str, value: &str) -> Option<()> {
        match key {
            "driver" => self.driver = value.into(),
            "driver_version" => self.driver_version = value.into(),
            "link" => self.link = value.into(),
            "interval_ms" => self.interval_ms = value.parse().ok()?,
            "options" => {
                serde_json::from_str::<serde_json::Map<_, _>>(value).ok()?;
                self.options = value.into();
            }
            "started" => self.started.unix_ms = value.parse::<jiff::Timestamp>().ok()?.as_millisecond(),
            "utc_offset_s" => self.started.utc_offset_s = value.parse().ok()?,
            _ => {}
        }
        Some(())
    }
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{MAGIC} {VERSION}")?;
        writeln!(f, "driver {}", self.driver)?;
        writeln!(f, "driver_version {}", self.driver_version)?;
        writeln!(f, "link {}", self.link)?;
        writeln!(f, "interval_ms {}", self.interval_ms)?;
        writeln!(f, "options {}", self.options)?;
        writeln!(f, "started {:.3}", self.calendar(Duration::ZERO))?;
        writeln!(f, "utc_offset_s {}", self.started.utc_offset_s)
    }
}

/// What stands on a line after its time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    Up,
    Down,
    Received(Packet),
    Sent(Packet),
    /// The recorder was held up: a timer that was due this much earlier fired only now.
    Late(Duration),
    Stop,
    End,
}

impl Entry {
    fn parse(word: &str, data: &str) -> Option<Entry> {
        Some(match (word, data) {
            ("up", "") => Entry::Up,
            ("down", "") => Entry::Down,
            ("rx", _) => Entry::Received(packet(data)?),
            ("tx", _) => Entry::Sent(packet(data)?),
            ("late", _) => Entry::Late(Seconds::parse(data)?),
            ("stop", "") => Entry::Stop,
            ("end", "") => Entry::End,
            _ => return None,
        })
    }
}

fn packet(data: &str) -> Option<Packet> {
    let bytes = |digits: &str| hex::decode(digits.replace(' ', "").as_bytes());
    let Some((id, data)) = data.split_once('#') else { return bytes(data).map(Packet::Bytes) };
    let extended = matches!(id.len(), 3 | 8).then_some(id.len() == 8)?;
    CanFrame::new(hex::number(id.as_bytes())?, extended, &bytes(data)?).map(Packet::Frame)
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (word, packet) = match self {
            Entry::Up => ("up", None),
            Entry::Down => ("down", None),
            Entry::Received(packet) => ("rx", Some(packet)),
            Entry::Sent(packet) => ("tx", Some(packet)),
            Entry::Late(span) => return write!(f, "late {}", Seconds(*span)),
            Entry::Stop => ("stop", None),
            Entry::End => ("end", None),
        };
        match packet {
            None => f.write_str(word),
            Some(Packet::Bytes(bytes)) => write!(f, "{word} {}", hex::encode(bytes)),
            Some(Packet::Frame(frame)) => {
                let width = if frame.is_extended() { 8 } else { 3 };
                write!(f, "{word} {:0width$X}#{}", frame.id(), hex::encode(frame.data()))
            }
        }
    }
}

/// The time since the start, as a line begins with it.
pub struct Seconds(pub Duration);

impl Seconds {
    fn parse(text: &str) -> Option<Duration> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let micros = format!("{whole}{fraction:0<6}").parse().ok().filter(|_| fraction.len() <= 6)?;
        Some(Duration::from_micros(micros))
    }
}

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{:06}", self.0.as_secs(), self.0.subsec_micros())
    }
}

/// Reads a recording of any length line by line. An error starts with the number of the line.
pub struct Reader<R> {
    input: R,
    line: String,
    number: u64,
    /// `line` has been read, and not yet used.
    held: bool,
    latest: Duration,
}

impl<R: BufRead> Reader<R> {
    pub fn open(input: R) -> Result<(Header, Reader<R>), String> {
        let mut reader =
            Reader { input, line: String::new(), number: 0, held: false, latest: Duration::ZERO };
        let version = reader.advance().ok().and_then(|_| reader.words().1.parse::<u32>().ok());
        match version.filter(|_| reader.words().0 == MAGIC) {
            Some(VERSION) => {}
            Some(newer @ 2..) => {
                let fault =
                    format!("it has version {newer}, and this busloom reads {VERSION}. Upgrade busloom.");
                return Err(reader.fault(&fault));
            }
            _ => return Err(format!("1: this is not a recording, which begins with \"{MAGIC} {VERSION}\".")),
        }
        let mut header = Header { options: "{}".into(), interval_ms: 1000, ..Header::default() };
        while !reader.held && reader.advance()? {
            reader.held = reader.line.trim_start().starts_with(|first: char| first.is_ascii_digit());
            let (key, value) = reader.words();
            if header.set(key, value).is_none() {
                return Err(reader.fault(&format!("{} is no value for {key}.", quoted(value))));
            }
        }
        if header.driver.is_empty() {
            return Err(
                reader.fault("the header names no driver. Add a line \"driver NAME\" before this one.")
            );
        }
        Ok((header, reader))
    }

    /// The next entry with its time, or `None` at the end.
    pub fn entry(&mut self) -> Result<Option<(Duration, Entry)>, String> {
        if !std::mem::take(&mut self.held) && !self.advance()? {
            return Ok(None);
        }
        let (time, rest) = self.words();
        let (word, data) = rest.split_once(' ').unwrap_or((rest, ""));
        match Seconds::parse(time).zip(Entry::parse(word, data)) {
            // A recorder that is killed leaves its last line cut short.
            None if !self.line.ends_with('\n') => Ok(None),
            None => {
                let line = quoted(self.line.trim());
                Err(self.fault(&format!("{line} is not a time and an event, such as \"1.5 rx 0D0A\".")))
            }
            Some((time, _)) if time < self.latest => {
                Err(self.fault("its time is before that of the line above."))
            }
            Some((time, _)) if time > MAX_DURATION => {
                Err(self.fault("its time is past the limit of 7 days."))
            }
            Some((time, entry)) => {
                self.latest = time;
                Ok(Some((time, entry)))
            }
        }
    }

    /// Moves to the next line that is neither blank nor a comment, and says whether there is one.
    fn advance(&mut self) -> Result<bool, String> {
        loop {
            self.line.clear();
            self.number += 1;
            match self.input.by_ref().take(MAX_LINE as u64 + 1).read_line(&mut self.line) {
                Err(error) => return Err(self.fault(&format!("cannot read it: {error}"))),
                Ok(0) => return Ok(false),
                Ok(length) if length > MAX_LINE => return Err(self.fault("it is longer than 64 KiB.")),
                Ok(_) if matches!(self.words().0.chars().next(), None | Some('#')) => {}
                Ok(_) => return Ok(true),
            }
        }
    }

    /// The line's first word, and the rest.
    fn words(&self) -> (&str, &str) {
        let line = self.line.trim_start_matches('\u{FEFF}').trim();
        line.split_once(' ').map_or((line, ""), |(first, rest)| (first, rest.trim_start()))
    }

    fn fault(&self, cause: &str) -> String {
        format!("{}: {cause}", self.number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: &str = "busloom-recording 1\ndriver acme\n";

    fn read(input: impl BufRead) -> Result<(Header, Vec<(Duration, Entry)>), String> {
        let (header, mut reader) = Reader::open(input)?;
        Ok((header, std::iter::from_fn(|| reader.entry().transpose()).collect::<Result<_, _>>()?))
    }

    fn sample(random: &mut fastrand::Rng) -> (Header, Vec<(Duration, Entry)>, String) {
        let header = Header {
            driver: "acme".into(),
            driver_version: "1.2".into(),
            link: "tcp".into(),
            interval_ms: random.u32(..),
            options: r#"{"address":1}"#.into(),
            started: WallClock { unix_ms: random.i64(0..1 << 42), utc_offset_s: random.i32(-50_000..50_000) },
        };
        let (mut time, mut entries, mut text) = (Duration::ZERO, Vec::new(), header.to_string());
        for _ in 0..20 {
            let data: Vec<u8> = (0..random.usize(..=8)).map(|_| random.u8(..)).collect();
            let frame = CanFrame::new(random.u32(..0x800), random.bool(), &data).expect("it fits");
            let packet = if random.bool() { Packet::Bytes(data) } else { Packet::Frame(frame) };
            let carrying = [Entry::Received(packet.clone()), Entry::Sent(packet)];
            let any = [&carrying[..], &[Entry::Up, Entry::Down, Entry::Late(time), Entry::Stop, Entry::End]]
                .concat();
            let entry = random.choice(any).expect("there are some");
            time += Duration::from_micros(random.u64(..3_000_000));
            text += &format!("{} {entry}\n", Seconds(time));
            entries.push((time, entry));
        }
        (header, entries, text)
    }

    #[test]
    fn what_was_written_reads_back_the_same() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..300 {
            let (header, entries, text) = sample(&mut random);
            assert_eq!(read(text.as_bytes()), Ok((header, entries)));
        }
    }

    #[test]
    fn damaged_file_gives_times_in_order_or_a_line_number() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..2000 {
            let mut bytes = sample(&mut random).2.into_bytes();
            let place = random.usize(..bytes.len());
            bytes[place] = *random.choice(b"\n #.-+9F\xC3\0").unwrap();
            match read(&bytes[..]) {
                Ok((_, entries)) => assert!(entries.is_sorted_by_key(|(time, _)| *time)),
                Err(error) => assert!(error.split_once(": ").unwrap().0.parse::<u32>().is_ok(), "{error}"),
            }
        }
    }

    #[test]
    fn file_edited_by_hand_or_cut_short_still_opens() {
        let text = "\u{FEFF}busloom-recording 1\r\n# mine\r\ndriver acme\r\nlater_key x\r\n\r\n0 up\r\n\
                    1.5 rx 0d 0a\r\n2 tx 123#\r\n3 rx 0";
        let expected = [
            (0, Entry::Up),
            (1500, Entry::Received(Packet::Bytes(b"\r\n".into()))),
            (2000, Entry::Sent(Packet::Frame(CanFrame::new(0x123, false, &[]).unwrap()))),
        ];
        assert_eq!(
            read(text.as_bytes()).unwrap().1,
            expected.map(|(ms, entry)| (Duration::from_millis(ms), entry))
        );
    }

    #[test]
    fn faults_name_their_line_and_cause() {
        for (text, start) in [
            ("[mqtt]\n".to_owned(), "1: this is not a recording"),
            ("busloom-recording 2\n".into(), "1: it has version 2"),
            ("busloom-recording 1\n0 up\n".into(), "2: the header names no driver"),
            (format!("{START}options [1]\n"), "3: \"[1]\" is no value for options"),
            (format!("{START}0 rx 0D0\n"), "3: \"0 rx 0D0\" is not"),
            (format!("{START}2 up\n1 down\n"), "4: its time is before"),
            (format!("{START}604801 up\n"), "3: its time is past"),
        ] {
            let error = read(text.as_bytes()).unwrap_err();
            assert!(error.starts_with(start), "{error}");
        }
    }

    #[test]
    fn endless_line_is_refused() {
        let endless = std::io::BufReader::new(START.as_bytes().chain(std::io::repeat(b'0')));
        assert_eq!(read(endless).unwrap_err(), "3: it is longer than 64 KiB.");
    }
}
