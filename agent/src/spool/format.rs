//! The bytes of a spool file.
//!
//! A file is the line `busloom spool VERSION`, then records. A record is three little-endian 32-bit
//! numbers (the body's length, the body's CRC-32, the CRC-32 of those eight bytes) and the body: a
//! topic, a zero byte, a payload. As each head has its own checksum, reading resumes after damage.

use super::Document;

pub const HEADER: &[u8] = b"busloom spool 1\n";
const MAGIC: &[u8] = b"busloom spool ";
const VERSION: u32 = 1;
const HEAD: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Intact,
    /// The end is missing, as after a power cut.
    Torn,
    Damaged,
    /// Of this later version, and not read.
    Newer(u32),
}

pub fn size(document: &Document) -> usize {
    HEAD + document.topic.len() + 1 + document.payload.len()
}

pub fn encode(document: &Document, out: &mut Vec<u8>) {
    let start = out.len();
    out.extend([0; HEAD]);
    out.extend(document.topic.as_bytes());
    out.push(0);
    out.extend(&document.payload);
    let (head, body) = out[start..].split_at_mut(HEAD);
    head[..4].copy_from_slice(&(body.len() as u32).to_le_bytes());
    head[4..8].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
    let checksum = crc32fast::hash(&head[..8]);
    head[8..].copy_from_slice(&checksum.to_le_bytes());
}

/// Every document of a file whose checksums hold, in time linear in its size.
pub fn decode(file: &[u8]) -> (Vec<Document>, Condition) {
    let (mut rest, mut condition) = match (file.strip_prefix(HEADER), version(file)) {
        (Some(records), _) => (records, Condition::Intact),
        (_, Some(version)) if version > VERSION => return (Vec::new(), Condition::Newer(version)),
        _ if HEADER.starts_with(without_zeros(file)) => return (Vec::new(), Condition::Torn),
        _ => (file, Condition::Damaged),
    };
    let mut documents = Vec::new();
    // After a power cut, a file can be as long as intended and end in zeros.
    let zeros = file.len() - without_zeros(file).len();
    while !rest.is_empty() {
        let written = rest.len().saturating_sub(zeros);
        let (taken, claimed) = match head(rest) {
            Some((length, checksum)) => {
                let end = length.saturating_add(HEAD);
                if let Some(document) = rest.get(HEAD..end).and_then(|body| document(body, checksum)) {
                    documents.push(document);
                    rest = &rest[end..];
                    continue;
                }
                (end, end)
            }
            None => (1, HEAD),
        };
        if claimed > written {
            return (documents, if condition == Condition::Intact { Condition::Torn } else { condition });
        }
        condition = Condition::Damaged;
        rest = &rest[taken..];
    }
    (documents, condition)
}

fn version(file: &[u8]) -> Option<u32> {
    let digits = file.strip_prefix(MAGIC)?.split(|byte| *byte == b'\n').next()?;
    std::str::from_utf8(digits).ok()?.parse().ok()
}

fn without_zeros(file: &[u8]) -> &[u8] {
    &file[..file.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)]
}

/// The body's length and checksum.
fn head(record: &[u8]) -> Option<(usize, u32)> {
    let ([length, body, own, ..], _) = record.as_chunks() else { return None };
    let sound = crc32fast::hash(&record[..8]) == u32::from_le_bytes(*own);
    sound.then(|| (u32::from_le_bytes(*length) as usize, u32::from_le_bytes(*body)))
}

fn document(body: &[u8], checksum: u32) -> Option<Document> {
    let split = body.iter().position(|byte| *byte == 0).filter(|_| crc32fast::hash(body) == checksum)?;
    let topic = std::str::from_utf8(&body[..split]).ok()?.to_owned();
    Some(Document { topic, payload: body[split + 1..].to_vec() })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A file, its documents, and where each of them ends.
    fn sample(rng: &mut fastrand::Rng) -> (Vec<u8>, Vec<Document>, Vec<usize>) {
        let (mut file, mut documents, mut ends) = (HEADER.to_vec(), Vec::new(), Vec::new());
        for n in 0..rng.usize(1..8) {
            let payload = (0..rng.usize(1..40)).map(|_| rng.u8(1..)).collect();
            documents.push(Document { topic: format!("a/{n}/history"), payload });
            encode(&documents[n], &mut file);
            ends.push(file.len());
        }
        (file, documents, ends)
    }

    #[test]
    fn version_1_stays_readable() {
        // The checksums are from zlib.
        let file = b"busloom spool 1\n\x06\x00\x00\x00\xbd\x57\xab\x42\x02\x3d\x87\xf0a/b\0{}";
        let document = Document { topic: "a/b".into(), payload: b"{}".to_vec() };
        assert_eq!(decode(file), (vec![document], Condition::Intact));
    }

    #[test]
    fn file_cut_anywhere_keeps_its_whole_records() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            let (file, documents, ends) = sample(&mut rng);
            for (cut, zeros) in (0..=file.len()).flat_map(|cut| [(cut, 0), (cut, 512)]) {
                let (found, condition) = decode(&[&file[..cut], &vec![0; zeros]].concat());
                assert_eq!(found, documents[..ends.iter().filter(|end| **end <= cut).count()]);
                let whole = zeros == 0 && (cut == HEADER.len() || ends.contains(&cut));
                assert_eq!(condition, if whole { Condition::Intact } else { Condition::Torn }, "{cut}");
            }
        }
    }

    #[test]
    fn flipped_bit_costs_only_its_record_and_is_noticed() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let (mut file, mut documents, ends) = sample(&mut rng);
            let place = rng.usize(HEADER.len()..file.len());
            file[place] ^= 1 << rng.u8(..8);
            documents.remove(ends.iter().filter(|end| **end <= place).count());
            let (found, condition) = decode(&file);
            assert_eq!(found, documents);
            assert_ne!(condition, Condition::Intact);
        }
    }

    #[test]
    fn noise_holds_no_document() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let noise: Vec<u8> = (0..rng.usize(20..300)).map(|_| rng.u8(..)).collect();
            assert_eq!(decode(&noise), (vec![], Condition::Damaged));
            assert_eq!(decode(&[HEADER, &noise].concat()), (vec![], Condition::Damaged));
        }
    }
}
