//! How long a frame takes to a subscriber, a command to the wire, and a start to its first value.

use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use busloom_tests::{Mosquitto, PATIENCE, Process, Pty, Simulator, eventually};

use crate::meter::Samples;
use crate::row;
use crate::stage::{Stage, block, block_number, charger};
use crate::subscriber::Subscriber;
use crate::tap::Tap;

const FRAMES: u32 = 2000;
const COMMANDS: u32 = 200;
const PAUSE: Duration = Duration::from_millis(5);

/// `mosquitto_pub` reading lines from a pty, with the agent's QoS and retain flag.
pub struct Floor {
    pty: Pty,
    subscriber: Subscriber,
    pub relay: Process,
}

impl Floor {
    pub fn start(broker: &Mosquitto) -> Floor {
        let (pty, mut subscriber) = (Pty::open(), Subscriber::new(broker.port, "floor"));
        let relay = format!(
            "exec mosquitto_pub -h 127.0.0.1 -p {} -t floor -q 1 -r --nodelay -l <{:?}",
            broker.port, pty.path
        );
        let relay = Process::spawn(Command::new("sh").args(["-c", &relay]));
        pty.write(b"first\n");
        subscriber.receive(PATIENCE).expect("the relay relays");
        Floor { pty, subscriber, relay }
    }

    fn line() -> Vec<u8> {
        [vec![b'x'; block(0).len()], vec![b'\n']].concat()
    }

    pub fn relay_whole(&mut self) {
        self.pty.write(&Floor::line());
        self.subscriber.receive(PATIENCE).expect("the relay relays");
    }

    fn sample(&mut self) -> Duration {
        last_byte_to_subscriber(&self.pty, &mut self.subscriber, &Floor::line(), |_| true)
    }
}

fn last_byte_to_subscriber(
    pty: &Pty,
    subscriber: &mut Subscriber,
    frame: &[u8],
    is_it: impl Fn(&[u8]) -> bool,
) -> Duration {
    let (head, last) = frame.split_at(frame.len() - 1);
    pty.write(head);
    sleep(PAUSE);
    let sent = Instant::now();
    pty.write(last);
    loop {
        let (arrived, message) = subscriber.receive(PATIENCE).expect("the frame is published");
        if is_it(&message.payload) {
            return arrived - sent;
        }
    }
}

/// Feeds a block every few milliseconds, and gives the moment at which the first is published.
fn first_value(pty: &Pty, subscriber: &mut Subscriber, number: u32) -> Instant {
    let began = Instant::now();
    loop {
        assert!(began.elapsed() < PATIENCE, "nothing is published");
        pty.write(&block(number));
        while let Some((arrived, message)) = subscriber.receive(PAUSE) {
            if block_number(&message.payload) == Some(number) {
                return arrived;
            }
        }
    }
}

/// The floor's samples alternate with the agent's, so both meet the same disturbances.
pub fn measure() {
    let pty = Pty::open();
    let stage = Stage::start(&charger("charger", &pty.path));
    let mut floor = Floor::start(&stage.broker);
    let mut subscriber = Subscriber::new(stage.broker.port, "busloom/test/charger/state");
    first_value(&pty, &mut subscriber, 0);
    stage.processes();
    sleep(Duration::from_secs(3));
    let (mut ours, mut floors) = (Samples::default(), Samples::default());
    for number in 1..=FRAMES {
        floors.push(floor.sample());
        ours.push(last_byte_to_subscriber(&pty, &mut subscriber, &block(number), |state| {
            block_number(state) == Some(number)
        }));
    }
    let ratio = ours.at(0.5) / floors.at(0.5);
    let figure = format!("{}; floor {}; {ratio:.2}×", ours.summary(), floors.summary());
    row("Last byte of a frame to a subscriber, median", &figure, "≤ 2× the floor", ratio <= 2.0);
    let ratio = ours.at(0.99) / floors.at(0.99);
    let figure = format!("{:.2} ms; floor {:.2} ms; {ratio:.2}×", ours.at(0.99), floors.at(0.99));
    row("The same, 99th percentile", &figure, "≤ 3× the floor", ratio <= 3.0);
    commands();
}

fn commands() {
    let mut simulator = Simulator::start("vedirect", "charger");
    let tap = Tap::insert(&mut simulator);
    let stage = Stage::start(&simulator.device("charger", "writable = [\"charge_current_limit\"]"));
    let mut floor = Floor::start(&stage.broker);
    let mut subscriber = Subscriber::new(stage.broker.port, "busloom/test/charger/result");
    let mut command = |amps: u32| {
        let sent = Instant::now();
        subscriber.publish("busloom/test/charger/charge_current_limit/set", amps.to_string());
        let (_, result) = subscriber.receive(PATIENCE).expect("a result");
        String::from_utf8_lossy(&result.payload).contains("confirmed").then_some(sent)
    };
    eventually("the setting to be known", || command(1));
    sleep(Duration::from_secs(5));
    let (mut ours, mut floors) = (Samples::default(), Samples::default());
    for number in 0..COMMANDS {
        sleep(PAUSE * 10);
        floors.push(floor.sample());
        sleep(PAUSE);
        let sent = command(2 + number % 10).expect("it is confirmed");
        ours.push(tap.since(sent).iter().find(|burst| burst.from_agent).expect("it was written").at - sent);
    }
    let ratio = ours.at(0.5) / floors.at(0.5);
    let figure = format!("{}; floor {}; {ratio:.2}×", ours.summary(), floors.summary());
    row("Command published to its first byte on the wire, median", &figure, "≤ 2× the floor", ratio <= 2.0);
}

/// The device talks without pause, so its first whole frame comes at once and all the time is the agent's.
pub fn start() {
    let pty = Pty::open();
    let mut stage = Stage::prepare(&charger("charger", &pty.path));
    let mut subscriber = Subscriber::new(stage.broker.port, "busloom/test/charger/state");
    let starts = Samples::from_iter((0..10).map(|number| {
        let began = Instant::now();
        stage.restart();
        let arrived = first_value(&pty, &mut subscriber, number);
        stage.agent.stop();
        arrived - began
    }));
    let figure = format!("{:.0} ms (slowest of 10: {:.0} ms)", starts.at(0.5), starts.at(1.0));
    row("Start of the process to its first published value", &figure, "≤ 100 ms", starts.at(1.0) <= 100.0);
}
