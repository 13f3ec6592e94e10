//! The readings of the system as a whole, and the search for its units.

use std::time::Duration;

use busloom_plugin_api::{Identity, Time};

use super::Connection;
use super::schedule::Job;
use crate::entities::{self, AcRows, VARIABLES, id, resolving};
use crate::frame::Frame;
use crate::info::{self, Ac, AcSide, Dc, Leds, MasterLed};
use crate::winmon::{self, Scale};

const LAST_ADDRESS: u8 = 0x1F;
/// Info frames that must go unanswered, with none ever answered, before RAM variables take their place.
const FRAME_MISSES: u32 = 4;
const SEARCH_AGAIN: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct System {
    pub discovery: Discovery,
    /// Whether the interface has been told to forward panel frames.
    pub forwarding: bool,
    pub master_led: Option<(Time, MasterLed)>,
    /// The phases that the system says it has, each with at least one unit.
    stated_phases: u8,
    /// The phases that answer, once that is known.
    phases: Option<u8>,
    /// Held back until it is known whether its keys need a phase.
    first_phase: Option<Ac>,
    sends_frames: bool,
    frame_misses: u32,
}

/// Tries the addresses in turn, until three in a row are silent.
#[derive(Default)]
pub struct Discovery {
    last_found: u8,
    misses: usize,
    begins: Time,
    done: bool,
}

impl Discovery {
    /// The likeliest address gets a second try: one lost frame must not leave a unit out of the totals.
    const STEPS: [u8; 4] = [1, 2, 3, 1];

    pub fn next(&self, now: Time) -> Option<u8> {
        self.address().filter(|_| now >= self.begins)
    }

    fn address(&self) -> Option<u8> {
        let addresses = Self::STEPS.iter().map(|step| self.last_found + step);
        addresses.filter(|address| *address <= LAST_ADDRESS).nth(self.misses)
    }

    pub fn is_done(&self) -> bool {
        self.done
    }
}

impl Connection<'_> {
    pub(super) fn identify(&self) {
        let identity = Identity::new("Victron Energy").silence(self.pace.silence());
        let several = self.units.len() > 1;
        let model = if several { "VE.Bus system" } else { "VE.Bus inverter" };
        self.cx.device().identify(identity.model(model));
        for address in self.units.keys().filter(|_| several) {
            // A child without real power has only its slower values to show that it is there.
            let identity = identity.model("VE.Bus inverter").silence(self.pace.status_lasts());
            self.cx.child(&self.child(*address)).identify(identity);
        }
    }

    /// The device that shows a unit's own values: the configured one, unless there are several.
    pub(super) fn child(&self, address: u8) -> String {
        if self.units.len() > 1 { entities::child_name(address) } else { String::new() }
    }

    pub(super) async fn discover(&mut self, address: u8) {
        let misses = self.interface.misses;
        let found = self.interface.winmon(address, &[winmon::RAM_INFO, 0, 0]).await.is_some();
        self.interface.misses = misses;
        let discovery = &mut self.system.discovery;
        discovery.misses += 1;
        if found {
            (discovery.last_found, discovery.misses) = (address, 0);
            self.units.entry(address).or_default();
        }
        discovery.done |= discovery.address().is_none();
        if discovery.address().is_none() && self.units.len() < self.system.stated_phases.into() {
            *discovery =
                Discovery { begins: self.cx.now() + SEARCH_AGAIN, done: true, ..Discovery::default() };
        }
        self.pace.units = self.units.len() as u32;
        self.identify();
    }

    /// Some inverters send no info frames. One unit's RAM has the same values.
    pub(super) fn reads_ram_for_frames(&self) -> bool {
        let System { sends_frames, frame_misses, ref discovery, .. } = self.system;
        !sends_frames && frame_misses >= FRAME_MISSES && discovery.is_done() && self.units.len() == 1
    }

    async fn fetch_info<T>(&mut self, kind: u8, pick: impl Fn(&Frame) -> Option<T>) -> Option<T> {
        let misses = self.interface.misses;
        let info = self.interface.fetch(kind, pick).await;
        self.system.sends_frames |= info.is_some();
        if !self.system.sends_frames {
            // It may never send any, which does not mean that it is gone.
            self.interface.misses = misses;
        }
        self.system.frame_misses = self.system.frame_misses.saturating_add(info.is_none().into());
        info
    }

    fn scale(&self, id: u8) -> Option<Scale> {
        self.units.get(&0)?.scale(id)
    }

    /// Shows a word from an info frame as `entity`, by the scale of a RAM variable.
    fn put_scaled(&mut self, entity: entities::Row, id: u8, word: u16, factor: u8) -> Option<f64> {
        let (variable, scale) = (&VARIABLES[usize::from(id)], self.scale(id)?);
        let number = variable.number(scale, word).map(|number| number * f64::from(factor));
        self.outbox.put(variable.declared(scale).called(entity.key, entity.name), number);
        number
    }

    pub(super) async fn read_dc(&mut self) {
        let Some(dc) = self.fetch_info(info::DC_FRAME, Dc::parse).await else { return };
        let entity = |id: u8| VARIABLES[usize::from(id)].entity;
        self.put_scaled(entity(id::INVERTER_PERIOD), id::INVERTER_PERIOD, dc.period.into(), 1);
        let voltage = self.put_scaled(entity(id::BATTERY_VOLTAGE), id::BATTERY_VOLTAGE, dc.voltage, 1);
        let Some(scale) = self.scale(id::BATTERY_CURRENT) else { return };
        let current = scale.apply(dc.from_charger) - scale.apply(dc.to_inverter);
        self.outbox.put(resolving(entity(id::BATTERY_CURRENT), scale.decimals()), current);
        self.put_battery_power(voltage, Some(current));
    }

    fn put_battery_power(&mut self, voltage: Option<f64>, current: Option<f64>) {
        let Some((voltage, current)) = voltage.zip(current) else { return };
        self.outbox.put(entities::BATTERY_POWER, voltage * current);
        entities::BATTERY_ENERGY.iter().for_each(|energy| self.cx.device().declare(energy));
    }

    /// A 2x120 V unit says that it has one phase, so the first cycle asks on until one is silent.
    pub(super) async fn read_ac(&mut self, phase: u8) {
        let ac = self.fetch_info(phase, |frame| Ac::parse(frame).filter(|ac| ac.phase == phase)).await;
        let system = &mut self.system;
        if let Some(ac) = ac.as_ref().filter(|_| phase == 1) {
            system.stated_phases = ac.phases;
            system.phases = system.phases.map(|phases| phases.max(ac.phases));
        }
        if system.phases.is_none() {
            match (&ac, phase) {
                (None, 1) => return,
                (None, _) => system.phases = Some(system.stated_phases.max(phase - 1)),
                (Some(_), 4) => system.phases = Some(4),
                (Some(_), _) => {}
            }
        }
        if system.phases.is_none_or(|phases| phase < phases) {
            self.schedule.measurements.push_front(Job::Ac(phase + 1));
        }
        if system.phases.is_none() && phase == 1 {
            system.first_phase = ac;
            return;
        }
        for ac in [system.first_phase.take(), ac].into_iter().flatten() {
            let column = if self.system.phases == Some(1) { 0 } else { usize::from(ac.phase) };
            self.put_side(&entities::AC_INPUT, column, &ac.input);
            self.put_side(&entities::AC_OUTPUT, column, &ac.output);
            self.put_scaled(entities::AC_INPUT_FREQUENCY[column], id::MAINS_PERIOD, ac.period.into(), 1);
        }
    }

    fn put_side(&mut self, rows: &AcRows, column: usize, side: &AcSide) {
        let voltage = self.put_scaled(rows.voltage[column], rows.voltage_id, side.voltage, 1);
        let current = self.put_scaled(rows.current[column], rows.current_id, side.current, side.factor);
        if let Some((voltage, current)) = voltage.zip(current) {
            self.outbox.put(rows.apparent_power[column], voltage * current.abs());
        }
    }

    pub(super) async fn read_leds(&mut self) {
        let Some([on, blink]) = self.interface.ask(b'L', &[]).await else { return };
        let leds = Leds::new(on, blink);
        self.outbox.put(entities::LEDS_ON, leds.map(|leds| leds.steady));
        self.outbox.put(entities::LEDS_BLINKING, leds.map(|leds| leds.blinking));
        self.outbox.put(entities::ALARMS, leds.map(|leds| leds.steady & Leds::TROUBLE));
        self.outbox.put(entities::WARNINGS, leds.map(|leds| leds.blinking & Leds::TROUBLE));
    }

    /// Ends a cycle's measurements.
    pub(super) fn report(&mut self) {
        // A total that lacks a unit would be wrong.
        if self.system.discovery.is_done() && self.units.len() >= self.system.stated_phases.into() {
            id::POWERS.into_iter().for_each(|id| self.put_total(id));
        }
        if self.reads_ram_for_frames() {
            self.put_battery_power(self.total(id::BATTERY_VOLTAGE), self.total(id::BATTERY_CURRENT));
        }
        if let Some(panel) = self.interface.panel.take().filter(|_| self.panel_frames) {
            self.outbox.put(entities::PANEL_MODE, panel.switch);
            self.outbox.put(entities::PANEL_LIMIT, panel.limit);
            if let Some(generator) = panel.generator {
                self.outbox.put(entities::PANEL_GENERATOR, generator);
            }
        }
        self.outbox.flush();
    }

    fn total(&self, id: u8) -> Option<f64> {
        self.units.values().map(|unit| unit.measured(id)).sum()
    }

    fn put_total(&mut self, id: u8) {
        let Some((total, scale)) = self.total(id).zip(self.scale(id)) else { return };
        self.outbox.put(VARIABLES[usize::from(id)].declared(scale), total);
        for (_, energy) in entities::AC_ENERGY.iter().filter(|(source, _)| *source == id) {
            self.cx.device().declare(energy);
        }
    }
}
