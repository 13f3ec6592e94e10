//! The agent's own parsers.

use std::sync::LazyLock;

use busloom::control::Request;
use busloom::link::{rfc2217, slcan};
use busloom::mqtt::packet;
use busloom::recording::Reader;
use busloom::spool::{Document, format};
use busloom::worker::wire::{self, Notice};
use busloom_plugin_api::host::{Action, Declaration, Line, Loaded};
use busloom_plugin_api::{Kind, Parity, Role};
use bytes::BytesMut;

pub fn slcan(input: &[u8]) {
    let mut decoder = slcan::Decoder::default();
    for message in input.iter().filter_map(|byte| decoder.push(*byte)) {
        if let slcan::Message::Frame(_) = message {
            let mut again = slcan::Decoder::default();
            assert_eq!(message.encode().into_iter().find_map(|byte| again.push(byte)), Some(message));
        }
    }
}

/// However the bytes are cut, the same data comes out.
pub fn rfc2217(input: &[u8]) {
    let data = |piece: usize| {
        let line = Line { bit_rate: 9600, data_bits: 8, parity: Parity::None, stop_bits: 1 };
        let (mut client, mut replies) = rfc2217::Client::greet(line);
        let pieces = input.chunks(piece).map(|bytes| client.receive(bytes, &mut replies));
        pieces.collect::<Result<Vec<_>, _>>().map(|pieces| pieces.concat())
    };
    assert_eq!(data(1), data(usize::MAX));
}

pub fn worker(input: &[u8]) {
    let _ = wire::decode::<Notice>(input);
    let framed = [&(input.len() as u32).to_le_bytes(), input].concat();
    match wire::decode(&framed) {
        Ok(Some((Notice::Described(description), _))) => drop(description.check()),
        Ok(Some((Notice::Acted { actions, .. }, _))) => {
            for mut action in actions {
                if let (Ok(()), Action::Declare { entity, .. }) = (action.check(), &action) {
                    for number in [0.0, -1.0, 1e14, entity.min, f64::NAN] {
                        assert!(
                            entity
                                .show(number.into())
                                .and_then(|shown| shown.number())
                                .is_none_or(f64::is_finite)
                        );
                    }
                }
            }
        }
        _ => {}
    }
}

/// Whatever is accepted for one of the drivers' settings lies within its range, or is its safe value.
pub fn command(input: &[u8]) {
    static SETTINGS: LazyLock<Vec<Declaration>> = LazyLock::new(|| {
        let plugins = busloom_bundle::DRIVERS.iter().map(|(_, entry)| Loaded::linked(entry())?.describe());
        let entities = plugins.flat_map(|plugin| plugin.expect("it is valid").catalogue);
        entities.filter(|entity| entity.role == Role::Setting).collect()
    });
    let Some((choice, payload)) = input.split_first() else { return };
    let (entity, request) = (&SETTINGS[usize::from(*choice) % SETTINGS.len()], Request::parse(payload));
    if let Ok(value) = request.value_for(entity, (entity.min, entity.max))
        && entity.kind == Kind::Number
    {
        let within = value.number().is_some_and(|number| (entity.min..=entity.max).contains(&number));
        assert!(within || Some(&value) == entity.safe_value().as_ref(), "{value:?} for {}", entity.key);
    }
}

/// The input is a whole file, and also edits of a sound one, from which no other document may come.
pub fn spool(input: &[u8]) {
    format::decode(input);
    let documents =
        ["a", "bb", "ccc"].map(|name| Document { topic: name.into(), payload: name.repeat(9).into() });
    let mut file = b"busloom spool 1\n".to_vec();
    documents.iter().for_each(|document| format::encode(document, &mut file));
    let (edits, _) = input.as_chunks();
    for [place, value] in edits.iter().take(3) {
        let place = usize::from(*place) % file.len();
        file[place] = *value;
    }
    assert!(format::decode(&file).0.iter().all(|document| documents.contains(document)));
    format::decode(&[&file, input].concat());
}

pub fn recording(input: &[u8]) {
    if let Ok((header, mut reader)) = Reader::open(input) {
        while let Ok(Some((offset, _))) = reader.entry() {
            header.calendar(offset);
        }
    }
}

pub fn mqtt(input: &[u8]) {
    for version in [packet::Version::V5, packet::Version::V311] {
        let (mut decoder, mut bytes) = (packet::Decoder::new(version, 64), BytesMut::new());
        for piece in input.chunks(13) {
            bytes.extend_from_slice(piece);
            if std::iter::from_fn(|| decoder.next(&mut bytes).transpose()).any(|packet| packet.is_err()) {
                break;
            }
        }
    }
}
