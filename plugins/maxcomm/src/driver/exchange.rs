//! One request, and the answer that belongs to it.

use std::fmt;
use std::time::Duration;

use busloom_plugin_api::{NoAnswer, Turn};

use crate::entities::{self, TYPE};
use crate::frame::{Assembly, COMMAND_PORT, DATA_PORT, HOST, INTERFACE_PORT, Message, Packet};

/// The longest that the document lets a device take.
pub const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    NoAnswer(NoAnswer),
    Damaged,
    WrongPort,
    Declined,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Failure::NoAnswer(cause) => cause.fmt(f),
            Failure::Damaged => f.write_str(
                "the device received a damaged request (IPR). Check the ground wire, bias and termination.",
            ),
            Failure::WrongPort => f.write_str(
                "the device does not serve this kind of request (IPN). Check its address and model.",
            ),
            Failure::Declined => f.write_str("the device declined (Ko)"),
        }
    }
}

/// The line to one device.
pub struct Line {
    address: u8,
    /// The last request was answered. Otherwise its answer may still come, and nothing on the wire would tell
    /// it from the next one. A device answers in order, so asking for [`TYPE`] alone clears the line.
    pub in_step: bool,
}

impl Line {
    pub fn new(address: u8) -> Line {
        Line { address, in_step: false }
    }

    pub async fn read(&mut self, turn: &Turn, keys: &[&str]) -> Result<Message, Failure> {
        let is_foreign =
            |key: &str| !keys.contains(&key) && (key == TYPE || entities::by_wire(key).is_some());
        let fits = |answer: &Message| {
            answer.port == DATA_PORT
                && !is_declined(answer)
                && !answer.fields().any(|(key, _)| is_foreign(key))
        };
        self.ask(turn, DATA_PORT, &keys.join(";"), fits).await
    }

    /// `Ok` only means that the device understood.
    pub async fn write(&mut self, turn: &Turn, order: &str) -> Result<(), Failure> {
        let answer =
            self.ask(turn, COMMAND_PORT, order, |answer| answer.data == "Ok" || is_declined(answer)).await?;
        if is_declined(&answer) { Err(Failure::Declined) } else { Ok(()) }
    }

    async fn ask(
        &mut self,
        turn: &Turn,
        port: u32,
        data: &str,
        fits: impl Fn(&Message) -> bool,
    ) -> Result<Message, Failure> {
        self.in_step = false;
        let (address, mut assembly) = (self.address, Assembly::default());
        let request = Message::request(address, port, data).encode();
        let answer = turn.ask_for_frame(&request, TIMEOUT, |packet: Packet, junk| {
            let answer = assembly.push(packet, junk)?;
            match (answer.port, answer.data.as_str()) {
                _ if (answer.source, answer.destination) != (address, HOST) => None,
                (INTERFACE_PORT, "IPN") => Some(Err(Failure::WrongPort)),
                (INTERFACE_PORT, _) => Some(Err(Failure::Damaged)),
                _ => fits(&answer).then_some(Ok(answer)),
            }
        });
        let answer = answer.await.map_err(Failure::NoAnswer)??;
        self.in_step = true;
        Ok(answer)
    }
}

/// The document spells it both ways, on either port.
fn is_declined(answer: &Message) -> bool {
    matches!(answer.data.as_str(), "Ko" | "KO")
}
