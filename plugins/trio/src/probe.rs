//! Finds modules by listening. Even a read could switch one on.

use std::collections::BTreeSet;
use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Setup};

use crate::entities;
use crate::frame::{self, Message, READ};
use crate::rack::Rack;

const LISTEN: Duration = Duration::from_millis(2400);
/// One frame could be chance.
const ENOUGH: usize = 2;

pub struct Probe;

impl Driver for Probe {
    fn new(_: &Setup) -> Result<Self, String> {
        Ok(Probe)
    }

    async fn run(&mut self, cx: &Context) {
        let end = cx.now() + LISTEN;
        let mut bus = Rack::new(0);
        let (mut answers, mut internal) = (0, 0);
        let (mut modules, mut groups) = (BTreeSet::new(), BTreeSet::new());
        while let Some(frame) = cx.receive_frame(end).await {
            internal += usize::from(frame::is_internal(&frame) && frame.id() >> 8 == 0x07_57F8);
            let Some(message) = Message::decode(&frame).filter(|it| it.encode() == frame) else { continue };
            bus.place(&message);
            if !message.is_request() && message.verb == READ && entities::is_readable(message.item) {
                answers += 1;
                if !frame::is_system(message.item) {
                    modules.insert(message.source);
                } else if message.multicast {
                    groups.insert(message.source);
                }
            }
        }
        groups.extend(modules.iter().map(|address| bus.group_of(*address).unwrap_or(0)));
        groups.retain(|group| *group <= frame::LAST_ADDRESS);
        let description = match (answers, internal) {
            (ENOUGH.., _) => "TRIO-HP modules that answer another controller",
            (_, ENOUGH..) => "TRIO-HP modules without a controller: choose their role and group",
            _ => return,
        };
        if groups.is_empty() {
            groups.insert(0);
        }
        for group in groups {
            cx.found(description, &format!(r#"{{"role":"listener","group":{group}}}"#));
        }
    }
}
