//! The clock, the files and the sandbox.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use nix::unistd::{AccessFlags, User};

use super::{Finding, Verdict, output_of};
use crate::cli::{DEFAULT_CONFIG, SERVICE_USER};
use crate::clock;
use crate::config::Config;

/// 2026-01-01, which is before this program was written.
const LONG_AGO: Duration = Duration::from_secs(1_767_225_600);

pub fn check(config: &Config, file: &Path) -> Vec<Finding> {
    let mut findings = Vec::from_iter(permissions(config, file));
    findings.push(state_dir(&config.state_dir));
    findings.extend(config.plugins.iter().map(|(name, plugin)| {
        let (subject, version) = (format!("plugin {name}"), &plugin.description.version);
        match (plugin.source.sandbox, plugin.enforcement.seccomp) {
            (true, true) => {
                Verdict::Ok.on(subject, format!("{version}, confined by {}.", plugin.enforcement))
            }
            (true, false) => Verdict::Warning
                .on(subject, "this kernel cannot confine it. Use only plugins that you trust."),
            (false, _) => Verdict::Warning
                .on(subject, "it runs unconfined. Remove `sandbox = false` unless it needs that."),
        }
    }));
    findings
}

pub fn clock() -> Finding {
    let synchronized = output_of("timedatectl", &["show", "--property=NTPSynchronized", "--value"]);
    judge_clock(SystemTime::now(), synchronized.as_deref())
}

fn judge_clock(now: SystemTime, synchronized: Option<&str>) -> Finding {
    let cure = "TLS and the times of readings depend on it. Run `sudo timedatectl set-ntp true`, and let it reach a time server.";
    let time = clock::timestamp();
    match synchronized {
        _ if now < SystemTime::UNIX_EPOCH + LONG_AGO => {
            Verdict::Problem.on("clock", format!("{time} is in the past. {cure}"))
        }
        Some("no") => Verdict::Warning.on("clock", format!("{time} is not synchronized. {cure}")),
        Some(_) => Verdict::Ok.on("clock", format!("{time}, synchronized.")),
        None => Verdict::Ok
            .on("clock", format!("{time} is plausible; the system does not say whether it is synchronized.")),
    }
}

fn permissions(config: &Config, file: &Path) -> Option<Finding> {
    let (metadata, shown) = (file.metadata().ok()?, file.display());
    let service = User::from_name(SERVICE_USER).ok().flatten().filter(|_| file == Path::new(DEFAULT_CONFIG));
    let open_to_all = metadata.mode() & 0o004 != 0;
    let open_to = |user: &User| {
        open_to_all
            || metadata.uid() == user.uid.as_raw()
            || metadata.gid() == user.gid.as_raw() && metadata.mode() & 0o040 != 0
    };
    let cure = match service {
        Some(_) => format!("Run `sudo chgrp {SERVICE_USER} {shown} && sudo chmod 640 {shown}`."),
        None => format!("Run `chmod o-r {shown}`."),
    };
    if service.is_some_and(|user| !open_to(&user)) {
        return Some(Verdict::Problem.on("permissions", format!("the service cannot read {shown}. {cure}")));
    }
    // A password may as well come from a file of its own or from the environment.
    let text = String::from_utf8_lossy(&std::fs::read(file).ok()?).into_owned();
    let mut passwords = config.mqtt.password.iter().chain(config.http.iter().flat_map(|http| &http.password));
    let is_in_file =
        |password: &str| text.lines().any(|line| line.starts_with("password") && line.contains(password));
    let lets_all_in = |folder: &Path| folder.metadata().is_ok_and(|folder| folder.mode() & 0o001 != 0);
    let reachable = file.canonicalize().ok()?.parent().is_some_and(lets_all_in);
    (open_to_all && reachable && passwords.any(|secret| is_in_file(&secret.0))).then(|| {
        Verdict::Warning.on("permissions", format!("every user can read the password in {shown}. {cure}"))
    })
}

fn state_dir(directory: &Path) -> Finding {
    const SUBJECT: &str = "state directory";
    const SCARCE: u64 = 16 << 20;
    let shown = directory.display();
    let existing = directory.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    let service = User::from_name(SERVICE_USER).ok().flatten();
    let is_of_service =
        service.zip(directory.metadata().ok()).is_some_and(|(user, file)| file.uid() == user.uid.as_raw());
    if !existing.is_dir() {
        return Verdict::Problem
            .on(SUBJECT, format!("{} is not a directory. Choose another `state_dir`.", existing.display()));
    }
    if !is_of_service && let Err(error) = nix::unistd::access(existing, AccessFlags::W_OK) {
        let cause = error.desc().to_lowercase();
        return Verdict::Problem.on(
            SUBJECT,
            format!("cannot write to {shown}: {cause}. Change its owner, or choose another `state_dir`."),
        );
    }
    #[allow(clippy::useless_conversion, reason = "these are narrower on 32-bit systems")]
    let free = nix::sys::statvfs::statvfs(existing)
        .map(|disk| u64::from(disk.blocks_available()) * u64::from(disk.fragment_size()));
    match free {
        Ok(free) if free < SCARCE => Verdict::Warning
            .on(SUBJECT, format!("{shown} has only {} kB free. Free some space.", free / 1000)),
        _ => Verdict::Ok.on(SUBJECT, format!("{shown} is writable.")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clock_in_the_past_is_a_problem_and_an_unsynchronized_one_a_warning() {
        let later = SystemTime::UNIX_EPOCH + LONG_AGO * 2;
        let cases =
            [(SystemTime::UNIX_EPOCH, Some("yes")), (later, Some("no")), (later, Some("yes")), (later, None)];
        let verdicts = cases.map(|(now, synchronized)| judge_clock(now, synchronized).verdict);
        assert_eq!(verdicts, [Verdict::Problem, Verdict::Warning, Verdict::Ok, Verdict::Ok]);
    }
}
