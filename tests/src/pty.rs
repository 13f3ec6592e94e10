//! A serial port whose far end is the test.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use crate::eventually;

/// Dropping it is like pulling the adapter out.
pub struct Pty {
    pub path: PathBuf,
    master: PtyMaster,
    /// Kept open, or the master would fail whenever the agent has the port closed.
    near_end: File,
}

impl Pty {
    pub fn open() -> Pty {
        let flags = OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
        let master = posix_openpt(flags | OFlag::O_RDWR | OFlag::O_NONBLOCK).expect("a pty");
        grantpt(&master).and_then(|()| unlockpt(&master)).expect("the pty unlocks");
        let path = PathBuf::from(ptsname_r(&master).expect("it has a name"));
        let near_end = File::from(
            nix::fcntl::open(&path, flags | OFlag::O_RDWR, nix::sys::stat::Mode::empty()).expect("it opens"),
        );
        let mut line = tcgetattr(&near_end).expect("it is a terminal");
        cfmakeraw(&mut line);
        tcsetattr(&near_end, SetArg::TCSANOW, &line).expect("it is a terminal");
        Pty { path, master, near_end }
    }

    /// Makes `link` point to it, as udev does.
    pub fn link_as(&self, link: &Path) {
        let _ = std::fs::remove_file(link);
        std::os::unix::fs::symlink(&self.path, link).expect("the folder is writable");
    }

    /// Sends bytes as the device.
    pub fn write(&self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            bytes = &bytes[eventually("room in the pty", || (&self.master).write(bytes).ok())..];
        }
    }

    /// Whether all that was written has been read.
    pub fn is_drained(&self) -> bool {
        poll(&mut [PollFd::new(self.near_end.as_fd(), PollFlags::POLLIN)], 0u8) == Ok(0)
    }

    /// Sends what fits, as a device does while nobody reads.
    pub fn offer(&self, bytes: &[u8]) {
        let _ = (&self.master).write(bytes);
    }

    /// What the agent has sent since the last call.
    pub fn read(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        // It ends with "would block".
        let _ = (&self.master).read_to_end(&mut bytes);
        bytes
    }

    /// Waits until that process has the port open.
    pub fn wait_until_opened_by(&self, process: u32) {
        let ours = std::fs::read_link(format!("/proc/self/fd/{}", self.near_end.as_raw_fd())).ok();
        eventually("the port to be opened", || {
            let mut open = std::fs::read_dir(format!("/proc/{process}/fd")).ok()?.flatten();
            open.find(|descriptor| std::fs::read_link(descriptor.path()).ok() == ours)
        });
    }
}

/// The device's end, for polling.
impl std::os::fd::AsFd for Pty {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.master.as_fd()
    }
}
