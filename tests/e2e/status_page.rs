//! What the agent shows over HTTP.

mod access;
mod browser;

use std::io::Write;
use std::process::{Command, Stdio};

use busloom_tests::{Agent, Answer, Json, Mosquitto, Observer, Pty, Signal, Simulator};
use busloom_tests::{eventually, free_port, json, text_block};

const MARKUP: &str = r#"<img src=x onerror=alert(1)>"\<b>"#;

/// An agent with `[http]`. `settings` begin inside that table.
struct Served {
    agent: Agent,
    broker: Mosquitto,
    port: u16,
}

impl Served {
    fn start(settings: &str) -> Served {
        let (broker, port) = (Mosquitto::start(), free_port());
        let agent = Agent::start(&broker, &format!("[http]\nlisten = {port}\n{settings}"));
        agent.wait_for_log(&format!("status page at http://127.0.0.1:{port}"));
        Served { agent, broker, port }
    }

    fn get(&self, path: &str, headers: &[&str]) -> Answer {
        Answer::to(self.port, "GET", path, headers, "").expect("the agent answers")
    }

    #[track_caller]
    fn status(&self, query: &str, wanted: impl Fn(&Json) -> bool) -> Json {
        eventually("the wanted status", || {
            std::thread::sleep(std::time::Duration::from_millis(100));
            Some(self.get(&format!("/status.json{query}"), &[]).json()).filter(&wanted)
        })
    }
}

/// A device on a pty that the test itself speaks for.
fn monitor(pty: &Pty) -> String {
    format!("[devices.shunt]\ndriver = \"vedirect\"\nlink = {:?}\n", pty.path)
}

fn block(millivolts: u32) -> Vec<u8> {
    text_block(&format!("PID\t0xA389\r\nV\t{millivolts}\r\nI\t-1500\r\nSOC\t---\r\nAlarm\tON\r\nH18\t8527"))
}

fn shunt_with_markup() -> Simulator {
    let options = json!({"serial": MARKUP}).to_string();
    Simulator::start_with("vedirect", &["--scene", "shunt", "--options", &options])
}

fn entity<'a>(device: &'a Json, key: &str) -> &'a Json {
    let mut entities = device["entities"].as_array().into_iter().flatten();
    entities.find(|entity| entity["key"] == key).unwrap_or(&Json::Null)
}

fn feed(served: &Served, pty: &Pty, query: &str, wanted: impl Fn(&Json) -> bool) -> Json {
    served.status(query, |status| {
        pty.write(&block(12_065));
        wanted(&status["devices"][0])
    })
}

#[test]
fn metrics_give_the_values_on_the_wire_and_pass_promtool() {
    let (pty, simulator) = (Pty::open(), shunt_with_markup());
    let served = Served::start(&(monitor(&pty) + &simulator.device("marked", "")));
    served.status("", |status| status["devices"][1]["serial"] == MARKUP);
    feed(&served, &pty, "", |shunt| entity(shunt, "battery_charge_energy")["value"] == 85.27);
    let metrics = served.get("/metrics", &[]).body;
    for line in [
        r#"busloom_reading{device="shunt",entity="battery_voltage",unit="V"} 12.065"#,
        r#"busloom_reading{device="shunt",entity="battery_current",unit="A"} -1.5"#,
        r#"busloom_reading{device="shunt",entity="alarm",unit=""} 1"#,
        r#"busloom_meter_total{device="shunt",entity="battery_charge_energy",unit="kWh"} 85.27"#,
        r#"busloom_device_online{device="shunt"} 1"#,
        r#"busloom_plugin_running{plugin="vedirect"} 1"#,
        r#"busloom_command_results_total{status="failed"} 0"#,
        "busloom_spool_dropped_total 0",
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} is not in\n{metrics}");
    }
    assert!(!metrics.contains(r#"device="shunt",entity="state_of_charge""#), "unknown is not 0");
    assert!(metrics.contains(r#"serial="<img src=x onerror=alert(1)>\"\\<b>""#));
    let mut promtool =
        Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
    promtool.stdin.take().unwrap().write_all(metrics.as_bytes()).unwrap();
    assert!(promtool.wait().unwrap().success());
}

#[test]
fn json_gives_what_is_asked_for_and_why_an_entity_is_missing() {
    let pty = Pty::open();
    let served = Served::start(&(monitor(&pty) + "hide = [\"alarm\"]\nrename.battery_voltage = \"Volts\""));
    let plotted = |shunt: &Json| entity(shunt, "battery_voltage")["trend"][0] == 12.065;
    let status = feed(&served, &pty, "?focus=shunt&trends", plotted);
    let (shunt, link) = (&status["devices"][0], &status["links"][0]);
    assert_eq!((&status["format"], &shunt["complete"]), (&json!(1), &json!(true)));
    assert_eq!(entity(shunt, "battery_voltage")["name"], "Volts");
    assert_eq!(entity(shunt, "alarm")["withheld"], true);
    assert_eq!((&link["line"], &link["traffic"]), (&json!("19200 8N1"), &Json::Null));

    let brief = served.get(&format!("/status.json?focus=&traffic={}", link["id"]), &[]).json();
    let entities = brief["devices"][0]["entities"].as_array().unwrap();
    assert!(!entities.is_empty() && entities.iter().all(|entity| entity["prominence"] == "primary"));
    // "V\t12065"
    assert!(brief["links"][0]["traffic"].to_string().contains("56093132303635"));
    assert_eq!(served.get("/status.json?focsu=shunt", &[]).status, 400);
}

#[test]
fn bad_frames_disconnects_and_restarts_are_counted() {
    let pty = Pty::open();
    let served = Served::start(&monitor(&pty));
    let status = feed(&served, &pty, "", |shunt| shunt["state"] == "online");
    let (link, plugin) = (&status["links"][0], &status["plugins"][0]);
    assert_eq!((&link["disconnects"], &plugin["restarts"]), (&json!(0), &json!(0)));
    let mut damaged = block(12_065);
    damaged[20] ^= 1;
    pty.write(&[damaged, block(12_065)].concat());
    served.status("", |now| now["links"][0]["bad_frames"].as_u64() > link["bad_frames"].as_u64());

    served.agent.signal_worker("vedirect", Signal::SIGKILL);
    let after =
        served.status("", |now| now["plugins"][0]["pid"].as_u64().is_some_and(|pid| plugin["pid"] != pid));
    assert_eq!(after["plugins"][0]["restarts"], 1);
    assert!(after["plugins"][0]["last_failure"].is_string());

    drop(pty);
    let unplugged = served.status("", |now| now["links"][0]["reason"].is_string());
    assert_eq!(
        (&unplugged["links"][0]["disconnects"], &unplugged["links"][0]["open"]),
        (&json!(1), &json!(false))
    );
}

#[test]
fn hold_shows_its_time_left_and_results_are_listed_newest_first() {
    let simulator = Simulator::start("vebus", "multiplus");
    let served = Served::start(&simulator.config());
    let observer = Observer::new(&served.broker);
    observer.wait_until("busloom/test/status", "online");
    observer.wait_until_device("multiplus", "online");
    eventually("the setpoint to be taken", || {
        let result = observer.command("multiplus", "ac_power_setpoint", json!({"value": -300, "for": "10m"}));
        (result["status"] == "confirmed").then_some(())
    });
    observer.set("nobody", "power", 1);
    let status = served.get("/status.json", &[]).json();
    let (hold, results) = (&status["holds"][0], &status["results"]);
    assert_eq!((&hold["entity"], &hold["value"]), (&json!("ac_power_setpoint"), &json!(-300)));
    assert!((400.0..600.0).contains(&hold["left_s"].as_f64().unwrap()));
    assert_eq!((&results[0]["device"], &results[0]["status"]), (&json!("nobody"), &json!("refused")));
    assert_eq!((&results[1]["value"], &status["result_counts"]["confirmed"]), (&json!(-300), &json!(1)));
}

#[test]
fn only_strict_health_fails_without_the_broker() {
    let mut served = Served::start("");
    served.status("", |status| status["broker"]["connected"] == true);
    assert_eq!(served.get("/healthz?strict", &[]).status, 200);
    served.broker.kill();
    served.status("", |status| status["broker"]["reason"].is_string());
    assert_eq!(served.get("/healthz", &[]).status, 200);
    let strict = served.get("/healthz?strict", &[]);
    assert_eq!((strict.status, strict.body.as_str()), (503, "the broker is not connected\n"));
}

#[test]
fn support_bundle_has_versions_configuration_log_and_traffic_but_no_password() {
    let pty = Pty::open();
    let (broker, port) = (Mosquitto::start(), free_port());
    let mqtt = format!("[mqtt]\nurl = {:?}\nusername = \"me\"\npassword = \"hunter2\"\n", broker.url());
    let http = format!("[http]\nlisten = {port}\npassword = \"open sesame\"\n");
    let _agent = Agent::start(&broker, &(mqtt + &http + &monitor(&pty)));
    let bundle = eventually("the device in the bundle's log", || {
        pty.write(&block(12_065));
        let bundle = Answer::to(port, "GET", "/support.txt", &[access::RIGHT_PASSWORD], "")?;
        bundle.body.contains("shunt: online").then_some(bundle)
    });
    assert!(
        bundle.header("content-disposition").unwrap().starts_with("attachment; filename=\"busloom-test-")
    );
    let version = concat!("busloom ", env!("CARGO_PKG_VERSION"));
    for part in [version, "plugin vedirect", "[devices.shunt]", "password = \"<secret>\"", r"V\t12065\r\n"] {
        assert!(bundle.body.contains(part), "{part} is not in\n{}", bundle.body);
    }
    assert!(!bundle.body.contains("hunter2") && !bundle.body.contains("sesame"));
}
