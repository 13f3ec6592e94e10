//! CAN frames ⇄ messages.

use std::ops::RangeInclusive;

use busloom_plugin_api::CanFrame;

/// The first two data bytes. The same item can mean different things read and written.
pub type Item = u16;

pub const SYSTEM_VOLTAGE: Item = 0x1001;
pub const SYSTEM_CURRENT: Item = 0x1002;
pub const MODULE_COUNT: Item = 0x1010;
pub const DC_VOLTAGE: Item = 0x1101;
pub const DC_CURRENT: Item = 0x1102;
pub const TEMPERATURE: Item = 0x1106;
pub const STATUS_1: Item = 0x1110;
pub const STATUS_2: Item = 0x1111;
pub const GROUP_NUMBER: Item = 0x1120;
pub const AC_POWER: Item = 0x2108;

/// Written, this item is the operational readiness. Unlike every other switch, it takes A0 for on.
pub const READINESS: Item = 0x1110;
pub const ON: i32 = 0xA0;
pub const OFF: i32 = 0xA1;

pub const INVALID_COMMAND: u8 = 2;
pub const INVALID_DATA: u8 = 3;
/// The module has just been powered, and addresses are being handed out.
pub const STARTING: u8 = 7;

/// The highest address of a module or a group.
pub const LAST_ADDRESS: u8 = 0x3B;
pub const BROADCAST: u8 = 0x3F;
pub const CONTROLLERS: RangeInclusive<u8> = 0xF0..=0xF8;

const TO_MODULE: u32 = 0x0A;
const TO_GROUP: u32 = 0x0B;

/// The command number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Verb(u8);

pub const READ: Verb = Verb(0x23);
pub const WRITE: Verb = Verb(0x24);

/// Whom a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Module(u8),
    Group(u8),
    All,
}

/// A request or an answer. With an `error`, `value` means nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub error: u8,
    pub multicast: bool,
    pub verb: Verb,
    pub target: u8,
    pub source: u8,
    pub item: Item,
    pub value: i32,
}

/// Whether one coordinator answers for all, with the group's number as the source.
pub fn is_system(item: Item) -> bool {
    item >> 8 == 0x10
}

/// Whether this is the modules' talk among themselves.
pub fn is_internal(frame: &CanFrame) -> bool {
    frame.is_extended() && frame.id() >> 20 == 0x075
}

impl Message {
    pub fn request(controller: u8, to: Target, verb: Verb, item: Item, value: i32) -> Message {
        let (multicast, target) = match to {
            Target::Module(address) => (false, address),
            Target::Group(group) => (true, group),
            Target::All => (false, BROADCAST),
        };
        Message { error: 0, multicast, verb, target, source: controller, item, value }
    }

    /// The answer to this request: a value, or an error code.
    pub fn answer(self, source: u8, result: Result<i32, u8>) -> Message {
        let (error, value) = (result.err().unwrap_or(0), result.unwrap_or(0));
        Message { error, target: self.source, source, value, ..self }
    }

    /// `None` for everything that is not between a controller and modules.
    pub fn decode(frame: &CanFrame) -> Option<Message> {
        let [high, low, _, _, value @ ..] = <[u8; 8]>::try_from(frame.data()).ok()?;
        let [_, verb, target, source] = frame.id().to_be_bytes();
        let device = frame.id() >> 22 & 0x0F;
        let message = Message {
            error: (frame.id() >> 26) as u8,
            multicast: device == TO_GROUP,
            verb: Verb(verb & 0x3F),
            target,
            source,
            item: Item::from_be_bytes([high, low]),
            value: i32::from_be_bytes(value),
        };
        let is_answer = CONTROLLERS.contains(&target) && (source <= LAST_ADDRESS || source == BROADCAST);
        let ours = frame.is_extended() && matches!(device, TO_MODULE | TO_GROUP);
        (ours && (message.is_request() || is_answer)).then_some(message)
    }

    pub fn encode(self) -> CanFrame {
        let device = if self.multicast { TO_GROUP } else { TO_MODULE };
        let low = u32::from_be_bytes([0, self.verb.0, self.target, self.source]);
        let data = u64::from(self.item) << 48 | u64::from(self.value.cast_unsigned());
        CanFrame::extended(u32::from(self.error) << 26 | device << 22 | low, data.to_be_bytes())
    }

    pub fn is_request(&self) -> bool {
        CONTROLLERS.contains(&self.source)
    }

    /// Whom this request is for.
    pub fn addressee(&self) -> Target {
        match (self.multicast, self.target) {
            (true, group) => Target::Group(group),
            (false, BROADCAST) => Target::All,
            (false, address) => Target::Module(address),
        }
    }

    /// Whether this could be an answer to `request`, from whichever source.
    pub fn answers(&self, request: &Message) -> bool {
        (self.target, self.verb, self.item) == (request.source, request.verb, request.item)
    }

    /// Whether this orders "off", or acknowledges it.
    pub fn is_off(&self) -> bool {
        (self.error, self.verb, self.item, self.value) == (0, WRITE, READINESS, OFF)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn error_codes_are_read_from_the_top_of_the_identifier() {
        for (id, error, verb) in [(0x0AA3_F005, 2, READ), (0x0EA4_F005, 3, WRITE), (0x1EA3_F005, 7, READ)] {
            let message = Message::decode(&CanFrame::extended(id, [0x11, 1, 0, 0, 0, 0, 0, 0])).unwrap();
            assert_eq!((message.error, message.verb, message.target, message.source), (error, verb, 0xF0, 5));
        }
    }

    #[test]
    fn standard_short_and_internal_frames_are_no_messages() {
        let frames = [
            CanFrame::new(0x0F0, false, &[0; 8]).unwrap(),
            CanFrame::new(0x02A3_F000, true, &[0x11, 1, 0, 0, 0, 7, 0xA1]).unwrap(),
            CanFrame::extended(0x0757_F803, [0; 8]),
            CanFrame::extended(0x02A3_F03C, [0; 8]),
        ];
        assert_eq!(frames.map(|frame| Message::decode(&frame)), [None; 4]);
    }

    #[test]
    fn whatever_decodes_encodes_to_the_same_frame_and_is_never_internal() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut decoded = 0;
        for _ in 0..200_000 {
            let data = random.u64(..) & 0xFFFF_0000_FFFF_FFFF;
            let frame = CanFrame::extended(random.u32(..), data.to_be_bytes());
            if let Some(message) = Message::decode(&frame) {
                assert_eq!(message.encode(), frame);
                assert!(!is_internal(&frame));
                decoded += 1;
            }
        }
        assert!(decoded > 500, "{decoded}");
    }
}
