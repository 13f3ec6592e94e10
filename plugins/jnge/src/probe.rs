//! Looks for inverters with reads that mean nothing, or nothing harmful, in Modbus.

use std::collections::BTreeSet;
use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Level, Setup, Stage};

use crate::entities::DeviceType;
use crate::frame::{Answer, BROADCAST, Function, LAST_ADDRESS, Request};

const USUAL_ADDRESS: u8 = 6;
/// For the likeliest requests: about the longest that a real unit took.
const LONG: Duration = Duration::from_millis(1000);
/// For the others. A slower unit is still noticed, while a later address is being asked.
const SHORT: Duration = Duration::from_millis(400);

pub struct Probe {
    stage: Stage,
    found: BTreeSet<u8>,
}

impl Driver for Probe {
    fn new(setup: &Setup) -> Result<Self, String> {
        Ok(Probe { stage: setup.options()?, found: BTreeSet::new() })
    }

    async fn run(&mut self, cx: &Context) {
        let others: Vec<u8> = match self.stage {
            Stage::Ask => vec![7, 1],
            Stage::Search => (7..=12).chain(1..USUAL_ADDRESS).chain(13..=LAST_ADDRESS).collect(),
            _ => return,
        };
        self.ask(cx, Request::block(USUAL_ADDRESS, Function::Running), LONG).await;
        if self.found.is_empty() {
            // This finds a lone device at any address. Several answer at once, and only garble each other.
            self.ask(cx, Request::block(BROADCAST, Function::Identify), LONG).await;
        }
        for address in others {
            self.ask(cx, Request::block(address, Function::Running), SHORT).await;
        }
    }
}

impl Probe {
    async fn ask(&mut self, cx: &Context, request: Request, patience: Duration) {
        let (turn, bytes) = (cx.turn().await, request.encode());
        let answer = turn.ask_for_frame(&bytes, patience, |answer: Answer, _| {
            let Answer { address, serial, function, .. } = answer;
            // A Modbus device has a function 0x11 too, but does not answer with its number twice.
            let number = [u16::from(answer.device_type) << 8 | (serial >> 16) as u16, serial as u16];
            let is_jnge =
                function == Function::Running || (function == Function::Identify && answer.words == number);
            if is_jnge && self.found.insert(address) {
                match DeviceType(answer.device_type).inverter() {
                    Ok(name) => {
                        cx.found(&format!("JNGE {name} no. {serial}"), &format!(r#"{{"address":{address}}}"#))
                    }
                    Err(message) => cx.log(Level::Warn, &format!("address {address}: {message}")),
                }
            }
            (address == request.address).then_some(())
        });
        // Most addresses are silent.
        answer.await.ok();
    }
}
