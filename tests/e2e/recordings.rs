//! `busloom record` and `busloom replay`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use busloom_tests::{Agent, Mosquitto, Observer, Process, Signal, Simulator, busloom, eventually};

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("recordings")
}

/// An agent's folder and configuration. No agent runs, so nothing asks for the broker.
fn configured(devices: &str) -> Agent {
    Agent::prepare("mqtt://127.0.0.1", devices)
}

fn record(site: &Agent, device: &str) -> Process {
    Process::spawn(site.command("record").args([device, "--json", "--yes"]).current_dir(site.dir()))
}

/// The exit code, the lines of output and the log.
fn replay(file: &Path, flags: &[&str]) -> (Option<i32>, Vec<String>, String) {
    let mut replay = Process::spawn(busloom().arg("replay").arg(file).args(flags));
    (replay.wait().code(), replay.lines(0), replay.log())
}

fn wait_for_values(recorder: &Process, count: usize) {
    let has_values = |line: &&String| line.contains(r#""event":"values""#);
    let earlier = recorder.lines(0).len();
    eventually("values", || {
        (recorder.lines(earlier).iter().filter(has_values).count() >= count).then_some(())
    });
}

#[test]
fn replay_prints_exactly_what_record_printed_for_every_driver_even_after_a_stall() {
    std::thread::scope(|scope| {
        for driver in ["jnge", "maxcomm", "trio", "vebus", "vedirect"] {
            scope.spawn(move || {
                let simulator = Simulator::start_with(driver, &["--paced"]);
                let (site, devices) =
                    (configured(&simulator.config()), simulator.devices.as_object().unwrap());
                let device = devices.keys().next().unwrap();
                let mut recorder = record(&site, device);
                wait_for_values(&recorder, 1);
                recorder.signal(Signal::SIGSTOP);
                std::thread::sleep(Duration::from_millis(1200));
                recorder.signal(Signal::SIGCONT);
                wait_for_values(&recorder, 3);
                recorder.signal(Signal::SIGINT);
                assert!(recorder.wait().success());
                let (code, lines, log) =
                    replay(&site.dir().join(format!("{device}.rec")), &["--json", "--strict"]);
                assert_eq!((code, lines), (Some(0), recorder.lines(0)), "{driver}: {log}");
            });
        }
    });
}

#[test]
fn every_kept_recording_decodes_to_what_its_device_showed() {
    let files = std::fs::read_dir(fixtures()).unwrap().map(|entry| entry.unwrap().path());
    let recordings =
        Vec::from_iter(files.filter(|path| path.extension().is_some_and(|ending| ending == "rec")));
    assert!(recordings.contains(&fixtures().join("version_1.rec")));
    for recording in recordings {
        let (code, lines, log) = replay(&recording, &[]);
        assert_eq!(code, Some(0), "{log}");
        let mut words = lines.iter().flat_map(|line| line.split_whitespace());
        for expected in
            std::fs::read_to_string(recording.with_extension("expected")).unwrap().split_whitespace()
        {
            assert!(words.any(|word| word == expected), "{recording:?} lacks {expected}: {lines:#?}");
        }
    }
}

#[test]
fn other_requests_than_the_drivers_are_a_warning_or_with_strict_a_failure() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "busloom-recording 1\ndriver vedirect\n0 tx C0FFEE\n").unwrap();
    for (flags, expected) in [(&[][..], 0), (&["--strict"], 1)] {
        let (code, _, log) = replay(file.path(), flags);
        assert_eq!(code, Some(expected));
        assert!(log.contains("sends nothing where the recording has \"tx C0FFEE\""), "{log}");
    }
}

#[test]
fn damaged_recording_is_refused_with_its_line() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "busloom-recording 1\ndriver vedirect\n0 up\n1 rx 0G\n").unwrap();
    let (code, _, log) = replay(file.path(), &[]);
    assert_eq!(code, Some(2));
    assert!(log.starts_with(&format!("{}:4: ", file.path().display())), "{log}");
}

#[test]
fn record_overwrites_nothing_and_leaves_no_file_for_a_missing_port() {
    let simulator = Simulator::start("vedirect", "shunt");
    let site =
        configured(&(simulator.config() + "[devices.gone]\ndriver = \"vedirect\"\nlink = \"/dev/gone\""));
    std::fs::write(site.dir().join("shunt.rec"), "precious").unwrap();
    for (device, words) in [("shunt", "it exists"), ("gone", "no such port"), ("shnut", "Did you mean")] {
        let mut recorder = record(&site, device);
        assert!(!recorder.wait().success() && recorder.log().contains(words), "{device}");
    }
    assert_eq!(std::fs::read_to_string(site.dir().join("shunt.rec")).unwrap(), "precious");
    assert!(!site.dir().join("gone.rec").exists());
}

#[test]
fn record_does_not_work_against_a_running_agent() {
    let (broker, simulator) = (Mosquitto::start(), Simulator::start_with("vedirect", &["--listen"]));
    let (observer, agent) = (Observer::new(&broker), Agent::start(&broker, &simulator.config()));
    observer.wait_until_device("charger", "online");
    let mut recorder = record(&agent, "charger");
    assert!(!recorder.wait().success() && recorder.log().contains("The agent is running"));
}
