//! Looks for devices by asking each address for its type.

use std::collections::BTreeSet;
use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Setup, Stage};

use crate::entities::{self, TYPE};
use crate::frame::{Assembly, DATA_PORT, HOST, LAST_ADDRESS, Message, Packet, numbers};

/// Devices usually take 50 to 320 ms. A slower one is still noticed, while a later address is being asked.
const PATIENCE: Duration = Duration::from_millis(450);
const LAST_USUAL_ADDRESS: u8 = 6;

pub struct Probe(Stage);

impl Driver for Probe {
    fn new(setup: &Setup) -> Result<Self, String> {
        setup.options().map(Probe)
    }

    async fn run(&mut self, cx: &Context) {
        // Every device answers the broadcast address at once, so it is of no use on a bus.
        let last = match self.0 {
            Stage::Ask => LAST_USUAL_ADDRESS,
            Stage::Search => LAST_ADDRESS,
            _ => return,
        };
        let mut found = BTreeSet::new();
        for address in 1..=last {
            let request = Message::request(address, DATA_PORT, TYPE).encode();
            let turn = cx.turn().await;
            let answer = turn.ask_for_frame(&request, PATIENCE, |packet: Packet, junk| {
                let answer = Assembly::default().push(packet, junk)?;
                let [code] = numbers(answer.value(TYPE)?)?;
                let source = answer.source;
                if answer.destination == HOST && (1..=LAST_ADDRESS).contains(&source) && found.insert(source)
                {
                    cx.found(
                        &format!("SolarMax {}", entities::model(code)),
                        &format!(r#"{{"address":{source}}}"#),
                    );
                }
                (source == address).then_some(())
            });
            // Most addresses are silent.
            answer.await.ok();
        }
    }
}
