//! The client's side of Telnet (RFC 854) with the COM port option (RFC 2217), without I/O.

use busloom_plugin_api::Parity;
use busloom_plugin_api::host::Line;

const SE: u8 = 240;
const SB: u8 = 250;
const WILL: u8 = 251;
const WONT: u8 = 252;
const DO: u8 = 253;
const DONT: u8 = 254;
const IAC: u8 = 255;

const BINARY: u8 = 0;
const SUPPRESS_GO_AHEAD: u8 = 3;
const COM_PORT: u8 = 44;

const SET_BAUD_RATE: u8 = 1;
const SET_DATA_SIZE: u8 = 2;
const SET_PARITY: u8 = 3;
const SET_STOP_SIZE: u8 = 4;
const NO_FLOW_CONTROL: [u8; 2] = [5, 1];
const PURGE_BOTH_BUFFERS: [u8; 2] = [12, 3];
/// A server's answer has the code of the command plus this.
const ANSWER: u8 = 100;
/// The longest subnegotiation that matters: option, command and a baud rate.
const MAX_SUBNEGOTIATION: usize = 6;

pub(super) const UNSUPPORTED: &str =
    "the server does not speak RFC 2217. Switch that on there, or set its baud rate by hand and use tcp://.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    Greeted,
    /// The server takes the option, and has been sent the settings.
    Agreed,
    Confirmed,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Data,
    Command,
    Option(u8),
    Subnegotiation,
    SubnegotiationCommand,
}

#[derive(Debug)]
pub struct Client {
    line: Line,
    state: State,
    subnegotiation: Vec<u8>,
    agreed: bool,
    /// Whether the server's own offer of the COM port option has been accepted.
    offer_accepted: bool,
    unconfirmed: Vec<u8>,
}

impl Client {
    /// A client, and the bytes that it opens the connection with.
    pub fn greet(line: Line) -> (Client, Vec<u8>) {
        let requests = [
            (WILL, BINARY),
            (DO, BINARY),
            (WILL, SUPPRESS_GO_AHEAD),
            (DO, SUPPRESS_GO_AHEAD),
            (WILL, COM_PORT),
        ];
        let client = Client {
            line,
            state: State::Data,
            subnegotiation: Vec::new(),
            agreed: false,
            offer_accepted: false,
            unconfirmed: vec![SET_BAUD_RATE, SET_DATA_SIZE, SET_PARITY, SET_STOP_SIZE],
        };
        (client, requests.into_iter().flat_map(|(verb, option)| [IAC, verb, option]).collect())
    }

    pub fn progress(&self) -> Progress {
        match (self.agreed, self.unconfirmed.is_empty()) {
            (false, _) => Progress::Greeted,
            (true, false) => Progress::Agreed,
            (true, true) => Progress::Confirmed,
        }
    }

    /// Takes bytes in any pieces, gives the serial data in them, and adds to what is to be sent back.
    pub fn receive(&mut self, bytes: &[u8], replies: &mut Vec<u8>) -> Result<Vec<u8>, String> {
        let mut data = Vec::with_capacity(bytes.len());
        for &byte in bytes {
            self.state = match (self.state, byte) {
                (State::Data, IAC) => State::Command,
                (State::Data, _) | (State::Command, IAC) => {
                    data.push(byte);
                    State::Data
                }
                (State::Command, WILL..=DONT) => State::Option(byte),
                (State::Command, SB) => {
                    self.subnegotiation.clear();
                    State::Subnegotiation
                }
                (State::Option(verb), option) => {
                    self.negotiate(verb, option, replies)?;
                    State::Data
                }
                (State::Subnegotiation, IAC) => State::SubnegotiationCommand,
                (State::Subnegotiation, _) | (State::SubnegotiationCommand, IAC) => {
                    if self.subnegotiation.len() < MAX_SUBNEGOTIATION {
                        self.subnegotiation.push(byte);
                    }
                    State::Subnegotiation
                }
                (State::SubnegotiationCommand, SE) => {
                    self.confirm()?;
                    State::Data
                }
                (State::Command | State::SubnegotiationCommand, _) => State::Data,
            };
        }
        Ok(data)
    }

    /// What the greeting asked for gets no reply, and a refusal gets none, so no exchange can loop.
    fn negotiate(&mut self, verb: u8, option: u8, replies: &mut Vec<u8>) -> Result<(), String> {
        match (verb, option) {
            (DONT, COM_PORT) => return Err(UNSUPPORTED.into()),
            (DO, COM_PORT) if !self.agreed => {
                self.agreed = true;
                let settings =
                    self.unconfirmed.iter().map(|code| [vec![*code], self.setting(*code)].concat());
                for command in
                    [NO_FLOW_CONTROL.to_vec(), PURGE_BOTH_BUFFERS.to_vec()].into_iter().chain(settings)
                {
                    replies.extend([&[IAC, SB, COM_PORT], &escape(&command)[..], &[IAC, SE]].concat());
                }
            }
            (WILL, COM_PORT) if !self.offer_accepted => {
                self.offer_accepted = true;
                replies.extend([IAC, DO, COM_PORT]);
            }
            (_, BINARY | SUPPRESS_GO_AHEAD | COM_PORT) | (WONT | DONT, _) => {}
            (WILL, _) => replies.extend([IAC, DONT, option]),
            _ => replies.extend([IAC, WONT, option]),
        }
        Ok(())
    }

    fn setting(&self, code: u8) -> Vec<u8> {
        match (code, self.line.parity) {
            (SET_BAUD_RATE, _) => self.line.bit_rate.to_be_bytes().to_vec(),
            (SET_DATA_SIZE, _) => vec![self.line.data_bits],
            (SET_STOP_SIZE, _) => vec![self.line.stop_bits],
            (_, Parity::Odd) => vec![2],
            (_, Parity::Even) => vec![3],
            _ => vec![1],
        }
    }

    fn confirm(&mut self) -> Result<(), String> {
        let [COM_PORT, answer, value @ ..] = &self.subnegotiation[..] else { return Ok(()) };
        let code = answer.wrapping_sub(ANSWER);
        if !self.agreed || !self.unconfirmed.contains(&code) {
            return Ok(());
        }
        if value != self.setting(code) {
            return Err(format!("the server will not set its port to {}. Allow that there.", self.line));
        }
        self.unconfirmed.retain(|open| *open != code);
        Ok(())
    }
}

/// Serial data as Telnet carries it.
pub fn escape(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| std::iter::repeat_n(*byte, 1 + usize::from(*byte == IAC))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINE: Line = Line { bit_rate: 19200, data_bits: 7, parity: Parity::Even, stop_bits: 2 };

    fn agreed() -> (Client, Vec<u8>) {
        let (mut client, mut replies) = (Client::greet(LINE).0, Vec::new());
        client.receive(&[255, 253, 44], &mut replies).unwrap();
        (client, replies)
    }

    #[test]
    fn settings_follow_the_servers_consent() {
        let (mut client, replies) = agreed();
        let commands: [&[u8]; 4] = [&[1, 0, 0, 0x4B, 0], &[2, 7], &[3, 3], &[4, 2]];
        assert!(
            replies.ends_with(
                &commands.map(|command| [&[255, 250, 44], command, &[255, 240]].concat()).concat()
            )
        );
        for command in commands {
            assert_eq!(client.progress(), Progress::Agreed);
            let answer = [&[255, 250, 44, command[0] + 100], &command[1..], &[255, 240]].concat();
            assert_eq!(client.receive(&answer, &mut Vec::new()), Ok(vec![]));
        }
        assert_eq!(client.progress(), Progress::Confirmed);
    }

    #[test]
    fn server_that_keeps_another_baud_rate_is_refused() {
        let answer = [255, 250, 44, 101, 0, 0, 0x25, 0x80, 255, 240];
        assert!(agreed().0.receive(&answer, &mut Vec::new()).unwrap_err().contains("19200 7E2"));
    }

    #[test]
    fn echo_and_other_options_are_declined() {
        let mut replies = Vec::new();
        agreed().0.receive(&[255, 251, 1, 255, 253, 24, 255, 252, 1, 255, 253, 0], &mut replies).unwrap();
        assert_eq!(replies, [255, 254, 1, 255, 252, 24]);
    }

    #[test]
    fn data_survives_commands_between_it_in_any_pieces() {
        let commands: [&[u8]; 4] =
            [&[], &[255, 241], &[255, 251, 1], &[255, 250, 44, 107, 255, 255, 255, 240]];
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let data: Vec<u8> = (0..100).map(|_| random.u8(..) | random.choice([0, 0xF8]).unwrap()).collect();
            let mixed = |part| [&escape(part), random.choice(commands).unwrap()].concat();
            let stream: Vec<u8> = data.chunks(7).flat_map(mixed).collect();
            let mut client = agreed().0;
            let pieces = stream.chunks(random.usize(1..20));
            let received = pieces.flat_map(|piece| client.receive(piece, &mut Vec::new()).unwrap());
            assert_eq!(received.collect::<Vec<u8>>(), data);
        }
    }

    #[test]
    fn noise_is_never_answered_with_more_than_it_was() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..500 {
            let bytes = [IAC, IAC, SB, SE, WILL, DO, WONT, COM_PORT, 101, 0, 9];
            let noise: Vec<u8> = (0..300).map(|_| random.choice(bytes).unwrap()).collect();
            let (mut client, mut replies) = (agreed().0, Vec::new());
            let data = client.receive(&noise, &mut replies).unwrap_or_default();
            assert!(data.len() + replies.len() <= noise.len());
            assert!(client.subnegotiation.len() <= MAX_SUBNEGOTIATION);
        }
    }
}
