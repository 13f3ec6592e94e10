//! What has arrived for an instance and has not been taken yet.

use std::collections::{HashMap, VecDeque};

use crate::{CanFrame, Cause, LinkInfo, Time, Value, WallClock};

/// Input that a driver leaves unread is dropped past these sizes.
const MAX_BYTES: usize = 16 * 1024;
const MAX_FRAMES: usize = 1024;

/// A command that the driver has not seen yet.
pub(crate) struct Order {
    pub id: u64,
    pub cause: Cause,
    pub expires: Time,
    pub child: String,
    pub key: String,
    pub value: Value,
}

pub(crate) enum Arrival<'a> {
    LinkUp(LinkInfo),
    LinkDown,
    Bytes(&'a [u8]),
    Frame(CanFrame),
    Turn,
    Command(Order),
    Stop,
    /// A timer, or an event from a later version of the interface.
    Time,
}

#[derive(Default)]
pub(crate) struct Mailbox {
    pub now: Time,
    pub wall_clock: WallClock,
    pub link: Option<LinkInfo>,
    pub stopping: bool,
    pub has_turn: bool,
    pub bytes: Vec<u8>,
    pub frames: VecDeque<CanFrame>,
    pub commands: VecDeque<Order>,
    /// The earliest deadline of whatever is waiting.
    pub wake_at: Time,
    /// Counts transmissions, to tell whether an abandoned command may have reached the hardware.
    pub sends: u64,
    /// The fingerprint of each declaration, by the hash of its device and key.
    pub declared: HashMap<u64, u64>,
}

impl Mailbox {
    pub fn deliver(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::LinkUp(link) => self.link = Some(link),
            Arrival::LinkDown => {
                self.link = None;
                self.has_turn = false;
                self.bytes.clear();
                self.frames.clear();
            }
            Arrival::Bytes(bytes) => {
                self.bytes.extend_from_slice(bytes);
                self.bytes.drain(..self.bytes.len().saturating_sub(MAX_BYTES));
            }
            Arrival::Frame(frame) => {
                if self.frames.len() == MAX_FRAMES {
                    self.frames.pop_front();
                }
                self.frames.push_back(frame);
            }
            Arrival::Turn => self.has_turn = true,
            Arrival::Command(order) => self.commands.push_back(order),
            Arrival::Stop => self.stopping = true,
            Arrival::Time => {}
        }
    }

    pub fn take_bytes(&mut self) -> Option<Vec<u8>> {
        (!self.bytes.is_empty()).then(|| std::mem::take(&mut self.bytes))
    }
}
