//! From raw answers to the values of the group and of each module.

use busloom_plugin_api::{Entity, Value};

use crate::entities::{self, MEASUREMENTS, State};
use crate::frame::{self, READ, Target, WRITE};
use crate::rack::{Module, Rack};
use crate::settings::{OUTPUT, SETTINGS, Setting};
use crate::status::{self, Mode, Status};

pub type Values = Vec<(Entity<'static>, Value)>;

/// The one value that all have.
fn unanimous<T: PartialEq>(mut values: impl Iterator<Item = Option<T>>) -> Option<T> {
    let first = values.next()??;
    values.all(|value| value.as_ref() == Some(&first)).then_some(first)
}

fn signed(current: Option<f64>, mode: Option<Mode>) -> Option<f64> {
    current.filter(|current| *current == 0.0).or_else(|| Some(current?.abs() * mode?.sign()))
}

fn dc_current(module: &Module) -> Option<f64> {
    signed(module.readings.measured(frame::DC_CURRENT), module.status().mode())
}

fn state(status: Status) -> Option<State> {
    Some(match status.running()? {
        true => State::Running,
        false if status.faults().is_some_and(|faults| faults != 0) => State::Fault,
        false if status.has(status::DEACTIVATED) => State::Deactivated,
        false => State::Off,
    })
}

fn summary(state: Option<State>, faults: Option<i64>, error: u8, dc: (Option<f64>, Option<f64>)) -> Values {
    vec![
        (entities::STATE, state.map(|state| state as u8).into()),
        (entities::FAULT, faults.map(|faults| faults != 0).into()),
        (entities::FAULTS, faults.map(|faults| faults as f64).into()),
        (entities::ERROR, error.into()),
        (entities::DC_VOLTAGE, dc.0.into()),
        (entities::DC_CURRENT, dc.1.into()),
        (entities::DC_POWER, dc.0.zip(dc.1).map(|(voltage, current)| voltage * current).into()),
    ]
}

fn settings(target: Target, writes: bool, raw: impl Fn(&Setting) -> Option<i32>) -> Values {
    let show = |setting: &Setting| {
        let entity = if writes { setting.entity_for(target) } else { setting.as_reading() };
        (entity, raw(setting).map_or(Value::Null, |raw| setting.decode(raw)))
    };
    SETTINGS.iter().filter(|setting| setting.belongs_to(target)).map(show).collect()
}

/// All of a module's values, with null for what is not known. `writes`: its settings take commands.
pub fn module(address: u8, module: &Module, writes: bool) -> Values {
    let status = module.status();
    let dc = (module.readings.measured(frame::DC_VOLTAGE), dc_current(module));
    let mut values = summary(state(status), status.faults(), module.error.map_or(0, |(_, code)| code), dc);
    values.push((entities::STATUS, status.states().map(|states| states as f64).into()));
    let others =
        MEASUREMENTS.iter().filter(|(item, _)| !matches!(*item, frame::DC_VOLTAGE | frame::DC_CURRENT));
    values.extend(others.map(|(item, entity)| (*entity, module.readings.measured(*item).into())));
    values.extend(settings(Target::Module(address), writes, |setting| module.setting(setting)));
    values
}

/// All of the group's values.
pub fn group(rack: &Rack, writes: bool) -> Values {
    let modules = || rack.modules.values();
    let statuses = || modules().map(Module::status);
    let complete = |of: &dyn Fn(&Module) -> Option<f64>| {
        modules().map(of).collect::<Option<Vec<_>>>().filter(|values| !values.is_empty())
    };
    let sum = |of: &dyn Fn(&Module) -> Option<f64>| complete(of).map(|values| values.iter().sum::<f64>());
    let highest = |item| complete(&|it| it.readings.measured(item))?.into_iter().reduce(f64::max);

    let running = || statuses().filter(|status| status.running() == Some(true));
    let count = sum(&|module| module.status().running().map(f64::from));
    let output = running().next().map(|_| true).or(count.map(|_| false));
    let direction =
        unanimous(running().map(Status::mode)).or_else(|| unanimous(statuses().map(Status::mode)));
    let voltage = rack.readings.measured(frame::SYSTEM_VOLTAGE).or_else(|| highest(frame::DC_VOLTAGE));
    let current =
        signed(rack.readings.measured(frame::SYSTEM_CURRENT), direction).or_else(|| sum(&dc_current));

    let state = statuses().filter_map(state).chain(rack.starting.map(|_| State::Starting)).max();
    let faults = statuses().filter_map(Status::faults).reduce(|all, faults| all | faults);
    let faults = faults.filter(|faults| *faults != 0 || statuses().all(|status| status.faults().is_some()));
    let error =
        rack.starting.map(|_| frame::STARTING).or_else(|| Some(modules().filter_map(|it| it.error).max()?.1));

    let mut values = summary(state, faults, error.unwrap_or(0), (voltage, current));
    values.extend([
        (entities::AC_POWER, sum(&|module| module.readings.measured(frame::AC_POWER)).into()),
        (entities::TEMPERATURE, highest(frame::TEMPERATURE).into()),
        (entities::MODULE_COUNT, rack.readings.raw(READ, frame::MODULE_COUNT).map(|raw| raw as u16).into()),
        (entities::MODULES_RUNNING, count.into()),
    ]);
    values.extend(settings(rack.target(), writes, |setting| {
        if *setting == OUTPUT {
            output.and_then(|on| setting.encode(&on.into()))
        } else if frame::is_system(setting.group_item) {
            rack.settings.get(&setting.item).copied().or_else(|| rack.readings.raw(WRITE, setting.group_item))
        } else {
            unanimous(modules().map(|module| module.setting(setting)))
        }
    }));
    values
}
