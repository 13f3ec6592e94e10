//! What can be told about a plugin's file without running any of it.

use std::fs::{self, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

const MAX_SIZE: u64 = 64 << 20;
/// ELF's `e_machine`, the width of a pointer in bits, and the name that Rust has for that processor.
const PROCESSORS: [(u16, u32, &str); 5] =
    [(3, 32, "x86"), (40, 32, "arm"), (62, 64, "x86_64"), (183, 64, "aarch64"), (243, 64, "riscv64")];

pub fn claimed_name(path: &Path) -> Option<&str> {
    path.file_name()?.to_str()?.strip_prefix("libbusloom_")?.strip_suffix(".so")
}

pub fn stamp(path: &Path) -> u64 {
    let identity = fs::metadata(path).map(|it| (it.dev(), it.ino(), it.size(), it.mtime(), it.mtime_nsec()));
    BuildHasherDefault::<DefaultHasher>::default().hash_one(identity.ok())
}

/// Checks the file and copies it to memory. Writing over a library that is mapped crashes the process,
/// and `cp` does just that, so workers map the copy.
pub fn checked_copy(path: &Path) -> Result<File, String> {
    let unreadable = |error: io::Error| format!("it cannot be read: {error}");
    // Opening a named pipe would otherwise wait for ever.
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        return Err("it is not a file".into());
    }
    if metadata.mode() & libc::S_IWOTH != 0 {
        return Err("it is writable by everyone. Run `chmod o-w` on it.".into());
    }
    // In a sticky folder, such as /tmp, only its owner can replace a file.
    let folder = fs::metadata(path.with_file_name(".")).map_err(unreadable)?;
    if folder.mode() & (libc::S_IWOTH | libc::S_ISVTX) == libc::S_IWOTH {
        return Err("its folder is writable by everyone. Run `chmod o-w` on the folder.".into());
    }
    if metadata.len() > MAX_SIZE {
        return Err(format!("it is larger than {} MiB. Strip it.", MAX_SIZE >> 20));
    }
    let mut header = [0; 20];
    let length = file.read_at(&mut header, 0).map_err(unreadable)?;
    check_header(&header[..length], std::env::consts::ARCH)?;
    Ok(sealed_copy(&file, path).unwrap_or(file))
}

fn check_header(header: &[u8], ours: &str) -> Result<(), String> {
    let &[0x7F, b'E', b'L', b'F', class, .., low, high] = header.first_chunk::<20>().unwrap_or(&[0; 20])
    else {
        return Err("it is not a shared library for Linux".into());
    };
    let built_for = (u16::from_le_bytes([low, high]), u32::from(class) * 32);
    let theirs = PROCESSORS.iter().find(|(machine, bits, _)| (*machine, *bits) == built_for);
    let theirs = theirs.map_or("another processor", |(.., name)| name);
    if theirs != ours && PROCESSORS.iter().any(|(.., name)| *name == ours) {
        return Err(format!(
            "it is built for {theirs}, and this busloom for {ours}. Get a build for {ours}."
        ));
    }
    Ok(())
}

fn sealed_copy(file: &File, path: &Path) -> io::Result<File> {
    let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
    let mut copy = File::from(memfd_create(path.file_name().unwrap_or_default(), flags)?);
    io::copy(&mut file.take(MAX_SIZE), &mut copy)?;
    let seals =
        SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_SEAL;
    fcntl(&copy, FcntlArg::F_ADD_SEALS(seals))?;
    Ok(copy)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The start of a shared object's header, after the System V ABI.
    fn header(class: u8, machine: u8) -> [u8; 20] {
        [0x7F, b'E', b'L', b'F', class, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3, 0, machine, 0]
    }

    #[test]
    fn library_for_a_64_bit_pi_is_named_as_such_on_a_32_bit_one() {
        let fault = check_header(&header(2, 183), "arm").unwrap_err();
        assert!(fault.starts_with("it is built for aarch64, and this busloom for arm"), "{fault}");
        assert_eq!(check_header(&header(1, 40), "arm"), Ok(()));
    }

    #[test]
    fn header_that_is_cut_short_is_no_library() {
        assert!((0..20).all(|length| check_header(&header(2, 62)[..length], "x86_64").is_err()));
    }
}
