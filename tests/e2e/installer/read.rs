use busloom_tests::{Agent, Mosquitto, Observer, Outcome, Pty, Simulator, eventually};

/// An agent's configuration whose broker is never reached.
fn configured(devices: &str) -> Agent {
    Agent::prepare("mqtt://broker.invalid", devices)
}

#[test]
fn values_are_printed_as_a_table_or_json_without_a_broker() {
    let shunt = Simulator::start("vedirect", "shunt");
    let agent = configured(&shunt.config());
    let table =
        Outcome::of(&mut agent.command("read")).exits(0).prints(&["shunt: Victron Energy SmartShunt"]).stdout;
    let capacity = table.lines().find(|line| line.contains("battery_capacity")).unwrap();
    assert_eq!(Vec::from_iter(capacity.split_whitespace()), ["battery_capacity", "200", "Ah"]);

    let voltage = Outcome::of(agent.command("read").args(["Shunt", "--json"])).exits(0).json()["shunt"]["battery_voltage"].take();
    assert!(
        voltage.is_number()
            && shunt.events("values").iter().any(|truth| truth["values"]["battery_voltage"] == voltage)
    );
    assert!(shunt.writes().is_empty() && !agent.state_dir().exists());
}

#[test]
fn devices_on_one_bus_take_turns_and_a_silent_one_is_named() {
    let bus = Simulator::start_with("maxcomm", &["--scene", "rooftop", "--paced"]);
    let agent = configured(&(bus.config() + &bus.device("gone", "address = 9")));
    let read = Outcome::of(agent.command("read").arg("--json")).exits(6).says(&["gone: "]).json();
    assert_eq!(Vec::from_iter(read.as_object().unwrap().keys()), ["carport", "roof", "weather"]);
    assert!(read["roof"]["yield_total"].is_number() && bus.events("collision").is_empty());
}

#[test]
fn driver_that_would_switch_hardware_off_starts_only_after_a_yes() {
    let adapter = Pty::open();
    let link = format!("slcan://{}", adapter.path.display());
    let agent =
        configured(&format!("[devices.rack]\ndriver = \"trio\"\nlink = {link:?}\nrole = \"controller\""));
    Outcome::of(&mut agent.command("read")).exits(2).says(&["rack: ", "output to off", "--yes"]);
    assert_eq!(adapter.read(), b"");

    let rack = Simulator::start("trio", "rack");
    agent.configure(&rack.config());
    let read = Outcome::of(agent.command("read").args(["--yes", "--json"])).exits(0).json();
    assert_eq!(read["rack"]["output"], false);
    assert!(read["rack_module_2"].is_object(), "{read}");
    eventually("the modules to be switched off", || rack.writes().pop());
}

#[test]
fn it_refuses_while_the_agent_runs() {
    let (broker, rack) = (Mosquitto::start(), Simulator::start("trio", "rack"));
    let (observer, agent) = (Observer::new(&broker), Agent::start(&broker, &rack.config()));
    observer.wait_until_device("rack", "online");
    Outcome::of(agent.command("read").arg("--yes"))
        .exits(1)
        .says(&["The agent is running", "busloom status"]);
}
