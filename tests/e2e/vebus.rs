//! A simulated MultiPlus and a three-phase system in a real Home Assistant.

use busloom_tests::{Agent, HomeAssistant, Mosquitto, Observer, Simulator, eventually, json};

#[test]
fn home_assistant_shows_a_multiplus_and_steers_it() {
    let broker = Mosquitto::start();
    let observer = Observer::new(&broker);
    let (multiplus, quattro) =
        (Simulator::start("vebus", "multiplus"), Simulator::start("vebus", "three_phase"));
    let mut agent = Agent::start(&broker, &(multiplus.config() + &quattro.config()));
    let mut home_assistant = HomeAssistant::start(&broker);
    for (entity, state) in [
        ("select.multiplus_mode", "on"),
        ("sensor.multiplus_state", "charge"),
        ("sensor.multiplus_ac_input_frequency", "50.1"),
        ("number.multiplus_absorption_voltage", "56.8"),
        ("sensor.quattro_ac_input_frequency_l3", "50.1"),
        ("sensor.quattro_unit_3_state", "charge"),
    ] {
        home_assistant.wait_until(entity, state);
    }
    for counter in ["ac_input_import_energy", "battery_charge_energy", "ac_output_energy"] {
        observer.state("multiplus", |state| state[counter].as_f64().is_some_and(|kwh| kwh > 0.0));
    }

    for (service, key, field, value) in [
        ("number.set_value", "ac_input_current_limit", "value", json!(12.5)),
        ("select.select_option", "mode", "option", json!("charger_only")),
    ] {
        let (domain, _) = service.split_once('.').unwrap();
        home_assistant.call(service, &format!("{domain}.multiplus_{key}"), json!({field: value}));
        let result = observer.result("multiplus", |result| result["entity"] == key);
        assert_eq!((&result["status"], &result["value"]), (&json!("confirmed"), &value));
        eventually("the simulator to have it", || (multiplus.value(key) == value).then_some(()));
    }
    home_assistant.wait_until("select.multiplus_mode", "charger_only");
    home_assistant.wait_until("number.multiplus_ac_input_current_limit", "12.5");

    // The setpoint is repeated, steers the power, and returns to 0 when the agent stops.
    assert_eq!(observer.set("multiplus", "mode", "on")["status"], "confirmed");
    home_assistant.call("number.set_value", "number.multiplus_ac_power_setpoint", json!({"value": -500}));
    home_assistant.wait_until("sensor.multiplus_ac_input_power", "-500");
    let repeats = || multiplus.writes().iter().filter(|write| *write == "ac_power_setpoint = -500").count();
    eventually("three refreshes", || (repeats() > 3).then_some(()));
    observer
        .state("multiplus", |state| state["ac_input_export_energy"].as_f64().is_some_and(|kwh| kwh > 0.0));

    // The last setting to be read, so that every entity has been announced.
    observer.value("multiplus", "vs_inverter_period");
    home_assistant.assert_content();
    agent.stop();
    eventually("the release", || multiplus.writes().pop().filter(|write| write == "ac_power_setpoint = 0"));
}
