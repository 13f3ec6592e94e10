//! The modules' side: up to 48 of them between the grid and one battery.

mod module;

use std::time::Duration;

use busloom_plugin_api::{CanFrame, Value};
use busloom_plugin_api::{Command, Context, Driver, Entity, Input, Level, Outcome, Quantity, Setup, Time};
use serde::Deserialize;

use crate::entities::{self, MEASUREMENTS};
use crate::frame::{self, BROADCAST, Item, Message, READ, Target, WRITE};
use crate::rack;
use crate::settings::{self, MAX_MODULES, Reach, Setting};
use crate::status;
use module::Module;

const ANSWER_DELAY: Duration = Duration::from_millis(2);
const TICK: Duration = Duration::from_millis(200);
/// The modules' talk among themselves, which a driver must ignore.
const CHATTER: CanFrame = CanFrame::extended(0x0757_F800, [0; 8]);

/// On the group, each of these acts on every module.
const SILENT: Entity = Entity::boolean("silent", "CAN cable pulled").setting();
const MUTE: Entity = Entity::boolean("mute", "Hears but does not answer").setting();
const UNPOWERED: Entity = Entity::boolean("unpowered", "Without power").setting();
const RAISE_FAULT: Entity = Entity::choice("raise_fault", "Raise a fault", status::FAULTS).setting();
const CLEAR_FAULTS: Entity = Entity::button("clear_faults", "Clear the faults");
const BATTERY: Entity =
    Entity::number("battery_voltage", "Battery voltage", Quantity::Voltage, 0).setting().range(0.0, 1000.0);
const RIVAL: Entity = Entity::boolean("other_controller", "Another controller polls").setting();

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    modules: u8,
    /// The group of each module, from address 0. The rest are in group 0.
    groups: Vec<u8>,
    /// They were running when their last controller fell silent, so any request starts them.
    timed_out: bool,
}

impl Default for Options {
    fn default() -> Self {
        Options { modules: 3, groups: Vec::new(), timed_out: false }
    }
}

pub struct Simulator {
    modules: Vec<Module>,
    has_rival: bool,
    ticks: usize,
}

impl Driver for Simulator {
    fn new(setup: &Setup) -> Result<Self, String> {
        let Options { modules, groups, timed_out } = setup.options()?;
        if !(1..=MAX_MODULES).contains(&modules) {
            return Err(format!("`modules` takes 1 to {MAX_MODULES}"));
        }
        let group = |address| groups.get(usize::from(address)).copied().unwrap_or(0);
        let modules = (0..modules).map(|address| Module::new(address, group(address), timed_out)).collect();
        Ok(Simulator { modules, has_rival: false, ticks: 0 })
    }

    async fn run(&mut self, cx: &Context) {
        let faults = [SILENT, MUTE, UNPOWERED, RAISE_FAULT, CLEAR_FAULTS, BATTERY];
        for child in self.modules.iter().map(|module| rack::child(module.address)).chain([String::new()]) {
            faults.iter().for_each(|fault| cx.child(&child).declare(fault));
        }
        cx.device().declare(&RIVAL);
        let mut tick = cx.now();
        loop {
            match cx.next(tick).await {
                Input::Frame(frame) => {
                    if let Some(request) = Message::decode(&frame).filter(Message::is_request) {
                        cx.sleep(ANSWER_DELAY).await;
                        self.serve(cx, request);
                    }
                }
                Input::Command(command) => self.inject(cx, command),
                _ => {
                    tick = cx.now() + TICK;
                    self.tick(cx);
                }
            }
        }
    }
}

impl Simulator {
    fn tick(&mut self, cx: &Context) {
        self.advance(cx);
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(3) && self.modules.iter().any(Module::answers) {
            cx.send_frame(CHATTER);
        }
        if self.ticks % 10 == 1 {
            // Nobody may be asking, and the truth is wanted most just then.
            self.modules.iter().for_each(|module| publish_output(cx, module));
            self.publish_group_output(cx);
        }
        if self.has_rival {
            let items = [frame::STATUS_1, frame::STATUS_2, frame::DC_VOLTAGE, frame::DC_CURRENT];
            let request = Message::request(0xF1, Target::Group(0), READ, items[self.ticks % items.len()], 0);
            cx.send_frame(request.encode());
            self.serve(cx, request);
        }
    }

    /// Lets the watchdogs and the start delays run, and tells of each module that starts or stops.
    fn advance(&mut self, cx: &Context) {
        let mut changed = false;
        for module in &mut self.modules {
            if let Some(news) = module.advance(cx.now()) {
                cx.log(Level::Info, &format!("{} {news}", rack::child(module.address)));
                publish_output(cx, module);
                changed = true;
            }
        }
        if changed {
            self.publish_group_output(cx);
        }
    }

    fn publish_group_output(&self, cx: &Context) {
        let on = self.modules.iter().any(|module| module.running);
        cx.device().publish([(settings::OUTPUT.as_reading(), on.into())]);
    }

    fn serve(&mut self, cx: &Context, request: Message) {
        let (now, target) = (cx.now(), request.addressee());
        self.advance(cx);
        // The worst case: a request for anybody feeds the watchdog.
        self.modules.iter_mut().filter(|module| module.hears()).for_each(|module| module.feed(now));
        let mut addressed: Vec<&mut Module> =
            self.modules.iter_mut().filter(|it| it.is_addressed(target)).collect();
        let mut accepted = false;
        if frame::is_system(request.item) {
            let result = serve_system(cx, &mut addressed, &request);
            accepted = result.is_ok_and(|value| value == request.value);
            if addressed.iter().any(|module| module.answers()) {
                cx.send_frame(request.answer(request.target, result).encode());
            }
        } else {
            for module in addressed {
                let result = serve_module(module, &request, now);
                accepted |= result.is_ok_and(|value| value == request.value);
                if module.answers() && request.target != BROADCAST {
                    cx.send_frame(request.answer(module.address, result).encode());
                    if request.verb == READ && result.is_ok() {
                        publish_reading(cx, module, request.item);
                    }
                }
            }
        }
        if let Some(setting) = Setting::of(request.item).filter(|_| accepted && request.verb == WRITE) {
            let child =
                if let Target::Module(address) = target { rack::child(address) } else { String::new() };
            let what = format!("{child} {}", setting.entity.key);
            cx.log(
                Level::Info,
                &format!("write {} = {}", what.trim_start(), setting.describe(request.value)),
            );
        }
        self.advance(cx);
    }

    fn inject(&mut self, cx: &Context, command: Command) {
        let (on, number) = (command.value == Value::Boolean(true), command.value.number().unwrap_or(0.0));
        let one = rack::address_of(&command.child);
        for module in self.modules.iter_mut().filter(|it| one.is_none_or(|address| address == it.address)) {
            match command.key.as_str() {
                "silent" => module.silent = on,
                "mute" => module.mute = on,
                "unpowered" => module.set_power(!on, cx.now()),
                "raise_fault" => module.faults |= 1 << (number as u32).min(62),
                "clear_faults" => module.faults = 0,
                "battery_voltage" => module.battery = number,
                "other_controller" => self.has_rival = on,
                _ => return command.finish(Outcome::refused("the simulator has no such fault")),
            }
        }
        self.advance(cx);
        if command.value != Value::Null {
            cx.child(&command.child).report(&[(&command.key, command.value.clone())]);
        }
        command.finish(Outcome::confirmed());
    }
}

fn serve_module(module: &mut Module, request: &Message, now: Time) -> Result<i32, u8> {
    module.check_started(now)?;
    match (request.verb, Setting::of(request.item)) {
        (READ, _) => module.read(request.item).ok_or(frame::INVALID_COMMAND),
        (WRITE, Some(setting)) if setting.reach != Reach::Bus || request.target == BROADCAST => {
            module.write(setting, request.value, now)
        }
        _ => Err(frame::INVALID_COMMAND),
    }
}

/// The coordinator's answer for a group, or for the whole bus.
fn serve_system(cx: &Context, modules: &mut [&mut Module], request: &Message) -> Result<i32, u8> {
    let now = cx.now();
    modules.iter().try_for_each(|module| module.check_started(now))?;
    let sign = modules.iter().find(|module| module.running).map_or(1.0, |module| module.mode().sign());
    let each = |item| modules.iter().filter_map(move |module| module.read(item));
    let (entity, value, scale) = match (request.verb, request.item) {
        _ if matches!(request.addressee(), Target::Module(_)) => return Err(frame::INVALID_COMMAND),
        (READ, frame::SYSTEM_VOLTAGE) => {
            (entities::DC_VOLTAGE, each(frame::DC_VOLTAGE).max().unwrap_or(0), 1e-3)
        }
        (READ, frame::SYSTEM_CURRENT) => (entities::DC_CURRENT, each(frame::DC_CURRENT).sum(), sign * 1e-3),
        (READ, frame::MODULE_COUNT) => (entities::MODULE_COUNT, modules.len() as i32, 1.0),
        (WRITE, frame::SYSTEM_VOLTAGE) => {
            let write = |_, module: &mut &mut Module| module.write(&settings::VOLTAGE, request.value, now);
            return modules.iter_mut().try_fold(0, write);
        }
        (WRITE, frame::SYSTEM_CURRENT) => {
            let share =
                request.value / modules.iter().filter(|module| module.is_active()).count().max(1) as i32;
            let taken = modules.iter_mut().all(|it| it.write(&settings::CURRENT, share, now) == Ok(share));
            return if taken { Ok(request.value) } else { Err(frame::INVALID_DATA) };
        }
        _ => return Err(frame::INVALID_COMMAND),
    };
    cx.device().publish([(entity, (f64::from(value) * scale).into())]);
    Ok(value)
}

fn publish_output(cx: &Context, module: &Module) {
    cx.child(&rack::child(module.address)).publish([(settings::OUTPUT.as_reading(), module.running.into())]);
}

fn publish_reading(cx: &Context, module: &Module, item: Item) {
    let measurement = MEASUREMENTS.iter().find(|(listed, _)| *listed == item).zip(module.read(item));
    if let Some(((_, entity), raw)) = measurement {
        let sign = if item == frame::DC_CURRENT { module.mode().sign() } else { 1.0 };
        cx.child(&rack::child(module.address)).publish([(*entity, (f64::from(raw) * sign / 1000.0).into())]);
    }
}
