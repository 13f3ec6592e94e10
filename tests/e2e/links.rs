//! Each kind of link under the running agent, and the simulator server.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use busloom_tests::{
    Agent, Mosquitto, Observer, Process, Signal, Simulator, build_dir, busloom, eventually, free_port,
};
use nix::sys::termios::{BaudRate, cfgetospeed, tcgetattr};
use tempfile::TempDir;

fn charger(link: impl std::fmt::Display) -> String {
    format!("[devices.charger]\ndriver = \"vedirect\"\nlink = \"{link}\"\nwritable = true\n")
}

fn serve_charger_at(port: &Path) -> Simulator {
    Simulator::start_with("vedirect", &["--scene", "charger", "--link", &port.to_string_lossy()])
}

/// Shows that bytes pass in both directions.
#[track_caller]
fn read_and_write(observer: &Observer, amperes: u32) {
    observer.wait_until_device("charger", "online");
    observer.value("charger", "max_charge_current");
    let result = observer.set("charger", "max_charge_current", amperes);
    assert_eq!(result["status"], "confirmed", "{result}");
}

#[test]
fn missing_or_unplugged_port_takes_only_its_device_offline_and_returns() {
    let (broker, folder) = (Mosquitto::start(), TempDir::new().unwrap());
    let (observer, port) = (Observer::new(&broker), folder.path().join("port"));
    let neighbour = Simulator::start("vedirect", "shunt");
    let agent = Agent::start(&broker, &(neighbour.config() + &charger(port.display())));
    assert!(agent.wait_for_log("no such port").contains("ls /dev/serial/by-id"));
    observer.wait_until_device("shunt", "online");
    observer.wait_until_device("charger", "offline");
    observer.take();
    for amperes in [7, 8] {
        let mut simulator = serve_charger_at(&port);
        read_and_write(&observer, amperes);
        simulator.process.signal(Signal::SIGTERM);
        assert!(simulator.process.wait().success());
        observer.wait_until_device("charger", "offline");
        assert_eq!(observer.set("charger", "max_charge_current", 9)["status"], "refused");
        assert_eq!(simulator.writes().len(), 1, "a command was kept for the absent device");
        assert!(observer.take().iter().all(|message| !message.topic.ends_with("shunt/availability")));
    }
    observer.value("shunt", "battery_voltage");
}

#[test]
fn busy_port_is_named_and_taken_once_it_is_free() {
    let (broker, simulator) = (Mosquitto::start(), Simulator::start("vedirect", "charger"));
    let observer = Observer::new(&broker);
    let mut first = Agent::start(&broker, &format!("name = \"first\"\n{}", simulator.config()));
    observer.wait_until("busloom/first/charger/availability", "online");
    let second = Agent::start(&broker, &simulator.config());
    assert!(second.wait_for_log("it is busy").contains(&simulator.link));
    observer.wait_until_device("charger", "offline");
    first.kill();
    read_and_write(&observer, 7);
}

#[test]
fn forbidden_port_is_named_with_its_cure_and_taken_once_it_is_allowed() {
    let (broker, simulator) = (Mosquitto::start(), Simulator::start("vedirect", "charger"));
    let observer = Observer::new(&broker);
    let allow = |path: &Path, mode| std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    allow(simulator.link.as_ref(), 0o000);
    let mut agent = Agent::prepare(&broker.url(), &simulator.config());
    let mut command = agent.command("run");
    // Root may open anything, and another user may not reach the build folder.
    if nix::unistd::geteuid().is_root() {
        allow(agent.dir(), 0o777);
        for file in ["busloom", "libbusloom_vedirect.so"] {
            let copied = Command::new("cp").arg(build_dir().join(file)).arg(agent.dir()).status();
            assert!(copied.unwrap().success());
        }
        command = Command::new(agent.dir().join("busloom"));
        command.args(["run", "--config"]).arg(agent.config_path()).uid(65534).gid(65534);
    }
    agent.restart_as(&mut command);
    assert!(agent.wait_for_log("permission denied").contains("read and write access"));
    allow(simulator.link.as_ref(), 0o666);
    read_and_write(&observer, 7);

    observer.take();
    agent.restart_as(&mut command);
    observer.wait_until_device("charger", "offline");
    read_and_write(&observer, 8);
}

#[test]
fn tcp_device_is_found_again_after_its_server_restarts() {
    let (broker, port) = (Mosquitto::start(), free_port().to_string());
    let observer = Observer::new(&broker);
    let agent = Agent::start(&broker, &charger(format!("tcp://localhost:{port}")));
    agent.wait_for_log("connection refused");
    for amperes in [7, 8] {
        let simulator = Simulator::start_with("vedirect", &["--scene", "charger", "--listen", &port]);
        read_and_write(&observer, amperes);
        drop(simulator);
        observer.wait_until_device("charger", "offline");
        observer.take();
    }
}

#[test]
fn ser2net_is_set_to_the_drivers_baud_rate_and_carries_both_directions() {
    let (broker, simulator, port) =
        (Mosquitto::start(), Simulator::start("vedirect", "charger"), free_port());
    let observer = Observer::new(&broker);
    let settings = format!(
        "connection: &it#  accepter: telnet(rfc2217),tcp,127.0.0.1,{port}#  connector: serialdev,{},2400n81,local",
        simulator.link
    );
    let program = Some("/usr/sbin/ser2net").filter(|path| Path::new(path).exists()).unwrap_or("ser2net");
    let _server = Process::spawn(Command::new(program).args(["-n", "-u", "-Y", &settings]));
    let _agent = Agent::start(&broker, &charger(format!("rfc2217://127.0.0.1:{port}")));
    read_and_write(&observer, 7);
    // ser2net opens the port exclusively, which binds all but root.
    if let Ok(port) = File::open(&simulator.link) {
        assert_eq!(cfgetospeed(&tcgetattr(port).unwrap()), BaudRate::B19200);
    }
}

#[test]
fn simulator_outlasts_its_input_and_a_pty_that_nobody_reads() {
    let mut simulator =
        Simulator::start_with("vedirect", &["--scene", "shunt", "--options", r#"{"period_ms": 5}"#]);
    simulator.process.close_input();
    // Far more than the 68 KiB that a pty holds.
    eventually("many blocks", || (simulator.process.lines(1000).len() > 1).then_some(()));
    let broker = Mosquitto::start();
    let (observer, _agent) = (Observer::new(&broker), Agent::start(&broker, &simulator.config()));
    observer.value("shunt", "battery_voltage");
}

#[test]
fn paced_simulator_is_never_faster_than_the_wire() {
    let began = Instant::now();
    let arguments = ["--listen", "--paced", "--options", r#"{"period_ms": 5}"#];
    let simulator = Simulator::start_with("vedirect", &arguments);
    let mut client = TcpStream::connect(simulator.link.strip_prefix("tcp://").unwrap()).unwrap();
    client.read_exact(&mut [0; 1920]).unwrap();
    assert!(began.elapsed() >= Duration::from_secs(1), "19200 baud carries 1920 bytes a second");
}

#[test]
fn simulated_slcan_adapter_takes_frames_only_at_the_bus_bit_rate() {
    let simulator = Simulator::start_with("trio", &[]);
    let path = simulator.link.strip_prefix("slcan://").unwrap();
    let mut port = File::options().read(true).write(true).open(path).unwrap();
    port.write_all(b"t0010\rS6\rO\rt0010\rC\rS4\rO\rt0010\r").unwrap();
    let mut answers = [0; 8];
    port.read_exact(&mut answers).unwrap();
    assert_eq!(&answers, b"\x07\r\r\x07\r\r\r\r");
}

#[test]
fn simulator_refuses_wrong_arguments_and_keeps_a_file_in_its_way() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (arguments, words) in [
        (&["vedirct"][..], "Did you mean \"vedirect\"?"),
        (&["vedirect", "--scene", "shnut"], "Did you mean \"shunt\"?"),
        (&["vedirect", "--options", "[]"], "not a JSON object"),
        (&["vedirect", "--options", r#"{"colour": 1}"#], "colour"),
        (&["vedirect", "--can", "vcan0"], "is not CAN"),
        (&["vedirect", "--link", file.path().to_str().unwrap()], "Choose a new name"),
    ] {
        let mut simulate = Process::spawn(busloom().arg("simulate").args(arguments));
        assert!(!simulate.wait().success() && simulate.log().contains(words), "{arguments:?}");
    }
    assert!(file.path().symlink_metadata().unwrap().is_file());
}
