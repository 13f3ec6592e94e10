//! Commands for a simulator, which it takes one at a time.

use std::collections::VecDeque;

use busloom_plugin_api::host::{Declaration, Write};
use busloom_plugin_api::{Cause, Kind, Outcome, Time, Value};

use crate::readout::{Readout, Remark};

#[derive(Default)]
pub(super) struct Faults {
    waiting: VecDeque<String>,
    open: Option<Write>,
    begun: u64,
}

impl Faults {
    pub fn queue(&mut self, line: &str) {
        self.waiting.extend(Some(line.trim().to_owned()).filter(|line| !line.is_empty()));
    }

    /// The next command, unless one is still open.
    pub fn begin(&mut self, now: Time, readout: &Readout) -> Option<Write> {
        let line = self.waiting.pop_front_if(|_| self.open.is_none())?;
        let (path, value) = line.split_once(char::is_whitespace).unwrap_or((&line, "null"));
        let (child, key) = path.split_once('/').unwrap_or(("", path));
        self.begun += 1;
        self.open = Some(Write {
            id: self.begun,
            cause: Cause::User,
            expires: now + Write::BEGIN_WITHIN,
            child: child.into(),
            key: key.into(),
            value: value_of(value.trim(), readout.entity(child, key)),
        });
        self.open.clone()
    }

    pub fn finish(&mut self, id: u64, outcome: Outcome) -> Option<Remark> {
        let Write { child, key, .. } = self.open.take_if(|open| open.id == id)?;
        Some(Remark::Result { child, entity: key, status: outcome.status, reason: outcome.reason })
    }
}

/// A simulator need not declare its faults, so without a declaration the text decides the type.
fn value_of(text: &str, entity: Option<&Declaration>) -> Value {
    let choices =
        entity.filter(|entity| entity.kind == Kind::Choice).map_or(&[][..], |entity| &entity.choices);
    if let Some((code, _)) = choices.iter().find(|(_, word)| word == text) {
        return Value::Number(*code as f64);
    }
    match text {
        "null" => Value::Null,
        "true" | "on" => true.into(),
        "false" | "off" => false.into(),
        _ => text
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())
            .map_or_else(|| text.into(), Value::Number),
    }
}

#[cfg(test)]
mod tests {
    use busloom_plugin_api::Status;

    use super::*;

    #[test]
    fn commands_are_handed_over_one_at_a_time() {
        let (mut faults, readout) = (Faults::default(), Readout::default());
        for line in ["module_3/silent on", " ", "volts  12.5", "reset", "name two words"] {
            faults.queue(line);
        }
        let mut seen = Vec::new();
        while let Some(write) = faults.begin(Time::ZERO, &readout) {
            assert_eq!(faults.begin(Time::ZERO, &readout), None);
            assert!(faults.finish(write.id, Outcome::new(Status::Confirmed, "")).is_some());
            seen.push((format!("{}/{}", write.child, write.key), write.value));
        }
        let expected = [
            ("module_3/silent", true.into()),
            ("/volts", 12.5.into()),
            ("/reset", Value::Null),
            ("/name", "two words".into()),
        ];
        assert_eq!(seen, expected.map(|(path, value)| (path.to_owned(), value)));
    }
}
