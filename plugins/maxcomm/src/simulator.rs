//! The devices' side of a bus.

mod node;

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Entity, Faults, Framed, Input, Level, Scene, Setup, Time};
use serde::Deserialize;

use self::node::{Model, Node};
use crate::frame::{Assembly, COMMAND_PORT, DATA_PORT, INTERFACE_PORT, Message, Packet};
use crate::readings::Readings;

const SIX: &str = r#"{"answer_ms": 100, "devices": [
    {"name": "array_1", "address": 1}, {"name": "array_2", "address": 2}, {"name": "array_4", "address": 4},
    {"name": "array_5", "address": 5}, {"name": "array_6", "address": 6}, {"name": "array_8", "address": 8}]}"#;

pub const SCENES: &[Scene] = &[
    Scene::new(
        "rooftop",
        r#"{"devices": [{"name": "roof", "address": 1, "model": "three_phase"},
            {"name": "carport", "address": 2}, {"name": "weather", "address": 3, "model": "meteo"}]}"#,
        r#"{"roof": {"address": 1, "interval": "2s", "writable": true},
            "carport": {"address": 2, "interval": "2s", "writable": true},
            "weather": {"address": 3, "interval": "2s"}}"#,
    )
    .in_demo()
    .example("roof installed_power 9000"),
    Scene::new(
        "pulse_counter",
        r#"{"devices": [{"name": "pulses", "address": 1, "model": "count"}]}"#,
        r#"{"pulses": {"address": 1, "writable": true}}"#,
    ),
    Scene::new(
        "six",
        SIX,
        r#"{"array_1": {"address": 1}, "array_2": {"address": 2}, "array_4": {"address": 4},
            "array_5": {"address": 5}, "array_6": {"address": 6}, "array_8": {"address": 8}}"#,
    ),
    Scene::new(
        "eight_two_dead",
        SIX,
        r#"{"array_1": {"address": 1}, "array_2": {"address": 2}, "array_3": {"address": 3},
            "array_4": {"address": 4}, "array_5": {"address": 5}, "array_6": {"address": 6},
            "array_7": {"address": 7}, "array_8": {"address": 8}}"#,
    ),
];

const SILENT: Entity = Entity::boolean("silent", "Gives no answer").setting();
const CORRUPT: Entity = Entity::boolean("corrupt", "Answers with bad checksums").setting();
const LATE: Entity = Entity::boolean("late", "Answers after the timeout").setting();
const DUSK: Entity = Entity::boolean("dusk", "Has too little sun").setting();
/// Each can be switched on for one device, or for the whole bus.
const FAULTS: &[Entity] = &[SILENT, CORRUPT, LATE, DUSK];
const LATE_DELAY: Duration = Duration::from_secs(4);
/// Requests beyond this many unanswered ones are lost.
const BACKLOG: usize = 8;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    /// From the end of a request to the start of its answer.
    answer_ms: u32,
    devices: Vec<Placement>,
}

impl Default for Options {
    fn default() -> Options {
        let only = Placement { name: String::new(), address: 1, model: Model::default() };
        Options { answer_ms: 100, devices: vec![only] }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Placement {
    #[serde(default)]
    name: String,
    address: u8,
    #[serde(default)]
    model: Model,
}

struct Station {
    name: String,
    node: Node,
    truth: Readings,
}

pub struct Simulator {
    stations: Vec<Station>,
    delay: Duration,
    faults: Faults,
}

impl Driver for Simulator {
    fn new(setup: &Setup) -> Result<Self, String> {
        let Options { answer_ms, devices } = setup.options()?;
        let several = devices.len() > 1;
        let stations = devices.into_iter().map(|Placement { name, address, model }| Station {
            name: if several { name } else { String::new() },
            node: Node::new(address, model),
            truth: Readings::default(),
        });
        let delay = Duration::from_millis(answer_ms.into());
        Ok(Simulator { stations: stations.collect(), delay, faults: Faults::new(FAULTS) })
    }

    async fn run(&mut self, cx: &Context) {
        for name in self.stations.iter().map(|station| station.name.as_str()).chain([""]) {
            self.faults.declare(cx.child(name));
        }
        let (mut arrived, mut waiting) = (Vec::new(), VecDeque::<(Time, usize, Message)>::new());
        loop {
            match cx.next(waiting.front().map_or(Time::NEVER, |(due, ..)| *due)).await {
                Input::Bytes(bytes) => {
                    arrived.extend(bytes);
                    while let Some(packet) = Packet::take(&mut arrived, &mut 0) {
                        waiting.extend(self.accept(cx, packet));
                    }
                    waiting.truncate(BACKLOG);
                    waiting.make_contiguous().sort_by_key(|(due, ..)| *due);
                }
                Input::Command(command) => self.faults.obey(cx, command),
                _ => {
                    if let Some((_, place, request)) = waiting.pop_front() {
                        self.stations[place].answer(cx, &request, &self.faults);
                    }
                }
            }
        }
    }
}

impl Simulator {
    /// When and by whom a request is to be answered.
    fn accept(&self, cx: &Context, packet: Packet) -> Option<(Time, usize, Message)> {
        let request = Assembly::default().push(packet, 0)?;
        let is_asked = |station: &Station| {
            station.node.address == request.destination
                || (request.destination == 0 && self.stations.len() == 1)
        };
        let place = self.stations.iter().position(is_asked)?;
        let [silent, late] = [SILENT, LATE].map(|it| self.faults.is_on(&self.stations[place].name, &it));
        (!silent).then(|| (cx.now() + if late { LATE_DELAY } else { self.delay }, place, request))
    }
}

impl Station {
    fn answer(&mut self, cx: &Context, request: &Message, faults: &Faults) {
        let [corrupt, dusk] = [CORRUPT, DUSK].map(|it| faults.is_on(&self.name, &it));
        self.node.advance(cx, dusk);
        let keys: Vec<_> = request.fields().map(|(key, _)| key).collect();
        let (port, data) = match request.port {
            DATA_PORT => {
                let known = keys.iter().filter_map(|key| Some(format!("{key}={}", self.node.read(key)?)));
                (DATA_PORT, known.collect::<Vec<_>>().join(";"))
            }
            COMMAND_PORT => (COMMAND_PORT, if self.write(cx, request) { "Ok" } else { "Ko" }.into()),
            _ => (INTERFACE_PORT, "IPN".into()),
        };
        let answer = Message { source: self.node.address, destination: request.source, port, data };
        let mut bytes = answer.encode();
        if corrupt {
            bytes[10] ^= 1;
        } else if port == DATA_PORT {
            let readings = self.truth.take(&keys, &answer).into_iter();
            // Its settings are changed over the wire, not by commands to the simulator.
            cx.child(&self.name).publish(readings.filter_map(|it| Some((it.entity.fact(), it.value?))));
        }
        cx.send(&bytes);
    }

    fn write(&mut self, cx: &Context, request: &Message) -> bool {
        let Some((key, value)) = request.fields().next() else { return false };
        let accepted = self.node.write(key, value);
        if accepted {
            self.truth.cleared |= key == "CLR" || key == "KT0";
            let shown = if value.is_empty() { "pressed" } else { value };
            cx.log(Level::Info, &format!("write {key} at address {} = {shown}", self.node.address));
        }
        accepted
    }
}
