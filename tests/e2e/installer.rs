//! The installer's commands. Every scan is confined to the test's own ports, and every login to its own broker.

mod doctor;
mod init;
mod read;
mod remote;
mod scan;

use std::process::Command;

use busloom_tests::{Mosquitto, Outcome, busloom};
use tempfile::TempDir;

const PASSWORD: &str = "s3cret \"wörd\"";

/// A broker that lets in only `me` with [`PASSWORD`], which is also in the folder's file `password`.
fn guarded_broker() -> (Mosquitto, TempDir) {
    let folder = TempDir::new().expect("a temporary folder");
    let logins = folder.path().join("logins");
    Outcome::of(Command::new("mosquitto_passwd").args(["-c", "-b"]).arg(&logins).args(["me", PASSWORD]))
        .exits(0);
    std::fs::write(folder.path().join("password"), format!("{PASSWORD}\n")).expect("the folder is writable");
    (Mosquitto::start_with(&format!("password_file {}", logins.display())), folder)
}

/// `busloom SUBCOMMAND --port …`.
fn on_ports(subcommand: &str, ports: &[&str]) -> Command {
    assert!(!ports.is_empty(), "without a port it would scan the whole machine");
    let mut command = busloom();
    command.arg(subcommand).args(ports.iter().flat_map(|port| ["--port", port]));
    command
}

#[test]
fn help_manual_page_and_manual_agree_on_commands_and_exit_codes() {
    let help = Outcome::of(busloom().arg("--help")).exits(0).stdout;
    let page = Outcome::of(busloom().arg("man")).exits(0).stdout;
    let manual = include_str!("../../docs/commands.md");
    let section = |heading: &str| {
        let lines =
            help.lines().skip_while(|line| *line != heading).skip(1).take_while(|line| !line.is_empty());
        Vec::from_iter(lines.map(|line| line.trim().split_once("  ").unwrap()))
    };
    let (commands, codes) = (section("Commands:"), section("Exit codes:"));
    assert!(commands.len() > 10 && codes.len() == 7, "{help}");
    for (command, _) in commands.into_iter().filter(|(command, _)| *command != "help") {
        assert!(page.contains(&format!(".SS \"busloom {command}")), "the page lacks {command}");
        assert!(manual.contains(&format!("`{command}")), "docs/commands.md lacks {command}");
    }
    for (code, meaning) in codes {
        assert!(
            manual.contains(&format!("| {code} | {meaning} |")),
            "docs/commands.md lacks exit code {code}"
        );
    }
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = Outcome::of(busloom().args(["completions", "bash"])).exits(0).stdout;
    let folder = TempDir::new().unwrap();
    let trial = "COMP_WORDS=(busloom doc); COMP_CWORD=1; _busloom busloom doc busloom; echo ${COMPREPLY[@]}
                 COMP_WORDS=(busloom init --bro); COMP_CWORD=2; _busloom busloom --bro init; echo ${COMPREPLY[@]}";
    std::fs::write(folder.path().join("trial"), script + trial).unwrap();
    assert_eq!(
        Outcome::of(Command::new("bash").arg(folder.path().join("trial"))).stdout,
        "doctor\n--broker\n"
    );
}
