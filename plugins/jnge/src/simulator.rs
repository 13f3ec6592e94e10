//! The inverters' side of a bus.

mod inverter;

use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Entity, Faults, Framed, Input, Level, Scene, Setup, Time};
use serde::Deserialize;

use self::inverter::{Inverter, Model};
use crate::entities::ROWS;
use crate::frame::{BROADCAST, Function, Request};
use crate::readings::readings;

const SIX: &str = r#"{"answer_ms": 50, "devices": [
    {"name": "hut_1", "address": 1}, {"name": "hut_2", "address": 2}, {"name": "hut_4", "address": 4},
    {"name": "hut_5", "address": 5}, {"name": "hut_6", "address": 6}, {"name": "hut_8", "address": 8}]}"#;

pub const SCENES: &[Scene] = &[
    Scene::new(
        "homestead",
        r#"{"devices": [{"name": "cabin", "address": 6}, {"name": "workshop", "address": 7, "model": "off_grid"}]}"#,
        r#"{"cabin": {"address": 6, "writable": true, "limits": {"absorption_voltage": [27, 29.2],
                "float_voltage": [26, 28], "inverter_start_voltage": [24, 28], "inverter_stop_voltage": [22, 26]}},
            "workshop": {"address": 7}}"#,
    )
    .in_demo()
    .example("cabin mode mains_priority"),
    Scene::new(
        "six",
        SIX,
        r#"{"hut_1": {"address": 1}, "hut_2": {"address": 2}, "hut_4": {"address": 4},
            "hut_5": {"address": 5}, "hut_6": {"address": 6}, "hut_8": {"address": 8}}"#,
    ),
    Scene::new(
        "eight_two_dead",
        SIX,
        r#"{"hut_1": {"address": 1}, "hut_2": {"address": 2}, "hut_3": {"address": 3}, "hut_4": {"address": 4},
            "hut_5": {"address": 5}, "hut_6": {"address": 6}, "hut_7": {"address": 7}, "hut_8": {"address": 8}}"#,
    ),
];

const SILENT: Entity = Entity::boolean("silent", "Gives no answer").setting();
const CORRUPT: Entity = Entity::boolean("corrupt", "Answers with bad checksums").setting();
const NOISY: Entity = Entity::boolean("noisy", "Has junk around its answers").setting();
const BLACKOUT: Entity = Entity::boolean("blackout", "Has no mains").setting();
/// Each can be switched on for one inverter, or for the whole bus.
const FAULTS: &[Entity] = &[SILENT, CORRUPT, NOISY, BLACKOUT];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    /// From the end of a request to the start of its answer.
    answer_ms: Option<u32>,
    devices: Option<Vec<Unit>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unit {
    #[serde(default)]
    name: String,
    address: u8,
    #[serde(default)]
    model: Model,
}

struct Member {
    name: String,
    inverter: Inverter,
}

pub struct Simulator {
    members: Vec<Member>,
    delay: Duration,
    faults: Faults,
}

impl Driver for Simulator {
    fn new(setup: &Setup) -> Result<Self, String> {
        let options: Options = setup.options()?;
        let mut units = options.devices.unwrap_or(vec![Unit {
            name: String::new(),
            address: 6,
            model: Model::default(),
        }]);
        if let [only] = &mut units[..] {
            only.name.clear();
        }
        let member =
            |unit: Unit| Member { name: unit.name, inverter: Inverter::new(unit.address, unit.model) };
        let delay = Duration::from_millis(options.answer_ms.unwrap_or(50).into());
        Ok(Simulator { members: units.into_iter().map(member).collect(), delay, faults: Faults::new(FAULTS) })
    }

    async fn run(&mut self, cx: &Context) {
        self.faults.declare(cx.device());
        self.members.iter().for_each(|member| self.faults.declare(cx.child(&member.name)));
        let (mut arrived, mut waiting) = (Vec::new(), None);
        loop {
            match cx.next(waiting.map_or(Time::NEVER, |(due, _)| due)).await {
                Input::Bytes(bytes) => {
                    arrived.extend(bytes);
                    // A request that follows another too closely is lost.
                    while let Some(request) = Request::take(&mut arrived, &mut 0) {
                        waiting.get_or_insert((cx.now() + self.delay, request));
                    }
                }
                Input::Command(command) => self.faults.obey(cx, command),
                _ => waiting.take().into_iter().for_each(|(_, request)| self.answer(cx, request)),
            }
        }
    }
}

impl Simulator {
    fn answer(&mut self, cx: &Context, request: Request) {
        let is_asked = |member: &&mut Member| {
            [member.inverter.address(), BROADCAST].contains(&request.address)
                && !self.faults.is_on(&member.name, &SILENT)
        };
        let answers: Vec<_> =
            self.members.iter_mut().filter(is_asked).map(|it| it.answer(cx, request, &self.faults)).collect();
        // Where several send at once, a low bit wins.
        let garble = |one: Vec<u8>, other: Vec<u8>| one.iter().zip(other).map(|(a, b)| a & b).collect();
        if let Some(bytes) = answers.into_iter().reduce(garble) {
            cx.send(&bytes);
        }
    }
}

impl Member {
    fn answer(&mut self, cx: &Context, request: Request, faults: &Faults) -> Vec<u8> {
        let [corrupt, noisy, blackout] = [CORRUPT, NOISY, BLACKOUT].map(|it| faults.is_on(&self.name, &it));
        let answer = self.inverter.answer(cx.now(), request, blackout);
        let log = |what: &str, value: &str| {
            cx.log(Level::Info, &format!("write {what} at address {} = {value}", answer.address));
        };
        let [register, value] = request.words;
        match (answer.function, ROWS.iter().find(|row| row.register == register)) {
            (Function::Write, Some(row)) => log(row.entity.key, &row.show(value)),
            (Function::FactoryReset, _) => log("factory_reset", "pressed"),
            (Function::Running | Function::Settings, _) if !corrupt => {
                // Its settings are changed over the wire, not by commands to the simulator.
                let truth =
                    readings(&answer, self.inverter.has_pv()).map(|(entity, value)| (entity.fact(), value));
                cx.child(&self.name).publish(truth);
            }
            _ => {}
        }
        let mut bytes = answer.encode();
        bytes[4] ^= u8::from(corrupt);
        let junk = vec![0xFF; if noisy { 3 } else { 0 }];
        [&junk[..], &bytes, &junk].concat()
    }
}
