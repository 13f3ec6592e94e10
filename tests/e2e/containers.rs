//! The entry scripts of the container and of the Home Assistant add-on, without a container engine.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex};

use busloom_tests::{Json, Mosquitto, Observer, Outcome, Process, Pty, Signal, Simulator, build_dir, json};
use tempfile::TempDir;

const TOKEN: &str = "0123abcd";
const PASSWORD: &str = "a \"$pass' \\word";

/// What an image gives its scripts: a search path, a volume and a few variables.
struct Container {
    volume: TempDir,
}

impl Container {
    fn new() -> Container {
        Container { volume: TempDir::new().expect("a temporary folder") }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.volume.path().join(name)
    }

    fn script(&self, name: &str) -> Command {
        let deploy = Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy");
        let path = [build_dir().into(), deploy.join("docker"), "/usr/bin".into(), "/bin".into()];
        let mut command = Command::new(deploy.join(name));
        command.env_clear().env("PATH", std::env::join_paths::<_, PathBuf>(path).expect("no colons"));
        command.env("BUSLOOM_CONFIG", self.path("busloom.toml")).env("STATE_DIRECTORY", self.path("state"));
        command
    }

    fn run(&self, broker: &Mosquitto, scan: &str) -> Command {
        let mut command = self.script("docker/entrypoint");
        command.arg("run").env("BUSLOOM_NAME", "test");
        command.env("BUSLOOM_MQTT__URL", broker.url()).env("BUSLOOM_SCAN", scan);
        command
    }

    fn addon(&self, supervisor: &Supervisor, ports: &[&str], own_broker: bool) -> Command {
        let options = json!({"name": "test", "ports": ports, "own_broker": own_broker});
        fs::write(self.path("options.json"), options.to_string()).expect("the folder is writable");
        let mut command = self.script("home-assistant/start-addon");
        command.env("ADDON_OPTIONS", self.path("options.json"));
        command.env("SUPERVISOR_URL", &supervisor.url).env("SUPERVISOR_TOKEN", TOKEN);
        command
    }
}

/// Answers `GET /services/mqtt` as the Supervisor does.
struct Supervisor {
    url: String,
    service: Arc<Mutex<Option<Json>>>,
}

impl Supervisor {
    fn start() -> Supervisor {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
        let url = format!("http://{}", listener.local_addr().expect("it is bound"));
        let service = Arc::new(Mutex::new(None::<Json>));
        let offered = service.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
                let allowed = head.contains(&"GET /services/mqtt HTTP/1.1".into())
                    && head.contains(&format!("Authorization: Bearer {TOKEN}"));
                let (status, body) = match offered.lock().expect("nothing panics").clone() {
                    _ if !allowed => (401, "401: Unauthorized".into()),
                    Some(data) => (200, json!({"result": "ok", "data": data}).to_string()),
                    None => (400, json!({"result": "error", "message": "Service not enabled"}).to_string()),
                };
                let _ = write!(stream, "HTTP/1.1 {status} -\r\nContent-Length: {}\r\n\r\n{body}", body.len());
            }
        });
        Supervisor { url, service }
    }

    /// Starts a broker that wants this password, and offers it to add-ons.
    fn provide(&self, container: &Container, password: &str) -> (Mosquitto, Observer) {
        let file = container.path("passwords");
        Outcome::of(
            Command::new("mosquitto_passwd").args(["-b", "-c"]).arg(&file).args(["addons", password]),
        )
        .exits(0);
        let broker = Mosquitto::start_with(&format!("password_file {}", file.display()));
        let observer = Observer::connect(broker.port, Some(("addons", password)));
        *self.service.lock().expect("nothing panics") = Some(json!({
            "addon": "core_mosquitto", "host": "127.0.0.1", "port": broker.port, "ssl": false,
            "protocol": "3.1.1", "username": "addons", "password": password,
        }));
        (broker, observer)
    }
}

/// Waits for a reading, and expects the signal that stops a container to reach the agent.
fn publishes_and_stops(mut container: Process, observer: &Observer) -> String {
    observer.wait_for("busloom/test/+/state", |state| state.json()["battery_voltage"].is_number());
    container.signal(Signal::SIGTERM);
    assert!(container.wait().success());
    observer.wait_until("busloom/test/status", "offline");
    container.log()
}

#[test]
fn container_configures_itself_once_and_keeps_the_users_edits() {
    let (container, broker) = (Container::new(), Mosquitto::start());
    let (observer, shunt) = (Observer::new(&broker), Simulator::start("vedirect", "shunt"));
    publishes_and_stops(Process::spawn(&mut container.run(&broker, &shunt.link)), &observer);

    fs::write(container.path("busloom.toml"), shunt.device("renamed", "")).unwrap();
    let _again = Process::spawn(&mut container.run(&broker, &shunt.link));
    observer.wait_until_device("renamed", "online");
}

#[test]
fn container_that_finds_nothing_scans_again_at_its_next_start() {
    let (container, broker, silent) = (Container::new(), Mosquitto::start(), Pty::open());
    Outcome::of(&mut container.run(&broker, silent.path.to_str().unwrap())).exits(6).says(&["scans again"]);
    assert!(!container.path("busloom.toml").exists());
}

#[test]
fn container_passes_other_commands_on_and_scans_nothing_unasked() {
    let (container, broker) = (Container::new(), Mosquitto::start());
    Outcome::of(container.script("docker/entrypoint").arg("--version")).exits(0).prints(&["busloom"]);
    Outcome::of(&mut container.run(&broker, "")).exits(2).says(&["BUSLOOM_SCAN"]);
    Outcome::of(&mut container.addon(&Supervisor::start(), &[], false)).exits(2).says(&["list the ports"]);
}

#[test]
fn addon_waits_for_the_supervisors_broker_and_takes_its_login_at_each_start() {
    let (container, supervisor) = (Container::new(), Supervisor::start());
    let shunt = Simulator::start("vedirect", "shunt");
    let addon = Process::spawn(&mut container.addon(&supervisor, &[&shunt.link], false));
    addon.wait_for_log("(Service not enabled). Start the Mosquitto add-on");
    let (_broker, observer) = supervisor.provide(&container, PASSWORD);
    let log = publishes_and_stops(addon, &observer);
    let written = fs::read_to_string(container.path("busloom.toml")).unwrap();
    assert!(!format!("{log}{written}").contains("$pass"), "{log}{written}");

    let (_broker, observer) = supervisor.provide(&container, "renewed");
    publishes_and_stops(Process::spawn(&mut container.addon(&supervisor, &[], false)), &observer);
}

#[test]
fn addon_with_its_own_broker_needs_none_from_the_supervisor() {
    let (container, broker) = (Container::new(), Mosquitto::start());
    let (observer, shunt) = (Observer::new(&broker), Simulator::start("vedirect", "shunt"));
    let config = format!("mqtt.url = {:?}\n{}", broker.url(), shunt.config());
    fs::write(container.path("busloom.toml"), config).unwrap();
    publishes_and_stops(Process::spawn(&mut container.addon(&Supervisor::start(), &[], true)), &observer);
}
