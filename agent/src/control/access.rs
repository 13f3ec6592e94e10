//! Which settings the configuration opens, and how far.

use busloom_plugin_api::Role;
use busloom_plugin_api::host::Declaration;

use crate::config::Policy;

/// Why an entity takes no commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closed {
    NoSetting,
    NotWritable,
    NotNamed,
    NoLimits,
    LimitsOutside,
}

impl Closed {
    pub fn reason(self, entity: &Declaration) -> String {
        let key = &entity.key;
        match self {
            Closed::NoSetting => format!("{key} is a reading, not a setting"),
            Closed::NotWritable => format!("{key} is read-only. Add it to the device's `writable`."),
            Closed::NotNamed => format!("{key} is dangerous and stays read-only until `writable` names it"),
            Closed::NoLimits => {
                format!("{key} stays read-only until `limits.{key} = [MIN, MAX]` gives a range that is safe")
            }
            Closed::LimitsOutside => format!(
                "{key} is read-only because `limits.{key}` lies outside the device's range, {} to {}",
                entity.min, entity.max
            ),
        }
    }
}

/// The least and the greatest number that a command may give, or why it may give none.
pub fn access(policy: &Policy, entity: &Declaration) -> Result<(f64, f64), Closed> {
    if entity.role != Role::Setting {
        return Err(Closed::NoSetting);
    }
    if !policy.writable.contains(&entity.key) {
        if entity.dangerous {
            return Err(Closed::NotNamed);
        }
        if !policy.ordinary_writable {
            return Err(Closed::NotWritable);
        }
    }
    match policy.limits.get(&entity.key) {
        None if entity.needs_limits => Err(Closed::NoLimits),
        None => Ok((entity.min, entity.max)),
        Some(&(min, max)) if min > entity.max || max < entity.min => Err(Closed::LimitsOutside),
        Some(&(min, max)) => Ok((min.max(entity.min), max.min(entity.max))),
    }
}
