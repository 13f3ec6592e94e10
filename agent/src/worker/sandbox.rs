//! What a worker gives up before and after it loads its plugin.
//!
//! A measure that the kernel or an emulator refuses is left out, and is missing from the [`Enforcement`].
#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use landlock::{
    ABI, Access, AccessFs, AccessNet, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetError, RulesetStatus,
    Scope, path_beneath_rules,
};
use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{self, SysconfVar};

use super::Enforcement;
use super::seccomp::{self, Stage};

/// The address space that a plugin may add to what the program has mapped.
const MEMORY: rlim_t = 128 << 20;
/// Enough for the system's loader, and few enough to close one by one.
const DESCRIPTORS: RawFd = 16;
/// Where the system's loader finds what a plugin is linked against.
const SYSTEM_LIBRARIES: [&str; 6] =
    ["/etc/ld.so.cache", "/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib"];

/// Sheds all that the process inherited, and gives its socket and its library.
pub fn detach(name: &str) -> io::Result<(File, File)> {
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    // A terminal or service manager signals every process at once, but the agent needs its workers
    // for the drivers' last words.
    SigSet::from_iter([Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM]).thread_block()?;
    let _ = unistd::setsid();
    let _ = prctl::set_name(&CString::new(format!("busloom:{name}"))?);
    // When memory runs out, the kernel is to end a worker and not the agent.
    let _ = fs::write("/proc/self/oom_score_adj", "500");

    let inherited = fs::read_dir("/proc/self/fd")?.flatten();
    let inherited: Vec<RawFd> =
        inherited.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    inherited.into_iter().filter(|descriptor| *descriptor > 2).for_each(close);
    let socket = io::stdin().as_fd().try_clone_to_owned()?;
    let library = io::stdout().as_fd().try_clone_to_owned()?;
    unistd::dup2_stdin(io::stderr())?;
    unistd::dup2_stdout(io::stderr())?;
    std::env::set_current_dir("/")?;
    Ok((socket.into(), library.into()))
}

/// Bars the network, other processes and writing to files. An exempt plugin gets only the limits.
pub fn before_loading(sandbox: bool, library: Option<&File>) -> Enforcement {
    limit(Resource::RLIMIT_CORE, 0);
    Enforcement {
        no_new_privileges: prctl::set_no_new_privs().is_ok(),
        memory_limit: mapped_bytes().is_some_and(|mapped| limit(Resource::RLIMIT_AS, mapped + MEMORY)),
        landlock: sandbox
            && read_only_libraries(library).is_ok_and(|status| status != RulesetStatus::NotEnforced),
        seccomp: sandbox && {
            limit(Resource::RLIMIT_NOFILE, DESCRIPTORS as rlim_t);
            seccomp::install(Stage::Loading).is_ok()
        },
    }
}

/// Bars files altogether, also those that a constructor left open.
pub fn after_loading(enforcement: &Enforcement, socket: &File) -> io::Result<()> {
    if !enforcement.seccomp {
        return Ok(());
    }
    (3..DESCRIPTORS).filter(|descriptor| *descriptor != socket.as_raw_fd()).for_each(close);
    seccomp::install(Stage::Serving)
}

fn close(descriptor: RawFd) {
    // SAFETY: nothing of ours owns the descriptor, and closing one that is not open does no harm.
    unsafe { libc::close(descriptor) };
}

/// Says whether the limit holds. It is read back because qemu-user accepts some limits and ignores them.
fn limit(resource: Resource, most: rlim_t) -> bool {
    let _ = setrlimit(resource, most, most);
    getrlimit(resource).is_ok_and(|(_, hard)| hard <= most)
}

fn mapped_bytes() -> Option<rlim_t> {
    let pages: rlim_t = fs::read_to_string("/proc/self/statm").ok()?.split(' ').next()?.parse().ok()?;
    pages.checked_mul(unistd::sysconf(SysconfVar::PAGE_SIZE).ok()??.try_into().ok()?)
}

fn read_only_libraries(library: Option<&File>) -> Result<RulesetStatus, RulesetError> {
    // A copy in memory has no path, and Landlock lets it be read without a rule.
    let own = library.and_then(|file| fs::canonicalize(format!("/proc/self/fd/{}", file.as_raw_fd())).ok());
    let ruleset = Ruleset::default()
        .handle_access(AccessFs::from_all(ABI::V6))?
        .handle_access(AccessNet::from_all(ABI::V6))?
        .scope(Scope::from_all(ABI::V6))?
        .create()?
        .add_rules(path_beneath_rules(SYSTEM_LIBRARIES, AccessFs::ReadFile))?
        .add_rules(path_beneath_rules(own, AccessFs::ReadFile))?;
    Ok(ruleset.restrict_self()?.ruleset)
}
