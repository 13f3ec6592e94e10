//! Compares what the agent did with what the simulators know.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use busloom_tests::{Json, Simulator};

use super::witness::Delivery;
use super::{KNOBS, Record};

/// For the way of a value or a log line through several busy processes.
const SLACK: Duration = Duration::from_secs(3);
/// A command may wait 10 s for a frozen broker, and must then begin within 10 s.
const LATE: Duration = Duration::from_secs(20);

/// Every true value with its time, by device and key.
type Truth = BTreeMap<(String, String), Vec<(SystemTime, Json)>>;

fn time(event: &Json) -> SystemTime {
    humantime::parse_rfc3339(event["time"].as_str().unwrap_or_default()).expect("RFC 3339")
}

fn truth(simulators: &[Simulator]) -> Truth {
    let mut truth = Truth::new();
    for simulator in simulators {
        let devices = simulator.devices.as_object().expect("a table");
        let first = devices.keys().next().expect("a device");
        for event in simulator.events("values") {
            let device = match event["child"].as_str().unwrap_or_default() {
                "" => first.clone(),
                child if devices.contains_key(child) => child.into(),
                child => format!("{first}_{child}"),
            };
            for (key, value) in event["values"].as_object().expect("an object") {
                truth.entry((device.clone(), key.clone())).or_default().push((time(&event), value.clone()));
            }
        }
    }
    truth
}

/// Each device's state documents, live or from the spool, in the order of their times.
fn documents(testimony: &[Delivery]) -> BTreeMap<&str, Vec<(SystemTime, &Delivery)>> {
    let mut documents = BTreeMap::<_, Vec<_>>::new();
    for delivery in testimony {
        if let Some(((device, "state" | "history"), time)) =
            delivery.topic.split_once('/').zip(delivery.time())
        {
            documents.entry(device).or_default().push((time, delivery));
        }
    }
    documents.values_mut().for_each(|documents| documents.sort_by_key(|(time, _)| *time));
    documents
}

pub fn judge(record: &Record, testimony: &[Delivery], simulators: &[Simulator]) -> Vec<String> {
    let mut findings = Vec::new();
    values(record, testimony, &truth(simulators), &mut findings);
    counters(testimony, &mut findings);
    results(record, testimony, &mut findings);
    writes(record, testimony, simulators, &mut findings);
    meter(record, testimony, &mut findings);
    footprint(record, &mut findings);
    findings
}

/// Each value must be one that the device sent, and sent within its lifetime of the end of its showing.
fn values(record: &Record, testimony: &[Delivery], truth: &Truth, findings: &mut Vec<String>) {
    let (mut checked, mut unchecked, mut told) = (0, 0, BTreeSet::new());
    for (device, documents) in documents(testimony).into_iter().filter(|(device, _)| *device != "meter") {
        let before = checked;
        for (index, (made, document)) in documents.iter().enumerate() {
            let live = |delivery: &Delivery| {
                delivery.topic.ends_with("state") && delivery.connection == document.connection
            };
            let replaced = documents.get(index + 1).filter(|(_, next)| live(document) && live(next));
            let shown_until = replaced.map_or(*made, |(time, _)| *time);
            let values = document.payload.as_object().expect("an object").iter();
            for (key, value) in values.filter(|(key, value)| *key != "time" && !value.is_null()) {
                let entity = (device.to_owned(), key.clone());
                let Some((sent, lifetime)) = truth.get(&entity).zip(record.lifetimes.get(&entity)) else {
                    unchecked += 1;
                    continue;
                };
                checked += 1;
                // A firmware version is read once for each connection, since an update ends that.
                let age = if key == "firmware" { 86_400.0 } else { *lifetime };
                let oldest = shown_until - Duration::from_secs_f64(age) - SLACK;
                let candidates =
                    sent[..sent.partition_point(|(time, _)| *time <= shown_until + SLACK)].iter().rev();
                let same = |true_value: &Json| {
                    true_value == value || value.as_f64().is_some_and(|n| true_value.as_f64() == Some(n))
                };
                if !candidates.take_while(|(time, _)| *time >= oldest).any(|(_, sent)| same(sent))
                    && told.insert(entity)
                {
                    let made = humantime::format_rfc3339_millis(*made);
                    findings.push(format!(
                        "{device} {key} = {value} at {made} is wrong, or older than {lifetime} s"
                    ));
                }
            }
        }
        if checked == before {
            findings.push(format!("nothing of {device} was checked"));
        }
    }
    println!(
        "{checked} published values were checked; {unchecked} derived ones have no record to check against"
    );
}

fn counters(testimony: &[Delivery], findings: &mut Vec<String>) {
    for (device, documents) in documents(testimony) {
        let mut highest = BTreeMap::new();
        for (key, value) in
            documents.iter().flat_map(|(_, document)| document.payload.as_object().expect("an object"))
        {
            let Some(kwh) = value.as_f64().filter(|_| key.ends_with("_energy") || key == "yield_total")
            else {
                continue;
            };
            if let Some(before) = highest.insert(key, kwh).filter(|before| *before > kwh) {
                findings.push(format!("{device} {key} went back from {before} to {kwh}"));
            }
        }
    }
}

fn results_of<'a>(testimony: &'a [Delivery], id: &str) -> Vec<&'a Delivery> {
    testimony.iter().filter(|it| it.topic.ends_with("/result") && it.payload["id"] == id).collect()
}

fn results(record: &Record, testimony: &[Delivery], findings: &mut Vec<String>) {
    let (mut statuses, mut resent) = (BTreeMap::<_, usize>::new(), 0);
    for command in testimony.iter().filter(|delivery| delivery.topic.ends_with("/set")) {
        let id = command.payload["id"].as_str().unwrap_or_default();
        let mut results = results_of(testimony, id);
        // QoS 1 repeats a message whose acknowledgement was lost with its connection.
        let delivered = results.len();
        results
            .dedup_by(|later, first| later.connection != first.connection && later.payload == first.payload);
        resent += delivered - results.len();
        let killed = record.kills.iter().any(|kill| (command.at - SLACK..command.at + LATE).contains(kill));
        match results[..] {
            [result] => *statuses.entry(result.payload["status"].to_string()).or_default() += 1,
            [] if killed => *statuses.entry("agent killed".into()).or_default() += 1,
            _ => findings.push(format!("{id} has {} results", results.len())),
        }
    }
    println!(
        "commands taken: {statuses:?}; {resent} results were delivered again after a lost acknowledgement"
    );
    if !statuses.contains_key("\"confirmed\"") {
        findings.push("no command was confirmed".into());
    }
}

fn writes(record: &Record, testimony: &[Delivery], simulators: &[Simulator], findings: &mut Vec<String>) {
    for (index, knob) in KNOBS.iter().enumerate() {
        let (what, read) = knob.logged;
        let written = Vec::from_iter(simulators[knob.scene].events("log").iter().filter_map(|line| {
            let value = line["message"].as_str()?.strip_prefix(&format!("write {what} = "))?;
            Some((time(line), read(value).expect("the simulator logs a number")))
        }));
        let orders = Vec::from_iter(record.orders.iter().filter(|order| order.knob == index));
        let window = if knob.restated { LATE * 5 } else { LATE + SLACK };
        let obeys = |(at, value): &(SystemTime, f64), order: &super::Order| {
            (value - order.value).abs() < 1e-6 && (order.at - SLACK..order.at + window).contains(at)
        };
        for write in written.iter().filter(|write| !orders.iter().any(|order| obeys(write, order))) {
            findings.push(format!("{} = {} was written late or unasked", knob.key, write.1));
        }
        for order in &orders {
            let times = written.iter().filter(|write| obeys(write, order)).count();
            let result = results_of(testimony, &order.id)
                .first()
                .map(|result| result.payload.clone())
                .unwrap_or_default();
            let allowed = match result["status"].as_str() {
                Some("refused") => 0..=0,
                Some("confirmed") if result["reason"].is_null() => {
                    1..=if knob.restated { usize::MAX } else { 1 }
                }
                _ => 0..=if knob.restated { usize::MAX } else { 1 },
            };
            if !allowed.contains(&times) {
                findings.push(format!("{} = {} was written {times} times: {result}", knob.key, order.value));
            }
        }
    }
}

fn meter(record: &Record, testimony: &[Delivery], findings: &mut Vec<String>) {
    let number = |document: &Delivery| {
        Some((document.payload["battery_voltage"].as_f64()? * 1000.0).round() as usize - 10_000)
    };
    let on =
        |topic: &str| BTreeSet::from_iter(testimony.iter().filter(|it| it.topic == topic).filter_map(number));
    let (live, history) = (on("meter/state"), on("meter/history"));
    let mut excused = 0;
    // The last may still have been on its way at the stop.
    for (number, sent) in record.blocks.iter().enumerate().take(record.blocks.len() - 1) {
        if live.contains(&number) || history.contains(&number) {
            continue;
        } else if record.excused.iter().any(|window| window.contains(sent)) {
            excused += 1;
        } else {
            findings.push(format!(
                "the meter's block {number} of {} was lost",
                humantime::format_rfc3339_millis(*sent)
            ));
        }
    }
    println!(
        "{} meter readings: {} came as history, {excused} fell into a kill of the agent or their worker",
        record.blocks.len(),
        history.difference(&live).count()
    );
}

/// Compares the first third of the samples with the last: memory at its least, as queues add to it for a
/// while, and descriptors at their most, as faults close some.
fn footprint(record: &Record, findings: &mut Vec<String>) {
    let (samples, third) = (&record.footprints, record.footprints.len().div_ceil(3));
    let [first, last] = [&samples[..third], &samples[samples.len() - third..]].map(|samples| {
        (
            samples.iter().map(|(kib, _)| *kib).min().unwrap_or(0),
            samples.iter().map(|(_, open)| *open).max().unwrap_or(0),
        )
    });
    println!(
        "private memory went from {} to {} KiB, descriptors from {} to {}",
        first.0, last.0, first.1, last.1
    );
    // A cable that is out, or a spool file that is open, makes a difference of one each.
    if last.0 > first.0 + first.0 / 10 || last.1 > first.1 + 4 {
        findings.push("memory or descriptors grow".into());
    }
}
