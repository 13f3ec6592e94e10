//! A serial cable between the agent and a simulator that can be damaged.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::sleep;
use std::time::{Duration, Instant};

use busloom_tests::{Pty, Simulator};
use fastrand::Rng;
use nix::poll::{PollFd, PollFlags, poll};

/// Damage that meets no bytes in this time is dropped. Otherwise it would lie in wait for each rare try
/// of a device that has backed off, and that device would never be tested again.
const LAPSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub enum Damage {
    Corrupt,
    Drop,
    Split,
    Unplug(Duration),
}

#[derive(Default)]
struct State {
    /// For the next bytes to the agent, and to the device.
    pending: [Option<(Damage, Instant)>; 2],
    inflicted: Vec<&'static str>,
}

pub struct Cable(Arc<Mutex<State>>);

impl Cable {
    /// Afterwards the simulator's `link` is the cable's, at `path`.
    pub fn insert(simulator: &mut Simulator, path: PathBuf, random: Rng) -> Cable {
        let far = simulator.link.trim_start_matches("slcan://").to_owned();
        let slcan = far != simulator.link;
        simulator.link = simulator.link.replace(&far, &path.to_string_lossy());
        let flags = nix::libc::O_NOCTTY | nix::libc::O_NONBLOCK;
        let device = File::options().read(true).write(true).custom_flags(flags).open(far).expect("a pty");
        let state = Arc::<Mutex<State>>::default();
        let mut relay = Relay { state: Cable(state.clone()), device, slcan, random };
        let mut pty = Pty::open();
        pty.link_as(&path);
        std::thread::spawn(move || {
            while let Some(pause) = relay.until_unplugged(&pty) {
                let _ = std::fs::remove_file(&path);
                drop(pty);
                sleep(pause);
                let _ = relay.device.read_to_end(&mut Vec::new());
                pty = Pty::open();
                pty.link_as(&path);
            }
        });
        Cable(state)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("nobody panics with it")
    }

    pub fn inflict(&self, damage: Damage, to_device: bool) {
        self.state().pending[usize::from(to_device)] = Some((damage, Instant::now()));
    }

    /// The damage that met bytes.
    pub fn inflicted(&self) -> Vec<&'static str> {
        self.state().inflicted.clone()
    }
}

struct Relay {
    state: Cable,
    device: File,
    slcan: bool,
    random: Rng,
}

impl Relay {
    /// Gives the time for which to stay unplugged, or `None` when the cable is no longer needed.
    fn until_unplugged(&mut self, pty: &Pty) -> Option<Duration> {
        while Arc::strong_count(&self.state.0) > 1 {
            let mut ends = [self.device.as_fd(), pty.as_fd()].map(|end| PollFd::new(end, PollFlags::POLLIN));
            poll(&mut ends, 200u16).ok()?;
            let mut from_device = Vec::new();
            if self.device.read_to_end(&mut from_device).is_ok() {
                return None;
            }
            for (direction, mut bytes) in [from_device, pty.read()].into_iter().enumerate() {
                if bytes.is_empty() {
                    continue;
                }
                let (place, mut piece) = (self.random.usize(..bytes.len()), bytes.len());
                let pending = self.state.state().pending[direction].take();
                let damage = pending.filter(|(_, since)| since.elapsed() < LAPSE).map(|(damage, _)| damage);
                let name = match damage {
                    None => None,
                    Some(Damage::Unplug(pause)) => {
                        self.state.state().inflicted.push("unplugged");
                        return Some(pause);
                    }
                    Some(Damage::Split) => {
                        piece = self.random.usize(1..8);
                        Some("bytes split")
                    }
                    // slcan has no checksum: a CAN controller passes a frame whole or not at all.
                    Some(_) if self.slcan => {
                        bytes =
                            bytes.split_inclusive(|byte| *byte == b'\r').skip(1).flatten().copied().collect();
                        Some("frames lost")
                    }
                    Some(Damage::Corrupt) => {
                        bytes[place] ^= self.random.u8(1..);
                        Some("bytes corrupted")
                    }
                    Some(Damage::Drop) => {
                        bytes.drain(place..if self.random.bool() { place + 1 } else { bytes.len() });
                        Some("bytes dropped")
                    }
                };
                self.state.state().inflicted.extend(name);
                for bytes in bytes.chunks(piece) {
                    if direction == 0 {
                        pty.offer(bytes)
                    } else {
                        drop(self.device.write_all(bytes))
                    }
                    sleep(Duration::from_micros(if matches!(damage, Some(Damage::Split)) { 500 } else { 0 }));
                }
            }
        }
        None
    }
}
