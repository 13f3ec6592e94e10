//! A plugin that misbehaves harms only its own devices. Beside it, a healthy one loses no reading.

mod sandbox;
mod unfit;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use busloom_tests::{Pty, Signal, Workshop, Yard, eventually};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

const AFTER_CRASH: Duration = Duration::from_secs(3);
const AFTER_HANG: Duration = Duration::from_secs(12);

/// The devices `culprit` and `sibling`, both of the plugin `rogue`, and their ports.
fn rogue_yard() -> (Yard, Pty, Pty) {
    let (workshop, culprit, sibling) = (Workshop::open(), Pty::open(), Pty::open());
    workshop.compile("tests/plugins/rogue.c", "rogue", &[]);
    let devices = Yard::device("culprit", "rogue", &culprit) + &Yard::device("sibling", "rogue", &sibling);
    let yard = Yard::start(workshop, &devices);
    yard.expect_count(&culprit, "culprit", 1);
    yard.expect_count(&sibling, "sibling", 1);
    (yard, culprit, sibling)
}

fn went_offline(yard: &Yard, device: &str) -> bool {
    yard.mqtt.messages(&format!("+/+/{device}/availability")).iter().any(|said| said.payload == "offline")
}

fn expect_sent(port: &Pty, line: &str) {
    let mut sent = String::new();
    eventually(&format!("{line:?} on the wire"), || {
        sent += &String::from_utf8_lossy(&port.read());
        sent.contains(line).then_some(())
    });
}

/// Makes the rogue misbehave, expects `cause` in the log, and gives the time until its values were back.
fn provoke(yard: &Yard, port: &Pty, mischief: &str, cause: &str) -> Duration {
    yard.mqtt.take();
    let began = Instant::now();
    port.write(format!("{mischief}\n").as_bytes());
    eventually("the culprit to go offline", || went_offline(yard, "culprit").then_some(()));
    yard.expect_count(port, "culprit", 2);
    let outage = began.elapsed();
    let line = yard.agent.wait_for_log("culprit: the ");
    assert!(line.contains(cause), "{line}");
    outage
}

fn expect_process_to_restart(mischief: &str, cause: &str, within: Duration) -> Yard {
    let (mut yard, culprit, sibling) = rogue_yard();
    let outage = provoke(&yard, &culprit, mischief, cause);
    assert!(outage < within, "{mischief}: values were back after {outage:?}");
    assert!(went_offline(&yard, "sibling"));
    yard.expect_count(&sibling, "sibling", 2);
    yard.finish();
    yard
}

#[test]
fn values_resume_within_3_s_of_a_crash_or_an_exit() {
    expect_process_to_restart("crash", "crashed (SIGSEGV)", AFTER_CRASH);
    expect_process_to_restart("exit", "exit status: 3", AFTER_CRASH);
}

#[test]
fn values_resume_within_12_s_of_a_busy_hang() {
    expect_process_to_restart("hang", "hung", AFTER_HANG);
}

#[test]
fn values_resume_within_12_s_of_a_blocking_call() {
    expect_process_to_restart("sleep", "hung", AFTER_HANG);
}

#[test]
fn runaway_allocation_meets_the_memory_limit() {
    let log = expect_process_to_restart("leak", "ran out after", AFTER_HANG).agent.log();
    let mebibytes =
        log.split("ran out after ").nth(1).and_then(|rest| rest.split(" MiB").next()?.parse().ok());
    assert!(matches!(mebibytes, Some(100..=128)), "{log}");
}

#[test]
fn flood_of_calls_or_of_printing_ends_the_process_and_spares_the_log() {
    for mischief in ["flood", "shout"] {
        let log = expect_process_to_restart(mischief, "flooded the agent", AFTER_HANG).agent.log();
        assert!(log.lines().count() < 20, "{log}");
    }
}

#[test]
fn what_a_plugin_prints_cannot_pass_for_a_line_of_the_log() {
    let quoted = r#"after printing "2026-01-01T00:00:00Z ERROR forged line""#;
    let log = expect_process_to_restart("forge", quoted, AFTER_CRASH).agent.log();
    assert!(!log.lines().any(|line| line.starts_with("2026-01-01")), "{log}");
}

#[test]
fn junk_on_the_socket_ends_the_process() {
    expect_process_to_restart("junk", "a malformed message", AFTER_CRASH);
    expect_process_to_restart("huge", "a message of 2147483647 bytes", AFTER_CRASH);
}

/// A worker that dies is in this state until the agent's runtime next looks at the socket.
#[test]
fn socket_that_takes_no_more_does_not_stall_the_agent() {
    let (workshop, port) = (Workshop::open(), Pty::open());
    workshop.compile("tests/plugins/rogue.c", "rogue", &[]);
    let devices = Yard::device("culprit", "rogue", &port) + "[plugins.rogue]\nsandbox = false";
    let mut yard = Yard::start(workshop, &devices);
    yard.expect_count(&port, "culprit", 1);
    provoke(&yard, &port, "deaf", "ended");
    yard.finish();
}

#[test]
fn instance_that_breaks_a_rule_is_restarted_alone() {
    for (mischief, cause) in [
        ("give up", "gave up with code 1"),
        ("bad key", r#""a/#" is not snake_case"#),
        ("bad child", r#""../status" is not snake_case"#),
        ("long send", "the limit is 4096"),
        ("burst", "more than 20000 calls"),
        ("spin", "spins"),
    ] {
        let (mut yard, culprit, _sibling) = rogue_yard();
        let workers = yard.agent.workers();
        provoke(&yard, &culprit, mischief, cause);
        assert!(!went_offline(&yard, "sibling"), "{mischief}");
        assert!(!culprit.read().contains(&0), "{mischief}: the refused bytes were sent");
        assert_eq!(yard.agent.workers(), workers, "{mischief}");
        yard.finish();
    }
}

#[test]
fn panic_of_a_rust_driver_is_logged_and_its_device_comes_back() {
    let (workshop, port, checkout) = (Workshop::open(), Pty::open(), busloom_testkit::checkout());
    let (source, api) = (checkout.join("tests/plugins/panicky.rs"), checkout.join("plugin-api"));
    let manifest = format!(
        "package = {{ name = 'busloom_panicky', edition = '2024' }}\n\
         lib = {{ crate-type = ['cdylib'], path = {source:?} }}\n\
         dependencies.busloom-plugin-api.path = {api:?}"
    );
    workshop.write("Cargo.toml", &manifest);
    workshop.cargo("build");
    std::fs::copy(workshop.dir().join("target/debug/libbusloom_panicky.so"), workshop.library("panicky"))
        .unwrap();
    let mut yard = Yard::start(workshop, &Yard::device("culprit", "panicky", &port));
    yard.expect_count(&port, "culprit", 1);
    assert!(provoke(&yard, &port, "word", "the driver panicked: a number") < AFTER_CRASH);
    yard.finish();
}

#[test]
fn nonsense_values_and_strange_handles_are_never_published() {
    let (mut yard, culprit, _sibling) = rogue_yard();
    yard.mqtt.take();
    culprit.write(b"strange handle\nnonsense\n");
    let note = yard.mqtt.value("culprit", "note");
    assert_eq!(note, format!("a b \u{FFFD}{}", "x".repeat(248)));
    yard.expect_count(&culprit, "culprit", 2);
    for state in yard.mqtt.messages("+/+/culprit/state").iter().map(|state| state.json()) {
        assert!(state["count"].is_null() || state["count"] == 1 || state["count"] == 2, "{state}");
        assert!(state.get("undeclared").is_none(), "{state}");
    }
    assert!(yard.mqtt.messages("+/+/+/result").is_empty());
    assert!(!went_offline(&yard, "culprit"));
    yard.finish();
}

#[test]
fn crash_gives_the_open_command_its_one_result() {
    let (mut yard, culprit, _sibling) = rogue_yard();
    yard.mqtt.publish("busloom/test/culprit/level/set", "7", false);
    expect_sent(&culprit, "level 7\n");
    culprit.write(b"crash\n");
    let result = yard.mqtt.result("culprit", |result| result["entity"] == "level");
    assert_eq!(result["status"], "unknown", "{result}");
    yard.expect_count(&culprit, "culprit", 2);
    assert_eq!(yard.mqtt.messages("+/+/culprit/result").len(), 1);
    assert!(!String::from_utf8_lossy(&culprit.read()).contains("level"), "the command was sent again");
    yard.finish();
}

#[test]
fn crash_during_a_turn_frees_the_bus() {
    let (workshop, bus) = (Workshop::open(), Pty::open());
    workshop.compile("tests/plugins/rogue.c", "rogue", &[]);
    let devices = [Yard::device("culprit", "rogue", &bus), Yard::device("neighbour", "counter", &bus)];
    let mut yard = Yard::start(workshop, &format!("{}address = 1\n{}address = 2\n", devices[0], devices[1]));
    let (mut crashed, mut answered) = (None, 0);
    // The rogue's first poll gets the answer that crashes it, while it has the bus.
    eventually("the neighbour to be polled after the crash", || {
        for line in String::from_utf8_lossy(&bus.read()).lines() {
            if line == "poll 1" && crashed.is_none() {
                bus.write(b"crash\n");
                crashed = Some(Instant::now());
            } else if line.starts_with("poll") {
                answered += usize::from(line == "poll 2" && crashed.is_some());
                bus.write(format!("{answered}\n").as_bytes());
            }
        }
        (answered == 1).then_some(())
    });
    assert!(crashed.unwrap().elapsed() < AFTER_CRASH);
    yard.mqtt.state("neighbour", |state| state["count"] == 1);
    yard.agent.wait_for_log("SIGSEGV");
    yard.finish();
}

#[test]
fn five_hundred_healthy_devices_in_one_worker_meet_no_limit() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let ports = Vec::from_iter((0..500).map(|index| (format!("d{index}"), Pty::open())));
    let devices = String::from_iter(ports.iter().map(|(name, port)| Yard::device(name, "counter", port)));
    let yard = Yard::start(Workshop::open(), &devices);
    let workers = yard.agent.workers();
    for count in 1..=5 {
        let mut waiting: BTreeMap<_, _> =
            ports.iter().map(|(name, port)| (format!("busloom/test/{name}/state"), port)).collect();
        eventually(&format!("the count {count} of every device"), || {
            waiting.values().for_each(|port| port.write(format!("\n{count}\n").as_bytes()));
            std::thread::sleep(Duration::from_secs(1));
            for state in yard.mqtt.take().iter().filter(|state| state.json()["count"] == count) {
                waiting.remove(&state.topic);
            }
            waiting.is_empty().then_some(())
        });
    }
    assert_eq!(yard.agent.workers(), workers);
    assert!(!yard.agent.log().contains("started again"));
}

#[test]
fn pauses_between_crashes_grow() {
    let (mut yard, culprit, _sibling) = rogue_yard();
    let outages = [(); 5].map(|()| provoke(&yard, &culprit, "crash", "SIGSEGV"));
    let pauses = [100, 200, 400, 800, 1600].map(Duration::from_millis);
    assert!(outages.iter().zip(pauses).all(|(outage, pause)| *outage >= pause), "{outages:?}");
    yard.finish();
}

#[test]
fn workers_outlive_signals_for_the_agent_but_not_the_agent_itself() {
    let (mut yard, culprit, _sibling) = rogue_yard();
    let workers = yard.agent.workers();
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        yard.agent.signal_worker("rogue", signal);
    }
    yard.expect_count(&culprit, "culprit", 2);
    assert_eq!(yard.agent.workers(), workers);
    // A worker that hangs never sees its socket close.
    culprit.write(b"sleep\n");
    yard.finish();
    yard.agent.kill();
    for (id, name) in workers {
        let lives = || std::fs::read(format!("/proc/{id}/cmdline")).is_ok_and(|line| !line.is_empty());
        eventually(&format!("the end of {name}"), || (!lives()).then_some(()));
    }
}
