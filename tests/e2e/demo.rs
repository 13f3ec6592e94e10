//! `busloom demo`.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::process::Command;

use busloom_tests::{Agent, Mosquitto, Observer, Process, Signal, busloom, eventually};
use tempfile::TempDir;

fn line_with(demo: &Process, words: &str) -> String {
    eventually(&format!("a line with {words:?}"), || {
        demo.lines(0).into_iter().find(|line| line.contains(words))
    })
}

/// Runs the command that the demo offers, as a user would paste it.
fn try_the_example(demo: &Process) {
    line_with(demo, "battery_voltage");
    let example = line_with(demo, " set --broker ");
    let mut shell = Process::spawn(Command::new("sh").args(["-c", &example]));
    assert!(shell.wait().success(), "{example}");
    line_with(demo, ": confirmed");
}

fn stop(mut demo: Process) {
    demo.signal(Signal::SIGINT);
    assert!(demo.wait().success());
    assert_eq!(demo.log(), "");
}

#[test]
fn demo_needs_nothing_avoids_a_taken_port_and_leaves_nothing() {
    let (taken, scratch) = (TcpListener::bind("127.0.0.1:0").unwrap(), TempDir::new().unwrap());
    let taken = taken.local_addr().unwrap().port();
    let demo =
        Process::spawn(busloom().args(["demo", "--port", &taken.to_string()]).env("TMPDIR", scratch.path()));
    let broker = line_with(&demo, "Broker ");
    let port = broker.split([':', ',']).nth(2).unwrap().parse().unwrap();
    assert_ne!(port, taken);
    try_the_example(&demo);

    let observer = Observer::connect(port, None);
    for device in ["cabin", "charger", "multiplus", "rack", "roof", "shunt"] {
        observer.wait_until(&format!("busloom/demo/{device}/availability"), "online");
        observer.wait_for(&format!("homeassistant/device/busloom_demo__{device}/config"), |it| it.retained);
    }
    stop(demo);
    assert_eq!(std::fs::read_dir(scratch.path()).unwrap().count(), 0);
}

#[test]
fn demo_logs_in_to_the_users_broker_and_clears_only_its_own_topics() {
    let folder = TempDir::new().unwrap();
    let (users, password) = (folder.path().join("users"), folder.path().join("my password"));
    let added =
        Command::new("mosquitto_passwd").args(["-b", "-c"]).arg(&users).args(["anna", "sesame"]).status();
    assert!(added.unwrap().success());
    std::fs::write(&password, "sesame\n").unwrap();
    let broker = Mosquitto::start_with(&format!("password_file {}", users.display()));
    let observer = Observer::connect(broker.port, Some(("anna", "sesame")));
    let foreign = "homeassistant/device/busloom_demo_2/config";
    observer.publish(foreign, r#"{"state_topic": "busloom/demo_2/status"}"#, true);

    let mut command = busloom();
    command.args(["demo", "--broker", &broker.url(), "--username", "anna"]);
    let mut refused = Process::spawn(&mut command);
    assert!(!refused.wait().success() && refused.log().contains("password"));

    let demo = Process::spawn(command.arg("--password-file").arg(&password));
    try_the_example(&demo);
    observer.wait_for("homeassistant/device/busloom_demo__shunt/config", |_| true);
    stop(demo);
    observer.wait_until("busloom/demo/status", "");
    eventually("the demo's topics to be cleared", || {
        let latest = BTreeMap::from_iter(observer.messages("#").into_iter().map(|it| (it.topic, it.payload)));
        let fleeting = |topic: &str| topic.ends_with("/set") || topic.ends_with("/result");
        let left = latest.iter().filter(|(topic, payload)| !payload.is_empty() && !fleeting(topic));
        left.map(|(topic, _)| topic).eq([foreign]).then_some(())
    });
}

#[test]
fn demo_ends_after_its_duration_and_will_not_take_a_real_agents_name() {
    let broker = Mosquitto::start();
    let (observer, mut agent) = (Observer::new(&broker), Agent::start(&broker, ""));
    observer.wait_until("busloom/test/status", "online");
    agent.stop();
    let demo = |flags| Process::spawn(busloom().args(["demo", "--broker", &broker.url()]).args(flags));
    let mut clashing = demo(["--name", "test"]);
    assert!(!clashing.wait().success() && clashing.log().contains("already has an agent named test"));
    assert!(demo(["--duration", "1s"]).wait().success());
}
