//! Finds a device by its blocks, or by asking for its product id.

use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Setup, Stage};

use crate::frame::{Decoder, Frame, Hex, hex};
use crate::nameplate::Nameplate;

/// Two updates, as the first is usually cut off.
const PATIENCE: Duration = Duration::from_millis(2400);

pub struct Probe(Stage);

impl Driver for Probe {
    fn new(setup: &Setup) -> Result<Self, String> {
        setup.options().map(Probe)
    }

    async fn run(&mut self, cx: &Context) {
        let request = Hex::new(hex::PRODUCT_ID, &[]);
        match self.0 {
            Stage::Listen => {}
            Stage::Ask => cx.send(&request.encode()),
            // There are no addresses to search.
            _ => return,
        }
        let (deadline, mut decoder) = (cx.now() + PATIENCE, Decoder::default());
        while let Some(bytes) = cx.receive(deadline).await {
            let found = bytes.into_iter().find_map(|byte| match decoder.push(byte)? {
                Frame::Text(block) => Nameplate::of(&block),
                Frame::Hex(answer) if self.0 == Stage::Ask && answer.answers(&request) => {
                    Some(Nameplate { id: answer.word(), ..Nameplate::default() })
                }
                _ => None,
            });
            if let Some(nameplate) = found {
                let serial = if nameplate.serial.is_empty() { "" } else { ", serial number " };
                return cx.found(&format!("Victron {}{serial}{}", nameplate.model(), nameplate.serial), "{}");
            }
        }
    }
}
