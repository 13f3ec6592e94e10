//! What the bench remembers of each instance.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::host::{Action, Declaration, Identity};
use crate::{Level, Outcome, Time, Value};

/// A device as the agent would see it.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct DeviceView {
    /// Who it is.
    pub identity: Identity,
    /// Its entities, by key.
    pub entities: BTreeMap<String, Declaration>,
    /// Every report, with its time and its values as they would be published.
    pub reports: Vec<(Time, BTreeMap<String, Value>)>,
    /// Why the driver last said that it is offline, unless it has reported since.
    pub offline_reason: Option<String>,
    latest: BTreeMap<String, (Time, Value)>,
    default_silence: Duration,
}

impl DeviceView {
    fn silence(&self) -> Duration {
        match self.identity.silence_ms {
            0 => self.default_silence,
            millis => Duration::from_millis(millis.into()),
        }
    }

    pub(super) fn is_online(&self, now: Time) -> bool {
        self.offline_reason.is_none() && self.reports.last().is_some_and(|(at, _)| now - *at < self.silence())
    }

    pub(super) fn value(&self, now: Time, key: &str) -> Value {
        let lifetime = match self.entities.get(key).map_or(0, |entity| entity.lifetime_ms) {
            0 => self.silence(),
            millis => Duration::from_millis(millis.into()),
        };
        let fresh = self.latest.get(key).filter(|(at, _)| self.is_online(now) && now - *at < lifetime);
        fresh.map_or(Value::Null, |(_, value)| value.clone())
    }

    /// Every value reported for `key`, with its time.
    pub fn history(&self, key: &str) -> Vec<(Time, Value)> {
        self.reports.iter().filter_map(|(at, values)| Some((*at, values.get(key)?.clone()))).collect()
    }
}

/// All that an instance has said.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Record {
    /// Its devices by child name; the configured one is `""`.
    pub devices: BTreeMap<String, DeviceView>,
    /// Its log lines.
    pub logs: Vec<(Level, String)>,
    /// The frames that it counted as bad.
    pub bad_frames: usize,
    /// The times that it asked for the link to be reopened.
    pub reconnects: usize,
    /// What a probe found: descriptions with their options.
    pub found: Vec<(String, String)>,
    /// Whether it has said that it is done.
    pub done: bool,
    pub(super) open_command: Option<u64>,
    pub(super) outcome: Option<Outcome>,
    default_silence: Duration,
}

impl Record {
    pub(super) fn new(interval: Duration) -> Record {
        let mut record = Record { default_silence: Identity::default_silence(interval), ..Record::default() };
        record.device(String::new());
        record
    }

    fn device(&mut self, child: String) -> &mut DeviceView {
        let default_silence = self.default_silence;
        self.devices.entry(child).or_insert_with(|| DeviceView { default_silence, ..DeviceView::default() })
    }

    /// Notes an action that does not concern the link.
    pub(super) fn note(&mut self, now: Time, action: Action) {
        match action {
            Action::Identify { child, identity } => self.device(child).identity.merge(identity),
            Action::Declare { child, entity } => {
                self.device(child).entities.insert(entity.key.clone(), *entity);
            }
            Action::Report { child, readings } => {
                let device = self.device(child);
                let mut shown = BTreeMap::new();
                for (key, value) in readings {
                    let entity = device.entities.get(&key).unwrap_or_else(|| panic!("{key} is not declared"));
                    let value =
                        entity.show(value.clone()).unwrap_or_else(|| panic!("{value:?} does not fit {key}"));
                    device.latest.insert(key.clone(), (now, value.clone()));
                    shown.insert(key, value);
                }
                device.offline_reason = None;
                device.reports.push((now, shown));
            }
            Action::Offline { child, reason } => {
                let device = self.device(child);
                device.offline_reason = Some(reason);
                device.latest.clear();
            }
            Action::Finish { id, outcome } => {
                assert_eq!(self.open_command.take(), Some(id), "a command that is not open was finished");
                self.outcome = Some(outcome);
            }
            Action::BadFrame => self.bad_frames += 1,
            Action::Log { level, message } => self.logs.push((level, message)),
            Action::Found { description, options } => self.found.push((description, options)),
            Action::Done => self.done = true,
            Action::Reconnect => self.reconnects += 1,
            Action::TakeBus | Action::ReleaseBus | Action::Send(_) | Action::SendFrame(_) => {}
        }
    }
}
