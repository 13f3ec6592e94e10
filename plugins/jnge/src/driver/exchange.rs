//! One request, and the answer that belongs to it.

use std::fmt;
use std::time::Duration;

use busloom_plugin_api::{Context, NoAnswer, Turn};

use crate::entities::{ADDRESS, DeviceType};
use crate::frame::{Answer, Function, Request};

/// Real units answer within a second.
pub const TIMEOUT: Duration = Duration::from_secs(2);
/// Three and a half characters at 9600 baud: the silence by which such devices tell frames apart.
const FRAME_GAP: Duration = Duration::from_micros(3650);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    NoAnswer(NoAnswer),
    ErrorReply,
    /// The register map does not fit the device, as the text says.
    WrongType(String),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Failure::NoAnswer(cause) => cause.fmt(f),
            Failure::ErrorReply => f.write_str(
                "the device sent its error reply, which gives no reason. Check its model, and the ground wire, \
                 bias and termination.",
            ),
            Failure::WrongType(message) => f.write_str(message),
        }
    }
}

pub async fn ask(cx: &Context, turn: &Turn, request: Request) -> Result<Answer, Failure> {
    cx.sleep(FRAME_GAP).await;
    let [register, value] = request.words;
    let is_write = request.function == Function::Write;
    let fits = |answer: &Answer| {
        // Whether a change of address is acknowledged under the old one or the new one is not known.
        let moved = is_write && register == ADDRESS && value == u16::from(answer.address);
        let same =
            answer.function == request.function && (!is_write || answer.words.first() == Some(&register));
        (answer.address == request.address || moved) && (same || answer.function == Function::Error)
    };
    let bytes = request.encode();
    let answer = turn.ask_for_frame(&bytes, TIMEOUT, |answer: Answer, _| fits(&answer).then_some(answer));
    let answer = answer.await.map_err(Failure::NoAnswer)?;
    DeviceType(answer.device_type).inverter().map_err(Failure::WrongType)?;
    if answer.function == Function::Error { Err(Failure::ErrorReply) } else { Ok(answer) }
}
