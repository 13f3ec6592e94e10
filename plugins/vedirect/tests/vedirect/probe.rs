//! What `busloom scan` finds.

use std::time::Duration;

use busloom_plugin_api::testing::Bench;

/// What the probe finds and sends, once it has ended in its time.
fn scan(stage: &str, prepare: impl FnOnce(&mut Bench)) -> (Vec<String>, Vec<u8>) {
    let mut bench = Bench::new(busloom_vedirect::descriptor()).paced();
    let probe = bench.probe(stage);
    prepare(&mut bench);
    assert!(bench.run_until(Duration::from_millis(2500), |bench| bench.record(probe).done));
    (
        bench.record(probe).found.iter().map(|(description, _)| description.clone()).collect(),
        bench.sent().concat(),
    )
}

#[test]
fn listening_finds_a_device_without_a_byte_sent() {
    let found = scan("listen", |bench| _ = bench.simulate(r#"{"serial":"HQ7"}"#));
    assert_eq!(found, (vec!["Victron SmartSolar MPPT 100/20, serial number HQ7".into()], vec![]));
}

#[test]
fn asking_finds_a_device_that_sends_no_text() {
    let found = scan("ask", |bench| bench.respond(|_| b":181A330\n".into()));
    assert_eq!(found, (vec!["Victron BMV-712 Smart".into()], b":451\n".into()));
}

#[test]
fn noise_an_echo_and_other_protocols_are_no_device() {
    let mut random = fastrand::Rng::with_seed(5);
    for stage in ["listen", "ask", "search"] {
        let (found, _) = scan(stage, |bench| {
            bench.respond(<[u8]>::to_vec);
            bench.feed(b"{01;FB;18|64:ADR=1|04A9}\x07\xFFV\x24\xDB\x11\x00\x42\x52");
            bench.feed(&(0..4000).map(|_| random.u8(..)).collect::<Vec<_>>());
        });
        assert!(found.is_empty(), "{found:?}");
    }
}
