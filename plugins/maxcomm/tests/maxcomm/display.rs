//! The link's totals on a MaxDisplay.

use std::time::Duration;

use busloom_plugin_api::Time;
use busloom_plugin_api::testing::{Bench, Packet};

use crate::stand_in::{INVERTER, StandIn, body, packet, seconds};

fn shown(bench: &Bench) -> Vec<(Time, &str)> {
    let packets = bench.traffic().iter().filter_map(|sent| match &sent.packet {
        Packet::Bytes(bytes) if bytes.starts_with(b"{FA;FC;") => Some((sent.at, body(bytes))),
        _ => None,
    });
    packets.collect()
}

#[test]
fn nothing_is_sent_to_a_display_unless_asked_for() {
    let (mut bench, _) = StandIn::new(INVERTER).driven("{}");
    bench.run(seconds(60));
    assert_eq!(shown(&bench), []);
}

#[test]
fn it_shows_the_totals_by_day_keeps_the_yield_by_night_and_starts_each_day_anew() {
    let devices =
        ["PAC=1A00;KDY=100;KT0=13000;KYR=13F00", "PAC=BC;KDY=2A;KT0=FB6;KYR=B6", "RAD=1C2"].map(StandIn::new);
    let mut bench = Bench::new(busloom_maxcomm::descriptor());
    let bus = devices.clone();
    bench.respond(move |request| {
        let [b'{', b'F', b'B', b';', b'0', digit, rest @ ..] = request else { return Vec::new() };
        let answer = bus[usize::from(digit - b'1')].answer(&[b"{FB;01", rest].concat());
        if answer.is_empty() { answer } else { packet(digit - b'0', body(&answer), '}') }
    });
    for address in 1..=3 {
        bench.drive(&format!(r#"{{"address": {address}, "max_display": {}}}"#, address < 3));
    }
    bench.run(seconds(60));
    let documents_example = "64:PAC=1ABC;KDY=12A;KT0=13FB6;KYR=13FB6;RAD=1C2";
    assert!(shown(&bench).len() >= 8 && shown(&bench).iter().all(|(_, data)| *data == documents_example));

    devices.iter().for_each(|device| device.silence(true));
    bench.run(seconds(120));
    assert_eq!(shown(&bench).pop().unwrap().1, "64:PAC=0;KDY=12A;KT0=13FB6;KYR=13FB6");

    bench.run(seconds(20 * 3600));
    devices[1].set("KDY=1");
    devices[1].silence(false);
    bench.run(seconds(60));
    assert_eq!(shown(&bench).pop().unwrap().1, "64:PAC=BC;KDY=1;KT0=13FB6;KYR=13FB6");
    assert!(shown(&bench).windows(2).all(|pair| pair[1].0 - pair[0].0 >= Duration::from_secs(5)));
}

#[test]
fn a_start_in_the_dark_leaves_the_display_as_it_is() {
    let device = StandIn::new(INVERTER);
    device.silence(true);
    let (mut bench, _) = device.driven(r#"{"max_display": true}"#);
    bench.run(seconds(300));
    assert_eq!(shown(&bench), []);
}
