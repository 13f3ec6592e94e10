//! `busloom simulate`.

use crate::{Json, Process, busloom, eventually};

pub struct Simulator {
    /// As a configuration wants it.
    pub link: String,
    /// The scene's `[devices]` table.
    pub devices: Json,
    pub process: Process,
    driver: String,
}

impl Simulator {
    /// Serves a scene on a pty.
    pub fn start(driver: &str, scene: &str) -> Simulator {
        Simulator::start_with(driver, &["--scene", scene])
    }

    pub fn start_with(driver: &str, arguments: &[&str]) -> Simulator {
        let process = Process::spawn(busloom().args(["simulate", driver, "--json"]).args(arguments));
        let ready = eventually("the simulator to start", || process.lines(0).into_iter().next());
        let ready: Json = serde_json::from_str(&ready).expect("it prints JSON");
        let link = ready["link"].as_str().expect("it names its link").to_owned();
        Simulator { link, devices: ready["devices"].clone(), process, driver: driver.into() }
    }

    /// The scene's devices as TOML. Lines added after it belong to the last of them.
    pub fn config(&self) -> String {
        let devices = self.devices.as_object().expect("a table").iter();
        String::from_iter(devices.map(|(name, settings)| {
            let settings = settings.as_object().expect("a table").iter();
            self.device(
                name,
                &String::from_iter(settings.map(|(key, value)| format!("{key} = {}\n", toml(value)))),
            )
        }))
    }

    /// One device on its link as TOML, with settings of the test's own.
    pub fn device(&self, name: &str, settings: &str) -> String {
        format!("[devices.{name}]\ndriver = {:?}\nlink = {:?}\n{settings}\n", self.driver, self.link)
    }

    /// Its events so far of one kind: `values`, `log` or `result`.
    pub fn events(&self, kind: &str) -> Vec<Json> {
        let events =
            self.process.lines(0).into_iter().filter_map(|line| serde_json::from_str::<Json>(&line).ok());
        events.filter(|event| event["event"] == kind).collect()
    }

    /// The writes that it has accepted, as `WHAT = VALUE`.
    pub fn writes(&self) -> Vec<String> {
        let lines = self.events("log");
        lines
            .iter()
            .filter_map(|line| Some(line["message"].as_str()?.strip_prefix("write ")?.to_owned()))
            .collect()
    }

    /// Its latest true value for `[CHILD/]KEY`; null if it has given none.
    pub fn value(&self, key: &str) -> Json {
        let (child, key) = key.split_once('/').unwrap_or(("", key));
        let mut reports = self.events("values").into_iter().rev().filter(|report| report["child"] == child);
        reports.find_map(|report| report["values"].get(key).cloned()).unwrap_or_default()
    }

    /// Gives it a command, `[CHILD/]KEY VALUE`, such as `silent on`, and waits until that is carried out.
    #[track_caller]
    pub fn command(&mut self, line: &str) {
        let before = self.events("result").len();
        self.process.write_line(line);
        let result = eventually("the simulator's result", || self.events("result").get(before).cloned());
        assert!(result["status"] == "confirmed" || result["status"] == "sent", "{line}: {result}");
    }
}

fn toml(value: &Json) -> String {
    match value.as_object() {
        Some(table) => {
            let pairs = Vec::from_iter(table.iter().map(|(key, value)| format!("{key} = {}", toml(value))));
            format!("{{ {} }}", pairs.join(", "))
        }
        None => value.to_string(),
    }
}
