//! TRIO-HP modules: the built agent against the simulator, over slcan.

use busloom_tests::{Agent, HomeAssistant, Json, Mosquitto, Observer, Signal, Simulator, eventually, json};

pub const SETTINGS: &str = "role = \"controller\"\nwritable = true\n\
    limits = { dc_voltage_setpoint = [200, 850], dc_current_setpoint = [0, 30] }";

struct Rack {
    agent: Agent,
    observer: Observer,
    simulator: Simulator,
    broker: Mosquitto,
}

impl Rack {
    /// Three modules that run, with these keys at the top of the configuration.
    fn running(top: &str) -> Rack {
        let (broker, simulator) = (Mosquitto::start(), Simulator::start("trio", "rack"));
        let agent = Agent::start(&broker, &format!("{top}\n{}", simulator.device("rack", SETTINGS)));
        let rack = Rack { agent, observer: Observer::new(&broker), simulator, broker };
        rack.switch_on(json!({"value": true}));
        rack
    }

    /// Each start and stop of a module, as the simulator tells it.
    fn changes(&self) -> Vec<String> {
        let lines = self.simulator.process.lines(0).into_iter().filter(|line| line.contains(" is "));
        let lines: Vec<Json> = lines.filter_map(|line| serde_json::from_str(&line).ok()).collect();
        let lines = lines.iter().filter_map(|line| line["message"].as_str()?.split_once(" is "));
        lines.map(|(_, change)| change.to_owned()).collect()
    }

    #[track_caller]
    fn wait_until_all(&self, change: &str) {
        eventually(&format!("three modules to be {change:?}"), || {
            self.changes().ends_with(&[change; 3].map(String::from)).then_some(())
        });
    }

    #[track_caller]
    fn switch_on(&self, command: Json) {
        // A starved simulator can miss enough answers for the driver to give up, so this tries again.
        eventually("\"on\" to be confirmed", || {
            self.observer.state("rack", |state| state["modules_running"].is_number());
            self.observer.set("rack", "dc_voltage_setpoint", 450);
            self.observer.set("rack", "dc_current_setpoint", 30);
            (self.observer.command("rack", "output", command.clone())["status"] == "confirmed").then_some(())
        });
        self.wait_until_all("on");
    }

    /// The agent is polling, and the modules' last word is still this, after `starts` starts in all.
    #[track_caller]
    fn assert_stay(&self, change: &str, starts: usize) {
        for _ in 0..2 {
            self.observer.take();
            self.observer.state("rack", |state| state["output"] == false && state["dc_current"] == 0);
        }
        self.wait_until_all(change);
        assert_eq!(self.changes().iter().filter(|change| *change == "on").count(), starts);
    }
}

#[test]
fn modules_are_off_after_the_hold_lapses() {
    let rack = Rack::running("");
    rack.switch_on(json!({"value": true, "for": "3s"}));
    let result = rack.observer.result("rack", |result| result["id"].is_null());
    assert_eq!(result["reason"], "hold ended: its time ran out");
    assert_eq!(result["status"], "confirmed");
    rack.assert_stay("off", 3);
}

#[test]
fn modules_are_off_after_the_broker_is_lost() {
    let mut rack = Rack::running("hold_grace = \"2s\"");
    rack.broker.kill();
    rack.wait_until_all("off");
    rack.agent.wait_for_log("the broker was unreachable");
    rack.broker.restart();
    rack.assert_stay("off", 3);
}

#[test]
fn modules_are_off_after_sigterm() {
    let mut rack = Rack::running("");
    rack.agent.stop();
    rack.wait_until_all("off");
    assert_eq!(rack.simulator.writes().last().unwrap(), "output = false");
}

#[test]
fn modules_are_off_after_a_kill_and_a_restart() {
    let mut rack = Rack::running("");
    rack.agent.restart();
    rack.assert_stay("off", 3);

    // Once they have timed out, any first frame but "off" would start them.
    rack.switch_on(json!({"value": true}));
    rack.agent.kill();
    rack.wait_until_all("off: timed out");
    rack.agent.restart();
    rack.assert_stay("off: timed out", 6);
}

#[test]
fn modules_are_off_after_the_worker_is_killed() {
    let rack = Rack::running("");
    rack.agent.signal_worker("trio", Signal::SIGKILL);
    rack.wait_until_all("off");
    rack.assert_stay("off", 3);
}

#[test]
fn modules_that_timed_out_while_the_agent_was_frozen_do_not_start() {
    let rack = Rack::running("");
    rack.agent.process().signal(Signal::SIGSTOP);
    rack.wait_until_all("off: timed out");
    rack.agent.process().signal(Signal::SIGCONT);
    rack.assert_stay("off: timed out", 3);
}

#[test]
fn a_late_module_neither_starts_nor_stops_the_others() {
    let mut rack = Rack::running("");
    rack.simulator.command("module_1/silent on");
    rack.observer.wait_until_device("rack_module_1", "offline");
    rack.simulator.command("module_1/silent off");
    rack.observer.wait_until_device("rack_module_1", "online");
    rack.observer.state("rack_module_1", |state| state["dc_voltage_setpoint"] == 450);
    rack.observer.take();
    assert_eq!(rack.observer.value("rack", "modules_running"), 2);
    assert_eq!(rack.changes(), ["on", "on", "on", "off"]);
}

#[test]
fn the_output_cannot_be_switched_on_without_limits() {
    let (broker, simulator) = (Mosquitto::start(), Simulator::start("trio", "rack"));
    let _agent = Agent::start(&broker, &simulator.device("rack", "role = \"controller\"\nwritable = true"));
    let observer = Observer::new(&broker);
    observer.value("rack", "output");
    for (key, value) in [("dc_voltage_setpoint", json!(450)), ("output", json!(true))] {
        let result = observer.set("rack", key, value);
        assert!(result["status"] == "refused" && result["reason"].to_string().contains("limits"), "{result}");
    }
    assert!(simulator.writes().iter().all(|write| write.ends_with("output = false")));
}

#[test]
fn check_explains_the_choice_of_role() {
    let agent =
        Agent::prepare("mqtt://127.0.0.1:1", "[devices.rack]\ndriver = \"trio\"\nlink = \"can://can0\"");
    let output = agent.command("check").output().unwrap();
    let text = String::from_utf8_lossy(&output.stderr) + String::from_utf8_lossy(&output.stdout);
    assert!(!output.status.success());
    for words in ["never transmits", "a mere read", "owns the modules"] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn home_assistant_shows_the_rack_and_its_modules_and_switches_it() {
    let (broker, simulator) = (Mosquitto::start(), Simulator::start("trio", "rack"));
    let agent = Agent::start(&broker, &simulator.config());
    let mut home_assistant = HomeAssistant::start(&broker);
    let rack = Rack { agent, observer: Observer::new(&broker), simulator, broker };
    home_assistant.wait_until("sensor.rack_modules", "3");
    home_assistant.wait_until("select.rack_operating_mode", "ac_dc");
    for (service, entity, data, key) in [
        ("number.set_value", "number.rack_dc_voltage_setpoint", json!({"value": 450}), "dc_voltage_setpoint"),
        ("number.set_value", "number.rack_dc_current_setpoint", json!({"value": 30}), "dc_current_setpoint"),
        ("switch.turn_on", "switch.rack_output", json!({}), "output"),
    ] {
        home_assistant.call(service, entity, data);
        let result = rack.observer.result("rack", |result| result["entity"] == key);
        assert_eq!(result["status"], "confirmed", "{result}");
    }
    rack.wait_until_all("on");
    home_assistant.wait_until("switch.rack_output", "on");
    for module in 0..3 {
        home_assistant.wait_until(&format!("sensor.rack_module_{module}_state"), "running");
        home_assistant.wait_for(&format!("sensor.rack_module_{module}_dc_current"), |state| {
            state.parse().is_ok_and(|amperes: f64| (amperes - 10.0).abs() < 0.1)
        });
    }
    home_assistant
        .wait_for("sensor.rack_dc_charge_energy", |state| state.parse().is_ok_and(|it: f64| it > 0.0));

    home_assistant.call("switch.turn_off", "switch.rack_output", json!({}));
    rack.wait_until_all("off");
    home_assistant.wait_until("switch.rack_output", "off");
    home_assistant.call(
        "select.select_option",
        "select.rack_operating_mode",
        json!({"option": "dc_ac_on_grid"}),
    );
    home_assistant.wait_until("select.rack_module_2_operating_mode", "dc_ac_on_grid");
    home_assistant.assert_content();
}
