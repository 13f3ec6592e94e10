//! The driver as a remote panel: the mode, the input current limit, and the MK3's standby line.

use std::time::Duration;

use busloom_plugin_api::{Outcome, Value};

use super::Connection;
use super::writes::Attempt;
use crate::entities::{self, Row};
use crate::info::{self, MasterLed, amperes};

/// An older reading is not restated: somebody else may have changed it since.
const FRESH: Duration = Duration::from_secs(7);
/// How long a new mode or limit may take to show.
const SETTLING: Duration = Duration::from_secs(3);

/// What has been commanded and cannot be read back. It outlives the link.
#[derive(Default)]
pub struct Commanded {
    /// For units that do not show their switches.
    pub mode: Option<u8>,
    /// In tenths of an ampere. 0 reads back as the minimum.
    limit: Option<u16>,
    /// The MK3 forgets it with its power.
    standby: bool,
}

impl Connection<'_> {
    pub(super) async fn read_master_led(&mut self) -> Option<MasterLed> {
        let led = self.interface.fetch(info::MASTER_LED_FRAME, MasterLed::parse).await?;
        self.system.master_led = Some((self.cx.now(), led));
        self.commanded.limit.take_if(|limit| led.limit != Some(led.minimum.max(*limit)));
        let highest = led.maximum.max(led.limit.unwrap_or(0)).max(1);
        let mut readings: Vec<(Row, Value)> = vec![
            (entities::MODE, led.switches.map(|switches| switches.remote()).into()),
            (entities::LIMIT.range(0.0, amperes(highest)), led.limit.map(amperes).into()),
            (entities::LIMIT_MINIMUM, amperes(led.minimum).into()),
            (entities::LIMIT_MAXIMUM, amperes(led.maximum).into()),
            (entities::LIMIT_ADJUSTABLE, led.overridable.into()),
            (entities::ACTIVE_INPUT, (led.last_input + 1).into()),
            (entities::PANEL_DETECTED, led.panel_detected.into()),
            (entities::INTERFACE_FIRMWARE, self.version.number.to_string().into()),
        ];
        if let Some(switches) = led.switches {
            readings.extend([
                (entities::EFFECTIVE_MODE, switches.in_effect().into()),
                (entities::FRONT_SWITCH, switches.front().into()),
                (entities::REMOTE_TERMINAL, switches.terminal().into()),
                (entities::GENERATOR, switches.generator().into()),
            ]);
        }
        for (entity, value) in readings {
            self.outbox.put(entity.lasts(self.pace.status_lasts()), value);
        }
        Some(led)
    }

    async fn fresh_master_led(&mut self) -> Result<MasterLed, Outcome> {
        if let Some((_, led)) = self.system.master_led.filter(|(at, _)| self.cx.now() - *at < FRESH) {
            return Ok(led);
        }
        let unknown = "the mode and the limit are sent together, and the unit did not tell the present ones";
        self.read_master_led().await.ok_or(Outcome::refused(unknown))
    }

    pub(super) async fn set_mode(&mut self, mode: u8) -> Attempt {
        let led = self.fresh_master_led().await?;
        let limit = self.present_limit(led).await.ok_or(Outcome::refused(
            "a mode change restates the current limit, which is not known: at its minimum it may also be 0 A. \
             Set ac_input_current_limit first.",
        ))?;
        if mode == info::OFF && self.version.is_mk3() && self.write_standby(true).await != Some(true) {
            let reason =
                "the MK3 did not turn standby on, without which the unit could not be switched on again";
            return Err(Outcome::refused(reason));
        }
        let shows = |led: &MasterLed| led.switches.is_none_or(|switches| switches.remote() == mode);
        let (led, acknowledged) = self.send_panel_state(mode, limit, shows).await?;
        Ok(match led.switches {
            None if acknowledged => Outcome::sent(),
            None => Outcome::unknown("the interface did not answer, and this unit does not show its mode"),
            Some(_) if shows(&led) => Outcome::confirmed(),
            Some(_) => {
                Outcome::failed("the unit kept its mode. A GX device or a panel may be overruling it.")
            }
        })
    }

    async fn present_limit(&mut self, led: MasterLed) -> Option<u16> {
        let limit = led.limit?;
        if limit != led.minimum || limit == 0 || !led.overridable {
            return Some(limit);
        }
        if self.commanded.limit.is_some() || !self.version.is_mk3() {
            return self.commanded.limit;
        }
        // An MK3 may still hold the panel state from before this program started.
        let [switch, low, high] = self.interface.ask(b'D', &[]).await?;
        let held = u16::from_le_bytes([low, high]);
        ((info::CHARGER_ONLY..=info::OFF).contains(&switch) && held <= limit).then_some(held)
    }

    pub(super) async fn set_limit(&mut self, wanted: f64) -> Attempt {
        let led = self.fresh_master_led().await?;
        let [minimum, maximum] = [led.minimum, led.maximum].map(amperes);
        if wanted != 0.0 && !(minimum..=maximum).contains(&wanted) {
            return Err(Outcome::refused(format!("the unit takes 0 A, or {minimum} to {maximum} A")));
        }
        if !led.overridable {
            let input = led.last_input + 1;
            return Err(Outcome::refused(format!(
                "the unit ignores a remote limit on this input. Turn remote_overrules_ac{input} on."
            )));
        }
        let mode = led.switches.map(|switches| switches.remote()).or(self.commanded.mode).ok_or(
            Outcome::refused(
                "a limit change restates the mode, which this unit does not show. Set mode first.",
            ),
        )?;
        let limit = (wanted * 10.0).round() as u16;
        let shows = |led: &MasterLed| led.limit == Some(limit.max(led.minimum));
        let (led, _) = self.send_panel_state(mode, limit, shows).await?;
        let shown = led.limit.map_or("no limit".into(), |limit| format!("{} A", amperes(limit)));
        Ok(Outcome::comparing(true, shows(&led), shown))
    }

    /// Gives what the unit shows afterwards, and whether the interface acknowledged the frame.
    async fn send_panel_state(
        &mut self,
        mode: u8,
        limit: u16,
        shows: impl Fn(&MasterLed) -> bool,
    ) -> Result<(MasterLed, bool), Outcome> {
        let [low, high] = limit.to_le_bytes();
        // Whatever cuts this short, the old values must not be restated later.
        (self.system.master_led, self.commanded.mode, self.commanded.limit) = (None, None, None);
        let acknowledged =
            self.interface.ask::<0>(b'S', &[mode, low, high, 1, self.panel_flags()]).await.is_some();
        let deadline = self.cx.now() + SETTLING;
        let mut latest = None;
        while self.cx.now() < deadline {
            latest = self.read_master_led().await.or(latest);
            if latest.as_ref().is_some_and(&shows) {
                break;
            }
            self.cx.sleep(Duration::from_millis(100)).await;
        }
        if acknowledged {
            (self.commanded.mode, self.commanded.limit) = (Some(mode), Some(limit));
        }
        Ok((latest.ok_or(Outcome::unknown("the unit did not answer the read-back"))?, acknowledged))
    }

    fn panel_flags(&self) -> u8 {
        info::LIMIT_IN_DECIAMPS | if self.panel_frames { info::FORWARD_PANEL_FRAMES } else { 0 }
    }

    pub(super) async fn forward_panel_frames(&mut self) {
        let flags = self.panel_flags() | info::KEEP_PANEL_STATE;
        self.system.forwarding = self.interface.ask::<0>(b'S', &[0, 0, 0, 1, flags]).await.is_some();
    }

    async fn ask_lines(&mut self, data: &[u8]) -> Option<u8> {
        let [lines] = self.interface.ask(b'H', data).await?;
        self.outbox.put(entities::STANDBY.lasts(self.pace.status_lasts()), lines & info::STANDBY != 0);
        Some(lines)
    }

    /// Leaves panel detect as it is, and gives the standby line's new state.
    async fn write_standby(&mut self, on: bool) -> Option<bool> {
        let panel_detect = self.ask_lines(&[]).await? & info::PANEL_DETECT;
        self.commanded.standby = on;
        let lines = self.ask_lines(&[panel_detect | if on { info::STANDBY } else { 0 }]).await?;
        Some(lines & info::STANDBY != 0)
    }

    pub(super) async fn set_standby(&mut self, on: bool) -> Attempt {
        if !self.version.is_mk3() {
            return Err(Outcome::refused("an MK2 has a jumper for standby"));
        }
        let shown = self.write_standby(on).await.ok_or(Outcome::unknown("the MK3 did not answer"))?;
        Ok(Outcome::comparing(on, shown, if shown { "standby on" } else { "standby off" }))
    }

    pub(super) async fn keep_standby(&mut self) {
        let Some(lines) = self.ask_lines(&[]).await else { return };
        if self.commanded.standby && lines & info::STANDBY == 0 {
            self.ask_lines(&[lines & info::PANEL_DETECT | info::STANDBY]).await;
        }
    }
}
