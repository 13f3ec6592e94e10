//! Where log lines go, and saying a thing only once.

use std::collections::VecDeque;
use std::io::{IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use busloom_plugin_api::Time;
use tracing::Level;

const RECENT_LINES: usize = 200;
static RECENT: Mutex<VecDeque<String>> = Mutex::new(VecDeque::new());

/// Sends lines of this level and above to standard error.
pub fn start(level: Level) {
    let subscriber = tracing_subscriber::fmt().with_max_level(level).with_target(false).with_writer(|| Line);
    // The journal adds its own times.
    let journal = std::env::var_os("JOURNAL_STREAM").is_some() && !std::io::stderr().is_terminal();
    let _ = if journal { subscriber.without_time().try_init() } else { subscriber.try_init() };
}

/// The last lines, oldest first.
pub fn recent() -> Vec<String> {
    RECENT.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
}

/// Takes one whole event for each write, and keeps it on one line whatever outside text it quotes.
struct Line;

impl Write for Line {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let line = String::from_utf8_lossy(bytes).trim_end().replace(char::is_control, " ");
        // A closed or full standard error must not stop the agent.
        let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
        let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
        if recent.len() == RECENT_LINES {
            recent.pop_front();
        }
        recent.push_back(line);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Lets each message through once an hour, and at most 30 different ones in that hour.
#[derive(Debug, Default)]
pub struct Once {
    said: Vec<(u32, Time)>,
}

impl Once {
    const MEMORY: Duration = Duration::from_secs(3600);
    const MOST: usize = 30;

    pub fn is_news(&mut self, now: Time, message: &str) -> bool {
        let digest = crc32fast::hash(message.as_bytes());
        self.said.retain(|(_, at)| now - *at < Self::MEMORY);
        let news = self.said.len() < Self::MOST && self.said.iter().all(|(said, _)| *said != digest);
        if news {
            self.said.push((digest, now));
        }
        news
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_message_is_said_once_an_hour() {
        let mut once = Once::default();
        let said =
            (0..7200).filter(|second| once.is_news(Time::from_micros(second * 1_000_000), "no answer"));
        assert_eq!(said.count(), 2);
    }

    #[test]
    fn flood_of_different_messages_is_cut_off() {
        let mut once = Once::default();
        assert_eq!((0..1000).filter(|n| once.is_news(Time::ZERO, &n.to_string())).count(), 30);
    }
}
