//! A serial port of this machine.

use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use busloom_plugin_api::host::Line;
use busloom_plugin_api::{Parity, Time};
use nix::unistd::{AccessFlags, Gid, Group, Uid, User};
use tokio_serial::{ClearBuffer, DataBits, SerialPort, SerialStream, StopBits};

use super::port::{self, Packet, Port};
use super::{Address, LinkConfig, LinkEvent, ioctl};

/// The device numbers of `/dev/pts/*`.
const PTY_MAJORS: std::ops::RangeInclusive<u64> = 136..=143;
const BUSY: &str = "it is busy. Stop the program that has it open, such as another busloom or ModemManager; \
                    `fuser -v` on the port names it.";

pub(super) struct Serial(SerialStream);

impl Serial {
    pub fn at(path: &Path, line: Line) -> Result<Serial, String> {
        let is_pty = PTY_MAJORS.contains(&nix::sys::stat::major(examine(path)?.rdev()));
        let settings = tokio_serial::new(path.to_string_lossy(), line.bit_rate)
            // A pty would stay in exclusive mode after it is closed, and so gets only the lock.
            .exclusive(!is_pty)
            .data_bits(DataBits::try_from(line.data_bits).unwrap_or(DataBits::Eight))
            .stop_bits(StopBits::try_from(line.stop_bits).unwrap_or(StopBits::One))
            .parity(match line.parity {
                Parity::Even => tokio_serial::Parity::Even,
                Parity::Odd => tokio_serial::Parity::Odd,
                _ => tokio_serial::Parity::None,
            });
        let stream = SerialStream::open(&settings).map_err(|error| refusal(&error, line))?;
        if is_pty && !ioctl::lock(&stream) {
            return Err(BUSY.into());
        }
        let serial = Serial(stream);
        serial.discard_input();
        Ok(serial)
    }

    pub fn discard_input(&self) {
        let _ = self.0.clear(ClearBuffer::Input);
    }

    pub async fn read(&mut self) -> Result<Vec<u8>, String> {
        port::read(&mut self.0).await.map_err(loss)
    }

    pub async fn write(&mut self, bytes: &[u8], deadline: Time) -> Result<(), String> {
        let written = port::write(&mut self.0, bytes, deadline).await;
        written.inspect_err(|_| drop(self.0.clear(ClearBuffer::Output))).map_err(loss)
    }
}

impl Port for Serial {
    async fn open(config: &LinkConfig) -> Result<Serial, String> {
        let Address::Serial(path) = &config.address else { return Err("it is no serial port.".into()) };
        let serial = Serial::at(path, config.line)?;
        if config.rs485 && ioctl::enable_rs485(&serial.0).is_err() {
            return Err("its kernel driver has no RS485 mode. USB adapters switch direction by themselves: \
                        remove `rs485` from the configuration."
                .into());
        }
        Ok(serial)
    }

    async fn receive(&mut self) -> Result<LinkEvent, String> {
        self.read().await.map(LinkEvent::Bytes)
    }

    async fn send(&mut self, packet: Packet, deadline: Time) -> Result<(), String> {
        let Packet::Bytes(bytes) = packet else { return Ok(()) };
        self.write(&bytes, deadline).await
    }

    async fn finish(&mut self) {
        port::drain(&self.0).await;
    }
}

impl Drop for Serial {
    /// Closing would wait up to 30 s for unsent bytes.
    fn drop(&mut self) {
        if ioctl::has_unsent(&self.0) {
            let _ = self.0.clear(ClearBuffer::Output);
        }
    }
}

/// Finds the faults that the serial library does not tell apart.
pub fn examine(path: &Path) -> Result<std::fs::Metadata, String> {
    let file = path.metadata().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => {
            "no such port. Plug the adapter in, or look for its name with `ls /dev/serial/by-id`.".to_owned()
        }
        _ => format!("{}. Check the path and the folders above it.", port::cause(&error)),
    })?;
    if !file.file_type().is_char_device() {
        return Err("it is not a serial port. Look for ports with `ls /dev/serial/by-id`.".into());
    }
    match nix::unistd::access(path, AccessFlags::R_OK | AccessFlags::W_OK) {
        Ok(()) => Ok(file),
        Err(_) => Err(format!("permission denied. {}", permission_cure(file.mode(), file.gid()))),
    }
}

fn permission_cure(mode: u32, group: u32) -> String {
    let user = User::from_uid(Uid::current()).ok().flatten();
    let user = user.map_or_else(|| Uid::current().to_string(), |user| user.name);
    if group == 0 || mode & 0o060 != 0o060 {
        return format!("Give the user {user:?} read and write access to it, with a udev rule for instance.");
    }
    let name = Group::from_gid(Gid::from_raw(group)).ok().flatten();
    let group = name.map_or_else(|| group.to_string(), |group| group.name);
    format!("Add the user {user:?} to the group {group:?}.")
}

fn refusal(error: &tokio_serial::Error, line: Line) -> String {
    let cause = error.description.to_lowercase();
    if cause.contains("busy") || cause.contains(" lock ") {
        BUSY.into()
    } else if cause.contains("not permitted") || cause.contains("denied") {
        "permission denied. Let the service or container use this device.".into()
    } else {
        format!("{cause}. Check that it is a serial port, and that it can do {line}.")
    }
}

fn loss(error: io::Error) -> String {
    match error.kind() {
        io::ErrorKind::TimedOut => "it takes no more data. Unplug the adapter and plug it in again.".into(),
        _ => "it has closed, as when an adapter is unplugged. Check the cable and the power supply.".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forbidden_port_names_its_group_only_if_joining_would_help() {
        assert!(permission_cure(0o660, 54321).ends_with("to the group \"54321\"."));
        assert!(permission_cure(0o600, 54321).contains("udev rule"));
        assert!(permission_cure(0o660, 0).contains("udev rule"));
    }
}
