//! Why a connection or a request to the broker failed.

use crate::config::BrokerUrl;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// No connection came about, or the network broke it.
    Unreachable,
    Tls,
    /// The user name or password was refused.
    Login,
    /// The broker said no to anything else.
    Refused,
    /// The broker hung up without a word.
    Closed,
    /// Another client connected with the same identifier.
    TakenOver,
    Stalled,
    /// The peer does not speak MQTT.
    Protocol,
}

/// Displays as the broker's URL, the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub fault: Fault,
    message: String,
}

impl Error {
    pub(super) fn new(fault: Fault, url: &BrokerUrl, cause: impl std::fmt::Display) -> Error {
        Error { fault, message: format!("{url}: {cause}") }
    }

    /// The failures at each URL of a list, in the same words whichever was tried first.
    pub(super) fn all(mut errors: Vec<Error>) -> Error {
        errors.sort_by(|a, b| a.message.cmp(&b.message));
        let messages: Vec<_> = errors.iter().map(|error| error.message.as_str()).collect();
        Error {
            fault: errors.first().map_or(Fault::Unreachable, |first| first.fault),
            message: messages.join(" "),
        }
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Error> for String {
    fn from(error: Error) -> String {
        error.message
    }
}
