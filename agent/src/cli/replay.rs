//! `busloom replay`: a recording through its driver, with no hardware.

use std::collections::VecDeque;
use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::Failure;
use super::simulate::PluginDirs;
use super::terminal::print;
use crate::link::Packet;
use crate::readout::Remark;
use crate::recording::{Effect, Entry, Header, Reader, Seconds, Session};

#[derive(Args)]
pub struct Replay {
    /// A file that `busloom record` wrote
    file: PathBuf,
    /// Print a line of JSON for each event
    #[arg(long)]
    json: bool,
    /// Fail unless the driver sends what the recording holds
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    plugins: PluginDirs,
}

pub fn run(Replay { file, json, strict, plugins }: Replay) -> Result<(), Failure> {
    let name = file.display();
    let input = File::open(&file).map_err(|error| Failure::usage(format!("cannot read {name}: {error}")))?;
    let located = |fault| Failure::usage(format!("{name}:{fault}"));
    let (header, mut reader) = Reader::open(BufReader::new(input)).map_err(located)?;
    let mut session = Session::open(&plugins.load(&header.driver)?.source, &header)?;
    let (mut requests, mut effects) = (Requests::default(), Vec::new());
    while let Some((at, entry)) = reader.entry().map_err(located)? {
        let broken = |reason| format!("{name}: at {} s {reason}", Seconds(at));
        let punctual = match entry {
            Entry::Late(span) => at.saturating_sub(span + Duration::from_micros(1)),
            _ => at,
        };
        // Once the driver has sent what this line holds, later lines say when its next timer fired.
        let is_sent = matches!(entry, Entry::Sent(_));
        while (!is_sent || requests.unmatched.is_empty())
            && session.wake(punctual, &mut effects).map_err(broken)?
        {
            show(&header, &mut effects, &mut requests, json)?;
        }
        if let Entry::Sent(packet) = &entry {
            requests.recorded(at, packet);
        }
        session.apply(at, entry, &mut effects).map_err(broken)?;
        show(&header, &mut effects, &mut requests, json)?;
    }
    match requests.difference() {
        Some(difference) if strict => return Err(format!("{name}: {difference}").into()),
        Some(difference) => {
            eprintln!("warning: {difference} From there on the recorded answers may not fit.")
        }
        None => {}
    }
    Ok(())
}

fn show(
    header: &Header,
    effects: &mut Vec<(Duration, Effect)>,
    requests: &mut Requests,
    json: bool,
) -> Result<(), Failure> {
    for (at, effect) in effects.drain(..) {
        match effect {
            Effect::Remark(remark) => print_remark(header, at, &remark, json)?,
            Effect::Send(packet) => requests.sent(at, packet),
            Effect::Reconnect | Effect::Done => {}
        }
    }
    Ok(())
}

/// `record` prints the same, so that the two outputs can be compared.
pub fn print_remark(header: &Header, at: Duration, remark: &Remark, json: bool) -> Result<(), Failure> {
    print(&match remark {
        Remark::Values { values, .. } if values.is_empty() => return Ok(()),
        _ if json => format!("{}\n", remark.json(format_args!("{:.3}", header.calendar(at)))),
        _ => format!("{:8.3} {remark}\n", at.as_secs_f64()),
    })
}

/// Compares what the driver sends now with what it sent then.
#[derive(Default)]
struct Requests {
    unmatched: VecDeque<(Duration, Packet)>,
    first_difference: Option<String>,
}

impl Requests {
    /// More than one event can make a driver send.
    const MAX_UNMATCHED: usize = 20_000;

    fn sent(&mut self, at: Duration, packet: Packet) {
        if self.unmatched.len() < Self::MAX_UNMATCHED {
            self.unmatched.push_back((at, packet));
        }
    }

    fn recorded(&mut self, at: Duration, packet: &Packet) {
        let sent = self.unmatched.pop_front().map(|(_, sent)| sent);
        if sent.as_ref() != Some(packet) {
            self.first_difference.get_or_insert_with(|| contrast(at, sent, Some(packet.clone())));
        }
    }

    fn difference(mut self) -> Option<String> {
        self.first_difference.or(self.unmatched.pop_front().map(|(at, sent)| contrast(at, Some(sent), None)))
    }
}

fn contrast(at: Duration, sent: Option<Packet>, recorded: Option<Packet>) -> String {
    let [sent, recorded] = [sent, recorded]
        .map(|packet| packet.map_or("nothing".into(), |packet| format!("\"{}\"", Entry::Sent(packet))));
    format!("at {} s the driver sends {sent} where the recording has {recorded}.", Seconds(at))
}
