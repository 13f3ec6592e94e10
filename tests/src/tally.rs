//! A device whose readings are numbered, so that a test can tell which of them were lost.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::{Message, Observer, Pty, eventually};

/// A VE.Direct battery monitor, `tally`, whose voltage rises by 1 mV with each block.
pub struct Tally {
    pty: Arc<Pty>,
    sent: Arc<AtomicU64>,
}

impl Tally {
    pub fn start(period: Duration) -> Tally {
        let tally = Tally { pty: Arc::new(Pty::open()), sent: Arc::new(AtomicU64::new(10_000)) };
        let (pty, sent) = (Arc::downgrade(&tally.pty), tally.sent.clone());
        std::thread::spawn(move || {
            while let Some(pty) = pty.upgrade() {
                // While no agent reads, nothing piles up.
                if pty.is_drained() {
                    let number = sent.fetch_add(1, Relaxed) + 1;
                    pty.write(&crate::text_block(&format!("PID\t0x203\r\nV\t{number}")));
                }
                drop(pty);
                std::thread::sleep(period);
            }
        });
        tally
    }

    pub fn config(&self) -> String {
        format!("[devices.tally]\ndriver = \"vedirect\"\nlink = {:?}\n", self.pty.path)
    }

    /// The number of the latest reading.
    pub fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    /// Waits for so many more readings, and gives the number of the last.
    pub fn advance(&self, readings: u64) -> u64 {
        let goal = self.sent() + readings;
        eventually("more readings", || (self.sent() >= goal).then_some(goal))
    }

    /// The number of the reading in a state document.
    pub fn number(message: &Message) -> Option<u64> {
        Some((message.json()["battery_voltage"].as_f64()? * 1000.0).round() as u64)
    }

    /// The readings that came on the topics of a filter, in their order.
    pub fn numbers(observer: &Observer, filter: &str) -> Vec<u64> {
        observer.messages(filter).iter().filter_map(Tally::number).collect()
    }

    /// Waits until a reading later than any so far is on the agent's `state`, and gives its number.
    #[track_caller]
    pub fn wait_until_live(&self, observer: &Observer, agent: &str) -> u64 {
        let (sent, topic) = (self.sent(), format!("busloom/{agent}/tally/state"));
        eventually(&format!("a live reading of {agent}"), || {
            Tally::number(&observer.latest(&topic)?).filter(|number| *number > sent)
        })
    }

    /// Which of these readings have come neither on the agent's `state` nor on its `history`.
    pub fn missing(observer: &Observer, agent: &str, numbers: std::ops::RangeInclusive<u64>) -> Vec<u64> {
        let seen = BTreeSet::from_iter(Tally::numbers(observer, &format!("busloom/{agent}/tally/+")));
        numbers.filter(|number| !seen.contains(number)).collect()
    }
}
