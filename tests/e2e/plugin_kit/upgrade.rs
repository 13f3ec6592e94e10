//! SIGHUP changes one plugin or device, while the healthy one loses no reading and keeps its hold.

use std::fs;

use busloom_tests::{Json, Pty, Signal, Workshop, Yard, eventually, json};

const SOURCE: &str = "tests/plugins/counter.c";

/// Fifty devices of the plugin `meter` in version 1, and a hold of 42 on the healthy device.
struct Site {
    yard: Yard,
    ports: Vec<Pty>,
    devices: String,
}

impl Site {
    fn start() -> Site {
        let (workshop, ports) = (Workshop::open(), Vec::from_iter((0..50).map(|_| Pty::open())));
        workshop.compile(SOURCE, "meter", &[]);
        let devices =
            ports.iter().enumerate().map(|(index, port)| Yard::device(&format!("m{index}"), "meter", port));
        let devices = String::from_iter(devices);
        let site = Site { yard: Yard::start(workshop, &devices), ports, devices };
        site.expect_all(1, 1);
        let result = site.yard.mqtt.command("healthy", "setpoint", json!({"value": 42, "for": "10m"}));
        assert_eq!(result["status"], "sent", "{result}");
        site.yard.port.read();
        site
    }

    /// Feeds every meter until each has published this count by this version of the plugin.
    fn expect_all(&self, count: u32, version: u32) {
        let shows = |index| {
            let state = self.yard.mqtt.latest(&format!("busloom/test/m{index}/state"));
            let state = state.map_or(Json::Null, |state| state.json());
            state["count"] == count && state["version"] == version
        };
        eventually(&format!("version {version} on every meter"), || {
            self.ports.iter().for_each(|port| port.write(format!("\n{count}\n").as_bytes()));
            (0..self.ports.len()).all(shows).then_some(())
        });
    }

    fn worker(&self, plugin: &str) -> Vec<u32> {
        self.yard.agent.workers().into_iter().filter(|(_, name)| name == plugin).map(|(id, _)| id).collect()
    }

    /// Writes over the library where it is, as `cp` does.
    fn overwrite(&self, content: &[u8]) {
        fs::write(self.yard.workshop.library("meter"), content).expect("the folder is writable");
    }

    fn finish(mut self) {
        let mut sent = String::from_utf8_lossy(&self.yard.port.read()).into_owned();
        sent += &eventually("a refresh", || {
            String::from_utf8(self.yard.port.read()).ok().filter(|it| !it.is_empty())
        });
        assert!(sent.lines().all(|line| line == "setpoint 42"), "the hold was let go: {sent}");
        self.yard.finish();
    }
}

fn build(flags: &[&str]) -> Vec<u8> {
    fs::read(Workshop::open().compile(SOURCE, "meter", flags)).expect("it was built")
}

#[test]
fn plugin_is_upgraded_under_load_with_no_gap_for_the_others() {
    let site = Site::start();
    let healthy = site.worker("counter");
    for version in [2, 3] {
        site.overwrite(&build(&[&format!("-DVERSION={version}")]));
        site.expect_all(version * 10, version - 1);
        site.yard.agent.process().signal(Signal::SIGHUP);
        site.expect_all(version * 10 + 1, version);
    }
    eventually("the old workers to end", || (site.worker("meter").len() == 1).then_some(()));
    assert_eq!(site.worker("counter"), healthy);
    site.finish();
}

#[test]
fn library_that_will_not_load_leaves_the_running_one_in_place_even_after_a_crash() {
    let site = Site::start();
    let running = site.worker("meter");
    site.overwrite(&build(&["-DVERSION=2", "-DABI=2"]));
    site.yard.agent.process().signal(Signal::SIGHUP);
    site.yard.agent.wait_for_log("libbusloom_meter.so: it needs ABI 2");
    site.yard.agent.wait_for_log("not reloaded");
    site.expect_all(2, 1);
    assert_eq!(site.worker("meter"), running);
    site.yard.agent.signal_worker("meter", Signal::SIGKILL);
    site.expect_all(3, 1);
    site.finish();
}

#[test]
fn library_that_will_not_load_does_not_hand_over_to_an_older_one_further_back() {
    let (site, spare) = (Site::start(), Workshop::open());
    spare.compile(SOURCE, "meter", &["-DVERSION=0"]);
    site.overwrite(b"half a download");
    let folders = format!("plugin_dirs = {:?}\n", [site.yard.workshop.dir(), spare.dir()]);
    site.yard.agent.reload(&site.yard.config(&site.devices).replace(&site.yard.workshop.config(), &folders));
    site.yard.agent.wait_for_log("not reloaded");
    site.expect_all(2, 1);
    site.finish();
}

#[test]
fn bad_configuration_leaves_the_running_one_in_place() {
    let site = Site::start();
    let workers = site.yard.agent.workers();
    site.yard.agent.reload(&site.yard.config("[devices.m0]\ndirver = \"meter\""));
    site.yard.agent.wait_for_log("busloom.toml:");
    site.yard.agent.wait_for_log("not reloaded");
    site.expect_all(2, 1);
    assert_eq!(site.yard.agent.workers(), workers);
    site.finish();
}

#[test]
fn only_the_device_whose_configuration_changed_restarts() {
    let (site, added) = (Site::start(), Pty::open());
    let workers = site.yard.agent.workers();
    site.yard.mqtt.take();
    let devices = format!("{}interval = \"2s\"\n{}", site.devices, Yard::device("added", "meter", &added));
    site.yard.agent.reload(&site.yard.config(&devices));
    site.yard.expect_count(&added, "added", 1);
    site.expect_all(2, 1);
    let mut changed =
        Vec::from_iter(site.yard.mqtt.messages("+/+/+/availability").into_iter().map(|said| said.topic));
    changed.sort();
    changed.dedup();
    assert_eq!(changed, ["busloom/test/added/availability", "busloom/test/m49/availability"]);
    assert_eq!(site.yard.agent.workers(), workers);
    site.finish();
}
