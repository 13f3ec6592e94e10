//! A pseudo-terminal that outlives its clients.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::sys::termios::{self, SetArg};
use tokio::net::unix::pipe;

pub struct Pty {
    pub input: pipe::Receiver,
    output: File,
    /// Without a process on this side, the other would report a hang-up without end.
    _client_side: OwnedFd,
    path: PathBuf,
    alias: Option<PathBuf>,
}

impl Pty {
    pub fn open() -> io::Result<Pty> {
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        let master = nix::pty::posix_openpt(flags)?;
        nix::pty::grantpt(&master)?;
        nix::pty::unlockpt(&master)?;
        let path = PathBuf::from(nix::pty::ptsname_r(&master)?);
        let client_side = nix::fcntl::open(&path, flags, Mode::empty())?;
        let mut settings = termios::tcgetattr(&client_side)?;
        termios::cfmakeraw(&mut settings);
        termios::tcsetattr(&client_side, SetArg::TCSANOW, &settings)?;
        Ok(Pty {
            input: pipe::Receiver::from_owned_fd_unchecked(master.as_fd().try_clone_to_owned()?)?,
            output: master.as_fd().try_clone_to_owned()?.into(),
            _client_side: client_side,
            path,
            alias: None,
        })
    }

    /// Makes a symbolic link to it, in place of one that an earlier simulator left.
    pub fn link_from(&mut self, alias: &Path) -> io::Result<()> {
        let alias = std::path::absolute(alias)?;
        if alias.read_link().is_ok_and(|target| target.parent() == self.path.parent()) {
            std::fs::remove_file(&alias)?;
        }
        std::os::unix::fs::symlink(&self.path, &alias)?;
        self.alias = Some(alias);
        Ok(())
    }

    pub fn path(&self) -> &Path {
        self.alias.as_ref().unwrap_or(&self.path)
    }

    /// As on a wire, what nobody reads is lost.
    pub fn write(&mut self, bytes: &[u8]) {
        let _ = self.output.write_all(bytes);
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if let Some(alias) = self.alias.take_if(|alias| alias.read_link().is_ok_and(|to| to == self.path)) {
            let _ = std::fs::remove_file(alias);
        }
    }
}
