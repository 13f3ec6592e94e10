//! The conversation: listen to TEXT all the time, and fit HEX requests in between.

mod limit;
mod listener;
mod memory;
mod sweep;
mod write;

use std::time::Duration;

use busloom_plugin_api::{Context, Driver, Input, Setup, Time};

use crate::frame::Hex;
use listener::Listener;
use sweep::Sweep;

const ANSWER_WITHIN: Duration = Duration::from_secs(1);
const TRIES: usize = 3;

pub struct VeDirect {
    /// Between two readings of the settings.
    interval: Duration,
}

impl Driver for VeDirect {
    fn new(setup: &Setup) -> Result<Self, String> {
        Ok(VeDirect { interval: setup.interval() })
    }

    async fn run(&mut self, cx: &Context) {
        let listener = Listener::new(cx, self.interval);
        Conversation { cx, listener, sweep: Sweep::default(), last_request: None }.run().await;
    }
}

/// All that is known while the link is open.
struct Conversation<'a> {
    cx: &'a Context,
    listener: Listener<'a>,
    sweep: Sweep,
    last_request: Option<Time>,
}

/// The device did not answer a request.
struct Unanswered;

impl Conversation<'_> {
    async fn run(&mut self) {
        loop {
            self.make_room_for_text().await;
            let blocks = self.listener.blocks;
            match self.cx.next(self.poll_due().min(self.listener.offline_at())).await {
                Input::Bytes(bytes) => drop(self.listener.hear(&bytes, None)),
                Input::Command(command) => {
                    let outcome = self.write(&command).await;
                    command.finish(outcome);
                }
                _ if self.cx.now() >= self.listener.offline_at() => self.listener.give_up(),
                _ => self.poll().await,
            }
            if self.listener.blocks != blocks {
                self.after_block();
            }
        }
    }

    /// Older firmware sends no TEXT for some seconds after each request. Once blocks are overdue for that
    /// reason, polls and commands alike wait for a whole update.
    async fn make_room_for_text(&mut self) {
        const OVERDUE: Duration = Duration::from_millis(2500);
        const LONGEST_MUTE: Duration = Duration::from_secs(8);
        const SECOND_BLOCK_WITHIN: Duration = Duration::from_millis(1100);
        let (Some(request), Some(block)) = (self.last_request, self.listener.last_block) else { return };
        let muted = request >= block && self.cx.now() - block > OVERDUE && self.listener.has_text();
        if muted && !self.listener.hibernates && self.await_block(request + LONGEST_MUTE).await {
            self.await_block(self.cx.now() + SECOND_BLOCK_WITHIN).await;
        }
    }

    async fn await_block(&mut self, deadline: Time) -> bool {
        let blocks = self.listener.blocks;
        while self.listener.blocks == blocks {
            let Some(bytes) = self.cx.receive(deadline).await else { return false };
            self.listener.hear(&bytes, None);
        }
        true
    }

    /// Sends one request and waits for its answer. Blocks that arrive meanwhile are reported at once.
    async fn ask(&mut self, request: &Hex) -> Result<Hex, Unanswered> {
        self.cx.send(&request.encode());
        self.last_request = Some(self.cx.now());
        let deadline = self.cx.now() + ANSWER_WITHIN;
        loop {
            let bytes = self.cx.receive(deadline).await.ok_or(Unanswered)?;
            if let Some(answer) = self.listener.hear(&bytes, Some(request)) {
                return Ok(answer);
            }
        }
    }

    /// Asks a question that is harmless to repeat.
    async fn insist(&mut self, request: &Hex) -> Result<Hex, Unanswered> {
        for _ in 1..TRIES {
            if let Ok(answer) = self.ask(request).await {
                return Ok(answer);
            }
        }
        self.ask(request).await
    }

    /// A register's bytes, or `None` if the device says that it has none.
    async fn read(&mut self, id: u16) -> Result<Option<Vec<u8>>, Unanswered> {
        let answer = self.insist(&Hex::get(id)).await?;
        Ok(answer.access().filter(|access| access.flags == 0).map(|access| access.value.into()))
    }
}
