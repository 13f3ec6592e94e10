//! Commands. Each either goes through, or ends early with the outcome that says why not.

use std::collections::BTreeMap;
use std::time::Duration;

use busloom_plugin_api::{Cause, Command, Outcome, Status};

use super::hearing::rival_reason;
use super::{Exchange, Role, Session, interlock};
use crate::frame::{self, BROADCAST, DC_VOLTAGE, Item, Message, READ, STATUS_1, STATUS_2, Target, WRITE};
use crate::rack;
use crate::settings::*;
use crate::status::SERIES;

const ANSWER_TIME: Duration = Duration::from_secs(1);

type Attempt<T = ()> = Result<T, Outcome>;
type Answers = BTreeMap<u8, Message>;

/// A command under way.
#[derive(Clone, Copy)]
struct Job {
    target: Target,
    /// The guard's count when it began.
    upsets: u64,
}

/// A write is confirmed only by an answer with its value from everyone who has to give one.
fn judge(setting: &Setting, request: &Message, from: &[u8], answers: &Answers) -> Attempt {
    let key = setting.entity.key;
    let who = |source| {
        if frame::is_system(request.item) { "the group".into() } else { format!("module {source}") }
    };
    for answer in from.iter().filter_map(|source| answers.get(source)) {
        let objection = match answer.error {
            0 if setting.matches(request.value, answer.value) => continue,
            0 => format!("kept {key} at {}", setting.describe(answer.value)),
            frame::INVALID_COMMAND => format!("does not know {key} (error 2)"),
            frame::INVALID_DATA => format!("rejects this value of {key} (error 3)"),
            frame::STARTING => "is still starting (error 7). Try again in 10 s.".into(),
            code => format!("answered {key} with error {code}"),
        };
        return Err(Outcome::failed(format!("{} {objection}", who(answer.source))));
    }
    match from.iter().find(|source| !answers.contains_key(source)) {
        Some(source) => Err(Outcome::unknown(format!("{} did not answer the write of {key}", who(*source)))),
        None if from.is_empty() => Err(Outcome::unknown("no module is known to have heard it")),
        None => Ok(()),
    }
}

impl Session<'_> {
    pub(super) async fn obey(&mut self, command: &Command) -> Outcome {
        let done = self.carry_out(command).await;
        self.exchange = None;
        done.err().unwrap_or_else(Outcome::confirmed)
    }

    fn check_control(&self) -> Attempt {
        match (self.trio.role, self.trio.rival) {
            (Role::Controller, None) => Ok(()),
            (Role::Controller, Some((address, _))) => Err(Outcome::refused(rival_reason(address))),
            _ => Err(Outcome::refused("only role = \"controller\" writes")),
        }
    }

    async fn carry_out(&mut self, command: &Command) -> Attempt {
        self.check_control()?;
        let target = match command.child.as_str() {
            "" => Some(self.trio.rack.target()),
            child => rack::address_of(child).map(Target::Module),
        };
        let setting = SETTINGS.iter().find(|setting| setting.entity.key == command.key);
        let known = target.zip(setting).filter(|(target, setting)| setting.belongs_to(*target));
        let (target, setting) = known.ok_or_else(|| Outcome::refused("this device has no such setting"))?;
        let raw =
            setting.encode(&command.value).ok_or_else(|| Outcome::refused("it does not take this value"))?;
        self.review();
        let job = Job { target, upsets: self.trio.guard.upsets() };
        let done = match (*setting == OUTPUT, raw, command.cause) {
            (true, frame::ON, Cause::Refresh) => return self.keep_on(job).await,
            (true, frame::ON, Cause::User) => self.switch_on(job).await,
            (true, _, Cause::Release) if self.needs_no_release(target)? => return Ok(()),
            (true, ..) => self.switch_off(job).await,
            (false, ..) => self.change(job, setting, raw).await,
        };
        if !done.as_ref().is_err_and(|outcome| outcome.status == Status::Refused) {
            self.cycle.hurry();
            self.report(&self.trio.rack.addresses(target));
        }
        done
    }

    /// Waits for the moment to send anything but "off", unless the checks so far no longer hold by then.
    async fn clearance(&mut self, job: Job) -> Attempt {
        loop {
            self.slot().await;
            self.check_control()?;
            self.check_presence(job.target)?;
            if self.trio.guard.upsets() != job.upsets {
                return Err(Outcome::refused("a module came, went or stopped meanwhile. Try again."));
            }
            if self.due_off().is_none() && !self.sender.neighbour_owes_off(self.cx.now()) {
                return Ok(());
            }
            self.step().await;
        }
    }

    fn check_presence(&self, target: Target) -> Attempt {
        if self.trio.rack.starting.is_some() {
            return Err(Outcome::refused("modules are still starting. Try again in 10 s."));
        }
        if self.trio.guard.is_blind() || self.trio.rack.members(target).next().is_none() {
            return Err(Outcome::refused("it does not answer. Check its power and the CAN wiring."));
        }
        Ok(())
    }

    /// Sends at once and collects the answers. While any is late, the usual frames go on.
    async fn ask(&mut self, request: Message, from: &[u8]) -> Answers {
        self.send(request);
        self.overtaking += 1;
        self.exchange = Some(Exchange { request, answers: Answers::new() });
        let deadline = self.cx.now() + ANSWER_TIME;
        let open = |exchange: &Exchange| from.iter().any(|source| !exchange.answers.contains_key(source));
        while self.exchange.as_ref().is_some_and(open) && self.controls() && self.cx.now() < deadline {
            let patience = self.sent.map_or(deadline, |(sent, _)| deadline.min(sent + super::LONGEST_GAP));
            match self.cx.receive_frame(patience).await {
                Some(frame) => self.hear(&frame),
                None => self.step().await,
            }
        }
        self.exchange.take().map(|exchange| exchange.answers).unwrap_or_default()
    }

    /// Reads these items afresh from every module, for an interlock or to show what a write did.
    async fn survey(&mut self, job: Job, items: &[Item]) -> Attempt {
        for item in items {
            self.clearance(job).await?;
            let group = self.trio.rack.target();
            let (request, from) = (self.request(group, READ, *item, 0), self.trio.rack.addresses(job.target));
            let answers = self.ask(request, &from).await;
            if let Some(address) =
                from.iter().find(|it| answers.get(it).is_none_or(|answer| answer.error != 0))
            {
                return Err(Outcome::refused(format!("module {address} did not tell its present state")));
            }
        }
        Ok(())
    }

    /// Writes one value and keeps track of what is in force.
    async fn store(&mut self, job: Job, target: Target, setting: &Setting, raw: i32) -> Attempt {
        let item = setting.item_for(target);
        if frame::is_system(item) && self.sender.is_regrouping(self.cx.now()) {
            return Err(Outcome::refused("a module has just changed its group. Try again in 4 s."));
        }
        self.clearance(job).await?;
        let (request, rack) = (self.request(target, WRITE, item, raw), &mut self.trio.rack);
        let members = rack.addresses(target);
        let before = match target {
            Target::Module(address) => {
                rack.modules.get(&address).and_then(|it| it.settings.get(&setting.item))
            }
            _ => rack.settings.get(&setting.item),
        };
        let before = before.copied();
        let is_hazard =
            (*setting == LEVELS && raw != SERIES) || (*setting == STABILIZATION && raw == ENABLED);
        // What a write may have done counts as done, even if its answer never comes.
        if *setting == MODE {
            SETPOINTS.iter().for_each(|setpoint| rack.acknowledge(target, setpoint, None));
        } else if is_hazard {
            rack.hazards.extend(members.iter().map(|address| (*address, item)));
        }
        let from = if frame::is_system(item) { vec![rack.group] } else { members.clone() };
        let answers = self.ask(request, &from).await;
        let verdict = judge(setting, &request, &from, &answers);
        // A value that a module kept is trusted only if it came from a command, and so lies within `limits`.
        let unchanged = from.iter().all(|source| match (answers.get(source), before) {
            (Some(answer), _) if answer.error != 0 => true,
            (Some(answer), Some(before)) => setting.matches(before, answer.value),
            (_, before) => before == Some(raw),
        });
        if verdict.is_ok() && self.controls() {
            self.trio.rack.acknowledge(target, setting, Some(raw));
            if !is_hazard {
                self.trio.rack.hazards.retain(|(address, of)| *of != item || !members.contains(address));
            }
        } else if !unchanged {
            self.trio.rack.acknowledge(target, setting, None);
        }
        verdict
    }

    async fn change(&mut self, job: Job, setting: &Setting, raw: i32) -> Attempt {
        self.check_presence(job.target)?;
        if *setting == LEVELS {
            self.survey(job, &[DC_VOLTAGE]).await?;
        }
        if setting.only_while_off {
            self.survey(job, &[STATUS_2, STATUS_1]).await?;
        }
        let (rack, guard) = (&self.trio.rack, &mut self.trio.guard);
        interlock::check_write(rack, guard, job.target, setting, raw).map_err(Outcome::refused)?;
        if *setting == DIP_FUNCTION {
            return self.broadcast(job, setting, raw).await;
        }
        // The mode is kept in EEPROM.
        if *setting == MODE && rack.members(job.target).all(|(_, it)| it.setting(setting) == Some(raw)) {
            return Ok(());
        }
        if *setting == DEACTIVATED {
            // A module that is reactivated must not take up an earlier "on".
            let mut idle = rack.addresses(job.target);
            idle.retain(|address| raw == ENABLED || guard.owner(*address).is_none());
            guard.release(&idle);
        }
        self.store(job, job.target, setting, raw).await?;
        let shows_in =
            [(MODE, STATUS_2), (DEACTIVATED, STATUS_1), (SLOW_START, STATUS_1), (LEVELS, STATUS_1)];
        if let Some((_, item)) = shows_in.iter().find(|(it, _)| it == setting) {
            self.survey(job, &[*item]).await.ok();
        }
        if let Target::Module(address) = job.target
            && *setting == GROUP
            && raw != i32::from(self.trio.rack.group)
        {
            self.sender.note_regrouping(self.cx.now());
            self.forget_module(address, &format!("it was moved to group {raw}"));
        }
        Ok(())
    }

    /// Writes to every module on the bus, provided that they are all in this group and so known to be off.
    async fn broadcast(&mut self, job: Job, setting: &Setting, raw: i32) -> Attempt {
        self.clearance(job).await?;
        let answers = self.ask(self.request(Target::All, READ, frame::MODULE_COUNT, 0), &[BROADCAST]).await;
        let count = answers.get(&BROADCAST).filter(|it| it.error == 0).map(|answer| answer.value as usize);
        if count != Some(self.trio.rack.modules.len()) {
            return Err(Outcome::refused(
                "this goes to every module on the bus, and not all are known to be off. Disconnect the other \
                 groups first.",
            ));
        }
        self.clearance(job).await?;
        self.send(self.request(Target::All, WRITE, setting.item, raw));
        self.sender.note_regrouping(self.cx.now());
        Err(Outcome::sent())
    }

    /// Sends a setting again to those of these modules that have a value for it and whose mode takes it.
    async fn repeat(&mut self, job: Job, setting: &Setting, addresses: &[u8]) -> Attempt {
        let rack = &self.trio.rack;
        let for_all =
            rack.settings.contains_key(&setting.item) && (*setting == CURRENT || job.target == rack.target());
        let mut writes = Vec::new();
        for (address, module) in rack.members(job.target).filter(|(address, _)| addresses.contains(address)) {
            let raw = interlock::setpoint(rack, module, setting);
            let raw = raw.filter(|_| interlock::mode_takes(rack, address, module, setting).is_ok());
            writes
                .extend(raw.map(|raw| (if for_all { rack.target() } else { Target::Module(address) }, raw)));
        }
        writes.dedup();
        for (target, raw) in writes {
            self.store(job, target, setting, raw).await?;
        }
        Ok(())
    }

    /// The only place that sends "on". A module may have restarted unnoticed, so its setpoints go first.
    async fn switch_on(&mut self, job: Job) -> Attempt {
        self.check_presence(job.target)?;
        self.survey(job, &[STATUS_1, STATUS_2, DC_VOLTAGE]).await?;
        let starting = interlock::check_on(&self.trio.rack, job.target).map_err(Outcome::refused)?;
        for setting in [SLOW_START].iter().chain(SETPOINTS) {
            if self.trio.rack.settings.contains_key(&setting.item)
                || [VOLTAGE, CURRENT, CUTOFF].contains(setting)
            {
                let repeated = self.repeat(job, setting, &starting).await;
                repeated
                    .map_err(|outcome| Outcome::refused(format!("not switched on: {}", outcome.reason)))?;
            }
        }
        self.clearance(job).await?;
        let starting = interlock::check_on(&self.trio.rack, job.target).map_err(Outcome::refused)?;
        let request = self.request(job.target, WRITE, frame::READINESS, frame::ON);
        self.trio.guard.hold(job.target, &starting, self.cx.now());
        let answers = self.ask(request, &starting).await;
        judge(&OUTPUT, &request, &starting, &answers).map_err(|outcome| {
            self.trio.guard.release(&starting);
            Outcome::new(outcome.status, format!("{}, so it is switched off again", outcome.reason))
        })
    }

    /// Repeats the group's setpoints but never the "on", which would also start a module that has joined or
    /// has stopped by itself.
    async fn keep_on(&mut self, job: Job) -> Attempt {
        let held = self.trio.guard.refresh(job.target, self.cx.now()).map_err(Outcome::refused)?;
        let mut verdict = Ok(());
        for setting in [VOLTAGE, CURRENT] {
            if job.target == self.trio.rack.target() && self.trio.rack.settings.contains_key(&setting.item) {
                verdict = verdict.and(self.repeat(job, &setting, &held).await);
            }
        }
        let rack = &self.trio.rack;
        let mut modules = rack.members(job.target).filter(|(address, _)| held.contains(address));
        if let Some((address, _)) =
            modules.find(|(address, it)| interlock::check_setpoints(rack, *address, it).is_err())
        {
            self.trio.guard.release(&held);
            return Err(Outcome::failed(format!("the setpoints of module {address} are no longer known")));
        }
        // A repeat that could not be made is no reason to end the hold: the guard decides that.
        verdict.map_err(|outcome| Outcome::unknown(outcome.reason))
    }

    /// The agent releases each module's own `output` as it comes online. That must not undo the group's
    /// "on", and it needs no frame if the module has acknowledged an "off" and shows it.
    fn needs_no_release(&self, target: Target) -> Attempt<bool> {
        let Target::Module(address) = target else { return Ok(false) };
        let (rack, guard) = (&self.trio.rack, &self.trio.guard);
        match guard.owner(address) {
            Some(Target::Group(_)) => Err(Outcome::refused("it runs on under the group's hold")),
            Some(_) => Ok(false),
            None => {
                let off = rack.modules.get(&address).is_some_and(|it| it.status().running() == Some(false));
                Ok(off && !guard.owes(address))
            }
        }
    }

    async fn switch_off(&mut self, job: Job) -> Attempt {
        let from = self.trio.rack.addresses(job.target);
        if from.is_empty() && job.target != self.trio.rack.target() {
            // Its address may belong to another group by now. The guard has sent what was owed.
            return self.check_presence(job.target);
        }
        self.trio.guard.release(&from);
        self.slot().await;
        self.check_control()?;
        let request = self.off(job.target);
        let answers = self.ask(request, &from).await;
        judge(&OUTPUT, &request, &from, &answers)?;
        self.survey(job, &[STATUS_1]).await.ok();
        Ok(())
    }
}
