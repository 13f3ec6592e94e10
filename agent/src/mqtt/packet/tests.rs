//! The bytes follow the OASIS standards for MQTT 3.1.1 and 5.0.

use super::*;

fn decode(version: Version, bytes: &[u8], piece: usize) -> Result<Vec<Incoming>, Malformed> {
    let (mut decoder, mut input, mut packets) = (Decoder::new(version, 64), BytesMut::new(), Vec::new());
    for piece in bytes.chunks(piece) {
        input.extend_from_slice(piece);
        while let Some(packet) = decoder.next(&mut input)? {
            packets.push(packet);
        }
        assert!(input.len() < 64);
    }
    Ok(packets)
}

#[test]
fn answers_of_both_versions_are_understood() {
    let refusal = |reason| Incoming::ConnAck(reason, Terms::default());
    let terms = Terms { in_flight: Some(20), ..Terms::default() };
    let message = || Incoming::Message(Message { topic: "a".into(), payload: b"1".to_vec(), retained: true });
    for (version, bytes, expected) in [
        (Version::V5, &b"\x20\x02\x00\x01"[..], refusal(Reason::WRONG_VERSION)),
        (Version::V311, b"\x20\x02\x00\x04", refusal(Reason::BAD_LOGIN)),
        (Version::V5, b"\x20\x03\x00\x87\x00", refusal(Reason::NOT_AUTHORIZED)),
        (Version::V5, b"\x20\x06\x00\x00\x03\x21\x00\x14", Incoming::ConnAck(Reason::SUCCESS, terms)),
        (Version::V311, b"\x40\x02\x01\x02", Incoming::PubAck(258, Reason::SUCCESS)),
        (Version::V5, b"\x40\x03\x00\x07\x87", Incoming::PubAck(7, Reason::NOT_AUTHORIZED)),
        (Version::V311, b"\x90\x04\x00\x01\x00\x80", Incoming::SubAck(vec![Reason(0), Reason(0x80)])),
        (Version::V5, b"\x90\x08\x00\x01\x04\x1f\x00\x01x\x87", Incoming::SubAck(vec![Reason(0x87)])),
        (Version::V5, b"\xe0\x01\x8e", Incoming::Disconnect(Reason::TAKEN_OVER)),
        (Version::V311, b"\x31\x04\x00\x01a1", message()),
        (Version::V5, b"\x31\x05\x00\x01a\x001", message()),
    ] {
        assert_eq!(decode(version, bytes, 1), Ok(vec![expected]));
    }
}

#[test]
fn oversized_message_is_skipped_without_being_held() {
    let bytes = [&b"\x31\x80\x80\x01"[..], &[7; 16_384], b"\xd0\x00"].concat();
    for piece in [1, 3, 1000, 20_000] {
        assert_eq!(
            decode(Version::V311, &bytes, piece),
            Ok(vec![Incoming::Oversized(16_388), Incoming::Pong])
        );
    }
}

#[test]
fn published_message_reads_back_at_each_length_boundary() {
    for version in [Version::V311, Version::V5] {
        for length in (115..135).chain(16_370..16_390) {
            let sent = Message { topic: "a/b".into(), payload: vec![9; length], retained: length % 2 == 0 };
            let mut bytes = BytesMut::new();
            publish(&mut bytes, version, 1, &sent.topic, &sent.payload, sent.retained);
            assert!(bytes.len() <= publish_size(&sent.topic, &sent.payload));
            assert_eq!(read(version, &mut bytes), Ok(Incoming::Message(sent)));
        }
    }
}

#[test]
fn noise_decodes_alike_in_any_pieces() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..30_000 {
        let kind = [0x20, 0x30, 0x32, 0x40, 0x90, 0xE0, rng.u8(..)][rng.usize(..7)];
        let mut bytes = vec![kind, rng.u8(..16)];
        let largest = [2, 43, 255][rng.usize(..3)];
        bytes.extend((0..bytes[1]).map(|_| if rng.bool() { 0 } else { rng.u8(..=largest) }));
        let version = if rng.bool() { Version::V5 } else { Version::V311 };
        assert_eq!(decode(version, &bytes, 1), decode(version, &bytes, 100));
    }
}
