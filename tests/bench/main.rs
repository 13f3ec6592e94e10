//! `make bench`: the release build beside a bare relay and a peer. Arguments choose sections by name.
//! docs/performance.md describes the method.

mod buses;
mod cost;
mod latency;
mod meter;
mod stage;
mod subscriber;
mod tap;

use nix::sys::resource::{Resource, getrlimit, setrlimit};

const SECTIONS: &[(&str, fn())] = &[
    ("latency", latency::measure),
    ("start", latency::start),
    ("peer", cost::beside_the_peer),
    ("drivers", cost::all_drivers),
    ("fleet", cost::many_devices),
    ("idle", cost::idle),
    ("cycles", buses::cycles),
    ("dead", buses::dead_neighbours),
];

/// Prints a row of the report.
fn row(measure: &str, figure: &str, target: &str, met: bool) {
    println!("| {measure} | {figure} | {target} | {} |", if met { "met" } else { "**missed**" });
}

fn main() {
    let chosen = Vec::from_iter(std::env::args().skip(1));
    let names = Vec::from_iter(SECTIONS.iter().map(|(name, _)| *name));
    assert!(
        chosen.iter().all(|name| names.contains(&name.as_str())),
        "the sections are: {}",
        names.join(" ")
    );
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, most, most).expect("a soft limit can be raised");
    }
    println!("{}\n\n| Measure | Figure | Target | |\n|---|---|---|---|", meter::machine());
    for (name, section) in SECTIONS {
        if chosen.is_empty() || chosen.iter().any(|chosen| chosen == name) {
            section();
        }
    }
}
