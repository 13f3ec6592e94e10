//! JNGE inverters on one bus, with a real Home Assistant.

use busloom_tests::{Agent, HomeAssistant, Mosquitto, Observer, Simulator, eventually, json};

#[test]
fn home_assistant_shows_two_inverters_and_changes_what_is_not_dangerous() {
    let (broker, bus) = (Mosquitto::start(), Simulator::start("jnge", "homestead"));
    let observer = Observer::new(&broker);
    let _agent = Agent::start(&broker, &bus.config());
    let mut home_assistant = HomeAssistant::start(&broker);
    for (entity, state) in [
        ("sensor.cabin_state", "inverting"),
        ("select.cabin_mode", "battery_priority"),
        ("sensor.workshop_alarms", "ac_input_under_voltage, battery_sensor_failed"),
        ("sensor.workshop_battery_temperature", "unknown"),
        ("binary_sensor.workshop_fault", "off"),
    ] {
        home_assistant.wait_until(entity, state);
    }
    home_assistant.wait_for("sensor.cabin_yield_total", |kwh| kwh.parse().is_ok_and(|kwh: f64| kwh > 0.0));

    // Dangerous ones that are not named, and a battery voltage without limits.
    for key in ["output_enabled", "bypass_low_voltage", "bus_address", "factory_reset", "over_voltage"] {
        assert_eq!(observer.set("cabin", key, 100)["status"], "refused", "{key}");
    }
    let changes = [
        ("select.select_option", "select.cabin_mode", json!({"option": "mains_priority"}), "mode"),
        ("switch.turn_off", "switch.cabin_pv_charging", json!({}), "pv_charging"),
        (
            "number.set_value",
            "number.cabin_mains_charge_current_limit",
            json!({"value": 12.5}),
            "mains_charge_current_limit",
        ),
        ("number.set_value", "number.cabin_float_voltage", json!({"value": 27.2}), "float_voltage"),
    ];
    for (service, entity, data, key) in changes {
        home_assistant.call(service, entity, data);
        assert_eq!(observer.result("cabin", |result| result["entity"] == key)["status"], "confirmed");
    }
    home_assistant.wait_until("sensor.cabin_state", "bypass_charging");
    home_assistant.wait_until("sensor.cabin_mains_charge_current", "12.5");
    home_assistant.wait_until("number.cabin_float_voltage", "27.2");
    eventually("the simulator to have logged four writes", || (bus.writes().len() == 4).then_some(()));
    home_assistant.assert_content();
}
