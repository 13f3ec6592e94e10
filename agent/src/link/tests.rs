//! Links against ptys and TCP listeners.

use std::path::Path;

use busloom_plugin_api::Parity;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use super::*;
use crate::simulate::Pty;

const PATIENCE: Duration = Duration::from_secs(30);

struct Watched {
    link: Link,
    events: mpsc::Receiver<LinkEvent>,
}

impl Watched {
    fn start(address: impl std::fmt::Display) -> Watched {
        Watched::with(address, |_| {})
    }

    fn with(address: impl std::fmt::Display, change: impl FnOnce(&mut LinkConfig)) -> Watched {
        let line = Line { bit_rate: 125_000, data_bits: 8, parity: Parity::None, stop_bits: 1 };
        let mut config =
            LinkConfig { address: address.to_string().parse().expect("an address"), line, rs485: false };
        change(&mut config);
        let (post, events) = crate::inbox::single();
        Watched { link: Link::start(config, post), events }
    }

    async fn next(&mut self) -> LinkEvent {
        timeout(PATIENCE, self.events.recv()).await.expect("an event comes").expect("the link lives")
    }

    async fn fails_with(&mut self, words: &str) {
        let event = self.next().await;
        assert!(matches!(&event, LinkEvent::Failed(reason) if reason.contains(words)), "{event:?}");
    }

    async fn comes_up(&mut self) {
        while self.next().await != LinkEvent::Up {}
    }
}

fn pty_at(path: &Path) -> Pty {
    let mut pty = Pty::open().expect("a pty");
    pty.link_from(path).expect("a link to it");
    pty
}

async fn expect(stream: &mut (impl AsyncReadExt + Unpin), expected: &[u8]) {
    let mut bytes = vec![0; expected.len()];
    timeout(PATIENCE, stream.read_exact(&mut bytes)).await.expect("bytes come").expect("it stays open");
    assert_eq!(bytes.escape_ascii().to_string(), expected.escape_ascii().to_string());
}

async fn listener(scheme: &str) -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.expect("a free port");
    let address = format!("{scheme}://{}", listener.local_addr().expect("an address"));
    (listener, address)
}

#[tokio::test]
async fn port_returns_after_unplugging_with_nothing_stale_in_either_direction() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("port");
    let mut watched = Watched::start(path.display());
    watched.fails_with("no such port").await;
    for _ in 0..2 {
        watched.link.send(b"late".into());
        let mut pty = pty_at(&path);
        pty.write(b"old");
        watched.comes_up().await;
        watched.link.send(b"ask".into());
        expect(&mut pty.input, b"ask").await;
        pty.write(b"\r\n\x03\x11\xFF");
        assert_eq!(watched.next().await, LinkEvent::Bytes(b"\r\n\x03\x11\xFF".into()));
        drop(pty);
        assert_eq!(watched.next().await, LinkEvent::Down);
        watched.fails_with("unplugged").await;
    }
}

#[tokio::test]
async fn busy_port_is_taken_once_its_user_has_closed_it() {
    let mut pty = Pty::open().unwrap();
    let mut first = Watched::start(pty.path().display());
    first.comes_up().await;
    let mut second = Watched::start(pty.path().display());
    second.fails_with("busy").await;
    first.link.send(b"last words".into());
    first.link.close().await;
    expect(&mut pty.input, b"last words").await;
    assert_eq!(second.next().await, LinkEvent::Up);
}

#[tokio::test]
async fn unfit_port_is_named_with_its_cause() {
    let (file, pty) = (tempfile::NamedTempFile::new().unwrap(), Pty::open().unwrap());
    Watched::start(file.path().display()).fails_with("not a serial port").await;
    Watched::start("/dev/null").fails_with("Check that it is a serial port").await;
    Watched::with(pty.path().display(), |config| config.rs485 = true).fails_with("no RS485 mode").await;
    let slcan = format!("slcan://{}", pty.path().display());
    Watched::with(slcan, |config| config.line.bit_rate = 9600).fails_with("no bit rate of 9600").await;
}

#[tokio::test]
async fn what_waited_too_long_is_dropped() {
    let mut pty = Pty::open().unwrap();
    let mut watched = Watched::start(pty.path().display());
    watched.comes_up().await;
    watched.link.send(b"late".into());
    std::thread::sleep(SEND_WITHIN * 2);
    watched.link.send(b"fresh".into());
    expect(&mut pty.input, b"fresh").await;
    assert!(matches!(watched.next().await, LinkEvent::Trouble(_)));
}

#[tokio::test]
async fn close_sends_the_last_bytes_although_the_inbox_is_full() {
    let mut pty = Pty::open().unwrap();
    let mut watched = Watched::start(pty.path().display());
    watched.comes_up().await;
    while watched.events.capacity() > 0 {
        pty.write(b"x");
        sleep(Duration::from_millis(1)).await;
    }
    pty.write(b"x");
    sleep(Duration::from_millis(20)).await;
    watched.link.send(b"off".into());
    watched.link.close().await;
    expect(&mut pty.input, b"off").await;
}

#[tokio::test]
async fn working_connection_reopens_without_a_failure() {
    let (listener, address) = listener("tcp").await;
    let mut watched = Watched::start(address);
    let _first = listener.accept().await.unwrap();
    assert_eq!(watched.next().await, LinkEvent::Up);
    watched.link.reconnect();
    assert_eq!([watched.next().await, watched.next().await], [LinkEvent::Down, LinkEvent::Up]);

    let (mut answering_once, _) = listener.accept().await.unwrap();
    watched.link.send(b"ask".into());
    expect(&mut answering_once, b"ask").await;
    answering_once.write_all(b"!").await.unwrap();
    drop(answering_once);
    assert_eq!(watched.next().await, LinkEvent::Bytes(b"!".into()));
    assert_eq!([watched.next().await, watched.next().await], [LinkEvent::Down, LinkEvent::Up]);

    let idle = listener.accept().await.unwrap();
    sleep(Duration::from_millis(1200)).await;
    drop(idle);
    assert_eq!([watched.next().await, watched.next().await], [LinkEvent::Down, LinkEvent::Up]);
}

#[tokio::test]
async fn peer_that_accepts_and_drops_is_tried_ever_more_slowly() {
    let (listener, address) = listener("tcp").await;
    let mut watched = Watched::start(address);
    let began = clock::now();
    for _ in 0..4 {
        drop(listener.accept().await.unwrap());
        assert_eq!([watched.next().await, watched.next().await], [LinkEvent::Up, LinkEvent::Down]);
        watched.fails_with("take only one").await;
    }
    assert!(clock::now() - began >= Duration::from_millis(250 + 500 + 1000));
}

#[tokio::test]
async fn refused_connection_is_told_once() {
    // Bound and not listening, so that no other test can take the port.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let mut watched = Watched::start(format!("tcp://{}", socket.local_addr().unwrap()));
    watched.fails_with("connection refused").await;
    sleep(Duration::from_millis(400)).await;
    let _listener = socket.listen(1).unwrap();
    assert_eq!(watched.next().await, LinkEvent::Up);
}

#[tokio::test]
async fn raw_gateway_is_not_taken_for_an_rfc2217_server() {
    let (_listener, address) = listener("rfc2217").await;
    Watched::start(address).fails_with("use tcp://").await;
}

#[tokio::test]
async fn slcan_adapter_is_purged_on_a_dead_bus_and_closed_after_the_last_frame() {
    let mut pty = Pty::open().unwrap();
    let mut watched = Watched::start(format!("slcan://{}", pty.path().display()));
    expect(&mut pty.input, b"\rC\rS4\rO\r").await;
    watched.comes_up().await;
    let frame = CanFrame::new(0x123, false, &[0xAB]).unwrap();
    pty.write(b"\x07\r\rt1231AB\r");
    assert_eq!(watched.next().await, LinkEvent::Frame(frame));
    watched.link.send_frame(frame);
    expect(&mut pty.input, b"t1231AB\rC\rO\r").await;
    watched.link.send_frame(frame);
    watched.link.close().await;
    expect(&mut pty.input, b"t1231AB\rC\r").await;
}

#[tokio::test]
async fn slcan_adapter_that_refuses_a_frame_is_started_afresh() {
    let mut pty = Pty::open().unwrap();
    let mut watched = Watched::start(format!("slcan://{}", pty.path().display()));
    watched.comes_up().await;
    watched.link.send_frame(CanFrame::new(1, false, &[]).unwrap());
    expect(&mut pty.input, b"\rC\rS4\rO\rt0010\r").await;
    pty.write(b"\x07");
    assert_eq!(watched.next().await, LinkEvent::Down);
    watched.fails_with("refuses frames").await;
    assert_eq!(watched.next().await, LinkEvent::Up);
}

#[tokio::test]
#[ignore = "changes network interfaces: run it as root, in a machine whose kernel has vcan"]
async fn can_interface_is_followed_through_each_fault_and_no_frame_goes_out_late() {
    let run =
        |line: &str| assert!(std::process::Command::new("sh").args(["-c", line]).status().unwrap().success());
    let frame = |id| CanFrame::extended(id, [0xA5; 8]);
    let mut watched = Watched::start("can://vcanlink");
    watched.fails_with("ip link set vcanlink up type can bitrate 125000").await;
    run("ip link add vcanlink type vcan");
    watched.fails_with("is down").await;
    for (fault, cause, cure) in [
        ("", "", "ip link set vcanlink up"),
        ("ip link set vcanlink down", "is down", "ip link set vcanlink up"),
        (
            "tc qdisc add dev vcanlink root pfifo limit 0",
            "queue stays full",
            "tc qdisc del dev vcanlink root",
        ),
        ("ip link del vcanlink", "ip link set", "ip link add vcanlink up type vcan"),
    ] {
        if !fault.is_empty() {
            run(fault);
            if fault.starts_with("tc") {
                watched.link.send_frame(frame(1));
            }
            assert_eq!(watched.next().await, LinkEvent::Down, "{fault}");
            watched.fails_with(cause).await;
        }
        watched.link.send_frame(frame(2));
        run(cure);
        let mut peer = Watched::start("can://vcanlink");
        peer.comes_up().await;
        watched.comes_up().await;
        watched.link.send_frame(frame(3));
        assert_eq!(peer.next().await, LinkEvent::Frame(frame(3)));
        peer.link.send_frame(frame(4));
        peer.link.close().await;
        assert_eq!(watched.next().await, LinkEvent::Frame(frame(4)), "it must not hear itself");
    }
    run("ip link del vcanlink");
}
