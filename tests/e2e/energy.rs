//! Integrated energy and holds across a crash and a jump of the calendar.

use std::process::Command;

use busloom_tests::{Agent, Json, Mosquitto, Observer, Simulator, eventually, json};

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

#[test]
fn jump_of_the_calendar_disturbs_neither_a_hold_nor_energy_nor_polling() {
    let (broker, inverter) = (Mosquitto::start(), Simulator::start("vebus", "multiplus"));
    let observer = Observer::new(&broker);
    let mut agent = Agent::prepare(&broker.url(), &inverter.config());
    let calendar = agent.dir().join("calendar");
    let set_year = |year: &str| {
        std::fs::write(calendar.with_extension("new"), format!("@{year}-06-01 12:00:00")).unwrap();
        std::fs::rename(calendar.with_extension("new"), &calendar).unwrap();
    };
    let in_year = |year: &'static str| {
        move |state: &Json| state["time"].as_str().is_some_and(|time| time.starts_with(year))
    };
    set_year("2001");
    let library = Command::new("faketime").args(["now", "printenv", "LD_PRELOAD"]).output().unwrap().stdout;
    agent.restart_as(
        agent.command("run").env("LD_PRELOAD", String::from_utf8(library).unwrap().trim()).envs([
            ("FAKETIME_TIMESTAMP_FILE", calendar.to_str().unwrap()),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ]),
    );
    observer.state("multiplus", in_year("2001"));
    eventually("the hold to begin", || {
        let result = observer.command("multiplus", "ac_power_setpoint", json!({"value": 500, "for": "1h"}));
        (result["status"] == "confirmed").then_some(())
    });
    for year in ["2037", "1999"] {
        set_year(year);
        observer.state("multiplus", in_year(year));
        let refreshes = inverter.writes().len();
        eventually("two more refreshes", || inverter.writes().get(refreshes + 1).cloned());
    }
    assert!(inverter.writes().last().unwrap().ends_with("= 500"), "{:?}", inverter.writes());
    assert!(
        observer
            .messages("busloom/test/multiplus/result")
            .iter()
            .all(|result| !result.payload.contains("hold ended"))
    );
    agent.stop();
    observer.wait_until("busloom/test/status", "offline");
    observer.take();
    agent.restart();
    let kwh = observer.value("multiplus", "battery_charge_energy").as_f64().unwrap()
        + observer.value("multiplus", "battery_discharge_energy").as_f64().unwrap();
    // A few kilowatts for a few minutes at most; a year of them would be thousands.
    assert!(kwh < 0.5, "{kwh}");
}
