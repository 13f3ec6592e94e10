//! The main job, with a real Home Assistant.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use busloom_tests::{Agent, HomeAssistant, Json, Mosquitto, Observer, Pty, Simulator, eventually, json};

/// Tells a thread to end, also when the test fails.
struct Finish<'a>(&'a AtomicBool);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn entity(report: &Json, id: &str) -> Json {
    let mut entities = report["entities"].as_array().expect("a list").iter();
    entities.find(|entity| entity["entity_id"] == id).unwrap_or_else(|| panic!("no {id}")).clone()
}

#[test]
fn capture_becomes_entities_that_recover_from_any_restart() {
    let Some(capture) = busloom_testkit::shared("protocols/vedirect/captures/bmv700_fw308.bin") else {
        return;
    };
    // Its first live block and its first history block, whose values the capture's notes state.
    let capture = std::fs::read(capture).unwrap();
    let (checksum, _) =
        capture.windows(9).enumerate().filter(|(_, label)| label == b"Checksum\t").nth(1).unwrap();
    let update = &capture[..checksum + 10];
    let expect_values = |home_assistant: &mut HomeAssistant| {
        for (entity, state) in [
            ("sensor.house_battery_battery_voltage", "12.065"),
            ("sensor.house_battery_battery_current", "-7.625"),
            ("sensor.house_battery_battery_power", "-92"),
            ("sensor.house_battery_state_of_charge", "83.9"),
            ("sensor.house_battery_battery_discharge_energy", "68.43"),
            ("sensor.house_battery_battery_charge_energy", "85.27"),
            ("binary_sensor.busloom_test_connected", "on"),
            ("sensor.busloom_test_devices_online", "1"),
        ] {
            home_assistant.wait_until(entity, state);
        }
    };
    let (pty, finished) = (Pty::open(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let _finish = Finish(&finished);
        let mut broker = Mosquitto::start();
        let device = format!("[devices.house_battery]\ndriver = \"vedirect\"\nlink = {:?}", pty.path);
        let mut agent = Agent::start(&broker, &device);
        scope.spawn(|| {
            while !finished.load(Ordering::Relaxed) {
                pty.write(update);
                std::thread::sleep(Duration::from_secs(1));
            }
        });
        let mut home_assistant = HomeAssistant::start(&broker);
        expect_values(&mut home_assistant);
        home_assistant.assert_content();
        let (worker, _) = agent.workers().remove(0);
        assert!(
            std::fs::read_to_string(format!("/proc/{worker}/maps"))
                .unwrap()
                .contains("libbusloom_vedirect.so")
        );
        let report = home_assistant.report();
        let energy = entity(&report, "sensor.house_battery_battery_charge_energy");
        assert_eq!(energy["attributes"]["state_class"], "total_increasing");
        let mut devices = report["devices"].as_array().unwrap().iter();
        let monitor = devices.find(|device| device["model"] == "BMV-700").unwrap();
        assert_eq!(
            (&monitor["sw_version"], &monitor["via_device"]),
            (&json!("3.08"), &json!("busloom_test"))
        );

        agent.kill();
        home_assistant.wait_until("sensor.house_battery_battery_voltage", "unavailable");
        agent.restart();
        expect_values(&mut home_assistant);
        home_assistant.assert_content();

        broker.kill();
        home_assistant.wait_until("sensor.house_battery_battery_voltage", "unavailable");
        broker.restart();
        expect_values(&mut home_assistant);
        let log = home_assistant.report()["log"].take();
        let mut lines = log.as_array().unwrap().iter();
        assert!(lines.all(|line| line["logger"] == "homeassistant.components.mqtt.client"), "{log:#}");

        drop(home_assistant);
        let mut home_assistant = HomeAssistant::start(&broker);
        expect_values(&mut home_assistant);
        home_assistant.assert_content();
    });
}

#[test]
fn controls_reach_the_device_and_follow_the_configuration() {
    let broker = Mosquitto::start();
    let observer = Observer::new(&broker);
    let (charger, shunt) = (Simulator::start("vedirect", "charger"), Simulator::start("vedirect", "shunt"));
    let agent = Agent::start(&broker, &(charger.config() + &shunt.config()));
    let mut home_assistant = HomeAssistant::start(&broker);
    observer.value("charger", "load_output_mode");

    for (service, entity, data, key, value) in [
        (
            "number.set_value",
            "number.charger_maximum_charge_current",
            json!({"value": 7.5}),
            "max_charge_current",
            json!(7.5),
        ),
        (
            "select.select_option",
            "select.charger_load_output_mode",
            json!({"option": "off"}),
            "load_output_mode",
            json!("off"),
        ),
        ("switch.turn_off", "switch.charger_charger", json!({}), "charger_enabled", json!(false)),
    ] {
        home_assistant.call(service, entity, data);
        let result = observer.result("charger", |result| result["entity"] == key);
        assert_eq!((&result["status"], &result["value"]), (&json!("confirmed"), &value));
        eventually("the simulator to have it", || (charger.value(key) == value).then_some(()));
    }
    home_assistant.wait_until("number.charger_maximum_charge_current", "7.5");
    home_assistant.wait_until("select.charger_load_output_mode", "off");
    home_assistant.wait_until("switch.charger_charger", "off");

    home_assistant.call("button.press", "button.shunt_synchronize_to_100", json!({}));
    assert_eq!(observer.result("shunt", |result| result["entity"] == "synchronize")["status"], "confirmed");
    home_assistant
        .wait_for("sensor.shunt_state_of_charge", |percent| percent.parse().is_ok_and(|p: f64| p > 99.0));

    // Home Assistant does not enforce the step, so this reaches the agent.
    home_assistant.call("number.set_value", "number.charger_maximum_charge_current", json!({"value": 2.345}));
    home_assistant.wait_until("sensor.charger_last_command", "refused: 2.345 is not a multiple of 0.1 A");
    assert_eq!(
        entity(&home_assistant.report(), "event.charger_command_result")["attributes"]["event_type"],
        "refused"
    );

    // The device now has a value above its limits.
    let narrowed =
        charger.device("charger", "writable = [\"max_charge_current\"]\nlimits.max_charge_current = [0, 5]");
    agent.reload(&narrowed);
    home_assistant.wait_until("binary_sensor.charger_charger", "off");
    home_assistant.wait_until("number.charger_maximum_charge_current", "7.5");
    eventually("the shunt and the switch to go", || {
        let states = home_assistant.states();
        let mut ids = states.as_object().unwrap().keys();
        ids.all(|id| !id.contains(".shunt_") && !id.starts_with("switch.")).then_some(())
    });
    observer.wait_until("busloom/test/shunt/state", "");
    home_assistant.assert_content();
}
