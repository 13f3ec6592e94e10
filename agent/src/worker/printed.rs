//! What a plugin writes to standard output and error. It reaches the log only quoted and rationed.

use std::time::Duration;

use busloom_plugin_api::Time;

use crate::log::Once;

/// How many bytes are quoted at a time.
const EXCERPT: usize = 240;
/// Older output has nothing to do with the process's end.
const RECENT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Printed {
    once: Once,
    tail: Vec<u8>,
    at: Time,
}

impl Printed {
    pub fn note(&mut self, now: Time, plugin: &str, bytes: &[u8]) {
        if now - self.at > RECENT {
            self.tail.clear();
        }
        self.at = now;
        self.tail.extend(&bytes[bytes.len().saturating_sub(EXCERPT)..]);
        self.tail.drain(..self.tail.len().saturating_sub(EXCERPT));
        let excerpt = quote(&bytes[..bytes.len().min(EXCERPT)]);
        if self.once.is_news(now, &excerpt) {
            tracing::debug!("plugin {plugin} printed {excerpt}");
        }
    }

    /// A clause for the reason why the process ended, or nothing.
    pub fn last_words(&self, now: Time) -> String {
        if self.tail.is_empty() || now - self.at > RECENT {
            return String::new();
        }
        format!(", after printing {}", quote(&self.tail))
    }
}

fn quote(bytes: &[u8]) -> String {
    format!("{:?}", String::from_utf8_lossy(bytes).trim())
}
