//! Sits on the wire between the agent and a simulator, and notes when bytes pass.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use busloom_tests::{Pty, Simulator};
use nix::poll::{PollFd, PollFlags, poll};

#[derive(Clone)]
pub struct Burst {
    pub at: Instant,
    pub from_agent: bool,
    pub bytes: Vec<u8>,
}

pub struct Tap(Arc<Mutex<Vec<Burst>>>);

impl Tap {
    /// Afterwards the simulator's `link` is the tap's.
    pub fn insert(simulator: &mut Simulator) -> Tap {
        let mut options = File::options();
        options.read(true).write(true).custom_flags(nix::libc::O_NOCTTY);
        let mut device = options.open(&simulator.link).expect("the simulator serves a pty");
        let (pty, bursts) = (Pty::open(), Arc::new(Mutex::new(Vec::new())));
        simulator.link = pty.path.display().to_string();
        let tap = Tap(bursts.clone());
        std::thread::spawn(move || {
            while Arc::strong_count(&bursts) > 1 {
                let mut ends = [pty.as_fd(), device.as_fd()].map(|end| PollFd::new(end, PollFlags::POLLIN));
                if poll(&mut ends, 200u16).unwrap_or(0) == 0 {
                    continue;
                }
                let (at, from_agent) = (Instant::now(), ends[0].any() == Some(true));
                let mut bytes = if from_agent { pty.read() } else { vec![0; 1024] };
                if from_agent {
                    let Ok(()) = device.write_all(&bytes) else { return };
                } else {
                    let Ok(count @ 1..) = device.read(&mut bytes) else { return };
                    bytes.truncate(count);
                    pty.write(&bytes);
                }
                bursts.lock().expect("nobody panics with it").push(Burst { at, from_agent, bytes });
            }
        });
        tap
    }

    pub fn since(&self, start: Instant) -> Vec<Burst> {
        let bursts = self.0.lock().expect("nobody panics with it");
        bursts[bursts.partition_point(|burst| burst.at < start)..].to_vec()
    }
}
