//! The conversation with one inverter.

mod exchange;
mod writes;

use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Identity, Peers, Polling, Setup, Time, Turn};
use serde::Deserialize;

use self::exchange::{Failure, TIMEOUT, ask};
use crate::entities::{DeviceType, FACTORY_RESET, PV_YIELD, RATED_POWER, VERSION};
use crate::frame::{Answer, Function, LAST_ADDRESS, Request};
use crate::readings::{readings, shows_pv};

const SETTINGS_PERIOD: Duration = Duration::from_secs(30);

#[derive(Deserialize)]
struct Options {
    address: u8,
}

/// Known to the other inverters on the link, so that none is moved to an address that is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Address(u8);

pub struct Jnge {
    address: Peers<Address>,
    polling: Polling,
    /// When the running data were last asked for with success.
    began: Time,
    settings_due: Time,
    /// The last request, if its answer may still come.
    unanswered: Option<Function>,
    /// The serial number, rating and version that the agent has been told.
    identity: Option<(u32, [Option<u16>; 2])>,
    gives_settings: bool,
    has_pv: bool,
    /// Why the device at this address cannot be served.
    wrong_type: Option<String>,
}

impl Driver for Jnge {
    fn new(setup: &Setup) -> Result<Self, String> {
        let Options { address } = setup.options()?;
        if !(1..=LAST_ADDRESS).contains(&address) {
            return Err(format!(
                "address {address} is not a single inverter's: give one from 1 to {LAST_ADDRESS}"
            ));
        }
        Ok(Jnge {
            address: Peers::new(Address(address)),
            polling: Polling::new(setup.interval(), TIMEOUT),
            began: Time::ZERO,
            settings_due: Time::ZERO,
            unanswered: None,
            identity: None,
            gives_settings: false,
            has_pv: false,
            wrong_type: None,
        })
    }

    async fn run(&mut self, cx: &Context) {
        self.polling.resume(cx);
        self.address.join(cx);
        self.settings_due = self.settings_due.min(cx.now());
        loop {
            cx.idle_until(self.poll_due()).await;
            let turn = cx.turn().await;
            if let Some(command) = cx.command() {
                let outcome = self.carry_out(cx, &turn, &command.key, &command.value).await;
                command.finish(outcome.unwrap_or_else(|early| early));
            } else if self.poll_due() <= cx.now() {
                self.poll(cx, &turn).await;
            }
        }
    }
}

impl Jnge {
    fn address(&self) -> u8 {
        self.address.get().0
    }

    /// The settings follow the first running data that are read once they are due.
    fn settings_are_next(&self) -> bool {
        self.identity.is_some() && self.settings_due <= self.began
    }

    fn poll_due(&self) -> Time {
        if self.settings_are_next() && !self.polling.has_missed() { Time::ZERO } else { self.polling.due() }
    }

    /// Nothing on the wire tells late running data from fresh ones. A device answers in order, so after a miss
    /// another question clears the line. Charge controllers answer only when they are asked who they are.
    fn question(&self) -> Function {
        match self.unanswered {
            None if self.settings_are_next() => Function::Settings,
            Some(_) if self.gives_settings => Function::Settings,
            Some(Function::Running) if self.identity.is_none() && !self.polling.is_absent() => {
                Function::Identify
            }
            Some(Function::Running | Function::Identify) => Function::Settings,
            _ => Function::Running,
        }
    }

    async fn poll(&mut self, cx: &Context, turn: &Turn) {
        let (function, began) = (self.question(), cx.now());
        if function == Function::Settings {
            self.settings_due = began + SETTINGS_PERIOD;
        }
        self.polling.begin(cx);
        match self.ask(cx, turn, Request::block(self.address(), function)).await {
            Ok(answer) => {
                if function == Function::Running {
                    self.began = began;
                } else if self.polling.has_missed() {
                    // The running data are overdue.
                    self.began = Time::ZERO;
                }
                if function != Function::Settings && self.polling.is_absent() {
                    self.settings_due = began;
                }
                self.wrong_type = None;
                self.polling.answered(self.began);
                self.publish(cx, &answer);
            }
            Err(failure) => self.missed(cx, failure).await,
        }
    }

    async fn missed(&mut self, cx: &Context, failure: Failure) {
        if let Failure::WrongType(message) = &failure {
            cx.device().offline(message);
            self.wrong_type = Some(message.clone());
        }
        self.polling.missed(cx, &self.wrong_type.clone().unwrap_or_else(|| failure.to_string()));
        if matches!(failure, Failure::NoAnswer(_)) {
            self.polling.renew_dead_connection(cx).await;
        }
    }

    async fn ask(&mut self, cx: &Context, turn: &Turn, request: Request) -> Result<Answer, Failure> {
        self.unanswered = Some(request.function);
        let answer = ask(cx, turn, request).await?;
        self.unanswered = None;
        Ok(answer)
    }

    fn publish(&mut self, cx: &Context, block: &Answer) {
        let device = cx.device();
        match block.function {
            Function::Running => {
                self.identify(cx, block);
                self.has_pv |= shows_pv(block);
                if self.has_pv {
                    device.declare(&PV_YIELD);
                }
                device.publish(readings(block, self.has_pv));
            }
            Function::Settings => {
                self.gives_settings = true;
                let lifetime = self.polling.lifetime(SETTINGS_PERIOD);
                device.declare(&FACTORY_RESET);
                device.publish(
                    readings(block, self.has_pv).map(|(entity, value)| (entity.lasts(lifetime), value)),
                );
            }
            _ => {}
        }
    }

    fn identify(&mut self, cx: &Context, block: &Answer) {
        let ratings = [RATED_POWER, VERSION].map(|register| block.register(register).filter(|raw| *raw != 0));
        if self.identity.replace((block.serial, ratings)) == Some((block.serial, ratings)) {
            return;
        }
        let product = DeviceType(block.device_type).inverter().unwrap_or_default();
        let [rating, version] = ratings;
        let model = rating.map_or_else(|| product.into(), |rating| format!("{rating} VA {product}"));
        let (serial, firmware) =
            (block.serial.to_string(), version.map(|it| it.to_string()).unwrap_or_default());
        cx.device().identify(Identity::new("JNGE").model(&model).serial(&serial).firmware(&firmware));
    }
}
