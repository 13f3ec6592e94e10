//! The system calls that a worker keeps. Every other one fails with `EPERM`.
#![allow(unsafe_code)]

use std::io;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W, c_long, c_ulong, sock_filter};

/// Filters add up, so the second can only narrow the first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// While the system's loader and the library's constructors run: files can be read.
    Loading,
    Serving,
}

/// Computing, memory, the clock, and the descriptors that are open. The busiest come first.
const ALWAYS: &[c_long] = &[
    libc::SYS_read,
    libc::SYS_write,
    libc::SYS_ppoll,
    libc::SYS_clock_gettime,
    libc::SYS_brk,
    libc::SYS_munmap,
    libc::SYS_mremap,
    libc::SYS_mprotect,
    libc::SYS_writev,
    libc::SYS_close,
    libc::SYS_futex,
    libc::SYS_getrandom,
    libc::SYS_gettimeofday,
    libc::SYS_clock_nanosleep,
    libc::SYS_nanosleep,
    libc::SYS_sched_yield,
    libc::SYS_getpid,
    libc::SYS_gettid,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigreturn,
    libc::SYS_sigaltstack,
    libc::SYS_restart_syscall,
    libc::SYS_exit,
    libc::SYS_exit_group,
];
const WHILE_LOADING: &[c_long] = &[libc::SYS_pread64, libc::SYS_lseek, libc::SYS_statx];

/// What differs from one processor to the next. `audit` is its `AUDIT_ARCH_*`, by which the kernel says
/// whose numbers a call uses.
struct Processor {
    audit: u32,
    always: &'static [c_long],
    while_loading: &'static [c_long],
}

const PROCESSOR: Option<Processor> = cfg_select! {
    all(any(target_arch = "x86_64", target_arch = "aarch64"), target_endian = "little") => {
        Some(Processor {
            audit: if cfg!(target_arch = "x86_64") { 0xC000_003E } else { 0xC000_00B7 },
            always: &[libc::SYS_mmap],
            while_loading: &[libc::SYS_fstat, libc::SYS_newfstatat],
        })
    }
    all(target_arch = "arm", target_endian = "little") => {
        // The libc crate has no names for these: clock_gettime64, clock_nanosleep_time64, ppoll_time64,
        // futex_time64 and ARM's own cacheflush.
        Some(Processor {
            audit: 0x4000_0028,
            always: &[libc::SYS_mmap2, libc::SYS_sigreturn, 403, 407, 414, 422, 0xF_0002],
            while_loading: &[libc::SYS_fstat64, libc::SYS_fstatat64, libc::SYS_stat64, libc::SYS__llseek],
        })
    }
    _ => { None }
};

/// Offsets in `struct seccomp_data`. Of an argument's eight bytes the low four are looked at.
const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;
const ARGUMENTS: u32 = 16;

const ALLOW: sock_filter = statement(BPF_RET, libc::SECCOMP_RET_ALLOW);
const REFUSE: sock_filter = statement(BPF_RET, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32);

const fn statement(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

const fn load(offset: u32) -> sock_filter {
    statement(BPF_LD | BPF_W | BPF_ABS, offset)
}

/// Skips `yes` instructions if the test holds, and `no` otherwise.
const fn jump(test: u32, k: u32, yes: u8, no: u8) -> sock_filter {
    sock_filter { jt: yes, jf: no, ..statement(BPF_JMP | test, k) }
}

fn program(processor: &Processor, stage: Stage, pid: u32) -> Vec<sock_filter> {
    let equals = |value: u32| jump(BPF_JEQ, value, 0, 1);
    let mut free = [ALWAYS, processor.always].concat();
    // Each with the argument to look at, and a jump that skips the `ALLOW` behind it.
    let mut conditional = vec![
        // `abort` signals the process itself.
        (libc::SYS_tgkill, 0, equals(pid)),
        (libc::SYS_madvise, 2, equals(libc::MADV_DONTNEED as u32)),
    ];
    if stage == Stage::Loading {
        let changes = libc::O_ACCMODE | libc::O_CREAT | libc::O_TRUNC;
        free.extend([WHILE_LOADING, processor.while_loading].concat());
        conditional.push((libc::SYS_openat, 2, jump(BPF_JSET, changes as u32, 1, 0)));
        conditional.push((libc::SYS_prctl, 0, equals(libc::PR_SET_SECCOMP as u32)));
    }
    let mut program = vec![load(ARCHITECTURE), jump(BPF_JEQ, processor.audit, 1, 0), REFUSE, load(NUMBER)];
    for call in free {
        program.extend([equals(call as u32), ALLOW]);
    }
    for (call, argument, test) in conditional {
        program.extend([
            jump(BPF_JEQ, call as u32, 0, 4),
            load(ARGUMENTS + 8 * argument),
            test,
            ALLOW,
            REFUSE,
        ]);
    }
    program.push(REFUSE);
    program
}

/// Confines the calling thread, which is a worker's only one.
pub fn install(stage: Stage) -> io::Result<()> {
    let mut program = program(&PROCESSOR.ok_or(io::ErrorKind::Unsupported)?, stage, std::process::id());
    let filter = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    let mode = c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the kernel copies the program, which lives during the call.
    let result = unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const filter) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
