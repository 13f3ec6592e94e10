//! The task that takes undelivered states to the spool, and later sends them as history.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep_until};

use super::outbox::{MOST_QUEUED, Outbox, Parcel, Receipt};
use crate::spool::{Document, Spool, SpoolStats};

/// Documents are gathered for this long, which is what killing the agent can cost.
const GATHERING: Duration = Duration::from_millis(250);
/// After a broker's restart, subscribers need a moment to return too.
const HEAD_START: Duration = Duration::from_secs(2);
/// 200 documents a second, in batches that leave half of Mosquitto's window to live values.
const BATCH: usize = 10;
const PACE: Duration = Duration::from_millis(50);
const AFTER_REFUSAL: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Desk {
    /// Not yet on disk.
    intake: VecDeque<Document>,
    intake_bytes: usize,
    /// Pushed out of the intake while the disk was stalled.
    overflow: usize,
    write_at: Option<Instant>,
    /// `None` while history must wait for the broker.
    send_at: Option<Instant>,
    closing: bool,
    /// As of the last disk operation, with the documents of one that is under way.
    stats: SpoolStats,
}

enum Chore {
    Write(Vec<Document>, usize),
    Send,
    Close,
    Wait(Option<Instant>),
}

/// What the outbox and the task share. No method touches the disk.
#[derive(Default)]
pub struct Backlog {
    desk: Mutex<Desk>,
    changed: Notify,
}

impl Backlog {
    fn lock(&self) -> MutexGuard<'_, Desk> {
        self.desk.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn keep(&self, document: Document) {
        let size =
            |document: &Document| size_of::<Document>() + document.topic.len() + document.payload.len();
        let mut desk = self.lock();
        desk.intake_bytes += size(&document);
        desk.intake.push_back(document);
        while desk.intake_bytes > MOST_QUEUED
            && let Some(oldest) = desk.intake.pop_front()
        {
            desk.intake_bytes -= size(&oldest);
            desk.overflow += 1;
        }
        if desk.write_at.is_none() {
            desk.write_at = Some(Instant::now() + GATHERING);
            self.changed.notify_one();
        }
    }

    /// The live state is out, so history may follow.
    pub fn resume(&self) {
        self.lock().send_at.get_or_insert(Instant::now() + HEAD_START);
        self.changed.notify_one();
    }

    pub fn suspend(&self) {
        self.lock().send_at = None;
    }

    /// Has the task write what is left, and end.
    pub fn close(&self) {
        self.lock().closing = true;
        self.changed.notify_one();
    }

    pub fn stats(&self) -> SpoolStats {
        let desk = self.lock();
        SpoolStats {
            documents: desk.stats.documents + desk.intake.len() as u64,
            bytes: desk.stats.bytes,
            dropped: desk.stats.dropped + desk.overflow as u64,
        }
    }

    fn next_chore(&self) -> Chore {
        let mut desk = self.lock();
        let due = desk.write_at.or(desk.send_at.filter(|_| desk.stats.documents > 0));
        if !desk.closing && due.is_none_or(|at| at > Instant::now()) {
            return Chore::Wait(due);
        }
        if desk.write_at.take().is_none() {
            return if desk.closing { Chore::Close } else { Chore::Send };
        }
        let (documents, overflow) = (std::mem::take(&mut desk.intake), std::mem::take(&mut desk.overflow));
        desk.intake_bytes = 0;
        desk.stats.documents += documents.len() as u64;
        desk.stats.dropped += overflow as u64;
        Chore::Write(documents.into(), overflow)
    }

    fn postpone(&self, until: Instant) {
        if let Some(at) = &mut self.lock().send_at {
            *at = until.max(*at);
        }
    }
}

/// Owns the spool, and lends it to a thread for each operation, so that a slow card stalls no device.
pub struct Keeper {
    backlog: Arc<Backlog>,
    outbox: Arc<Outbox>,
    dir: PathBuf,
    capacity: u64,
    /// Opened when first needed: without an outage, the agent starts no thread.
    spool: Option<Spool>,
    sent: usize,
}

impl Keeper {
    pub fn new(backlog: Arc<Backlog>, outbox: Arc<Outbox>, dir: &Path, capacity: u64) -> Keeper {
        Keeper { backlog, outbox, dir: dir.to_owned(), capacity, spool: None, sent: 0 }
    }

    pub async fn run(mut self) {
        if std::fs::read_dir(&self.dir).is_ok_and(|mut entries| entries.next().is_some()) {
            self.on_disk(|_| ()).await;
        }
        loop {
            match self.backlog.next_chore() {
                Chore::Write(documents, overflow) => {
                    let write = move |spool: &mut Spool| {
                        if overflow > 0 {
                            spool.lose(
                                overflow,
                                "the disk is too slow for the spool, so history is lost.".into(),
                            );
                        }
                        spool.append(&documents);
                    };
                    self.on_disk(write).await;
                }
                Chore::Send => self.send_batch().await,
                Chore::Close if self.spool.is_some() => return self.on_disk(Spool::sync).await,
                Chore::Close => return,
                Chore::Wait(None) => self.backlog.changed.notified().await,
                Chore::Wait(Some(until)) => tokio::select! {
                    () = self.backlog.changed.notified() => {}
                    () = sleep_until(until) => {}
                },
            }
        }
    }

    async fn send_batch(&mut self) {
        self.backlog.postpone(Instant::now() + PACE);
        let mut receipts = Vec::new();
        for document in self.on_disk(|spool| spool.oldest(BATCH)).await {
            let (receipt, answer) = oneshot::channel();
            self.outbox.push(Parcel::History { document, receipt });
            receipts.push(answer);
        }
        let (mut done, mut unsendable) = (0, 0);
        for receipt in receipts {
            match receipt.await {
                Ok(Receipt::Accepted) => {}
                // It would hold up all behind it for ever.
                Ok(Receipt::Unsendable) => unsendable += 1,
                Ok(Receipt::Refused) => {
                    self.backlog.postpone(Instant::now() + AFTER_REFUSAL);
                    break;
                }
                Err(_) => break,
            }
            done += 1;
        }
        let release = move |spool: &mut Spool| {
            if unsendable > 0 {
                spool.lose(unsendable, "dropped history that the broker can never take.".into());
            }
            spool.release(done);
        };
        self.on_disk(release).await;
        self.sent += done - unsendable;
        if self.backlog.stats().documents == 0 {
            tracing::info!("sent {} documents of history", std::mem::take(&mut self.sent));
        }
    }

    async fn on_disk<T: Default + Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Spool) -> T + Send + 'static,
    ) -> T {
        let (spool, dir, capacity) = (self.spool.take(), self.dir.clone(), self.capacity);
        let lent = tokio::task::spawn_blocking(move || {
            let mut spool = spool.unwrap_or_else(|| Spool::open(&dir, capacity));
            (work(&mut spool), spool)
        });
        let Ok((result, spool)) = lent.await else { return T::default() };
        self.backlog.lock().stats = spool.stats();
        self.spool = Some(spool);
        result
    }
}
