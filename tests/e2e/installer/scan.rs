use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::process::{Command, Stdio};

use busloom_tests::{Agent, Mosquitto, Observer, Outcome, Process, Pty, Simulator, eventually, json};

use super::on_ports;

#[test]
fn devices_behind_a_tcp_port_are_found_with_their_addresses() {
    let bus = Simulator::start_with("maxcomm", &["--scene", "six", "--listen", "0"]);
    let scan = Outcome::of(on_ports("scan", &[&bus.link]).args(["--driver", "MaxComm", "--json"])).exits(0);
    let found = scan.says(&["searching addresses for maxcomm"]).json();
    let addresses =
        found[0]["devices"].as_array().unwrap().iter().map(|device| device["options"]["address"].as_u64());
    let mut addresses: Vec<_> = addresses.flatten().collect();
    addresses.sort();
    assert_eq!((&found[0]["link"], addresses), (&json!(bus.link), vec![1, 2, 4, 5, 6, 8]));
}

#[test]
fn device_that_speaks_by_itself_is_not_spoken_to() {
    let port = Pty::open();
    let mut block = b"\r\nPID\t0xA381\r\nV\t12800\r\nChecksum\t".to_vec();
    block.push(block.iter().fold(0, |sum: u8, byte| sum.wrapping_sub(*byte)));
    let mut scan = Process::spawn(&mut on_ports("scan", &[port.path.to_str().unwrap()]));
    eventually("the scan to end", || {
        port.write(&block);
        (!scan.is_running()).then_some(())
    });
    assert!(
        scan.wait().success() && scan.lines(0)[1].contains("vedirect  Victron BMV-712"),
        "{:?}",
        scan.lines(0)
    );
    assert_eq!(port.read(), b"");
}

#[test]
fn ports_in_use_are_skipped_and_missing_ones_explained() {
    let port = Pty::open();
    let open = File::options().read(true).custom_flags(nix::libc::O_NOCTTY).open(&port.path).unwrap();
    let mut holder = Command::new("sleep").arg("60").stdin(open).stdout(Stdio::null()).spawn().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let missing = folder.path().join("missing");
    let scan = Outcome::of(&mut on_ports("scan", &[port.path.to_str().unwrap(), missing.to_str().unwrap()]));
    holder.kill().and_then(|()| holder.wait()).unwrap();
    scan.exits(6).prints(&["not scanned: it is in use by sleep", "no such port"]);
    assert_eq!(port.read(), b"");
}

#[test]
fn on_can_it_hears_another_controller_and_sends_no_frame() {
    // The test plays a serial adapter, and passes on an answer from the document: module 0 to controller 0xF0.
    let adapter = Pty::open();
    let mut scan =
        Process::spawn(on_ports("scan", &[&format!("slcan://{}", adapter.path.display())]).arg("--json"));
    let mut sent = Vec::new();
    eventually("the scan to end", || {
        let commands = adapter.read();
        commands.iter().filter(|byte| **byte == b'\r').for_each(|_| adapter.write(b"\r"));
        sent.extend(commands);
        if sent.ends_with(b"O\r") {
            adapter.write(b"T02A3F0008110100000007A120\r");
        }
        (!scan.is_running()).then_some(())
    });
    assert!(
        scan.wait().success() && scan.lines(0).concat().contains("\"role\": \"listener\""),
        "{:?}",
        scan.lines(0)
    );
    sent.extend(adapter.read());
    assert!(!sent.iter().any(|byte| b"tTrR".contains(byte)), "{}", String::from_utf8_lossy(&sent));
}

#[test]
fn running_agent_keeps_its_port() {
    let (broker, charger) = (Mosquitto::start(), Simulator::start("vedirect", "charger"));
    let (observer, _agent) = (Observer::new(&broker), Agent::start(&broker, &charger.config()));
    observer.wait_until_device("charger", "online");
    Outcome::of(&mut on_ports("scan", &[&charger.link])).exits(6).prints(&["in use by busloom"]);
}
