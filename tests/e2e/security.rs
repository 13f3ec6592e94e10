//! TLS, logins, access rules and duplicate agents.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use busloom_tests::{
    Agent, Mosquitto, Nats, Network, Observer, Process, Simulator, Tally, eventually, free_port,
};
use tempfile::TempDir;

const STATUS: &str = "busloom/test/status";
const SLIDER: &str = "busloom/garage/charger/max_charge_current/set";

/// A folder in which tools make certificates and password files.
struct Keyring(TempDir);

impl Keyring {
    fn new() -> Keyring {
        Keyring(TempDir::new().expect("a temporary folder"))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn run(&self, line: &str) {
        let words: Vec<_> = line.split(' ').collect();
        let output =
            Command::new(words[0]).args(&words[1..]).current_dir(&self.0).output().expect("the tool");
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn request(&self, name: &str, arguments: &str) {
        let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
        self.run(&format!("openssl req {key} -subj /CN={name} {arguments}"));
    }

    fn authority(&self, name: &str) {
        self.request(name, &format!("-x509 -days 2 -out {name}.pem"));
    }

    fn certificate(&self, name: &str, authority: &str, subject: &str, days: u32) {
        self.request(name, "-out request");
        std::fs::write(self.path("extensions"), format!("subjectAltName={subject}")).expect("it is writable");
        let signer = format!("-CA {authority}.pem -CAkey {authority}.key -CAcreateserial");
        self.run(&format!(
            "openssl x509 -req -in request {signer} -days {days} -extfile extensions -out {name}.pem"
        ));
    }

    /// The authority `ca`, and a certificate `broker` from it.
    fn with_broker(subject: &str, days: u32) -> Keyring {
        let keyring = Keyring::new();
        keyring.authority("ca");
        keyring.certificate("broker", "ca", subject, days);
        keyring
    }

    /// Starts a broker with a second listener for TLS, and gives that one's port.
    fn tls_broker(&self, settings: &str) -> (Mosquitto, u16) {
        let (port, dir) = (free_port(), self.0.path().display());
        let files = format!("cafile {dir}/ca.pem\ncertfile {dir}/broker.pem\nkeyfile {dir}/broker.key");
        let broker = Mosquitto::start_with(&format!(
            "allow_anonymous true\nlistener {port} 127.0.0.1\n{files}\n{settings}"
        ));
        eventually("the TLS port", || std::net::TcpStream::connect(("127.0.0.1", port)).ok());
        (broker, port)
    }

    /// Keys of `[mqtt]` that name files here.
    fn keys(&self, files: &[(&str, &str)]) -> String {
        files.iter().map(|(key, name)| format!("{key} = {:?}\n", self.path(name))).collect()
    }

    /// A broker under the shipped ACL. Each user's password is `secret`.
    fn guarded_broker(&self) -> Mosquitto {
        std::fs::write(self.path("passwords"), "").expect("it is writable");
        for user in ["garage", "homeassistant", "viewer", "stranger"] {
            self.run(&format!("mosquitto_passwd -b passwords {user} secret"));
        }
        let acl = concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/mosquitto/busloom.acl");
        Mosquitto::start_with(&format!("password_file {}\nacl_file {acl}", self.path("passwords").display()))
    }
}

/// `rest` begins inside `[mqtt]`.
fn agent(name: &str, url: &str, rest: &str) -> Agent {
    let mut agent = Agent::prepare(url, &format!("name = {name:?}\n[mqtt]\nurl = {url:?}\n{rest}"));
    agent.restart();
    agent
}

fn tls_agent(port: u16, rest: &str) -> Agent {
    agent("test", &format!("mqtts://127.0.0.1:{port}"), rest)
}

fn login(user: &str, password: &str) -> String {
    format!("username = {user:?}\npassword = {password:?}\n")
}

#[test]
fn readings_and_commands_pass_over_tls_with_a_private_authority_and_a_client_certificate() {
    let keyring = Keyring::with_broker("IP:127.0.0.1", 2);
    keyring.certificate("site", "ca", "DNS:site", 2);
    let (broker, port) = keyring.tls_broker("require_certificate true");
    let (observer, charger) = (Observer::new(&broker), Simulator::start("vedirect", "charger"));
    let keys = keyring.keys(&[("ca_file", "ca.pem"), ("cert_file", "site.pem"), ("key_file", "site.key")]);
    let mut agent = tls_agent(port, &(keys + &charger.config()));
    observer.value("charger", "max_charge_current");
    assert_eq!(observer.set("charger", "max_charge_current", 7)["status"], "confirmed");
    agent.stop();
    observer.wait_until(STATUS, "offline");
}

#[test]
fn system_roots_are_trusted_unless_an_authority_is_named() {
    let keyring = Keyring::with_broker("DNS:localhost", 2);
    keyring.authority("other");
    let (broker, port) = keyring.tls_broker("");
    let settings = format!("[mqtt]\nurl = \"mqtts://localhost:{port}\"\n");
    let mut agent = Agent::prepare("", &settings);
    let start = |agent: &mut Agent, roots| {
        agent.restart_as(agent.command("run").env("SSL_CERT_FILE", keyring.path(roots)));
    };
    start(&mut agent, "other.pem");
    agent.wait_for_log("not signed by a trusted authority");
    start(&mut agent, "ca.pem");
    Observer::new(&broker).wait_until(STATUS, "online");
    agent.configure(&(settings + &keyring.keys(&[("ca_file", "other.pem")])));
    start(&mut agent, "ca.pem");
    agent.wait_for_log("not signed by a trusted authority");
}

#[test]
fn wrong_name_and_expiry_are_refused_with_their_cause() {
    for (subject, days, cause) in [
        ("DNS:elsewhere.example", 2, "its certificate is not valid for the name \"127.0.0.1\""),
        ("IP:127.0.0.1", 0, "its certificate has expired"),
    ] {
        let keyring = Keyring::with_broker(subject, days);
        if days == 0 {
            // It is valid through the second in which it was made.
            std::thread::sleep(Duration::from_secs(2));
        }
        let (broker, port) = keyring.tls_broker("");
        let observer = Observer::new(&broker);
        let agent = tls_agent(port, &keyring.keys(&[("ca_file", "ca.pem")]));
        agent.wait_for_log(cause);
        assert!(observer.take().is_empty() && !agent.log().contains("connected to"));
    }
}

#[test]
fn missing_untrusted_and_mismatched_client_certificates_are_told_apart() {
    let keyring = Keyring::with_broker("IP:127.0.0.1", 2);
    keyring.authority("other");
    keyring.certificate("site", "other", "DNS:site", 2);
    let (_broker, port) = keyring.tls_broker("require_certificate true");
    let trust = ("ca_file", "ca.pem");
    for (files, cause) in [
        (&[trust][..], "it demands a client certificate"),
        (&[trust, ("cert_file", "site.pem"), ("key_file", "site.key")], "it refused the client certificate"),
        (&[trust, ("cert_file", "site.pem"), ("key_file", "ca.key")], "does not go with cert_file"),
        (&[trust, ("cert_file", "site.pem"), ("key_file", "site.pem")], "holds no unencrypted private key"),
        (&[("ca_file", "ca.key")], "holds no certificate in PEM form"),
    ] {
        tls_agent(port, &keyring.keys(files)).wait_for_log(cause);
    }
}

#[test]
fn scheme_that_does_not_fit_the_port_is_pointed_out() {
    let keyring = Keyring::with_broker("IP:127.0.0.1", 2);
    let (broker, port) = keyring.tls_broker("");
    agent("test", &format!("mqtt://127.0.0.1:{port}"), "").wait_for_log("whether it needs mqtts://");
    tls_agent(broker.port, &keyring.keys(&[("ca_file", "ca.pem")])).wait_for_log("its TLS port");
}

#[test]
fn rejected_login_is_reported_without_the_password() {
    let keyring = Keyring::new();
    let broker = keyring.guarded_broker();
    let wrong = agent("garage", &broker.url(), &login("garage", "hunter2"));
    wrong.wait_for_log("login as \"garage\" rejected");
    assert!(!wrong.log().contains("hunter2"));
    agent("garage", &broker.url(), "").wait_for_log("login without a user name rejected");
}

#[test]
fn rejected_publish_is_reported() {
    let keyring = Keyring::new();
    let broker = keyring.guarded_broker();
    let agent = agent("shed", &broker.url(), &login("garage", "secret"));
    agent.wait_for_log("publishing on busloom/shed/status rejected: not authorized");
}

#[test]
fn rejected_subscription_is_reported_and_readings_go_on() {
    let broker = Nats::start(
        r#"authorization { users: [{ user: all, password: secret },
            { user: deaf, password: secret, permissions: { subscribe: { deny: "busloom.test.*.*.set" } } }] }"#,
    );
    let observer = Observer::connect(broker.port, Some(("all", "secret")));
    let tally = Tally::start(Duration::from_millis(100));
    let agent = agent("test", &broker.url(), &(login("deaf", "secret") + &tally.config()));
    agent.wait_for_log("subscription to busloom/test/+/+/set");
    tally.wait_until_live(&observer, "test");
}

#[test]
fn under_the_shipped_acl_only_home_assistant_can_write() {
    let keyring = Keyring::new();
    let broker = keyring.guarded_broker();
    let home_assistant = Observer::connect(broker.port, Some(("homeassistant", "secret")));
    let charger = Simulator::start("vedirect", "charger");
    let agent = agent("garage", &broker.url(), &(login("garage", "secret") + &charger.config()));
    home_assistant.wait_for("homeassistant/device/busloom_garage__charger/config", |_| true);
    home_assistant
        .wait_for("busloom/garage/charger/state", |state| state.json()["max_charge_current"].is_number());

    for user in ["viewer", "stranger", "garage"] {
        for (topic, payload) in [(SLIDER, "3"), ("homeassistant/status", "offline")] {
            let port = broker.port;
            // It ends when the broker has answered.
            keyring.run(&format!(
                "mosquitto_pub -h 127.0.0.1 -p {port} -u {user} -P secret -q 1 -t {topic} -m {payload}"
            ));
        }
    }
    home_assistant.publish(SLIDER, "7", false);
    home_assistant.wait_for("busloom/garage/charger/result", |result| result.json()["status"] == "confirmed");
    assert_eq!(home_assistant.messages(SLIDER).len(), 1);
    assert!(home_assistant.messages("homeassistant/status").is_empty());
    eventually("the write to be logged", || charger.writes().pop());
    assert_eq!(charger.writes().len(), 1);
    assert!(!agent.log().contains("rejected"), "{}", agent.log());

    let viewer = Observer::connect(broker.port, Some(("viewer", "secret")));
    viewer.wait_until("busloom/garage/status", "online");
}

#[test]
fn oversized_retained_message_does_not_break_the_connection() {
    let (mosquitto, nats) = (Mosquitto::start(), Nats::start(""));
    for (port, url) in [(mosquitto.port, mosquitto.url()), (nats.port, nats.url())] {
        let observer = Observer::connect(port, None);
        observer.publish("busloom/test/any/key/set", vec![b'7'; 900_000], true);
        observer.wait_for("busloom/test/any/key/set", |_| true);
        let agent = agent("test", &url, "");
        observer.wait_until(STATUS, "online");
        observer.publish("busloom/test/any/key/set", vec![b'7'; 900_000], false);
        assert_eq!(observer.set("any", "key", 1)["status"], "refused");
        assert_eq!(agent.log().matches("connected to").count(), 1);
    }
}

#[test]
fn two_agents_of_one_name_say_so_and_do_not_fight() {
    let (mosquitto, nats) = (Mosquitto::start(), Nats::start(""));
    for url in [mosquitto.url(), nats.url()] {
        let twins = [agent("test", &url, ""), agent("test", &url, "")];
        let count = |text| twins.iter().map(|agent| agent.log().matches(text).count()).sum::<usize>();
        eventually("a complaint", || (count("another agent named \"test\"") > 0).then_some(()));
        let before = count("connected to");
        std::thread::sleep(Duration::from_secs(3));
        assert!(count("connected to") <= before + 1);
    }
}

#[test]
fn flaky_network_is_not_taken_for_a_second_agent() {
    let broker = Mosquitto::start();
    let network = Network::to(broker.port);
    let agent = agent("test", &network.url(), "");
    for round in 1..=4 {
        eventually("a connection", || (agent.log().matches("connected to").count() >= round).then_some(()));
        assert!(!agent.log().contains("another agent"));
        network.cut();
        network.mend();
    }
}

#[test]
fn second_agent_on_one_state_directory_is_turned_away() {
    let broker = Mosquitto::start();
    let (observer, agent) = (Observer::new(&broker), Agent::start(&broker, ""));
    observer.wait_until(STATUS, "online");
    let mut second = Process::spawn(&mut agent.command("run"));
    assert!(!second.wait().success());
    assert!(second.log().contains("another busloom is running"), "{}", second.log());
    assert_eq!(observer.messages(STATUS).len(), 1);
}
