use std::time::Duration;

use busloom_plugin_api::{Entity, Quantity};

use super::*;
use crate::config::{Display, MqttConfig, Policy};
use crate::control::tests::{ENTITIES, config, writable};
use crate::device::tests::{at, declaration};

fn device(entities: &[Entity<'static>]) -> Device {
    let mut device =
        Device::new(at(0.0), "inverter".into(), String::new(), Duration::ZERO, Default::default());
    for entity in entities {
        device.declare(declaration(*entity)).expect("there is room");
    }
    device
}

fn messages(config: &DeviceConfig, device: &Device, announced: &mut Announced) -> Vec<Json> {
    let announcement =
        Announcement::of_device(&Topics::new(&MqttConfig::default(), "garage"), config, device);
    let messages = announcement.into_messages(announced);
    messages.iter().map(|message| serde_json::from_slice(message).unwrap_or_default()).collect()
}

fn components(policy: Policy, device: &Device) -> Json {
    messages(&config(policy), device, &mut Announced::new())[0]["components"].take()
}

#[test]
fn identity_depends_only_on_the_names_of_agent_device_and_entity() {
    let message = &messages(&config(writable()), &device(ENTITIES), &mut Announced::new())[0];
    assert_eq!(message["device"]["identifiers"], json!(["busloom_garage__inverter"]));
    assert_eq!(message["components"]["limit"]["unique_id"], "busloom_garage__inverter__limit");
    assert_eq!(message["components"]["limit"]["command_topic"], "busloom/garage/inverter/limit/set");
    let root = Vec::from_iter(message.as_object().unwrap().keys());
    assert_eq!(root, ["availability", "availability_mode", "components", "device", "origin", "state_topic"]);
}

#[test]
fn setting_that_is_not_writable_shows_as_a_sensor() {
    let platforms = |policy| {
        let components = components(policy, &device(ENTITIES));
        ["limit", "grid_code", "absorption", "mode", "relay", "synchronize"]
            .map(|key| components[key]["platform"].clone())
    };
    assert_eq!(
        json!(platforms(Policy::default())),
        json!(["sensor", "sensor", "sensor", "sensor", "binary_sensor", null])
    );
    assert_eq!(
        json!(platforms(writable())),
        json!(["number", "sensor", "sensor", "select", "switch", "button"])
    );
}

#[test]
fn classes_follow_the_quantity_and_the_role() {
    let energy = Entity::number("x", "X", Quantity::Energy, 2);
    for (entity, classes) in [
        (energy.counter(), json!(["energy", "total_increasing", "kWh"])),
        (energy.resetting_counter(), json!(["energy", "total_increasing", "kWh"])),
        (energy.fact(), json!(["energy", null, "kWh"])),
        (Entity::number("x", "X", Quantity::Charge, 1), json!([null, "measurement", "Ah"])),
        (Entity::number("x", "X", Quantity::StateOfCharge, 1), json!(["battery", "measurement", "%"])),
        (Entity::number("x", "X", Quantity::PowerFactor, 3), json!(["power_factor", "measurement", null])),
    ] {
        let component = &components(Policy::default(), &device(&[entity]))["x"];
        assert_eq!(
            json!([component["device_class"], component["state_class"], component["unit_of_measurement"]]),
            classes
        );
    }
}

#[test]
fn range_of_a_number_covers_what_the_device_reports_and_the_safe_value() {
    let limits = [("limit".into(), (2.0, 5.0)), ("setpoint".into(), (100.0, 900.0))].into();
    let (policy, mut device) = (Policy { limits, ..writable() }, device(ENTITIES));
    device.report(at(0.0), vec![("limit".into(), 7.5.into())], &policy);
    let components = components(policy, &device);
    let range =
        |key: &str| (components[key]["min"].as_f64().unwrap(), components[key]["max"].as_f64().unwrap());
    assert_eq!((range("limit"), range("setpoint")), ((2.0, 7.5), (0.0, 900.0)));
}

#[test]
fn component_that_goes_is_first_sent_as_its_bare_platform() {
    let (device, mut announced) = (device(ENTITIES), Announced::new());
    assert_eq!(messages(&config(writable()), &device, &mut announced).len(), 1);
    let display = Display {
        hide: vec!["voltage".into()],
        rename: [("mode".into(), "Betriebsart".into())].into(),
        ..Display::default()
    };
    let closed = DeviceConfig { display, ..config(Policy::default()) };
    let [removal, rest] = &messages(&closed, &device, &mut announced)[..] else { panic!("two messages") };
    assert_eq!(removal["components"]["limit"], json!({"platform": "number"}));
    assert_eq!(removal["components"]["voltage"], json!({"platform": "sensor"}));
    assert_eq!(rest["components"]["mode"]["name"], "Betriebsart");
    assert!(rest["components"].get("voltage").is_none());
    assert_eq!(messages(&closed, &device, &mut announced).len(), 1);
}

#[test]
fn device_without_entities_is_not_announced() {
    assert!(messages(&config(writable()), &device(&[]), &mut Announced::new()).is_empty());
}
