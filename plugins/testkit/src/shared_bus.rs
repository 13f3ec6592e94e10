//! What every driver for a shared bus must achieve, measured on a paced bench with its own scenes: the demo's,
//! `six` and `eight_two_dead`. Each of their devices reports `ac_output_power` once in a poll.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::testing::{Bench, Direction, Handle, Packet};
use busloom_plugin_api::{Descriptor, Time, Value};

const WARM_UP: Duration = Duration::from_secs(60);
const WINDOW: Duration = Duration::from_secs(240);
/// Warm-ups and windows on a paced bench, where each byte costs time. The dead get two or three tries in theirs.
const ALL_ALIVE: [Duration; 2] = [Duration::from_secs(15), Duration::from_secs(60)];
const SOME_DEAD: [Duration; 2] = [Duration::from_secs(40), Duration::from_secs(126)];

struct Staged {
    bench: Bench,
    simulator: Handle,
    drivers: BTreeMap<String, Handle>,
    answer_time: Duration,
}

impl Staged {
    /// Without a name, the default scene. Without an interval, the plugin's own.
    fn new(mut bench: Bench, scene: Option<&str>, interval: Option<Duration>) -> Staged {
        let mut scenes = bench.description().scenes.iter().flatten();
        let scene = scenes.find(|it| scene.is_none_or(|name| it.name == name)).expect("the scene").clone();
        let interval = interval.unwrap_or(Duration::from_millis(bench.description().interval_ms.into()));
        let devices: BTreeMap<String, serde_json::Value> =
            serde_json::from_str(&scene.devices).expect("JSON");
        let options: serde_json::Value = serde_json::from_str(&scene.options).expect("JSON");
        let answer_time = Duration::from_millis(options["answer_ms"].as_u64().unwrap_or_default());
        let simulator = bench.simulate(&scene.options);
        let drive = |(name, options): (String, serde_json::Value)| {
            (name, bench.drive_every(interval, &options.to_string()))
        };
        let drivers = devices.into_iter().map(drive).collect();
        Staged { bench, simulator, drivers, answer_time }
    }

    /// Runs both spans, and gives the start of the second.
    fn measure(&mut self, [warm_up, window]: [Duration; 2]) -> Time {
        self.bench.run(warm_up);
        let start = self.bench.now();
        self.bench.run(window);
        assert_eq!(self.bench.collisions(), 0);
        start
    }

    /// The polls a second of each living device.
    fn rates(mut self, spans: [Duration; 2]) -> Vec<f64> {
        let start = self.measure(spans);
        let histories =
            self.drivers.values().map(|driver| self.bench.device(*driver).history("ac_output_power"));
        let counts = histories.map(|history| history.iter().filter(|(at, _)| *at > start).count());
        counts.filter(|count| *count > 0).map(|count| count as f64 / spans[1].as_secs_f64()).collect()
    }
}

/// Beside two dead devices, each of six living ones keeps 85 % of its refresh rate, without a collision.
pub fn assert_dead_devices_cost_little(descriptor: Descriptor) {
    for interval in [Some(Duration::ZERO), None] {
        let rates =
            |scene, spans| Staged::new(Bench::new(descriptor).paced(), Some(scene), interval).rates(spans);
        let (alone, beside_dead) = (rates("six", ALL_ALIVE), rates("eight_two_dead", SOME_DEAD));
        assert_eq!((alone.len(), beside_dead.len()), (6, 6));
        let kept = beside_dead.iter().zip(&alone).map(|(now, before)| now / before).fold(1.0, f64::min);
        println!("interval {interval:?}: {:.1} % of {:.2} polls a second kept", kept * 100.0, alone[0]);
        assert!(kept >= 0.85, "{beside_dead:?} polls a second instead of {alone:?}");
    }
}

/// With an interval of 0 s, polls take at most 1.1 times their wire and answer time.
pub fn assert_cycle_fills_the_wire(descriptor: Descriptor) {
    let mut staged = Staged::new(Bench::new(descriptor).paced(), Some("six"), Some(Duration::ZERO));
    let start = staged.measure(ALL_ALIVE);
    let mut needed = Duration::ZERO;
    for sent in staged.bench.traffic().iter().filter(|sent| sent.at > start) {
        let Packet::Bytes(bytes) = &sent.packet else { continue };
        needed += staged.bench.description().line.wire_time(bytes.len());
        needed += staged.answer_time * u32::from(sent.direction == Direction::ToDriver);
    }
    let ratio = ALL_ALIVE[1].div_duration_f64(needed);
    println!("a cycle takes {ratio:.3} times its wire and answer time");
    assert!((0.99..=1.1).contains(&ratio), "{ratio}");
}

/// Each device of the default scene shows exactly what the simulator says that it sent, and it changes.
pub fn assert_demo_is_truthful(descriptor: Descriptor) {
    let Staged { mut bench, simulator, drivers, .. } = Staged::new(Bench::new(descriptor), None, None);
    bench.run(WARM_UP);
    for (name, driver) in drivers {
        let (shown, truth) = (bench.device(driver), &bench.record(simulator).devices[&name]);
        let mut changing = 0;
        for key in shown.entities.keys() {
            assert!(bench.description().catalogue.iter().any(|it| it.key == *key), "{key} is not catalogued");
            let values = |history: Vec<(Time, Value)>| history.into_iter().map(|it| it.1).collect::<Vec<_>>();
            let values = [shown.history(key), truth.history(key)].map(values);
            assert_eq!(values[0], values[1], "{name} {key}");
            changing += usize::from(values[0].first() != values[0].last());
        }
        assert!(changing >= 2, "{name} is not lively");
    }
}

/// Whether one device falls silent or all do, on a serial line or on TCP, each is found again unaided. The
/// others never go offline.
pub fn assert_silent_devices_return(descriptor: Descriptor) {
    for bench in [Bench::new(descriptor), Bench::new(descriptor).tcp()] {
        let Staged { mut bench, simulator, mut drivers, .. } =
            Staged::new(bench, Some("eight_two_dead"), None);
        bench.run(WARM_UP);
        drivers.retain(|_, driver| bench.is_online(*driver, ""));
        let (name, last) = drivers.pop_last().expect("a living device");
        let own_silence = format!("{name}/silent");
        let online = |bench: &Bench| drivers.values().filter(|driver| bench.is_online(**driver, "")).count();

        bench.command(simulator, &own_silence, true);
        assert!(!bench.run_until(WINDOW, |bench| online(bench) < 5) && !bench.is_online(last, ""));
        bench.command(simulator, &own_silence, false);
        assert!(bench.run_until(WINDOW / 2, |bench| bench.is_online(last, "")));

        bench.command(simulator, "silent", true);
        bench.run(WINDOW);
        assert_eq!(online(&bench), 0);
        bench.command(simulator, &own_silence, false);
        assert!(bench.run_until(WARM_UP, |bench| bench.is_online(last, "")));
        bench.command(simulator, "silent", false);
        assert!(bench.run_until(WINDOW, |bench| online(bench) == 5));
    }
}
