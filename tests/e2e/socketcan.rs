//! The built agent as a TRIO-HP controller on real SocketCAN, with `candump` as the witness.

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use busloom_tests::{Agent, Mosquitto, Observer, Process, eventually};
use socketcan::{CanFrame, CanSocket, EmbeddedFrame, ExtendedId, Frame, Socket};

use crate::trio::SETTINGS;

const OFF: &str = "02E400F0#11100000000000A1";
/// The safe value of module 0's own `output`, which the agent owes whenever the module comes online.
const MODULE_OFF: &str = "02A400F0#11100000000000A1";
const ON: &str = "02E400F0#11100000000000A0";
const SETPOINTS: [&str; 2] = ["02E400F0#100100000006DDD0", "02E400F0#1002000000007530"];

#[test]
fn the_agent_runs_on_real_socketcan() {
    let mut command = Command::new(busloom_testkit::checkout().join("tests/with-vcan"));
    command.arg(std::env::current_exe().unwrap());
    command.args(["--ignored", "--exact", "socketcan::off_is_first_and_last_through_each_fault"]);
    if !nix::unistd::geteuid().is_root() {
        // The test makes and removes an interface, and in the guest it is root.
        command.env("WITH_VCAN_GUEST", "1");
    }
    let output = command.env("WITH_VCAN_TIMEOUT", "900").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && text.contains("1 passed"), "{text}");
}

fn shell(line: &str) -> bool {
    let line = format!("PATH=$PATH:/usr/sbin:/sbin; {line}");
    Command::new("sh").args(["-c", &line]).status().is_ok_and(|status| status.success())
}

/// Like `eventually`, but leaves an emulated processor to the agent.
#[track_caller]
fn patiently<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    eventually(what, || probe().or_else(|| (sleep(Duration::from_millis(400)), None).1))
}

/// Module 0 of group 0, from the data sheet alone. It has no watchdog, so only an "off" stops it.
fn play_module() {
    let mut on = false;
    loop {
        sleep(Duration::from_millis(100));
        let Ok(socket) = CanSocket::open("vcanrack") else { continue };
        while let Ok(request) = socket.read_frame() {
            let Ok(data) = request.data().try_into().map(u64::from_be_bytes) else { continue };
            let is_write = request.raw_id() >> 16 & 0x3F == 0x24;
            if is_write && data >> 48 == 0x1110 {
                on = data & 0xFF == 0xA0;
            }
            let value = match data >> 48 {
                _ if is_write => 0,
                0x1001 | 0x1101 => 400_000,
                0x1110 if !on => 0x80_0100,
                _ => 0,
            };
            let id = ExtendedId::new(request.raw_id() & 0x1FFF_0000 | 0xF000).expect("29 bits");
            let answer = CanFrame::new(id, &(data | value).to_be_bytes()).expect("8 bytes");
            // It fails while the queue is full.
            let _ = socket.write_frame(&answer);
        }
    }
}

/// `candump` on a virtual interface of the test's own, which it removes at the end.
struct Witness(Process);

impl Witness {
    /// The frames from the controller, with their times in seconds.
    fn requests(&self) -> Vec<(f64, String)> {
        let parse = |line: &String| {
            let (time, frame) = line.strip_prefix('(')?.split_once(") vcanrack ")?;
            frame.contains("F0#").then_some((time.parse().ok()?, frame.to_owned()))
        };
        self.0.lines(0).iter().filter_map(parse).collect()
    }

    #[track_caller]
    fn request(&self, index: usize) -> String {
        patiently("candump to show a frame", || self.requests().into_iter().nth(index)).1
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        shell("ip link del vcanrack");
    }
}

/// Whether it is a read that the data sheet lists, or one of this test's writes.
fn is_expected(frame: &str) -> bool {
    let items = [0x1001, 0x1002, 0x1010, 0x1110, 0x1111, 0x1120].into_iter();
    let mut reads = items.chain(0x1101..=0x1106).chain(0x2101..=0x2113);
    reads.any(|item| frame == format!("02E300F0#{item:04X}000000000000"))
        || [OFF, MODULE_OFF, ON].contains(&frame)
        || SETPOINTS.contains(&frame)
}

#[test]
#[ignore = "needs vcan and root: `the_agent_runs_on_real_socketcan` runs it where it has both"]
fn off_is_first_and_last_through_each_fault() {
    let witness = Witness(Process::spawn(Command::new("candump").args(["-D", "-L", "any"])));
    let broker = Mosquitto::start();
    let observer = Observer::new(&broker);
    let device = "[devices.rack]\ndriver = \"trio\"\nlink = \"can://vcanrack\"\ninterval = \"60s\"";
    let mut agent = Agent::start(&broker, &format!("{device}\n{SETTINGS}"));
    let shows = |output: bool| {
        let state = || observer.latest("busloom/test/rack/state").map(|state| state.json());
        patiently("the rack's output", || state().filter(|state| state["output"] == output))
    };
    let switch_on = || {
        // The status is read before the voltage.
        assert_eq!(patiently("the voltage", || shows(false)["dc_voltage"].as_f64()), 400.0);
        patiently("\"on\" to be confirmed", || {
            observer.set("rack", "dc_voltage_setpoint", 450);
            observer.set("rack", "dc_current_setpoint", 30);
            (observer.set("rack", "output", true)["status"] == "confirmed").then_some(())
        });
        shows(true);
    };

    agent.wait_for_log("ip link set vcanrack up type can bitrate 125000");
    assert!(shell("ip link add vcanrack up type vcan"));
    std::thread::spawn(play_module);
    assert_eq!(witness.request(0), OFF);
    for (fault, cause, cure) in [
        ("ip link set vcanrack down", "is down", "ip link set vcanrack up"),
        (
            "tc qdisc add dev vcanrack root pfifo limit 0",
            "queue stays full",
            "tc qdisc del dev vcanrack root",
        ),
        ("ip link del vcanrack", "no such CAN interface", "ip link add vcanrack up type vcan"),
    ] {
        switch_on();
        assert!(shell(fault));
        let reason = || Some(observer.latest("busloom/test/state")?.json()["offline_reasons"].to_string());
        patiently(cause, || reason().filter(|reason| reason.contains(cause)));
        observer.wait_until_device("rack", "offline");
        observer.take();
        let sent = witness.requests().len();
        assert!(shell(cure));
        assert_eq!(witness.request(sent), OFF, "after `{fault}`");
    }

    switch_on();
    agent.stop();
    // Once candump shows this marker, it has shown all that came before.
    assert!(shell("cansend vcanrack 123#"));
    patiently("the marker", || witness.0.lines(0).into_iter().find(|line| line.ends_with(" 123#")));
    let requests = witness.requests();
    assert_eq!(requests.last().unwrap().1, OFF);
    assert_eq!(requests.iter().find(|(_, frame)| !is_expected(frame)), None);
    assert!(requests.iter().filter(|(_, frame)| frame == ON).count() >= 4);
    // A busy machine delays single frames, and so shortens the gap after them.
    let mut gaps: Vec<_> = requests.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    gaps.sort_by(f64::total_cmp);
    assert!(gaps[gaps.len() / 2] >= 0.05, "{gaps:?}");
}
