//! A real Home Assistant, which `make test` installs with `tests/home-assistant/setup`.

use std::process::Command;
use std::time::{Duration, Instant};

use crate::{Json, Mosquitto, Process, eventually, json};

const START_WITHIN: Duration = Duration::from_secs(300);

/// A blank one, connected to the broker. Entity ids are made of the device's name and the entity's name.
pub struct HomeAssistant {
    process: Process,
    answers: usize,
}

impl HomeAssistant {
    /// Returns once it has sent its birth message, which takes about 15 s.
    pub fn start(broker: &Mosquitto) -> HomeAssistant {
        let probe = busloom_testkit::checkout().join("tests/home-assistant/probe.py");
        let mut process = Process::spawn(Command::new(probe).arg("--port").arg(broker.port.to_string()));
        let began = Instant::now();
        while process.lines(0).is_empty() {
            assert!(process.is_running() && began.elapsed() < START_WITHIN, "Home Assistant did not start");
            std::thread::sleep(Duration::from_millis(100));
        }
        HomeAssistant { process, answers: 1 }
    }

    fn ask(&mut self, step: Json) -> Json {
        self.process.write_line(&step.to_string());
        let answer =
            eventually("Home Assistant's answer", || self.process.lines(self.answers).into_iter().next());
        self.answers += 1;
        serde_json::from_str(&answer).expect("it answers in JSON")
    }

    /// Calls a service on an entity once that is available.
    #[track_caller]
    pub fn call(&mut self, service: &str, entity: &str, mut data: Json) {
        self.wait_for(entity, |state| state != "unavailable");
        data["entity_id"] = entity.into();
        assert_eq!(self.ask(json!({"call": service, "data": data}))["error"], Json::Null);
    }

    /// The state of every enabled entity, by entity id.
    pub fn states(&mut self) -> Json {
        self.ask(json!("states"))
    }

    /// Waits until the entity exists with a state that is `wanted`, and gives that.
    #[track_caller]
    pub fn wait_for(&mut self, entity: &str, wanted: impl Fn(&str) -> bool) -> String {
        let mut last = Json::Null;
        eventually(&format!("a certain state of {entity}"), || {
            let state = self.states()[entity].take();
            if std::mem::replace(&mut last, state.clone()) != state {
                eprintln!("{entity} is {state}");
            }
            state.as_str().filter(|state| wanted(state)).map(String::from)
        })
    }

    #[track_caller]
    pub fn wait_until(&mut self, entity: &str, state: &str) {
        self.wait_for(entity, |present| present == state);
    }

    /// Its `devices`, `entities` (with their attributes), `log` (every warning and error) and `issues`.
    pub fn report(&mut self) -> Json {
        self.ask(json!("report"))
    }

    /// Fails if it has logged a warning or raised a repair issue, or if a kWh counter is unfit for the
    /// Energy dashboard.
    #[track_caller]
    pub fn assert_content(&mut self) {
        let report = self.report();
        assert_eq!((&report["log"], &report["issues"]), (&json!([]), &json!([])));
        for entity in report["entities"].as_array().expect("a list") {
            let attributes = &entity["attributes"];
            if attributes["unit_of_measurement"] == "kWh" && attributes["state_class"] == "total_increasing" {
                assert_eq!(attributes["device_class"], "energy", "{entity}");
            }
        }
    }
}

impl Drop for HomeAssistant {
    fn drop(&mut self) {
        if std::thread::panicking() && self.process.is_running() {
            self.process.write_line("\"report\"");
            std::thread::sleep(Duration::from_secs(3));
            let report = self
                .process
                .lines(self.answers)
                .pop()
                .and_then(|line| serde_json::from_str::<Json>(&line).ok());
            let report = report.unwrap_or_default();
            let ids = report["entities"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(|entity| entity["entity_id"].as_str());
            eprintln!("--- Home Assistant\n{:#}\n{}", report["log"], Vec::from_iter(ids).join(" "));
        }
        // It removes its temporary folder only when it stops by itself.
        self.process.close_input();
        let began = Instant::now();
        while self.process.is_running() && began.elapsed() < Duration::from_secs(10) {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}
