//! One request at a time to the MK2 or MK3, and what it says unasked.

use std::time::Duration;

use busloom_plugin_api::{Context, Time};

use crate::frame::{self, Decoder, Frame, Piece};
use crate::info::{Panel, Version};
use crate::winmon;

const TIMEOUT: Duration = Duration::from_millis(530);
/// The MasterMultiLED frame may take 750 ms.
const SLOW_TIMEOUT: Duration = Duration::from_millis(1000);
/// Winmon under other letters. A reply repeats its letter, which tells a late one from the current one.
const SLOTS: [u8; 3] = *b"XYZ";

pub struct Interface {
    cx: Context,
    decoder: Decoder,
    /// The address that the interface has acknowledged, while there is no reason to doubt it.
    pub address: Option<u8>,
    /// The oldest interfaces may know only 'W'.
    pub has_slots: bool,
    slot: usize,
    /// It has said that it lost its address, so it has been without power.
    pub restarted: bool,
    /// Stray zeros have come, as they do when it gets power.
    pub disturbed: bool,
    /// The latest panel frame.
    pub panel: Option<Panel>,
    /// Whether anything has come that is no frame.
    pub heard_junk: bool,
    /// The requests to the inverter that have gone unanswered in a row.
    pub misses: u32,
}

impl Interface {
    pub fn new(cx: &Context) -> Interface {
        Interface {
            cx: cx.clone(),
            decoder: Decoder::default(),
            address: None,
            has_slots: true,
            slot: 0,
            restarted: false,
            disturbed: false,
            panel: None,
            heard_junk: false,
            misses: 0,
        }
    }

    /// Takes in bytes that answer no request.
    pub fn overhear(&mut self, bytes: &[u8]) {
        self.decoder.push(bytes);
        while let Some(piece) = self.decoder.next() {
            self.note(piece);
        }
    }

    fn note(&mut self, piece: Piece) -> Option<Frame> {
        match piece {
            Piece::Frame(frame) => {
                self.panel = Panel::parse(&frame).or(self.panel);
                if let Some(Version { mode, .. }) = Version::parse(&frame)
                    && self.address.is_some_and(|address| address != mode)
                {
                    self.address = None;
                    self.restarted |= matches!(mode, Version::NO_ADDRESS | Version::NINE_BIT);
                }
                return Some(frame);
            }
            Piece::Zero => (self.address, self.disturbed) = (None, true),
            Piece::Junk => {
                self.heard_junk = true;
                self.cx.bad_frame();
            }
        }
        None
    }

    /// Deals with all that has arrived, so that none of it passes for the next answer.
    async fn catch_up(&mut self) {
        let bytes = self.cx.receive(Time::ZERO).await.unwrap_or_default();
        self.overhear(&bytes);
    }

    pub async fn send(&mut self, letter: u8, data: &[u8]) {
        self.catch_up().await;
        self.cx.send(&frame::command(letter, data));
    }

    async fn receive<T>(&mut self, timeout: Duration, pick: impl Fn(&Frame) -> Option<T>) -> Option<T> {
        let deadline = self.cx.now() + timeout;
        let mut over = false;
        loop {
            while let Some(piece) = if over { self.decoder.salvage() } else { self.decoder.next() } {
                if let Some(answer) = self.note(piece).and_then(|frame| pick(&frame)) {
                    return Some(answer);
                }
            }
            if over {
                return None;
            }
            self.decoder.push(&self.cx.receive(deadline).await.unwrap_or_default());
            over = self.cx.now() >= deadline;
        }
    }

    /// A command that the interface answers by itself: the first `N` bytes after the letter.
    pub async fn ask<const N: usize>(&mut self, letter: u8, data: &[u8]) -> Option<[u8; N]> {
        self.send(letter, data).await;
        self.receive(TIMEOUT, |frame| frame.after(letter)?.first_chunk().copied()).await
    }

    pub async fn version(&mut self) -> Option<Version> {
        self.send(b'V', &[]).await;
        self.receive(TIMEOUT, Version::parse).await
    }

    /// Asks for one of the frames that describe the whole system.
    pub async fn fetch<T>(&mut self, kind: u8, pick: impl Fn(&Frame) -> Option<T>) -> Option<T> {
        self.send(b'F', &[kind]).await;
        let timeout = if kind == crate::info::MASTER_LED_FRAME { SLOW_TIMEOUT } else { TIMEOUT };
        let answer = self.receive(timeout, pick).await;
        self.count(answer)
    }

    fn count<T>(&mut self, answer: Option<T>) -> Option<T> {
        self.misses = if answer.is_some() { 0 } else { self.misses.saturating_add(1) };
        answer
    }

    /// Makes sure that Winmon requests go to this unit.
    pub async fn select(&mut self, address: u8) -> Option<()> {
        self.catch_up().await;
        if self.address != Some(address) {
            self.address = None;
            self.send(b'A', &[1, address]).await;
            let taken = |frame: &Frame| frame.after(b'A')?.starts_with(&[1, address]).then_some(address);
            self.address = self.receive(TIMEOUT, taken).await;
        }
        self.address.map(|_| ())
    }

    /// The letter for the next Winmon request.
    pub fn letter(&self) -> u8 {
        if self.has_slots { SLOTS[self.slot] } else { b'W' }
    }

    /// A Winmon request to one unit, and its whole reply from the code on.
    pub async fn winmon(&mut self, address: u8, request: &[u8]) -> Option<Vec<u8>> {
        let reply = self.converse(address, request).await;
        if reply.is_none() {
            // The interface may have lost the address without a sign.
            self.address = None;
        }
        self.count(reply)
    }

    async fn converse(&mut self, address: u8, request: &[u8]) -> Option<Vec<u8>> {
        self.select(address).await?;
        let (letter, asked) = (self.letter(), *request.first()?);
        self.slot = (self.slot + 1) % SLOTS.len();
        self.send(letter, request).await;
        let part = |frame: &Frame, fits: &dyn Fn(u8) -> bool| {
            frame.after(letter).filter(|part| part.first().is_some_and(|code| fits(*code))).map(Vec::from)
        };
        let mut reply =
            self.receive(TIMEOUT, |frame| part(frame, &|code| winmon::answers(asked, code))).await?;
        while let Some(next) = winmon::continuation(&reply) {
            // An old interface pads each frame.
            reply.truncate(reply.len() / 3 * 3);
            let more = |frame: &Frame| part(frame, &|code| code == next).filter(|part| part.len() >= 3);
            reply.extend(self.receive(TIMEOUT, more).await?);
        }
        Some(reply)
    }
}
