//! A driver talks to its simulator while the input edits the answers. Edits can mend the checksum, so that
//! they get past the framing. The bench panics wherever the driver does, spins or breaks a rule.

use std::time::Duration;

use busloom_plugin_api::CanFrame;
use busloom_plugin_api::testing::{Bench, Direction, Packet};

/// Enough for every driver to identify its device and read most of it.
const CONVERSATION: Duration = Duration::from_secs(8);

/// The input is a scene's number, then edits of four bytes: answers to let pass, action, place, value.
pub fn converse(driver: &str, seal: fn(&mut Vec<u8>), input: &[u8]) {
    let Some((scene, edits)) = input.split_first() else { return };
    let (_, entry) = busloom_bundle::DRIVERS.iter().find(|(name, _)| *name == driver).expect("it is bundled");
    let mut bench = Bench::new(entry());
    // The benchmark's scenes are large and add no paths.
    let scenes =
        Vec::from_iter(bench.description().scenes.iter().flatten().filter(|scene| scene.in_demo).cloned());
    bench.simulate(&scenes[usize::from(*scene) % scenes.len()].options);
    bench.drive(match driver {
        "trio" => r#"{"role": "controller"}"#,
        "maxcomm" => r#"{"address": 1}"#,
        _ => "{}",
    });
    let mut edits = Vec::from_iter(edits.as_chunks::<4>().0.iter().rev().copied());
    bench.tamper(move |direction, packet| {
        if direction == Direction::ToDevice {
            return Some(packet);
        }
        let mut bytes = match &packet {
            Packet::Bytes(bytes) => bytes.clone(),
            Packet::Frame(frame) => [&frame.id().to_be_bytes(), frame.data()].concat(),
            _ => return Some(packet),
        };
        while let Some([_, action, place, value]) = edits.pop_if(|[wait, ..]| *wait % 64 == 0) {
            let place = usize::from(place) % (bytes.len() + 1);
            match action % 5 {
                0 | 1 => bytes
                    .iter_mut()
                    .skip(place)
                    .take(1 + usize::from(action >> 6))
                    .for_each(|byte| *byte = value),
                2 => bytes.insert(place, value),
                3 => drop(bytes.drain(place..bytes.len().min(place + usize::from(value)))),
                _ => bytes.extend_from_within(place..bytes.len().min(place + usize::from(value))),
            }
            bytes.truncate(1024);
            if action & 0x20 == 0 {
                seal(&mut bytes);
            }
        }
        edits.last_mut().into_iter().for_each(|[wait, ..]| *wait -= 1);
        if let Packet::Bytes(_) = packet {
            return Some(Packet::Bytes(bytes));
        }
        let (id, data) = bytes.split_first_chunk()?;
        CanFrame::new(u32::from_be_bytes(*id) & 0x1FFF_FFFF, true, data).map(Packet::Frame)
    });
    bench.run(CONVERSATION);
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

fn balance(bytes: &mut [u8]) {
    if let Some((last, rest)) = bytes.split_last_mut() {
        *last = sum(rest).wrapping_neg();
    }
}

pub fn seal_vedirect(bytes: &mut Vec<u8>) {
    let [b':', digits @ .., _, _, b'\n'] = &bytes[..] else { return balance(bytes) };
    let pairs = digits.rchunks(2).filter_map(|pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok());
    let check = format!("{:02X}\n", pairs.fold(0x55u8, u8::wrapping_sub));
    bytes.splice(bytes.len() - 3.., check.bytes());
}

pub fn seal_vebus(bytes: &mut Vec<u8>) {
    if (3..0x80).contains(&bytes.len()) {
        bytes.splice(..1, [bytes[0] & 0x80 | (bytes.len() - 2) as u8]);
        balance(bytes);
    }
}

pub fn seal_maxcomm(bytes: &mut Vec<u8>) {
    let length = bytes.len();
    if (16..256).contains(&length) {
        bytes.splice(7..9, format!("{length:02X}").bytes());
        let check: u32 = bytes[1..length - 5].iter().map(|byte| u32::from(*byte)).sum();
        bytes.splice(length - 5..length - 1, format!("{check:04X}").bytes());
    }
}

pub fn seal_jnge(bytes: &mut Vec<u8>) {
    let Some(counted) = bytes.len().checked_sub(5) else { return };
    bytes[2] = counted as u8;
    bytes.truncate(counted + 3);
    let shift = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ 0xA001 } else { crc >> 1 };
    let crc = bytes.iter().fold(0xFFFF, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), shift));
    bytes.extend(crc.to_le_bytes());
}
