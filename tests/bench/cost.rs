//! Processor time and memory.

use std::collections::HashSet;
use std::process::Command;
use std::thread::{Scope, ScopedJoinHandle, scope, sleep};
use std::time::{Duration, Instant};

use busloom_tests::{Mosquitto, Observer, Process, Pty, Simulator};

use crate::latency::Floor;
use crate::meter::{cpu, memory};
use crate::row;
use crate::stage::{DRIVERS, Stage, block, block_number, charger};
use crate::subscriber::Subscriber;

const SECOND: Duration = Duration::from_secs(1);
const WARM_UP: u32 = 15;
const BLOCKS: u32 = 30;
/// An FTDI adapter hands over what it has every 16 ms, which at 19200 baud is this many bytes.
const USB_PIECE: usize = 31;
const USB_PAUSE: Duration = Duration::from_millis(16);

fn sleep_until(moment: Instant) {
    sleep(moment.saturating_duration_since(Instant::now()));
}

/// Feeds each pty a block a second, evenly spread, in pieces of at most `piece` bytes. Gives the
/// processor time and the memory of `processes` for the blocks after the warm-up.
fn feed(ptys: &[Pty], piece: usize, processes: impl Fn() -> Vec<u32>) -> (Duration, f64) {
    let (began, mut before) = (Instant::now(), Duration::ZERO);
    for number in 0..WARM_UP + BLOCKS {
        sleep_until(began + SECOND * number);
        if number == WARM_UP {
            before = cpu(&processes());
        }
        for (index, pty) in ptys.iter().enumerate() {
            sleep_until(began + SECOND * number + SECOND * index as u32 / ptys.len() as u32);
            for (count, bytes) in block(number).chunks(piece).enumerate() {
                sleep(if count == 0 { Duration::ZERO } else { USB_PAUSE });
                pty.write(bytes);
            }
        }
    }
    sleep_until(began + SECOND * (WARM_UP + BLOCKS));
    let processes = processes();
    (cpu(&processes) - before, memory(&processes))
}

struct Cost {
    cpu: Duration,
    mib: f64,
    /// Of the blocks after the warm-up.
    published: usize,
}

impl Cost {
    fn ms_a_block(&self) -> f64 {
        self.cpu.as_secs_f64() * 1e3 / f64::from(BLOCKS)
    }
}

fn agent(devices: usize, piece: usize) -> Cost {
    let ptys = Vec::from_iter((0..devices).map(|_| Pty::open()));
    let config = ptys.iter().enumerate().map(|(index, pty)| charger(&format!("charger_{index}"), &pty.path));
    let stage = Stage::start(&String::from_iter(config));
    let mut subscriber = Subscriber::new(stage.broker.port, "busloom/test/+/state");
    scope(|scope| {
        let counting = scope.spawn(move || {
            let messages = std::iter::from_fn(|| subscriber.receive(SECOND * 4));
            let blocks = messages.filter_map(|(_, state)| Some((block_number(&state.payload)?, state.topic)));
            HashSet::<_>::from_iter(blocks.filter(|(number, _)| *number >= WARM_UP)).len()
        });
        let (cpu, mib) = feed(&ptys, piece, || stage.processes());
        Cost { cpu, mib, published: counting.join().expect("counting does not panic") }
    })
}

fn peer() -> Cost {
    let program =
        std::env::var("MPP_SOLAR").expect("`make bench` installs the peer and names it in MPP_SOLAR");
    let (broker, pty, dir) = (Mosquitto::start(), Pty::open(), tempfile::TempDir::new().expect("a folder"));
    let config = format!(
        "[SETUP]\npause=0\nmqtt_broker=127.0.0.1\nmqtt_port={}\nlog_file=peer.log\n\
         [charger]\nprotocol=VED\nporttype=vserial\nport={}\nbaud=19200\ncommand=vedtext\noutputs=json_mqtt\n",
        broker.port,
        pty.path.display()
    );
    std::fs::write(dir.path().join("peer.conf"), config).expect("the folder is writable");
    let observer = Observer::new(&broker);
    let arguments = ["--daemon", "--pidfile", "./peer.pid", "--configfile", "peer.conf"];
    let process = Process::spawn(Command::new(program).args(arguments).current_dir(dir.path()));
    let (cpu, mib) = feed(&[pty], usize::MAX, || vec![process.id()]);
    let messages = observer.take();
    let appears = |number: &u32| {
        let spellings = [format!("{}", 10_000 + number), format!("{}", f64::from(10_000 + number) / 1000.0)];
        messages.iter().any(|message| spellings.iter().any(|volts| message.payload.contains(volts)))
    };
    let published = (WARM_UP..WARM_UP + BLOCKS).filter(appears).count();
    assert!(published > 0, "the peer published no voltage: {messages:?}");
    Cost { cpu, mib, published }
}

/// `mosquitto_pub`, which only passes each block on, as one line.
fn floor() -> f64 {
    let broker = Mosquitto::start();
    let mut floor = Floor::start(&broker);
    let before = cpu(&[floor.relay.id()]);
    for _ in 0..BLOCKS {
        sleep(SECOND);
        floor.relay_whole();
    }
    (cpu(&[floor.relay.id()]) - before).as_secs_f64() * 1e3 / f64::from(BLOCKS)
}

/// The peer is fed whole blocks only, because it exits when one arrives in pieces.
pub fn beside_the_peer() {
    let (theirs, floor, whole, pieces) = scope(|scope| {
        // A quarter of a second apart, so that none finds the processor warmed up by another.
        fn start<'s, T: Send + 's>(scope: &'s Scope<'s, '_>, run: fn() -> T) -> ScopedJoinHandle<'s, T> {
            sleep(SECOND / 4);
            scope.spawn(run)
        }
        let (theirs, floor) = (start(scope, peer), start(scope, floor));
        let [whole, pieces] = [start(scope, || agent(1, usize::MAX)), start(scope, || agent(1, USB_PIECE))]
            .map(|run| run.join().expect("the agent runs"));
        (theirs.join().expect("the peer runs"), floor.join().expect("the floor runs"), whole, pieces)
    });
    for (ours, label) in [(&whole, "whole"), (&pieces, "in USB pieces")] {
        let ratio = ours.ms_a_block() / theirs.ms_a_block();
        let figure = format!(
            "{:.2} ms, {} of {BLOCKS} published; peer {:.2} ms, {} published; {ratio:.2}×; floor {floor:.2} ms",
            ours.ms_a_block(),
            ours.published,
            theirs.ms_a_block(),
            theirs.published
        );
        let met = ratio <= 0.1 && ours.published == BLOCKS as usize;
        row(
            &format!("CPU for each VE.Direct block at 1 Hz, {label}"),
            &figure,
            "≤ 0.1× the peer, none skipped",
            met,
        );
    }
    let ratio = whole.mib / theirs.mib;
    let figure = format!("{:.1} MiB; peer {:.1} MiB; {ratio:.2}×", whole.mib, theirs.mib);
    row("Memory, one device", &figure, "≤ 6 MiB, ≤ ⅓ of the peer", whole.mib <= 6.0 && ratio <= 1.0 / 3.0);
}

/// The first device of each driver's scene.
fn one_of_each(simulators: &[Simulator]) -> String {
    String::from_iter(simulators.iter().map(|simulator| {
        let config = simulator.config();
        config[..config[1..].find("[devices.").map_or(config.len(), |next| next + 1)].to_owned()
    }))
}

pub fn all_drivers() {
    let simulators = DRIVERS.map(|(driver, scene)| Simulator::start(driver, scene));
    let stage = Stage::start(&one_of_each(&simulators));
    let observer = Observer::new(&stage.broker);
    sleep(SECOND * 30);
    observer.wait_for("busloom/test/state", |summary| summary.json()["devices_offline"] == 0);
    let processes = stage.processes();
    assert_eq!(processes.len(), 1 + DRIVERS.len());
    let mib = memory(&processes);
    row("Memory, all five drivers", &format!("{mib:.1} MiB"), "≤ 10 MiB", mib <= 10.0);
}

pub fn many_devices() {
    let [few, many] = [50, 500].map(|devices| agent(devices, usize::MAX));
    let percent = |cost: &Cost| cost.ms_a_block() / 10.0;
    let dropped = 500 * BLOCKS as usize - many.published;
    let figure = format!("{:.1} % of a core, {dropped} blocks dropped", percent(&many));
    row("500 devices at 1 Hz", &figure, "≤ 15 %, none dropped", percent(&many) <= 15.0 && dropped == 0);
    let kib = (many.mib - few.mib) * 1024.0 / 450.0;
    let figure = format!("{kib:.0} KiB ({:.1} MiB for 50, {:.1} MiB for 500)", few.mib, many.mib);
    row("Memory for each added device", &figure, "≤ 64 KiB", kib <= 64.0);
    let ratio = percent(&many) / percent(&few);
    row("CPU for 500 devices against 50", &format!("{ratio:.1}×"), "≤ 10×", ratio <= 10.0);
}

/// One device of each driver, on ports where nothing answers, and on ports that are not there.
pub fn idle() {
    let ptys = [(); 3].map(|()| DRIVERS.map(|_| Pty::open()));
    let cases = [
        ("Five drivers, devices unplugged", 5, "-absent", &ptys[0]),
        ("Five drivers, devices silent", 5, "", &ptys[1]),
        ("The same without TRIO", 4, "", &ptys[2]),
    ];
    let stages = cases.map(|(label, drivers, suffix, ptys)| {
        let devices = DRIVERS.iter().take(drivers).zip(ptys).map(|((driver, _), pty)| {
            let (scheme, options) =
                if *driver == "trio" { ("slcan://", "role = \"monitor\"") } else { ("", "") };
            let link = format!("{scheme}{}{suffix}", pty.path.display());
            format!("[devices.{driver}]\ndriver = {driver:?}\nlink = {link:?}\n{options}\n")
        });
        (label, Stage::start(&String::from_iter(devices)))
    });
    let span = SECOND * 30;
    sleep(span);
    let before = stages.each_ref().map(|(_, stage)| cpu(&stage.processes()));
    sleep(span);
    for ((label, stage), before) in stages.iter().zip(before) {
        let percent = (cpu(&stage.processes()) - before).as_secs_f64() / span.as_secs_f64() * 100.0;
        row(label, &format!("{percent:.3} % of a core"), "< 0.1 %", percent < 0.1);
    }
}
