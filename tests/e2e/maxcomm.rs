//! SolarMax devices on one bus, with a real Home Assistant.

use busloom_tests::{Agent, HomeAssistant, Mosquitto, Observer, Simulator, eventually, json};

#[test]
fn home_assistant_shows_a_rooftop_changes_its_settings_and_sees_it_through_a_night() {
    let (broker, mut bus) = (Mosquitto::start(), Simulator::start("maxcomm", "rooftop"));
    let pulses = Simulator::start_with("maxcomm", &["--scene", "pulse_counter", "--listen", "0"]);
    let observer = Observer::new(&broker);
    let agent = Agent::start(&broker, &(bus.config() + &pulses.config()));
    let mut home_assistant = HomeAssistant::start(&broker);
    let is_positive = |state: &str| state.parse().is_ok_and(|number: f64| number > 0.0);
    for sensor in [
        "roof_ac_output_voltage_l3",
        "carport_ac_output_voltage",
        "weather_irradiance",
        "pulses_pulse_counter_1_total",
    ] {
        home_assistant.wait_for(&format!("sensor.{sensor}"), is_positive);
    }
    home_assistant.wait_until("sensor.roof_state", "feeding_grid");
    home_assistant.wait_until("number.roof_installed_power", "10500");

    home_assistant.call("number.set_value", "number.roof_installed_power", json!({"value": 9000.5}));
    assert_eq!(observer.result("roof", |it| it["entity"] == "installed_power")["status"], "confirmed");
    home_assistant.wait_until("number.roof_installed_power", "9000.5");
    home_assistant.wait_for("button.carport_set_clock_to_local_time", |state| state != "unavailable");
    home_assistant.call("button.press", "button.carport_set_clock_to_local_time", json!({}));
    assert_eq!(observer.result("carport", |it| it["entity"] == "set_clock")["status"], "confirmed");
    for dangerous in ["clear_counters", "set_yield_total"] {
        assert_eq!(observer.set("roof", dangerous, 1)["status"], "refused");
    }
    eventually("the simulator to log the clock", || (bus.writes().len() >= 3).then_some(()));
    assert_eq!(bus.writes()[0], "PIN at address 1 = 4651");

    bus.command("carport/dusk on");
    home_assistant.wait_until("sensor.carport_state", "too_little_sun");
    bus.command("carport/silent on");
    home_assistant.wait_until("sensor.carport_yield_total", "unavailable");
    bus.command("carport/silent off");
    home_assistant.wait_for("sensor.carport_yield_total", is_positive);
    assert_eq!(agent.log().matches("asleep").count(), 1, "{}", agent.log());
    let states = observer.messages("busloom/test/carport/state");
    assert!(
        states.iter().all(|state| ["yield_today", "yield_total"].iter().all(|key| state.json()[key] != 0.0))
    );
    assert!(observer.latest("busloom/test/roof/availability").is_some_and(|it| it.payload == "online"));
    home_assistant.assert_content();
}
