//! The reasons to refuse a write.

use super::guard::Guard;
use crate::frame::{self, Target};
use crate::rack::{Module, Rack};
use crate::settings::*;
use crate::status::{self, Mode, SERIES};

/// With its DC levels in parallel, more than this many mV can destroy a module.
const PARALLEL_LIMIT: i32 = 500_000;
const OFF_GRID_MODULES: usize = 8;
const LOWEST_POWER_FACTOR: i32 = 800;

type Verdict = Result<(), String>;

fn require(holds: bool, reason: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(reason()) }
}

/// The modes that a module may work in. With voltage stabilization it changes direction by itself.
fn modes(rack: &Rack, address: u8, module: &Module) -> Result<Vec<Mode>, String> {
    let mode = module.status().mode();
    let mode = mode.ok_or_else(|| format!("the mode of module {address} is not known yet. Try again."))?;
    let stabilizes = rack.hazards.contains(&(address, STABILIZATION.item)) && mode != Mode::OffGrid;
    Ok(if stabilizes { vec![Mode::AcDc, Mode::OnGrid] } else { vec![mode] })
}

/// The value that a module has, or will get from its group before it is switched on.
pub fn setpoint(rack: &Rack, module: &Module, setting: &Setting) -> Option<i32> {
    rack.settings.get(&setting.item).or(module.settings.get(&setting.item)).copied()
}

fn is_low_voltage(rack: &Rack, address: u8, module: &Module) -> bool {
    module.status().levels().map_or(rack.hazards.contains(&(address, LEVELS.item)), |levels| levels != SERIES)
}

fn within_parallel_limit(rack: &Rack, address: u8, module: &Module) -> Verdict {
    let measured = module.readings.raw(frame::READ, frame::DC_VOLTAGE);
    let measured = measured.ok_or_else(|| format!("the DC voltage of module {address} is not known"))?;
    let voltages = [("DC voltage", Some(measured)), (VOLTAGE.entity.key, setpoint(rack, module, &VOLTAGE))];
    voltages.into_iter().try_for_each(|(name, raw)| {
        let raw = raw.unwrap_or(0);
        require(raw <= PARALLEL_LIMIT, || {
            format!(
                "the {name} of module {address} is {} V. Above 500 V, dc_levels must be series: parallel \
                 or automatic can destroy it.",
                VOLTAGE.describe(raw)
            )
        })
    })
}

/// Whether the present mode of a module takes this setting.
pub fn mode_takes(rack: &Rack, address: u8, module: &Module, setting: &Setting) -> Verdict {
    if setting.modes == Mode::ALL {
        return Ok(());
    }
    let key = setting.entity.key;
    let modes = modes(rack, address, module)?;
    require(modes.iter().any(|mode| setting.modes.contains(mode)), || {
        let words = |modes: &[Mode]| modes.iter().map(|mode| mode.word()).collect::<Vec<_>>().join(" or ");
        format!(
            "{key} needs operating_mode {}, and module {address} is in {}",
            words(setting.modes),
            words(&modes)
        )
    })?;
    let needed = [(REACTIVE_POWER, BY_REACTIVE_POWER), (POWER_FACTOR, BY_POWER_FACTOR)];
    needed.iter().filter(|(it, _)| it == setting).try_for_each(|(_, code)| {
        require(module.setting(&REACTIVE_MODE) == Some(*code), || {
            format!("{key} needs reactive_power_mode {}. Set that first.", REACTIVE_MODE.describe(*code))
        })
    })
}

fn check_value(setting: &Setting, raw: i32, modules: usize) -> Verdict {
    match setting {
        it if *it == CURRENT => require(raw <= MODULE_CURRENT * modules as i32, || {
            format!("a module carries at most 73.3 A, and this is for {modules}")
        }),
        it if *it == POWER_FACTOR => require(raw.abs() >= LOWEST_POWER_FACTOR, || {
            "the power factor takes 0.8 to 1, with either sign".into()
        }),
        it if *it == AC_VOLTAGE || *it == AC_FREQUENCY => {
            let (low, high) = (it.entity.min, it.entity.max);
            require([low, high].contains(&(f64::from(raw) / 1000.0)), || format!("it takes {low} or {high}"))
        }
        _ => Ok(()),
    }
}

/// Checks any write but the output's.
pub fn check_write(rack: &Rack, guard: &Guard, target: Target, setting: &Setting, raw: i32) -> Verdict {
    check_value(setting, raw, rack.members(target).count())?;
    for (address, module) in rack.members(target) {
        if setting.only_while_off {
            // A module that a fault has stopped shows off too, but is ready to start.
            require(module.status().running() == Some(false) && guard.owner(address).is_none(), || {
                let key = setting.entity.key;
                format!(
                    "{key} changes only while the status shows off, and module {address} is on. Switch it off first."
                )
            })?;
        }
        mode_takes(rack, address, module, setting)?;
        if *setting == LEVELS && raw != SERIES {
            within_parallel_limit(rack, address, module)?;
        }
        if *setting == VOLTAGE && raw > PARALLEL_LIMIT {
            require(!is_low_voltage(rack, address, module), || {
                format!(
                    "the dc_levels of module {address} are parallel or automatic. Above 500 V, set series first."
                )
            })?;
        }
    }
    Ok(())
}

/// Whether a module has the setpoints that its mode needs. Its own defaults are bound by no `limits`, and
/// its default cut-off of 45 V protects no battery.
pub fn check_setpoints(rack: &Rack, address: u8, module: &Module) -> Verdict {
    let modes = modes(rack, address, module)?;
    let needed =
        [VOLTAGE, CURRENT, CUTOFF].into_iter().filter(|it| modes.iter().any(|mode| it.modes.contains(mode)));
    let missing: Vec<_> =
        needed.filter(|it| setpoint(rack, module, it).is_none()).map(|it| it.entity.key).collect();
    require(missing.is_empty(), || {
        format!(
            "module {address} lacks {}. Each needs `limits` in the configuration, and then a value.",
            missing.join(" and ")
        )
    })
}

/// The modules that an "on" will start.
pub fn check_on(rack: &Rack, target: Target) -> Result<Vec<u8>, String> {
    for (address, module) in rack.members(rack.target()) {
        require(!module.status().has(status::EMERGENCY_STOP), || {
            format!("module {address} reports an emergency stop")
        })?;
        require(!module.status().has(status::DUPLICATE_ADDRESS), || {
            format!("several modules have the address {address}. Check their DIP switches.")
        })?;
    }
    let active: Vec<_> =
        rack.members(target).filter(|(_, it)| !it.status().has(status::DEACTIVATED)).collect();
    let (first, model) = *active.first().ok_or("it is deactivated. Set deactivated to false first.")?;
    let mode = modes(rack, first, model)?;
    // Modules that run already share the DC and AC sides with those that are to start.
    let running = rack.members(rack.target()).filter(|(_, it)| it.status().running() == Some(true));
    let mut together: Vec<_> = active.iter().copied().chain(running).collect();
    together.sort_by_key(|(address, _)| *address);
    together.dedup_by_key(|(address, _)| *address);
    for (address, module) in &together {
        require(modes(rack, *address, module)? == mode, || {
            format!("modules {first} and {address} are in different modes. Set operating_mode for the group.")
        })?;
    }
    require(mode != [Mode::OffGrid] || together.len() <= OFF_GRID_MODULES, || {
        format!("at most {OFF_GRID_MODULES} modules work together off-grid. Deactivate the others.")
    })?;
    for (address, module) in &active {
        check_setpoints(rack, *address, module)?;
        if is_low_voltage(rack, *address, module) {
            within_parallel_limit(rack, *address, module)?;
        }
    }
    Ok(active.iter().map(|(address, _)| *address).collect())
}
