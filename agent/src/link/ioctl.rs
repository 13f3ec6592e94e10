//! The requests to the kernel that no crate of ours makes safe.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use socketcan::CanSocket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// The kernel's `struct serial_rs485`: flags, two delays and padding.
type Rs485 = [u32; 8];

const RS485_ENABLED: u32 = 1;
const RS485_RTS_ON_SEND: u32 = 1 << 1;
const RS485_RTS_AFTER_SEND: u32 = 1 << 2;

nix::ioctl_read_bad!(get_unsent, libc::TIOCOUTQ, libc::c_int);
nix::ioctl_read_bad!(get_rs485, libc::TIOCGRS485, Rs485);
nix::ioctl_readwrite_bad!(set_rs485, libc::TIOCSRS485, Rs485);

/// Whether a serial port has bytes still to send, or a TCP socket bytes not yet acknowledged.
pub(super) fn has_unsent(stream: &impl AsRawFd) -> bool {
    let mut count = 0;
    // SAFETY: the request writes one int.
    unsafe { get_unsent(stream.as_raw_fd(), &mut count) }.is_ok() && count > 0
}

/// Takes the advisory lock on a port, and says whether it was free.
pub(super) fn lock(port: &impl AsRawFd) -> bool {
    // SAFETY: the call takes no pointer.
    unsafe { libc::flock(port.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) == 0 }
}

/// Has the runtime watch a socket for errors as well as for frames.
pub(super) fn watch(socket: CanSocket) -> io::Result<AsyncFd<CanSocket>> {
    // SAFETY: the socket owns its descriptor, and is never replaced.
    Ok(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE | Interest::ERROR) }?)
}

/// Keeps the polarity and the delays that the board's device tree has set, if any.
pub(super) fn enable_rs485(port: &impl AsRawFd) -> Result<(), Errno> {
    let mut settings = Rs485::default();
    // SAFETY: the request writes one `serial_rs485`.
    unsafe { get_rs485(port.as_raw_fd(), &mut settings) }?;
    if settings[0] & (RS485_RTS_ON_SEND | RS485_RTS_AFTER_SEND) == 0 {
        settings[0] |= RS485_RTS_ON_SEND;
    }
    settings[0] |= RS485_ENABLED;
    // SAFETY: the request reads one `serial_rs485`, and writes back what the driver made of it.
    unsafe { set_rs485(port.as_raw_fd(), &mut settings) }?;
    if settings[0] & RS485_ENABLED == 0 { Err(Errno::EOPNOTSUPP) } else { Ok(()) }
}
