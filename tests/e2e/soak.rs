//! All five drivers under seeded faults, judged against the simulators' own record. It runs for a minute;
//! `make soak` makes that half an hour.

mod cable;
mod judge;
mod witness;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant, SystemTime};

use busloom_tests::{
    Agent, Json, Mosquitto, Observer, Process, Pty, Signal, Simulator, eventually, json, text_block,
};
use fastrand::Rng;

use cable::{Cable, Damage};
use witness::Witness;

const SCENES: [(&str, &str); 6] = [
    ("vedirect", "charger"),
    ("vedirect", "shunt"),
    ("vebus", "multiplus"),
    ("maxcomm", "rooftop"),
    ("jnge", "homestead"),
    ("trio", "rack"),
];

/// A setting that is commanded again and again, with values that do not recur for minutes.
struct Knob {
    scene: usize,
    device: &'static str,
    key: &'static str,
    /// In tenths of its unit.
    tenths: Range<u32>,
    step: u32,
    /// How the simulator logs a write of it, and how to read the value there.
    logged: (&'static str, fn(&str) -> Option<f64>),
    /// The driver restates it by design.
    restated: bool,
}

fn decimal(text: &str) -> Option<f64> {
    text.split(' ').next()?.parse().ok()
}

fn half_watts(text: &str) -> Option<f64> {
    u32::from_str_radix(text, 16).ok().map(|raw| f64::from(raw) / 2.0)
}

#[rustfmt::skip]
const KNOBS: [Knob; 5] = [
    Knob { scene: 0, device: "charger", key: "max_charge_current", tenths: 10..200, step: 1, logged: ("max_charge_current", decimal), restated: false },
    Knob { scene: 2, device: "multiplus", key: "ac_input_current_limit", tenths: 100..160, step: 1, logged: ("ac_input_current_limit", decimal), restated: false },
    Knob { scene: 3, device: "roof", key: "installed_power", tenths: 90_000..99_000, step: 10, logged: ("PIN at address 1", half_watts), restated: false },
    Knob { scene: 4, device: "cabin", key: "mains_charge_current_limit", tenths: 10..400, step: 1, logged: ("mains_charge_current_limit at address 6", decimal), restated: false },
    Knob { scene: 5, device: "rack", key: "dc_voltage_setpoint", tenths: 4000..5000, step: 1, logged: ("dc_voltage_setpoint", decimal), restated: true },
];

struct Order {
    at: SystemTime,
    knob: usize,
    id: String,
    value: f64,
}

/// What was done to the agent, for the judge.
#[derive(Default)]
struct Record {
    faults: BTreeMap<&'static str, usize>,
    orders: Vec<Order>,
    /// When each block of the meter was sent. Its voltage tells its number.
    blocks: Vec<SystemTime>,
    /// Times at which the meter's readings may be lost for another cause than the broker.
    excused: Vec<Range<SystemTime>>,
    kills: Vec<SystemTime>,
    /// The longest that each entity was declared to last, in seconds, by device and key.
    lifetimes: BTreeMap<(String, String), f64>,
    /// Private memory in KiB and open descriptors, of all processes, once the agent is no longer killed.
    footprints: Vec<(u64, usize)>,
}

/// A small file system that can be filled. Its holder's namespace needs no root and leaves no mount behind.
struct Disk {
    path: PathBuf,
    _holder: Process,
}

impl Disk {
    fn mount(at: &std::path::Path) -> Disk {
        let script = "mount -t tmpfs -o size=8m tmpfs \"$0\" && mkdir \"$0/state\" && echo ready && exec cat";
        let holder = Process::spawn(Command::new("unshare").args(["-rm", "sh", "-c", script]).arg(at));
        eventually("the small disk", || holder.lines(0).pop());
        Disk { path: format!("/proc/{}/root{}", holder.id(), at.display()).into(), _holder: holder }
    }
}

struct Soak<'a> {
    agent: Agent,
    broker: Mosquitto,
    witness: &'a Witness,
    disk: Disk,
    random: Rng,
    record: Record,
}

impl Soak<'_> {
    fn pause(&mut self, seconds: Range<u64>) {
        sleep(Duration::from_millis(self.random.u64(seconds.start * 1000..seconds.end * 1000)));
    }

    fn wait_for_a_live_reading(&self) {
        let since = SystemTime::now() + Duration::from_millis(200);
        eventually("the meter to be live again", || self.witness.has_live_meter_since(since).then_some(()));
    }

    /// One fault that strikes the whole agent, with its recovery.
    fn strike(&mut self, kind: usize) {
        let began = SystemTime::now();
        let (name, excused) = match kind {
            0 => {
                self.broker.kill();
                self.pause(1..6);
                self.broker.restart();
                ("broker killed", false)
            }
            1 => {
                self.broker.signal(Signal::SIGSTOP);
                self.pause(2..10);
                self.broker.signal(Signal::SIGCONT);
                ("broker frozen", false)
            }
            2 => {
                let (driver, _) = SCENES[self.random.usize(1..SCENES.len())];
                self.agent.signal_worker(driver, Signal::SIGKILL);
                ("worker killed", driver == "vedirect")
            }
            3 => {
                let ballast = self.disk.path.join("ballast");
                assert!(std::fs::write(&ballast, vec![1; 9 << 20]).is_err(), "the disk is not full");
                self.pause(2..6);
                self.wait_for_a_live_reading();
                if self.record.footprints.is_empty() && self.random.bool() {
                    self.strike(4);
                }
                std::fs::remove_file(ballast).expect("it is there");
                ("disk full", false)
            }
            _ => {
                self.record.kills.push(SystemTime::now());
                self.agent.restart();
                ("agent killed", true)
            }
        };
        self.wait_for_a_live_reading();
        if excused {
            self.record.excused.push(began - Duration::from_secs(1)..SystemTime::now());
        }
        *self.record.faults.entry(name).or_default() += 1;
    }

    fn note_lifetimes(&mut self) {
        for file in std::fs::read_dir(self.agent.state_dir().join("devices")).into_iter().flatten().flatten()
        {
            let name = file.file_name().to_string_lossy().replace(".json", "");
            let saved: Json =
                serde_json::from_slice(&std::fs::read(file.path()).unwrap_or_default()).unwrap_or_default();
            for device in saved["devices"].as_array().into_iter().flatten() {
                let name = format!("{name}_{}", device["child"].as_str().unwrap_or_default());
                let given = |millis: &Json| millis.as_f64().filter(|millis| *millis > 0.0);
                for entity in device["entities"].as_array().into_iter().flatten() {
                    let millis = given(&entity["lifetime_ms"]).or(given(&device["identity"]["silence_ms"]));
                    let key = (
                        name.trim_end_matches('_').into(),
                        entity["key"].as_str().unwrap_or_default().into(),
                    );
                    let longest = self.record.lifetimes.entry(key).or_default();
                    *longest = longest.max(millis.unwrap_or(10_000.0) / 1000.0);
                }
            }
        }
    }

    fn note_footprint(&mut self) {
        let workers =
            eventually("all workers", || Some(self.agent.workers()).filter(|workers| workers.len() == 5));
        let processes = workers.into_iter().map(|(id, _)| id).chain([self.agent.process().id()]);
        let footprint = processes.fold((0, 0), |(kib, descriptors), id| {
            let status = std::fs::read_to_string(format!("/proc/{id}/status")).unwrap_or_default();
            let private = status.lines().find_map(|line| decimal(line.strip_prefix("RssAnon:")?.trim()));
            let open = std::fs::read_dir(format!("/proc/{id}/fd")).map_or(0, Iterator::count);
            (kib + private.unwrap_or(0.0) as u64, descriptors + open)
        });
        self.record.footprints.push(footprint);
    }

    /// The agent is killed only in the first half, so that a leak has the second to show.
    fn run(&mut self, span: Duration) {
        let began = Instant::now();
        for round in 0.. {
            if began.elapsed() > span && self.record.footprints.len() >= 2 {
                break;
            }
            self.note_lifetimes();
            let late = began.elapsed() > span / 2 && round >= 5;
            if late {
                self.note_footprint();
            }
            let kind = if round < 5 { 4 - round } else { self.random.usize(..if late { 4 } else { 5 }) };
            self.strike(kind);
            self.pause(2..8);
        }
    }
}

fn damage_cables(cables: &[Cable], mut random: Rng, running: &AtomicBool) -> BTreeMap<&'static str, usize> {
    while running.load(Ordering::Relaxed) {
        let damage = match random.u8(..40) {
            0 => Damage::Unplug(Duration::from_millis(random.u64(100..12_000))),
            kind => [Damage::Corrupt, Damage::Drop, Damage::Split][usize::from(kind) % 3],
        };
        cables[random.usize(..cables.len())].inflict(damage, random.u8(..4) == 0);
        sleep(Duration::from_millis(random.u64(200..1000)));
    }
    let mut faults = BTreeMap::new();
    cables.iter().flat_map(Cable::inflicted).for_each(|name| *faults.entry(name).or_default() += 1);
    faults
}

fn give_orders(client: &Observer, running: &AtomicBool) -> Vec<Order> {
    let numbers = (0..).take_while(|_| running.load(Ordering::Relaxed));
    Vec::from_iter(numbers.map(|number: u32| {
        sleep(Duration::from_millis(700));
        let index = number as usize % KNOBS.len();
        let Knob { device, key, tenths, step, .. } = &KNOBS[index];
        let value =
            f64::from(tenths.start + number / KNOBS.len() as u32 * step % (tenths.end - tenths.start)) / 10.0;
        let (at, id) = (SystemTime::now(), format!("order-{number}"));
        client.publish(
            &format!("busloom/test/{device}/{key}/set"),
            json!({"value": value, "id": id}).to_string(),
            false,
        );
        Order { at, knob: index, id, value }
    }))
}

/// The meter's cable is never touched, so each of its blocks must arrive, live or as history.
fn feed_meter(pty: &Pty, running: &AtomicBool) -> Vec<SystemTime> {
    let numbers = (0..).take_while(|_| running.load(Ordering::Relaxed));
    Vec::from_iter(numbers.map(|number: u32| {
        sleep(Duration::from_millis(500));
        pty.read();
        let sent = SystemTime::now();
        pty.write(&text_block(&format!("PID\t0x203\r\nV\t{}", 10_000 + number)));
        sent
    }))
}

/// Ends the other threads, also when this one fails.
struct Running<'a>(&'a AtomicBool);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Relaxed);
    }
}

#[test]
fn faults_cause_no_wrong_value_no_stray_write_and_no_lost_reading() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (span, seed) = (Duration::from_secs(setting("SOAK_SECONDS", 60)), setting("SOAK_SEED", 1));
    let (broker, meter, dir) = (Mosquitto::start(), Pty::open(), tempfile::TempDir::new().unwrap());
    let (witness, client, mut random) =
        (Witness::before(&broker), Observer::new(&broker), Rng::with_seed(seed));
    let mut simulators = SCENES.map(|(driver, scene)| Simulator::start(driver, scene));
    let cables = Vec::from_iter(simulators.iter_mut().enumerate().map(|(index, simulator)| {
        Cable::insert(simulator, dir.path().join(format!("port-{index}")), random.fork())
    }));
    let devices = String::from_iter(simulators.iter().map(Simulator::config));
    let config = format!(
        "{}[devices.meter]\ndriver = \"vedirect\"\nlink = {:?}\n[mqtt]\nurl = {:?}\nkeep_alive = \"5s\"\n",
        devices.replace("\ndriver =", "\nwrite_budget = 1000\ndriver ="),
        meter.path,
        witness.url
    );
    let mut agent = Agent::prepare(&witness.url, &config);
    std::fs::create_dir(dir.path().join("disk")).unwrap();
    let disk = Disk::mount(&dir.path().join("disk"));
    std::os::unix::fs::symlink(disk.path.join("state"), agent.state_dir()).unwrap();
    agent.restart();
    let mut soak =
        Soak { agent, broker, witness: &witness, disk, random: random.fork(), record: Record::default() };

    let running = AtomicBool::new(true);
    scope(|scope| {
        let guard = Running(&running);
        let started = SystemTime::now();
        let blocks = scope.spawn(|| feed_meter(&meter, &running));
        soak.wait_for_a_live_reading();
        soak.record.excused.push(started..SystemTime::now());
        let wire = scope.spawn(|| damage_cables(&cables, random, &running));
        let orders = scope.spawn(|| give_orders(&client, &running));
        soak.run(span);
        drop(guard);
        (soak.record.blocks, soak.record.orders) = (blocks.join().unwrap(), orders.join().unwrap());
        soak.record.faults.extend(wire.join().unwrap());
    });
    eventually("the spool to drain", || {
        let mut files =
            std::fs::read_dir(soak.agent.state_dir().join("spool")).into_iter().flatten().flatten();
        files.all(|file| file.path().extension().is_none_or(|extension| extension != "spool")).then_some(())
    });
    soak.note_lifetimes();
    soak.agent.stop();

    let faults: usize = soak.record.faults.values().sum();
    println!("{} s, seed {seed}, {faults} faults: {:?}", span.as_secs(), soak.record.faults);
    let findings = judge::judge(&soak.record, &witness.testimony(), &simulators);
    assert!(
        findings.is_empty(),
        "{} findings:\n{}",
        findings.len(),
        findings[..findings.len().min(60)].join("\n")
    );
    assert!(faults as u64 >= span.as_secs() * 1000 / 1800, "too few faults");
}
