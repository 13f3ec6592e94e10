//! Input far past its limit, given to a program that has less memory than the input is large.

use std::fs::File;
use std::process::Command;
use std::time::Instant;

use busloom_tests::{Agent, Mosquitto, Observer, Pty, build_dir, eventually, text_block};

const MIB: usize = 1 << 20;

/// The program with 32 MiB for its data.
fn capped() -> Command {
    let mut command = Command::new("prlimit");
    command.arg(format!("--data={}", 32 * MIB)).arg(build_dir().join("busloom"));
    command
}

#[test]
fn file_of_4_gib_is_refused_as_a_configuration_a_recording_and_a_plugin() {
    let dir = tempfile::TempDir::new().unwrap();
    let path = dir.path().join("libbusloom_huge.so");
    File::create(&path).unwrap().set_len(4096 * MIB as u64).unwrap();
    for (arguments, limit) in [
        (&["check", "--config"][..], "1 MiB"),
        (&["replay"], "not a recording"),
        (&["plugin", "check"], "64 MiB"),
    ] {
        let began = Instant::now();
        let output = capped().args(arguments).arg(&path).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr) + String::from_utf8_lossy(&output.stdout);
        assert!(matches!(output.status.code(), Some(1 | 2)) && said.contains(limit), "{arguments:?}: {said}");
        println!("{arguments:?} took {:?}", began.elapsed());
    }
}

#[test]
fn huge_command_and_endless_frame_cost_the_agent_nothing() {
    let (broker, pty) = (Mosquitto::start(), Pty::open());
    let observer = Observer::new(&broker);
    let mut agent = Agent::prepare(
        &broker.url(),
        &format!("[devices.shunt]\ndriver = \"vedirect\"\nlink = {:?}", pty.path),
    );
    agent.restart_as(capped().args(["run", "--config"]).arg(agent.config_path()));
    observer.wait_until("busloom/test/status", "online");
    pty.wait_until_opened_by(agent.process().id());

    let (topic, payload) = ("busloom/test/shunt/relay/set", agent.dir().join("payload"));
    std::fs::write(&payload, vec![b'1'; 48 * MIB]).unwrap();
    let mut publish = Command::new("mosquitto_pub");
    publish
        .args(["-h", "127.0.0.1", "-p", &broker.port.to_string(), "-q", "1", "-t", topic, "-f"])
        .arg(payload);
    drop(observer);
    assert!(publish.status().unwrap().success());
    let observer = Observer::new(&broker);
    let began = Instant::now();
    observer.publish(topic, vec![b'1'; 60_000], false);
    observer.result("shunt", |result| result["reason"] == "the payload has 60000 bytes; the limit is 1024");
    println!("a command of 60 kB was refused after {:?}", began.elapsed());

    pty.write(b"\r\nV\t");
    pty.write(&vec![b'1'; 2 * MIB]);
    eventually("the next sound block", || {
        pty.write(&text_block("PID\t0x203\r\nV\t12800"));
        observer.latest("busloom/test/shunt/state").filter(|state| state.json()["battery_voltage"] == 12.8)
    });
    assert_eq!(agent.log().matches("connected to").count(), 1);
    agent.stop();
}
