//! A scripted broker withholds and refuses acknowledgements at will, which a real one cannot be told to.

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::v5::Packet;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::Receiver;

use super::*;

const PATIENCE: Duration = Duration::from_secs(30);

struct Scene {
    broker: Broker,
    events: Receiver<BrokerEvent>,
    listener: TcpListener,
    topics: Arc<StateTopics>,
    dir: tempfile::TempDir,
}

struct Peer {
    socket: TcpStream,
    input: BytesMut,
}

impl Scene {
    async fn new() -> Scene {
        Scene::in_dir(tempfile::tempdir().expect("directory")).await
    }

    async fn in_dir(dir: tempfile::TempDir) -> Scene {
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("port");
        let mut config = MqttConfig::default();
        config.urls[0].port = listener.local_addr().expect("address").port();
        let spool_dir = Some(dir.path().join("spool"));
        let session = Session { name: "a".into(), status_topic: "status".into(), filters: vec![], spool_dir };
        let (post, events) = crate::inbox::single();
        let topics = Arc::new(StateTopics { state: "state".into(), history: "history".into() });
        Scene { broker: Broker::start(config, session, post), events, listener, topics, dir }
    }

    /// Lets the agent in, with room for 20 messages in flight.
    async fn accept(&mut self) -> Peer {
        loop {
            let (socket, _) = self.listener.accept().await.expect("connection");
            socket.set_nodelay(true).expect("option");
            let mut peer = Peer { socket, input: BytesMut::new() };
            // The lookout for a twin has no will, and is turned away.
            if let Packet::Connect(connect, Some(_), _) = peer.read().await {
                assert!(connect.clean_start);
                peer.write(b"\x20\x06\x00\x00\x03\x21\x00\x14").await;
                assert!(matches!(peer.read().await, Packet::Subscribe(_)));
                peer.write(b"\x90\x04\x00\x01\x00\x00").await;
                assert!(matches!(self.events.recv().await, Some(BrokerEvent::Connected { .. })));
                return peer;
            }
            peer.write(b"\x20\x03\x00\x89\x00").await;
        }
    }

    async fn hang_up(&mut self, peer: Peer) {
        drop(peer);
        assert!(matches!(self.events.recv().await, Some(BrokerEvent::Disconnected { .. })));
    }

    fn state(&self, text: &str) {
        self.broker.state(&self.topics, text.into());
    }

    async fn spool_holds(&self, documents: u64) {
        let reached = async {
            while self.broker.spool().documents != documents {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(PATIENCE, reached).await.expect("that many documents in the spool");
    }
}

impl Peer {
    async fn read(&mut self) -> Packet {
        loop {
            match Packet::read(&mut self.input, None) {
                Ok(Packet::PingReq(_)) => self.write(b"\xd0\x00").await,
                Ok(packet) => return packet,
                Err(_) => {
                    let read = tokio::time::timeout(PATIENCE, self.socket.read_buf(&mut self.input)).await;
                    assert_ne!(read.expect("a packet in time").expect("a packet"), 0);
                }
            }
        }
    }

    async fn write(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).await.expect("write");
    }

    /// The next message must be `topic payload`. It is answered with the reason code, if one is given.
    async fn expect(&mut self, message: &str, answer: Option<u8>) {
        let Packet::Publish(publish) = self.read().await else { panic!("expected {message}") };
        assert_eq!(String::from_utf8_lossy(&[publish.topic, publish.payload].join(&b' ')), message);
        if let Some(reason) = answer {
            let [high, low] = publish.pkid.to_be_bytes();
            self.write(&[0x40, 3, high, low, reason]).await;
        }
    }

    async fn take(&mut self, messages: &[&str]) {
        for message in messages {
            self.expect(message, Some(0)).await;
        }
    }
}

#[tokio::test]
async fn state_from_before_the_first_connection_is_live_and_not_spooled() {
    let mut scene = Scene::new().await;
    scene.state("1");
    let mut peer = scene.accept().await;
    peer.take(&["state 1"]).await;
    assert!(scene.broker.flushed().await);
    let goodbye = async {
        peer.take(&["status offline"]).await;
        assert_eq!(peer.socket.read_u8().await.unwrap(), 0xE0);
    };
    tokio::join!(scene.broker.close(), goodbye);
    assert!(!scene.dir.path().join("spool").exists());
}

#[tokio::test]
async fn unacknowledged_state_follows_the_live_one_as_history() {
    let mut scene = Scene::new().await;
    let mut peer = scene.accept().await;
    scene.state("1");
    scene.state("2");
    scene.broker.retain("availability".into(), "old".into());
    scene.broker.result("result".into(), "kept".into());
    let flushed = scene.broker.flushed();
    peer.take(&["state 1"]).await;
    for message in ["state 2", "availability old", "result kept"] {
        peer.expect(message, None).await;
    }
    scene.hang_up(peer).await;
    assert!(!flushed.await);
    scene.state("3");

    let mut peer = scene.accept().await;
    scene.state("4");
    scene.broker.announce();
    peer.take(&["result kept", "state 4", "status online", "history 2", "history 3"]).await;
    scene.spool_holds(0).await;
}

#[tokio::test]
async fn history_outlasts_a_restart_and_stays_until_acknowledged() {
    let mut scene = Scene::new().await;
    ["1", "2", "3"].into_iter().for_each(|text| scene.state(text));
    scene.broker.close().await;

    scene = Scene::in_dir(scene.dir).await;
    let mut peer = scene.accept().await;
    scene.broker.announce();
    peer.take(&["status online", "history 1"]).await;
    peer.expect("history 2", Some(0x87)).await;
    peer.expect("history 3", None).await;
    scene.spool_holds(2).await;
    scene.hang_up(peer).await;

    let mut peer = scene.accept().await;
    scene.broker.announce();
    peer.take(&["status online", "history 2", "history 3"]).await;
    scene.spool_holds(0).await;
}

#[tokio::test]
async fn discovery_of_500_large_devices_gets_through_in_order() {
    let mut scene = Scene::new().await;
    let mut peer = scene.accept().await;
    let payload = "x".repeat(30_000);
    (0..500).for_each(|n| scene.broker.retain(n.to_string(), payload.clone().into()));
    let flushed = scene.broker.flushed();
    for n in 0..500 {
        peer.take(&[&format!("{n} {payload}")]).await;
    }
    assert!(flushed.await);
}

#[tokio::test]
async fn broker_that_falls_too_far_behind_is_left() {
    let mut scene = Scene::new().await;
    let _peer = scene.accept().await;
    scene.state("1");
    (0..33).for_each(|_| scene.broker.retain("large".into(), vec![0; 1 << 20]));
    let Some(BrokerEvent::Disconnected { reason }) = scene.events.recv().await else { panic!() };
    assert!(reason.contains("more slowly"), "{reason}");
    assert_eq!(scene.broker.spool().documents, 1);
}

#[tokio::test]
async fn only_the_last_thousand_results_wait_out_an_outage() {
    let mut scene = Scene::new().await;
    let peer = scene.accept().await;
    scene.hang_up(peer).await;
    (0..1500).for_each(|n| scene.broker.result("result".into(), n.to_string().into()));
    scene.accept().await.take(&["result 500", "result 501"]).await;
}

#[tokio::test]
async fn late_will_of_an_earlier_connection_is_corrected() {
    let mut scene = Scene::new().await;
    let mut peer = scene.accept().await;
    scene.broker.announce();
    peer.take(&["status online"]).await;
    peer.write(b"\x31\x10\x00\x06status\x00offline").await;
    peer.take(&["status online"]).await;
}

#[tokio::test]
async fn session_taken_over_is_reported_as_a_second_agent() {
    let mut scene = Scene::new().await;
    let mut peer = scene.accept().await;
    peer.write(b"\xe0\x01\x8e").await;
    let Some(BrokerEvent::Disconnected { reason }) = scene.events.recv().await else { panic!() };
    assert!(reason.starts_with("another agent named \"a\""), "{reason}");
}
