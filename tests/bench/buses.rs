//! Poll cycles against simulators that are paced at their protocol's bit rate.

use std::collections::BTreeMap;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant, SystemTime};

use busloom_tests::{Observer, Simulator};

use crate::meter::Samples;
use crate::row;
use crate::stage::Stage;
use crate::tap::Tap;

const SECOND: Duration = Duration::from_secs(1);
/// The drivers that share a bus, each with a value that is part of every poll.
const SHARING: [(&str, &str); 2] = [("maxcomm", "ac_output_power"), ("jnge", "battery_voltage")];

fn paced(driver: &str, scene: &str) -> Simulator {
    Simulator::start_with(driver, &["--scene", scene, "--paced"])
}

fn flat_out(simulator: &Simulator) -> String {
    simulator.config().replace("\ndriver =", "\ninterval = \"0s\"\ndriver =")
}

/// When the simulator was asked for each value since `start`, by child and key.
fn asked(simulator: &Simulator, start: SystemTime) -> BTreeMap<(String, String), Vec<SystemTime>> {
    let mut times = BTreeMap::<_, Vec<_>>::new();
    for event in simulator.events("values") {
        let time = humantime::parse_rfc3339(event["time"].as_str().unwrap_or_default()).expect("RFC 3339");
        for key in event["values"].as_object().expect("an object").keys().filter(|_| time >= start) {
            times
                .entry((event["child"].as_str().unwrap_or_default().to_owned(), key.clone()))
                .or_default()
                .push(time);
        }
    }
    times
}

fn pauses(times: &[SystemTime]) -> Samples {
    times.windows(2).map(|pair| pair[1].duration_since(pair[0]).unwrap_or_default()).collect()
}

pub fn cycles() {
    scope(|scope| {
        scope.spawn(vebus);
        for (driver, _) in SHARING {
            scope.spawn(move || bus_use(driver));
        }
    });
    trio();
}

fn vebus() {
    let mut simulator = paced("vebus", "multiplus");
    let tap = Tap::insert(&mut simulator);
    let mut stage = Stage::prepare(&simulator.config());
    let (observer, began) = (Observer::new(&stage.broker), Instant::now());
    stage.restart();
    let has = |key: &str| {
        observer.wait_for("busloom/test/multiplus/state", |state| !state.json()[key].is_null()).at - began
    };
    let (first, settings) = (has("battery_voltage"), has("absorption_voltage"));
    let figure =
        format!("{:.1} s; the first setting after {:.1} s", first.as_secs_f64(), settings.as_secs_f64());
    row("VE.Bus at 2400 baud: first values", &figure, "before the settings", first < settings);

    let start = SystemTime::now();
    sleep(SECOND * 30);
    let times = asked(&simulator, start);
    let slowest = ["battery_voltage", "ac_input_voltage", "ac_input_power"]
        .map(|key| pauses(&times[&(String::new(), key.into())]));
    let [median, longest] =
        [0.5, 1.0].map(|share| slowest.iter().map(|pauses| pauses.at(share)).fold(0.0, f64::max) / 1e3);
    let figure = format!("every {median:.2} s (longest {longest:.2} s)");
    row("VE.Bus: measurements refresh", &figure, "≤ 1 s", longest <= 1.0);

    let (mut waits, mut overtaken) = (Samples::default(), 0);
    for number in 0..20 {
        sleep(Duration::from_millis(300 + 37 * number));
        let sent = Instant::now();
        assert_eq!(observer.set("multiplus", "ac_power_setpoint", 100 + number)["status"], "confirmed");
        // Write via id, RAM only.
        let requests = Vec::from_iter(tap.since(sent).into_iter().filter(|burst| burst.from_agent));
        let place = requests
            .iter()
            .position(|burst| burst.bytes.get(3..5) == Some(&[0x37, 0x02]))
            .expect("the write");
        waits.push(requests[place].at - sent);
        // A request that leaves while the command is still on its way is the one in flight.
        overtaken +=
            requests[..place].iter().filter(|burst| burst.at - sent > Duration::from_millis(5)).count();
    }
    let figure =
        format!("{:.0} ms (longest {:.0} ms), {overtaken} requests went first", waits.at(0.5), waits.at(1.0));
    row("VE.Bus: a command waits", &figure, "for the request in flight", overtaken == 0);
}

/// A cycle is wire and answer time, and the gaps from the end of an answer to the next request.
fn bus_use(driver: &str) {
    let mut simulator = paced(driver, "six");
    let tap = Tap::insert(&mut simulator);
    let _stage = Stage::start(&flat_out(&simulator));
    sleep(SECOND * 15);
    let start = Instant::now();
    sleep(SECOND * 30);
    let bursts = tap.since(start);
    let gaps = bursts
        .windows(2)
        .filter(|pair| !pair[0].from_agent && pair[1].from_agent)
        .map(|pair| pair[1].at - pair[0].at);
    let whole = bursts[bursts.len() - 1].at - bursts[0].at;
    let ratio = whole.as_secs_f64() / (whole - gaps.sum::<Duration>()).as_secs_f64();
    row(
        &format!("{driver}: cycle against wire and answer time"),
        &format!("{ratio:.3}×"),
        "≤ 1.1×",
        ratio <= 1.1,
    );
}

fn trio() {
    let simulator = paced("trio", "rack_48");
    let stage = Stage::start(&simulator.config());
    Observer::new(&stage.broker).value("rack_48_module_47", "dc_voltage");
    sleep(SECOND * 5);
    let start = SystemTime::now();
    sleep(SECOND * 20);
    let times = asked(&simulator, start);
    let of_modules = Vec::from_iter(
        times.iter().filter(|((child, _), _)| !child.is_empty()).map(|(_, times)| pauses(times)),
    );
    // A value that was asked for only once has no pause to show, and is slower than any target.
    let longest =
        of_modules.iter().map(|pauses| pauses.at(1.0) / 1e3).max_by(f64::total_cmp).unwrap_or(f64::NAN);
    let figure = format!("{longest:.2} s at the longest, over {} values", of_modules.len());
    row("TRIO: 48 modules refresh at 125 kbit/s", &figure, "≤ 3 s", longest <= 3.0);
}

/// Polls a second of the living devices, and the collisions on the bus.
fn refresh_rate(driver: &str, key: &str, scene: &str) -> (f64, usize) {
    let simulator = paced(driver, scene);
    let _stage = Stage::start(&flat_out(&simulator));
    sleep(SECOND * 70);
    let (start, span) = (SystemTime::now(), SECOND * 126);
    sleep(span);
    let polls: usize = asked(&simulator, start)
        .iter()
        .filter(|((_, asked), _)| asked == key)
        .map(|(_, times)| times.len())
        .sum();
    (polls as f64 / span.as_secs_f64(), simulator.events("collision").len())
}

pub fn dead_neighbours() {
    scope(|scope| {
        let runs = SHARING.map(|(driver, key)| {
            (
                driver,
                ["six", "eight_two_dead"].map(|scene| scope.spawn(move || refresh_rate(driver, key, scene))),
            )
        });
        for (driver, runs) in runs {
            let [(alone, _), (beside, collisions)] = runs.map(|run| run.join().expect("the run ends"));
            let percent = beside / alone * 100.0;
            let figure = format!("{percent:.0} % of {alone:.1} polls a second, {collisions} collisions");
            row(
                &format!("{driver}: 6 devices beside 2 dead ones"),
                &figure,
                "≥ 85 %, no collision",
                percent >= 85.0 && collisions == 0,
            );
        }
    });
}
