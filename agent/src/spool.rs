//! A bounded queue of documents on disk, in numbered files that are only appended to and deleted whole.
//!
//! Every method may block on the disk. None fails: trouble costs documents, which are counted, and is logged.

pub mod format;

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use self::format::Condition;
use crate::{clock, log};

/// A file takes whole blocks of the disk.
const BLOCK: u64 = 4096;
/// In bytes, for a document with its topic.
const LARGEST_RECORD: u64 = 1 << 20;
const LARGEST_FILE: u64 = 4 << 20;
/// Damaged files kept for inspection.
const MOST_SET_ASIDE: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Document {
    pub topic: String,
    pub payload: Vec<u8>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct SpoolStats {
    pub documents: u64,
    pub bytes: u64,
    /// Lost to a full spool or a failing disk, since the start.
    pub dropped: u64,
}

/// One file.
struct Segment {
    number: u64,
    bytes: u64,
    /// Those not yet released.
    documents: usize,
    damaged: bool,
}

pub struct Spool {
    dir: PathBuf,
    capacity: u64,
    /// Oldest first.
    segments: VecDeque<Segment>,
    next_number: u64,
    /// The newest segment, while it may grow. A file that may be torn is never appended to.
    writing: Option<File>,
    /// The rest of the oldest segment, once that has been read.
    reading: VecDeque<Document>,
    dropped: u64,
    once: log::Once,
}

impl Spool {
    /// Takes up what an earlier run left. Writes nothing until there is something to keep.
    pub fn open(dir: &Path, capacity: u64) -> Spool {
        let mut spool = Spool {
            dir: dir.to_owned(),
            capacity,
            segments: VecDeque::new(),
            next_number: numbered(dir, "damaged").last().map_or(0, |last| last + 1),
            writing: None,
            reading: VecDeque::new(),
            dropped: 0,
            once: log::Once::default(),
        };
        for number in numbered(dir, "spool") {
            spool.next_number = spool.next_number.max(number + 1);
            let (documents, bytes, condition) = spool.read(number);
            let damaged = condition == Condition::Damaged;
            let segment = Segment { number, bytes, documents: documents.len(), damaged };
            match condition {
                Condition::Newer(_) => {}
                _ if documents.is_empty() => spool.retire(&segment),
                _ => spool.segments.push_back(segment),
            }
        }
        spool.make_room(0);
        spool
    }

    pub fn stats(&self) -> SpoolStats {
        SpoolStats {
            documents: self.segments.iter().map(|segment| segment.documents as u64).sum(),
            bytes: self.segments.iter().map(|segment| segment.bytes).sum(),
            dropped: self.dropped,
        }
    }

    /// Hands the documents to the kernel, which gathers them into few writes to the card.
    pub fn append(&mut self, documents: &[Document]) {
        // Small files keep down what a full spool drops at once and what a restart sends twice.
        let file_size = (self.capacity / 16).min(256 << 10).max(self.capacity / 1024);
        let file_size = file_size.clamp(BLOCK, LARGEST_FILE) / BLOCK * BLOCK;
        let largest =
            LARGEST_RECORD.min((self.capacity / BLOCK * BLOCK).saturating_sub(format::HEADER.len() as u64));
        let (mut records, mut count) = (Vec::new(), 0);
        for document in documents {
            let size = format::size(document) as u64;
            if size > largest {
                self.lose(1, format!("a document for {} is too large for the spool.", document.topic));
                continue;
            }
            if self.written() + records.len() as u64 + size > file_size {
                self.write(&std::mem::take(&mut records), std::mem::take(&mut count));
                self.writing = None;
            }
            format::encode(document, &mut records);
            count += 1;
        }
        self.write(&records, count);
    }

    /// Up to `most` of the oldest documents. They stay until `release`, which must come before an `append`.
    pub fn oldest(&mut self, most: usize) -> Vec<Document> {
        while self.reading.is_empty()
            && let Some(&Segment { number, documents: expected, .. }) = self.segments.front()
        {
            if self.segments.len() == 1 {
                self.writing = None;
            }
            let (documents, _, condition) = self.read(number);
            self.dropped += expected.saturating_sub(documents.len()) as u64;
            self.segments[0].documents = documents.len();
            self.segments[0].damaged = !matches!(condition, Condition::Intact | Condition::Torn);
            self.reading = documents.into();
            self.release(0);
        }
        self.reading.iter().take(most).cloned().collect()
    }

    /// Forgets the first `count` of what `oldest` returned.
    pub fn release(&mut self, count: usize) {
        let count = count.min(self.reading.len());
        self.reading.drain(..count);
        if let Some(oldest) = self.segments.front_mut() {
            oldest.documents -= count;
            if oldest.documents == 0 {
                self.remove_oldest();
            }
        }
    }

    /// Waits until the newest file is on the disk.
    pub fn sync(&mut self) {
        if let Some(Err(error)) = self.writing.as_ref().map(File::sync_data) {
            self.lose(0, self.unwritable(&error));
        }
    }

    /// The size of the file that the next record goes to.
    fn written(&self) -> u64 {
        let newest = self.writing.as_ref().and(self.segments.back());
        newest.map_or(format::HEADER.len() as u64, |segment| segment.bytes)
    }

    fn write(&mut self, records: &[u8], count: usize) {
        if count == 0 {
            return;
        }
        let before = if self.writing.is_some() { on_disk(self.written()) } else { 0 };
        self.make_room(on_disk(self.written() + records.len() as u64) - before);
        if let Err(error) = self.try_write(records, count) {
            // A full disk may have taken a part, which would be delivered although counted as lost.
            if let (Some(file), Some(newest)) = (self.writing.take(), self.segments.back()) {
                let _ = file.set_len(newest.bytes);
            }
            if let Some(empty) = self.segments.pop_back_if(|newest| newest.documents == 0) {
                self.retire(&empty);
            }
            self.lose(count, self.unwritable(&error));
        }
    }

    fn try_write(&mut self, records: &[u8], count: usize) -> io::Result<()> {
        let mut header: &[u8] = &[];
        if self.writing.is_none() {
            let number = self.next_number;
            self.next_number += 1;
            fs::create_dir_all(&self.dir)?;
            self.writing = Some(File::create_new(self.path(number, "spool"))?);
            self.segments.push_back(Segment { number, bytes: 0, documents: 0, damaged: false });
            header = format::HEADER;
        }
        if let (Some(file), Some(newest)) = (&mut self.writing, self.segments.back_mut()) {
            file.write_all(header)?;
            file.write_all(records)?;
            newest.bytes += (header.len() + records.len()) as u64;
            newest.documents += count;
        }
        Ok(())
    }

    fn make_room(&mut self, needed: u64) {
        let mut used: u64 = self.segments.iter().map(|segment| on_disk(segment.bytes)).sum();
        while used + needed > self.capacity
            && let Some(oldest) = self.remove_oldest()
        {
            used -= on_disk(oldest.bytes);
            let message = "the spool is full and drops its oldest history. Raise spool_size to keep more.";
            self.lose(oldest.documents, message.into());
        }
    }

    fn remove_oldest(&mut self) -> Option<Segment> {
        let oldest = self.segments.pop_front()?;
        self.reading = VecDeque::new();
        if self.segments.is_empty() {
            self.writing = None;
        }
        self.retire(&oldest);
        Some(oldest)
    }

    /// Deletes a file, or sets it aside if it is damaged.
    fn retire(&mut self, segment: &Segment) {
        let path = self.path(segment.number, "spool");
        let outcome = match segment.damaged {
            true => fs::rename(path, self.path(segment.number, "damaged")),
            false => fs::remove_file(path),
        };
        match outcome {
            Err(error) if error.kind() != io::ErrorKind::NotFound => self.lose(0, self.unwritable(&error)),
            _ if segment.damaged => {
                for number in numbered(&self.dir, "damaged").into_iter().rev().skip(MOST_SET_ASIDE) {
                    let _ = fs::remove_file(self.path(number, "damaged"));
                }
            }
            _ => {}
        }
    }

    /// A file's documents, size and condition. Reports what is wrong with it.
    fn read(&mut self, number: u64) -> (Vec<Document>, u64, Condition) {
        let path = self.path(number, "spool");
        let mut bytes = Vec::new();
        let read = File::open(&path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes));
        let (documents, mut condition) = format::decode(&bytes);
        let incomplete = read.is_err() || bytes.len() as u64 > LARGEST_FILE;
        if incomplete && !matches!(condition, Condition::Newer(_)) {
            condition = Condition::Damaged;
        }
        let (file, count) = (path.display(), documents.len());
        let cause = read.err().map_or(String::new(), |error| format!(" ({error})"));
        let trouble = match condition {
            Condition::Intact => None,
            Condition::Torn => {
                Some(format!("{file} was cut short, as by a power cut. {count} documents are whole."))
            }
            Condition::Damaged => Some(format!(
                "{file} is damaged{cause}. Its {count} readable documents are kept for sending, and the file is \
                 then set aside as .damaged. Check the disk."
            )),
            Condition::Newer(version) => Some(format!(
                "{file} has the newer format {version} and is left untouched. Upgrade to send it."
            )),
        };
        trouble.into_iter().for_each(|message| self.lose(0, message));
        (documents, bytes.len() as u64, condition)
    }

    fn path(&self, number: u64, extension: &str) -> PathBuf {
        self.dir.join(file_name(number, extension))
    }

    fn unwritable(&self, error: &io::Error) -> String {
        let dir = self.dir.display();
        format!(
            "cannot write to {dir}: {error}. History is lost until the disk is mended; live values go on."
        )
    }

    /// Counts lost documents, and says why once.
    pub fn lose(&mut self, documents: usize, why: String) {
        self.dropped += documents as u64;
        if self.once.is_news(clock::now(), &why) {
            tracing::warn!("{why}");
        }
    }
}

fn on_disk(bytes: u64) -> u64 {
    bytes.next_multiple_of(BLOCK)
}

fn file_name(number: u64, extension: &str) -> String {
    format!("{number:012}.{extension}")
}

/// The numbers of the directory's files of one kind, ascending. They tell age, as a Pi's clock may not.
fn numbered(dir: &Path, extension: &str) -> Vec<u64> {
    let number = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        let number = name.get(..12)?.parse().ok()?;
        (name == file_name(number, extension) && entry.file_type().ok()?.is_file()).then_some(number)
    };
    let mut numbers: Vec<u64> =
        fs::read_dir(dir).into_iter().flatten().flatten().filter_map(number).collect();
    numbers.sort_unstable();
    numbers
}

#[cfg(test)]
mod tests;
