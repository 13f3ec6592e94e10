use super::hex::{self, Access};
use super::*;

/// The block of the maker's FAQ, whose checksum byte is 0xD8.
const FAQ_BLOCK: &[u8] =
    b"\r\nPID\t0x203\r\nV\t26201\r\nI\t0\r\nP\t0\r\nCE\t0\r\nSOC\t1000\r\nTTG\t-1\r\nAlarm\tOFF\
      \r\nRelay\tOFF\r\nAR\t0\r\nBMV\t700\r\nFW\t0307\r\nChecksum\t\xD8";

fn decode(bytes: &[u8]) -> Vec<Frame> {
    let mut decoder = Decoder::default();
    bytes.iter().filter_map(|byte| decoder.push(*byte)).collect()
}

fn faq_frame() -> Frame {
    decode(FAQ_BLOCK).remove(0)
}

#[test]
fn faq_block_is_complete_at_its_checksum_byte() {
    assert_eq!(decode(&FAQ_BLOCK[..FAQ_BLOCK.len() - 1]), []);
    let Frame::Text(block) = faq_frame() else { panic!("the block is not valid") };
    assert_eq!(
        (block.number("PID"), block.number("v"), block.get("FW")),
        (Some(0x203), Some(26201), Some("0307"))
    );
    assert_eq!(encode_block(&block.fields().collect::<Vec<_>>()), FAQ_BLOCK);
}

#[test]
fn captures_have_their_stated_counts() {
    let Some(folder) = busloom_testkit::shared("protocols/vedirect/captures") else { return };
    let sources = std::fs::read_to_string(folder.join("SOURCES.md")).unwrap();
    let rows: Vec<Vec<_>> = sources.lines().map(|line| line.split('|').map(str::trim).collect()).collect();
    let mut files = 0;
    for row in rows.iter().filter(|row| row.get(1).is_some_and(|file| file.ends_with(".bin"))) {
        let frames = decode(&std::fs::read(folder.join(row[1])).unwrap());
        let count = |is: fn(&Frame) -> bool| frames.iter().filter(|frame| is(frame)).count();
        let text =
            format!("{} / {}", count(|it| matches!(it, Frame::Text(_))), count(|it| *it == Frame::BadText));
        let hex = count(|it| matches!(it, Frame::Hex(_))).to_string();
        assert_eq!((&*text, &*hex, count(|it| *it == Frame::BadHex)), (row[5], row[6], 0), "{}", row[1]);
        files += 1;
    }
    assert_eq!(files, 20);
}

#[test]
fn documented_hex_frames_encode_and_decode() {
    let about = |code, id, flags, value| Hex::about(code, Access { id, flags, value });
    let frames = [
        (":154", Hex::new(hex::PING, &[])),
        (":51641F9", Hex::new(hex::PONG, &[0x16, 0x41])),
        (":451", Hex::new(hex::PRODUCT_ID, &[])),
        (":181A330", Hex::new(hex::DONE, &[0x81, 0xA3])),
        (":70010003E", Hex::get(0x1000)),
        (":7FF0F0040", Hex::get(0x0FFF)),
        (":7001000C80076", about(hex::GET, 0x1000, 0, &[200, 0])),
        (":7F0ED009600DB", about(hex::GET, 0xEDF0, 0, &[150, 0])),
        (":8F0ED0064000C", Hex::set(0xEDF0, &[100, 0])),
        (":A0102000543", about(hex::ASYNC, 0x0201, 0, &[5])),
        (":75A1004E0", about(hex::GET, 0x105A, hex::PARAMETER_ERROR, &[])),
        (":3020050", Hex::new(hex::UNKNOWN_COMMAND, &[2, 0])),
        (":4AAAAFD", Hex::new(hex::FRAME_ERROR, &[0xAA, 0xAA])),
    ];
    for (text, frame) in frames {
        let bytes = format!("{text}\n").into_bytes();
        assert_eq!(frame.encode(), bytes, "{text}");
        assert_eq!(decode(&bytes), [Frame::Hex(frame)], "{text}");
    }
}

#[test]
fn checksum_byte_may_have_any_value() {
    let mut seen = std::collections::BTreeSet::new();
    for (length, letter) in (0..12).flat_map(|length| ('A'..='z').map(move |letter| (length, letter))) {
        let bytes = encode_block(&[("X", format!("{}{letter}", "0".repeat(length)))]);
        seen.extend(bytes.last().copied());
        assert!(matches!(decode(&[&bytes, FAQ_BLOCK].concat())[..], [Frame::Text(_), Frame::Text(_)]));
    }
    assert_eq!(seen.len(), 256);
}

#[test]
fn block_resumes_after_a_hex_frame_at_any_place() {
    for place in 0..FAQ_BLOCK.len() - 1 {
        let (head, tail) = FAQ_BLOCK.split_at(place);
        for inserted in [&b":A0102000543\n"[..], b":A0102000544\n", b":A01:A0102000543\n", b":A01x"] {
            assert_eq!(decode(&[head, inserted, tail].concat()).pop(), Some(faq_frame()), "at {place}");
        }
    }
}

#[test]
fn hex_frame_without_its_end_does_not_cost_the_next_block() {
    assert_eq!(decode(&[b":A01020", FAQ_BLOCK].concat()), [Frame::BadHex, faq_frame()]);
}

#[test]
fn malformed_hex_frames_are_bad() {
    let endless = format!(":7{}4E\n", "00".repeat(128));
    for text in [":\n", ":1\n", ":155\n", ":1540\n", ":7f0ed0071\n", &endless] {
        assert_eq!(decode(text.as_bytes()), [Frame::BadHex], "{text}");
    }
}

#[test]
fn malformed_blocks_are_bad_despite_a_good_sum() {
    let many: Vec<_> = (0..600).map(|number| format!("L{number}")).collect();
    let many: Vec<_> = many.iter().map(|label| (label.as_str(), "1")).collect();
    let long = "9".repeat(65);
    let blocks: [&[(&str, &str)]; 11] = [
        &[],
        &[("V", "12\x00000")],
        &[("V", "12é")],
        &[("V", "12\t000")],
        &[("", "1")],
        &[("V", "1\r\nI")],
        &[("V", "1"), ("v", "2")],
        &[("SEVENTEEN_LETTERS", "1")],
        &[("V", &long)],
        &many[..33],
        &many,
    ];
    for fields in blocks {
        let bytes = [&encode_block(fields), FAQ_BLOCK].concat();
        assert_eq!(decode(&bytes), [Frame::BadText, faq_frame()], "{fields:?}");
    }
    assert!(matches!(decode(&encode_block(&many[..32]))[..], [Frame::Text(_)]));
}

#[test]
fn one_changed_or_lost_byte_never_gives_other_values() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let mut bytes = FAQ_BLOCK.to_vec();
        // Damage to the first line break leaves the other fields to pass once in 256 times, unchanged.
        let place = random.usize(2..bytes.len());
        if random.bool() {
            bytes[place] ^= random.u8(1..);
        } else {
            bytes.remove(place);
        }
        assert!(!decode(&bytes).iter().any(|frame| matches!(frame, Frame::Text(_))), "{bytes:?}");
    }
}

#[test]
fn noise_costs_one_block_at_most() {
    let mut random = fastrand::Rng::with_seed(2);
    let pieces: [&[u8]; 8] = [b"\r\n", b"\t", b":", b"\n", b"Checksum\t", b"V", b"7F", "é".as_bytes()];
    for _ in 0..1000 {
        let mut bytes = Vec::new();
        for _ in 0..random.usize(..60) {
            bytes.extend(random.choice(pieces).unwrap());
            bytes.extend((0..random.usize(..4) / 3).map(|_| random.u8(..)));
        }
        assert_eq!(decode(&[&bytes, FAQ_BLOCK, FAQ_BLOCK].concat()).pop(), Some(faq_frame()), "{bytes:?}");
    }
}
