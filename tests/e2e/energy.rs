//! Integrated energy across a crash.

use busloom_tests::{Agent, Mosquitto, Observer, Simulator};

#[test]
fn integrated_energy_does_not_go_backwards_after_kill_9() {
    let (broker, inverter) = (Mosquitto::start(), Simulator::start("vebus", "multiplus"));
    let observer = Observer::new(&broker);
    let mut agent = Agent::start(&broker, &inverter.config());
    let counters = ["ac_input_import_energy", "ac_output_energy", "battery_charge_energy"];
    let before =
        observer.state("multiplus", |state| counters.iter().any(|key| state[key].as_f64() > Some(0.0)));
    agent.kill();
    observer.wait_until("busloom/test/status", "offline");
    observer.take();
    agent.restart();
    for key in counters {
        assert!(observer.value("multiplus", key).as_f64() >= before[key].as_f64(), "{key}");
    }
}
