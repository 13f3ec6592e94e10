//! What to ask next. Each cycle reads the measurements; chores fill the time that is left.

use std::collections::VecDeque;
use std::time::Duration;

use busloom_plugin_api::Time;

use super::Connection;
use super::unit::Task;
use crate::entities::id;

/// One request, or for `Report` none.
#[derive(Clone, Debug, PartialEq)]
pub enum Job {
    Dc,
    Ac(u8),
    Leds,
    MasterLed,
    Standby,
    ForwardPanel,
    Discover(u8),
    Unit(u8, Task),
    Report,
}

impl Job {
    pub fn address(&self) -> Option<u8> {
        if let Job::Discover(address) | Job::Unit(address, _) = self { Some(*address) } else { None }
    }

    /// How long it usually takes, from the trace in the protocol document.
    fn cost(&self, selected: Option<u8>) -> Duration {
        let millis = match self {
            Job::Leds | Job::Standby | Job::ForwardPanel => 65,
            Job::MasterLed => 420,
            Job::Unit(_, Task::SettingInfo(_)) => 170,
            Job::Unit(..) => 105,
            // As a chore, these ask for something that may well not answer.
            _ => 540,
        };
        let selecting = self.address().is_some_and(|address| selected != Some(address));
        Duration::from_millis(millis + if selecting { 60 } else { 0 })
    }
}

/// How often the slower values are read. All of it stretches with the interval and the number of units.
#[derive(Clone, Copy)]
pub struct Pace {
    pub interval: Duration,
    pub units: u32,
}

impl Pace {
    /// The time that chores get in each cycle, even if the next is already due.
    fn chore_time(self) -> Duration {
        Duration::from_millis(250) * self.units
    }

    /// The device's silence limit: several of its longest cycles.
    pub fn silence(self) -> Duration {
        let cycle = self.interval.max(Duration::from_secs(1) + Duration::from_millis(600) * self.units);
        cycle.saturating_mul(3).max(Duration::from_secs(10))
    }

    /// For the limits, the switches and the RAM variables that are not measured in each cycle.
    pub fn status(self) -> Duration {
        self.interval.max(Duration::from_secs(5) * self.units)
    }

    pub fn status_lasts(self) -> Duration {
        self.status().saturating_mul(4)
    }

    pub fn settings(self) -> Duration {
        self.interval.max(Duration::from_secs(60) * self.units)
    }

    pub fn settings_last(self) -> Duration {
        self.settings().saturating_mul(5)
    }
}

#[derive(Default)]
pub struct Schedule {
    pub next_cycle: Time,
    /// What is left of this cycle's measurements.
    pub measurements: VecDeque<Job>,
    /// When this cycle's first chore began.
    chores_began: Option<Time>,
    leds_due: bool,
    state_due: bool,
    master_led_due: Time,
    standby_due: Time,
    info_frames_due: Time,
}

impl Connection<'_> {
    /// `None` if there is nothing to do yet.
    pub(super) fn next_job(&mut self) -> Option<Job> {
        let now = self.cx.now();
        while let Some(job) = self.schedule.measurements.pop_front() {
            if !self.is_muted(&job) {
                return Some(job);
            }
        }
        // The info frames mean nothing without their scales.
        if let Some(task) = self.units.get(&0).and_then(|unit| unit.missing_scales(id::IN_FRAMES).next()) {
            return Some(Job::Unit(0, task));
        }
        let started = self.schedule.next_cycle != Time::ZERO;
        if let Some(chore) = self.chores(now).into_iter().find(|chore| started && self.fits(chore, now)) {
            self.begin_chore(&chore, now);
            return Some(chore);
        }
        if now < self.schedule.next_cycle {
            return None;
        }
        self.begin_cycle(now);
        self.schedule.measurements.pop_front()
    }

    fn is_muted(&self, job: &Job) -> bool {
        job.address().and_then(|address| self.units.get(&address)).is_some_and(|unit| unit.muted)
    }

    fn fits(&self, chore: &Job, now: Time) -> bool {
        let Schedule { next_cycle, chores_began, .. } = self.schedule;
        let (cost, time) = (chore.cost(self.interface.address), self.pace.chore_time());
        let fits = |began| now + cost <= next_cycle || (cost <= time && now < began + time);
        !self.is_muted(chore) && chores_began.is_none_or(fits)
    }

    /// All that is due, the most urgent first.
    fn chores(&self, now: Time) -> Vec<Job> {
        let schedule = &self.schedule;
        let system = [
            (schedule.master_led_due <= now, Job::MasterLed),
            (self.panel_frames && !self.system.forwarding && schedule.leds_due, Job::ForwardPanel),
            (schedule.leds_due, Job::Leds),
            (schedule.state_due, Job::Unit(0, Task::State)),
            (self.version.is_mk3() && schedule.standby_due <= now, Job::Standby),
            (self.reads_ram_for_frames() && schedule.info_frames_due <= now, Job::Dc),
        ];
        let mut chores: Vec<_> = system.into_iter().filter_map(|(due, job)| due.then_some(job)).collect();
        let discover = self.system.discovery.next(now).map(Job::Discover);
        // Until the units are counted, it is not known to which device their values belong.
        if self.system.discovery.is_done() {
            let tasks = self.units.iter().filter_map(|(at, unit)| Some((*at, unit.chore(now)?)));
            let mut tasks: Vec<_> = tasks.collect();
            tasks.sort_by_key(|(address, (urgency, _))| (*urgency, self.interface.address != Some(*address)));
            chores.extend(tasks.into_iter().map(|(address, (_, task))| Job::Unit(address, task)));
        }
        // Long chores go first, as only the first of a cycle is sure of its time.
        chores.splice(0..0, discover.filter(|_| schedule.master_led_due > now));
        chores.sort_by_key(|chore| !matches!(chore, Job::MasterLed | Job::Discover(_) | Job::Dc));
        chores
    }

    fn begin_chore(&mut self, chore: &Job, now: Time) {
        let schedule = &mut self.schedule;
        schedule.chores_began.get_or_insert(now);
        match chore {
            Job::MasterLed => schedule.master_led_due = now + self.pace.status(),
            Job::Standby => schedule.standby_due = now + self.pace.status(),
            Job::Dc => schedule.info_frames_due = now + self.pace.settings(),
            Job::Leds => schedule.leds_due = false,
            Job::Unit(0, Task::State) => schedule.state_due = false,
            _ => {}
        }
    }

    fn begin_cycle(&mut self, now: Time) {
        let from_ram = self.reads_ram_for_frames();
        let mut jobs = VecDeque::new();
        if !from_ram {
            // Each phase that answers adds the next.
            jobs.extend([Job::Dc, Job::Ac(1)]);
        }
        let several = self.units.len() > 1;
        // The first unit comes last, so that its address is still set for the state.
        for (address, unit) in self.units.iter_mut().rev() {
            let ids = unit.begin_cycle(now, self.pace, from_ram, several);
            if !ids.is_empty() {
                jobs.push_back(Job::Unit(*address, Task::Measure(ids)));
            }
        }
        jobs.push_back(Job::Report);
        let schedule = &mut self.schedule;
        (schedule.measurements, schedule.chores_began) = (jobs, None);
        (schedule.leds_due, schedule.state_due) = (true, true);
        schedule.next_cycle = now + self.pace.interval.max(Duration::from_millis(1));
    }
}
