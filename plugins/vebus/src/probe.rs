//! Finds an MK2 or MK3 by its version frame.

use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Setup, Stage};

use crate::frame::{self, Decoder, Piece};
use crate::info::Version;

/// An idle interface sends its version every 1 to 1.5 s.
const LISTEN: Duration = Duration::from_millis(2200);
const ANSWER: Duration = Duration::from_millis(700);

pub struct Probe(Stage);

impl Driver for Probe {
    fn new(setup: &Setup) -> Result<Self, String> {
        setup.options().map(Probe)
    }

    async fn run(&mut self, cx: &Context) {
        let mut decoder = Decoder::default();
        let mut look = |bytes: &[u8]| {
            decoder.push(bytes);
            std::iter::from_fn(|| decoder.next()).find_map(describe)
        };
        let mut found = None;
        if self.0 == Stage::Listen {
            let deadline = cx.now() + LISTEN;
            while found.is_none()
                && let Some(bytes) = cx.receive(deadline).await
            {
                found = look(&bytes);
            }
        } else {
            let request = frame::command(b'V', &[]);
            found = cx.turn().await.ask(&request, ANSWER, |bytes| look(&std::mem::take(bytes))).await.ok();
        }
        if let Some(description) = found {
            cx.found(&description, "{}");
        }
    }
}

fn describe(piece: Piece) -> Option<String> {
    let Piece::Frame(frame) = piece else { return None };
    let version = Version::parse(&frame).filter(|version| version.number / 100_000 == 11)?;
    let model = if version.is_mk3() { "MK3" } else { "MK2" };
    Some(format!("Victron {model} VE.Bus interface, firmware {}", version.number))
}
