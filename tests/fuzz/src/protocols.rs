//! Two ways to fuzz a driver: `feed` is quick and tries its framing, and `converse` is slow and reaches
//! what it does with a device that it knows. Both can mend checksums, so that input gets past them.

use std::time::Duration;

use busloom_plugin_api::host::{Action, Event, Instance, Loaded, Opening, Side};
use busloom_plugin_api::testing::{Bench, Direction, Packet};
use busloom_plugin_api::{CanFrame, Descriptor, LinkInfo, Time, WallClock};

/// Enough for every driver to identify its device and read most of it.
const CONVERSATION: Duration = Duration::from_secs(8);

fn descriptor(driver: &str) -> Descriptor {
    busloom_bundle::DRIVERS.iter().find(|(name, _)| *name == driver).expect("it is bundled").1()
}

fn options(driver: &str) -> &'static str {
    match driver {
        "trio" => r#"{"role":"controller","group":0,"controller_address":240}"#,
        "maxcomm" => r#"{"address":1}"#,
        "jnge" => r#"{"address":6}"#,
        _ => "{}",
    }
}

fn frame(bytes: &[u8]) -> Option<CanFrame> {
    let (id, data) = bytes.split_first_chunk()?;
    CanFrame::new(u32::from_be_bytes(*id) & 0x1FFF_FFFF, true, data)
}

/// The input is pieces for the driver, each after two bytes: flags and its length.
pub fn feed(driver: &str, seal: fn(&mut Vec<u8>), mut input: &[u8]) {
    let plugin = Loaded::linked(descriptor(driver)).expect("it is valid");
    let opening =
        Opening { side: Side::Driver, options: options(driver).into(), interval_ms: 1000, link_id: 0 };
    let mut instance = Instance::open(&plugin, &opening).expect("it takes its options");
    let mut now = Time::ZERO + Duration::from_secs(1000);
    tell(&mut instance, now, Event::LinkUp(LinkInfo::default()));
    while let [flags, length, rest @ ..] = input {
        let (piece, later) = rest.split_at(rest.len().min((*length).into()));
        let mut bytes = piece.to_vec();
        input = later;
        if flags & 1 == 0 {
            seal(&mut bytes);
        }
        if flags & 2 == 0 && instance.timer() != Time::NEVER {
            now = now.max(instance.timer());
            tell(&mut instance, now, Event::Timer);
        }
        let event =
            if driver == "trio" { frame(&bytes).map(Event::Frame) } else { Some(Event::Bytes(bytes)) };
        event.into_iter().for_each(|event| tell(&mut instance, now, event));
    }
}

fn tell(instance: &mut Instance, now: Time, event: Event) {
    let mut actions = instance.handle(now, WallClock::default(), &event).expect("the driver does not panic");
    actions.iter_mut().for_each(|action| action.check().expect("the driver keeps the rules"));
    if actions.contains(&Action::TakeBus) {
        tell(instance, now, Event::Turn);
    }
}

/// The driver talks to its simulator, on a bench that panics if it spins or breaks a rule. The input is a
/// scene's number, then edits of the answers, four bytes each: answers to let pass, action, place, value.
pub fn converse(driver: &str, seal: fn(&mut Vec<u8>), input: &[u8]) {
    let Some((scene, edits)) = input.split_first() else { return };
    let mut bench = Bench::new(descriptor(driver));
    // The benchmark's scenes are large and add no paths.
    let scenes =
        Vec::from_iter(bench.description().scenes.iter().flatten().filter(|scene| scene.in_demo).cloned());
    bench.simulate(&scenes[usize::from(*scene) % scenes.len()].options);
    bench.drive(options(driver));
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
        frame(&bytes).map(Packet::Frame)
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
