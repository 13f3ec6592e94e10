//! What authors of plugins rely on: the frozen ABI, `busloom plugin check`, the examples and the tutorial.

mod examples;
mod tutorial;
mod upgrade;

use std::path::Path;

use busloom_tests::{Pty, Workshop, Yard, build_dir, busloom, eventually};

/// Whether `busloom plugin check` passes the file, and all that it prints.
fn check(library: &Path) -> (bool, String) {
    let output = busloom().args(["plugin", "check"]).arg(library).output().expect("it starts");
    (output.status.success(), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
}

#[track_caller]
fn assert_passes(library: &Path) -> String {
    let (passed, report) = check(library);
    assert!(passed, "{report}");
    report
}

#[test]
fn plugin_built_from_the_frozen_header_reads_and_writes() {
    let port = Pty::open();
    let mut yard = Yard::start(Workshop::open(), &Yard::device("old", "counter", &port));
    assert_passes(&yard.workshop.library("counter"));
    yard.expect_count(&port, "old", 41);
    yard.mqtt.publish("busloom/test/old/level/set", "7", false);
    eventually("the write", || port.read().ends_with(b"level 7\n").then_some(()));
    port.write(b"ok\n");
    assert_eq!(yard.mqtt.result("old", |result| result["entity"] == "level")["status"], "confirmed");
    assert_eq!(yard.mqtt.value("old", "level"), 7);
    yard.finish();
}

#[test]
fn each_driver_passes_every_check() {
    for driver in ["vedirect", "vebus", "maxcomm", "jnge", "trio"] {
        let report = assert_passes(&build_dir().join(format!("libbusloom_{driver}.so")));
        assert!(!report.contains("skipped"), "{report}");
    }
}

#[test]
fn check_names_each_flaw_under_its_trial() {
    let workshop = Workshop::open();
    for (flaw, verdict) in [
        ("INVENTS", "silence: it reported a value for count although nothing arrived"),
        ("UNDECLARED", "noise: surprise is not declared"),
        ("FRAGILE", "noise: it crashed (SIGABRT) during the trial"),
        ("WANTS_WHOLE_LINES", "split input: the driver gave up with code 1"),
        ("SENDS_WHILE_DOWN", "link loss: it sent something while the link was closed"),
        ("RUDE", "silence: bytes were sent out of turn (on a shared link)"),
        ("FORGETS_COMMANDS", "odd commands: the command got no result in time"),
        ("CONFIRMS_ALL", "odd commands: a command for no_such_key ended as confirmed, not refused"),
        ("NEVER_STOPS", "stopping: it did not stop"),
    ] {
        let (passed, report) =
            check(&workshop.compile("tests/plugins/flawed.c", "flawed", &[&format!("-DFLAW={flaw}")]));
        assert!(!passed && report.contains(&format!("FAILED   {verdict}")), "{flaw}: {report}");
    }
}
