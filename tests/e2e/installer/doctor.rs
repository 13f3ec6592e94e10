use busloom_tests::{Agent, Mosquitto, Observer, Outcome, Simulator, free_port};

use super::guarded_broker;

#[test]
fn healthy_site_has_no_problem_and_is_not_disturbed() {
    let (broker, shunt) = (Mosquitto::start(), Simulator::start("vedirect", "shunt"));
    let (observer, agent) = (Observer::new(&broker), Agent::start(&broker, &shunt.config()));
    observer.wait_until_device("shunt", "online");
    observer.wait_until("busloom/test/status", "online");
    observer.take();
    Outcome::of(&mut agent.command("doctor")).exits(0).prints(&[
        "ok       configuration: valid, with 1 device",
        &format!("ok       {}: in use by busloom", shunt.link),
        "ok       agent: test is online",
        "ok       discovery prefix",
    ]);
    assert!(observer.latest("busloom/test/status").is_none());
}

#[test]
fn each_fault_comes_with_its_cure() {
    let (broker, folder) = guarded_broker();
    let settings = format!(
        "mqtt.username = \"me\"\nmqtt.password = \"hunter2\"\n\
         [devices.a]\ndriver = \"vedirect\"\nlink = {:?}\n\
         [devices.b]\ndriver = \"maxcomm\"\nlink = \"tcp://127.0.0.1:{}\"\n",
        folder.path().join("missing"),
        free_port()
    );
    let agent = Agent::prepare(&broker.url(), &settings);
    let findings = Outcome::of(&mut agent.command("doctor")).exits(6).says(&["3 problems"]).prints(&[
        "no such port. Plug the adapter in",
        "Check the address and the port",
        "problem  login: ",
        "Check username and password",
    ]);
    assert!(!findings.stdout.contains("hunter2"));
}

#[test]
fn other_discovery_prefix_and_retained_command_are_noticed_despite_a_faulty_device() {
    let broker = Mosquitto::start();
    let observer = Observer::new(&broker);
    observer.publish("busloom/test/a/mode/set", "on", true);
    observer.publish("homeassistant/device/busloom_test/config", r#"{"components": {}}"#, true);
    observer.publish("hass/sensor/lamp/power/config", r#"{"unique_id": "lamp"}"#, true);
    observer.wait_for("hass/#", |_| true);
    let agent = Agent::prepare(&broker.url(), "[devices.a]\ndriver = \"vedirekt\"");
    Outcome::of(&mut agent.command("doctor")).exits(6).prints(&[
        "Did you mean \"vedirect\"?",
        "a command is retained on busloom/test/a/mode/set",
        "warning  discovery prefix: others on this broker use \"hass\"",
    ]);
}
