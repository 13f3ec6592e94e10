//! The switches by which a simulator is told to misbehave.

use crate::{Command, Context, Device, Entity, Outcome};

/// Faults that commands switch on and off, for one simulated device or for all of them.
///
/// Each is a boolean setting, such as `Entity::boolean("silent", "Gives no answer").setting()`. Where a
/// method takes a `child`, `""` stands for the simulator's own device, and switches all its children too.
#[derive(Clone, Debug)]
pub struct Faults {
    switches: &'static [Entity<'static>],
    /// The child, the key and the state of each switch that has been moved, the latest last.
    moves: Vec<(String, &'static str, bool)>,
}

impl Faults {
    /// These faults, all off.
    pub const fn new(switches: &'static [Entity<'static>]) -> Faults {
        Faults { switches, moves: Vec::new() }
    }

    /// Declares each fault for this device, and reports whether it is on.
    pub fn publish(&self, device: Device) {
        device.publish(self.switches.iter().map(|fault| (*fault, self.is_on(device.child, fault).into())));
    }

    /// Declares each fault for this device. Unlike a report, that does not make the device count as online.
    pub fn declare(&self, device: Device) {
        self.switches.iter().for_each(|fault| device.declare(fault));
    }

    /// Whether this device has the fault now.
    pub fn is_on(&self, child: &str, fault: &Entity) -> bool {
        let latest = self.moves.iter().rfind(|(whose, key, _)| *key == fault.key && covers(whose, child));
        latest.is_some_and(|(.., on)| *on)
    }

    /// Switches a fault without a command, as for a simulator's options.
    pub fn set(&mut self, child: &str, fault: &Entity<'static>, on: bool) {
        self.moves.retain(|(whose, key, _)| *key != fault.key || !covers(child, whose));
        self.moves.push((child.into(), fault.key, on));
    }

    /// Carries out a command for one of the faults, and refuses any other.
    pub fn obey(&mut self, cx: &Context, command: Command) {
        let fault = self.switches.iter().find(|fault| fault.key == command.key);
        let Some((fault, on)) = fault.zip(command.value.boolean()) else {
            let keys: Vec<_> = self.switches.iter().map(|fault| fault.key).collect();
            return command
                .finish(Outcome::refused(format!("the faults are {}: on or off", keys.join(", "))));
        };
        self.set(&command.child, fault, on);
        cx.child(&command.child).publish([(*fault, on.into())]);
        command.finish(Outcome::confirmed());
    }
}

fn covers(switched: &str, child: &str) -> bool {
    switched.is_empty() || switched == child
}

#[cfg(test)]
mod tests {
    use super::*;

    const SILENT: Entity = Entity::boolean("silent", "Silent").setting();
    const CORRUPT: Entity = Entity::boolean("corrupt", "Corrupt").setting();

    #[test]
    fn the_latest_switch_that_covers_a_device_counts() {
        let mut faults = Faults::new(&[SILENT, CORRUPT]);
        for (child, on, expected) in [
            ("roof", true, [true, false]),
            ("", true, [true, true]),
            ("roof", false, [false, true]),
            ("", true, [true, true]),
            ("", false, [false, false]),
        ] {
            faults.set(child, &SILENT, on);
            assert_eq!(["roof", "shed"].map(|child| faults.is_on(child, &SILENT)), expected);
            assert!(!faults.is_on("roof", &CORRUPT));
        }
    }
}
