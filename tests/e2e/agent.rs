//! The topic contract, and the agent's rules for readings, writes and holds, seen from the broker.

use std::time::Duration;

use busloom_tests::{Agent, Json, Mosquitto, Observer, Pty, Signal, Simulator, eventually, json, text_block};

fn block(fields: &str) -> Vec<u8> {
    text_block(&format!("PID\t0x203\r\n{fields}"))
}

fn monitor(link: &std::path::Path) -> String {
    format!("[devices.shunt]\ndriver = \"vedirect\"\nlink = {link:?}\n")
}

/// Sends a block until its voltage is published.
fn feed(pty: &Pty, observer: &Observer, millivolts: u32) {
    eventually("the voltage", || {
        pty.write(&block(&format!("V\t{millivolts}")));
        std::thread::sleep(Duration::from_millis(100));
        let state = observer.latest("busloom/test/shunt/state")?.json();
        (state["battery_voltage"] == f64::from(millivolts) / 1000.0).then_some(())
    });
}

fn charger() -> (Mosquitto, Observer, Simulator) {
    let broker = Mosquitto::start();
    let observer = Observer::new(&broker);
    (broker, observer, Simulator::start("vedirect", "charger"))
}

fn hold(observer: &Observer, charger: &Simulator, command: Json) {
    observer.state("charger", |state| {
        state.get("charge_current_limit").is_some() && !state["max_charge_current"].is_null()
    });
    eventually("the hold to begin", || {
        (observer.command("charger", "charge_current_limit", command.clone())["status"] == "confirmed")
            .then_some(())
    });
    assert_limit(charger, command["value"].clone());
}

#[track_caller]
fn assert_limit(charger: &Simulator, limit: Json) {
    eventually("the charger's limit", || (charger.value("charge_current_limit") == limit).then_some(()));
}

fn hold_ended(observer: &Observer, cause: &str) {
    observer.result("charger", |result| {
        result["id"].is_null()
            && result["reason"]
                .as_str()
                .is_some_and(|reason| reason.starts_with(&format!("hold ended: {cause}")))
    });
}

#[test]
fn bad_checksum_publishes_nothing_and_silence_ends_in_offline_with_nulls() {
    let (broker, pty) = (Mosquitto::start(), Pty::open());
    let observer = Observer::new(&broker);
    let agent = Agent::start(&broker, &monitor(&pty.path));
    feed(&pty, &observer, 12_801);
    let mut damaged = block("V\t12999");
    damaged[16] = b'3';
    pty.write(&damaged);
    feed(&pty, &observer, 12_802);
    eventually("the device to go offline", || {
        pty.write(&damaged);
        std::thread::sleep(Duration::from_millis(200));
        observer.latest("busloom/test/shunt/availability").filter(|last| last.payload == "offline")
    });
    let state = observer.state("shunt", |state| state["battery_voltage"].is_null());
    assert!(humantime::parse_rfc3339(state["time"].as_str().unwrap()).is_ok());
    let voltages = observer
        .messages("busloom/test/shunt/state")
        .into_iter()
        .filter_map(|state| state.json()["battery_voltage"].as_f64());
    assert!(voltages.into_iter().all(|volts| volts == 12.801 || volts == 12.802));
    agent.wait_for_log("shunt: bytes arrive, but no valid");
    feed(&pty, &observer, 12_803);
    observer.wait_until_device("shunt", "online");
}

#[test]
fn frames_that_arrive_in_one_piece_each_get_their_state() {
    let (broker, pty) = (Mosquitto::start(), Pty::open());
    let observer = Observer::new(&broker);
    let _agent = Agent::start(&broker, &monitor(&pty.path));
    feed(&pty, &observer, 12_000);
    pty.write(&[block("V\t12100"), block("V\t12200")].concat());
    for volts in [12.1, 12.2] {
        observer.wait_for("busloom/test/shunt/state", |state| state.json()["battery_voltage"] == volts);
    }
}

#[test]
fn dark_device_stays_declared_after_a_crash_and_a_removed_one_is_cleared() {
    let (mut broker, pty) = (Mosquitto::start(), Pty::open());
    let observer = Observer::new(&broker);
    let mut agent = Agent::start(&broker, &monitor(&pty.path));
    feed(&pty, &observer, 12_801);
    let declared = observer.discovery("shunt", |config| config["components"]["battery_voltage"].is_object());
    eventually("the declaration on disk", || {
        let saved = std::fs::read_to_string(agent.state_dir().join("devices/shunt.json")).ok()?;
        saved.contains("[\"battery_voltage\",\"sensor\"]").then_some(())
    });
    agent.kill();
    observer.wait_until("busloom/test/status", "offline");

    observer.take();
    agent.configure(&monitor(&agent.dir().join("another-port")));
    agent.restart();
    observer.wait_until("busloom/test/status", "online");
    let seen = observer.take();
    let before_online =
        Vec::from_iter(seen.iter().take_while(|message| message.topic != "busloom/test/status"));
    let find = |end: &str| before_online.iter().find(|message| message.topic.ends_with(end)).unwrap();
    assert_eq!(find("shunt/availability").payload, "offline");
    assert_eq!(find("shunt/state").json().get("battery_voltage"), Some(&Json::Null));

    broker.restart();
    assert_eq!(observer.discovery("shunt", Json::is_object), declared);
    agent.stop();
    observer.wait_until("busloom/test/status", "offline");

    let other = Pty::open();
    agent.configure(&monitor(&other.path).replace("shunt", "other"));
    agent.restart();
    for topic in [
        "homeassistant/device/busloom_test__shunt/config",
        "busloom/test/shunt/state",
        "busloom/test/shunt/availability",
    ] {
        observer.wait_until(topic, "");
    }
    eventually("its file to go", || (!agent.state_dir().join("devices/shunt.json").exists()).then_some(()));
}

#[test]
fn birth_message_has_everything_published_again() {
    let (broker, observer, charger) = charger();
    let _agent = Agent::start(&broker, &charger.config());
    observer.discovery("charger", |config| config["components"]["max_charge_current"].is_object());
    observer.take();
    observer.publish("homeassistant/status", "online", false);
    observer.wait_until_device("charger", "online");
    observer.wait_for("homeassistant/device/busloom_test/config", |_| true);
    observer.discovery("charger", Json::is_object);
}

#[test]
fn refused_commands_say_why_and_write_nothing() {
    let (broker, observer, charger) = charger();
    let topic = "busloom/test/charger/max_charge_current/set";
    observer.publish(topic, "3", true);
    observer.wait_until(topic, "3");
    let _agent = Agent::start(&broker, &charger.device("charger", "writable = [\"max_charge_current\"]"));
    observer.value("charger", "max_charge_current");
    observer.publish(topic, "4", true);
    for amps in [3, 4] {
        let result = observer.result("charger", |result| result["value"] == amps);
        assert!(
            result["status"] == "refused" && result["reason"].as_str().unwrap().contains("retained"),
            "{result}"
        );
    }
    for (device, key, value, reason) in [
        ("charger", "max_charge_current", json!(20.1), "outside the range 0 to 20 A"),
        ("charger", "max_charge_current", json!("many"), "not a number"),
        ("charger", "charger_enabled", json!(false), "read-only"),
        ("nobody", "max_charge_current", json!(1), "no device nobody"),
    ] {
        let result = observer.set(device, key, value);
        assert!(
            result["status"] == "refused" && result["reason"].as_str().unwrap().contains(reason),
            "{result}"
        );
    }
    observer.publish(topic, r#"{"value": 5, "id": "last"}"#, false);
    let confirmed = json!({"entity": "max_charge_current", "id": "last", "value": 5, "status": "confirmed", "reason": null});
    assert_eq!(observer.result("charger", |result| result["id"] == "last"), confirmed);
    assert_eq!(observer.latest("busloom/test/charger/state").unwrap().json()["max_charge_current"], 5);
    assert_eq!(
        eventually("the write", || Some(charger.writes()).filter(|writes| !writes.is_empty())).len(),
        1
    );
}

#[test]
fn hold_ends_with_its_time_with_home_assistant_and_with_the_broker() {
    let (mut broker, observer, charger) = charger();
    let _agent = Agent::start(&broker, &format!("hold_grace = \"2s\"\n{}", charger.config()));
    hold(&observer, &charger, json!({"value": 3, "for": "4s"}));
    hold_ended(&observer, "its time ran out");
    assert_limit(&charger, Json::Null);

    hold(&observer, &charger, json!({"value": 4}));
    observer.publish("homeassistant/status", "offline", false);
    hold_ended(&observer, "Home Assistant was offline");
    assert_limit(&charger, Json::Null);
    observer.publish("homeassistant/status", "online", false);

    hold(&observer, &charger, json!({"value": 5}));
    broker.kill();
    assert_limit(&charger, Json::Null);
}

#[test]
fn hold_ends_with_its_worker_with_a_crash_and_with_a_stop() {
    let (broker, observer, charger) = charger();
    let mut agent = Agent::start(&broker, &charger.config());
    hold(&observer, &charger, json!({"value": 3}));
    agent.signal_worker("vedirect", Signal::SIGKILL);
    hold_ended(&observer, "the driver ended");
    assert_limit(&charger, Json::Null);

    hold(&observer, &charger, json!({"value": 4}));
    agent.restart();
    assert_limit(&charger, Json::Null);

    hold(&observer, &charger, json!({"value": 5}));
    agent.stop();
    hold_ended(&observer, "the agent is stopping");
    assert_limit(&charger, Json::Null);
    observer.wait_until_device("charger", "offline");
    observer.wait_until("busloom/test/status", "offline");
}

#[test]
fn reload_restarts_only_what_changed() {
    let (broker, observer, charger) = charger();
    let (shunt, pty) = (Simulator::start("vedirect", "shunt"), Pty::open());
    let agent = Agent::start(&broker, &(charger.config() + &monitor(&pty.path)));
    hold(&observer, &charger, json!({"value": 3}));
    observer.take();
    agent.reload(&(charger.config() + &shunt.config()));
    observer.value("shunt", "battery_capacity");
    assert!(observer.messages("busloom/test/charger/availability").is_empty());
    assert!(observer.messages("busloom/test/charger/result").is_empty());
    assert_limit(&charger, json!(3));

    let moved = Mosquitto::start();
    let observer = Observer::new(&moved);
    agent.reload(&format!("{}[mqtt]\nurl = {:?}", charger.config(), moved.url()));
    assert_eq!(observer.value("charger", "charge_current_limit"), 3);
}

#[test]
fn password_comes_from_a_file_or_the_environment() {
    let dir = tempfile::TempDir::new().unwrap();
    let (users, secret) = (dir.path().join("users"), dir.path().join("secret"));
    let mut add_user = std::process::Command::new("mosquitto_passwd");
    assert!(
        add_user.args(["-c", "-b"]).arg(&users).args(["agent", "open sesame"]).status().unwrap().success()
    );
    std::fs::write(&secret, "open sesame\r\n").unwrap();
    let (broker, pty) = (Mosquitto::start_with(&format!("password_file {}", users.display())), Pty::open());
    let login = format!("{}[mqtt]\nurl = {:?}\nusername = \"agent\"\n", monitor(&pty.path), broker.url());
    let mut agent = Agent::start(&broker, &format!("{login}password_file = {secret:?}"));
    agent.wait_for_log("connected to");
    agent.configure(&login);
    agent.restart_as(agent.command("run").env("BUSLOOM_MQTT__PASSWORD", "open sesame"));
    agent.wait_for_log("connected to");
}

#[test]
fn device_that_was_removed_after_a_crash_is_offline_before_the_agent_is_online() {
    let (broker, observer, charger) = charger();
    let mut agent = Agent::start(&broker, &charger.config());
    eventually("its topics on disk", || {
        std::fs::read_to_string(agent.state_dir().join("retained.json")).ok()?.find("charger/availability")
    });
    observer.wait_until_device("charger", "online");
    agent.kill();
    observer.wait_until("busloom/test/status", "offline");
    agent.configure(&monitor(&agent.dir().join("port")));
    agent.restart();
    observer.wait_until("busloom/test/status", "online");
    assert_ne!(observer.latest("busloom/test/charger/availability").unwrap().payload, "online");
}

#[test]
fn reload_that_adds_a_group_to_a_can_link_leaves_the_running_one_on() {
    let (broker, rack) = (Mosquitto::start(), Simulator::start("trio", "rack"));
    let observer = Observer::new(&broker);
    let agent = Agent::start(&broker, &rack.config());
    observer.value("rack_module_2", "dc_voltage");
    for (key, value) in
        [("dc_voltage_setpoint", json!(450)), ("dc_current_setpoint", json!(9)), ("output", json!(true))]
    {
        eventually(key, || (observer.set("rack", key, value.clone())["status"] == "confirmed").then_some(()));
    }
    let before = rack.writes().len();
    agent.reload(&(rack.config() + &rack.device("other", "role = \"listener\"\ngroup = 1")));
    agent.wait_for_log("configuration reloaded");
    observer.take();
    eventually("some rounds more", || observer.messages("busloom/test/rack_module_2/state").get(2).cloned());
    assert!(
        !rack.writes()[before..].iter().any(|write| write.ends_with("output = false")),
        "{:?}",
        rack.writes()
    );
    assert_eq!(rack.value("output"), true);
}

#[test]
fn online_that_a_crash_left_for_a_forgotten_child_is_withdrawn() {
    let (broker, observer, charger) = charger();
    observer.publish("busloom/test/charger_child/availability", "online", true);
    observer.wait_until_device("charger_child", "online");
    let _agent = Agent::start(&broker, &charger.config());
    observer.wait_until_device("charger_child", "offline");
}

#[test]
fn hidden_entities_are_not_announced() {
    let (broker, observer, charger) = charger();
    let _agent = Agent::start(&broker, &(charger.config() + "hide = [\"pv_voltage\", \"last_command\"]"));
    let config = observer.discovery("charger", |config| config["components"]["command_result"].is_object());
    let has = |key| config["components"].get(key).is_some();
    assert_eq!(["pv_power", "pv_voltage", "last_command"].map(has), [true, false, false]);
}
