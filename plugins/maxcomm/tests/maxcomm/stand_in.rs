//! A device at address 1 that shares no code with the plugin, and answers from a list of fields.

use std::cell::RefCell;
use std::rc::Rc;

use busloom_plugin_api::testing::{Bench, Handle};
pub use busloom_testkit::seconds;

/// A single-phase 2000S at noon.
pub const INVERTER: &str = "TYP=4E2A;PAC=AA;KHR=12D8;PIN=11F8;KT0=842;KYR=687;KMT=1;KDY=37;UDC=890;IDC=32;IL1=24;\
                            UL1=920;TKK=1A;SYS=4E24,0;TNF=1386;DYR=C;DMT=1;DDY=1F;THR=C;TMI=26";

pub fn packet(source: u8, body: &str, end: char) -> Vec<u8> {
    let summed = format!("{source:02X};FB;{:02X}|{body}|", body.len() + 16);
    format!("{{{summed}{:04X}{end}", summed.bytes().map(u32::from).sum::<u32>()).into_bytes()
}

/// What stands between the bars of a packet.
pub fn body(packet: &[u8]) -> &str {
    str::from_utf8(packet).expect("ASCII").split('|').nth(1).expect("a packet")
}

/// The requests that the drivers sent to this port.
pub fn requests<'a>(bench: &'a Bench, port: &str) -> Vec<&'a str> {
    bench.sent().into_iter().filter_map(|sent| body(sent).strip_prefix(port)?.strip_prefix(':')).collect()
}

#[derive(Default)]
pub struct State {
    fields: Vec<String>,
    pub silent: bool,
    /// Its answer to a write, which it then does not store. Empty for none at all.
    pub verdict: Option<&'static str>,
}

#[derive(Clone, Default)]
pub struct StandIn(pub Rc<RefCell<State>>);

impl StandIn {
    pub fn new(fields: &str) -> StandIn {
        let device = StandIn::default();
        device.set(fields);
        device
    }

    pub fn set(&self, fields: &str) {
        for field in fields.split(';') {
            self.remove(key(field));
            self.0.borrow_mut().fields.push(field.into());
        }
    }

    pub fn remove(&self, gone: &str) {
        self.0.borrow_mut().fields.retain(|field| key(field) != gone);
    }

    pub fn silence(&self, silent: bool) {
        self.0.borrow_mut().silent = silent;
    }

    pub fn answer(&self, request: &[u8]) -> Vec<u8> {
        if self.0.borrow().silent || !request.starts_with(b"{FB;01;") {
            return Vec::new();
        }
        let verdict = self.0.borrow().verdict;
        match (body(request).split_at(3), verdict) {
            (("C8:", _), Some("")) => Vec::new(),
            (("C8:", _), Some(verdict)) => packet(1, verdict, '}'),
            (("C8:", order), None) => {
                self.set(if order == "CLR" { "KDY=0;KMT=0;KYR=0;KT0=0" } else { order });
                packet(1, "C8:Ok", '}')
            }
            ((_, keys), _) => {
                let fields = &self.0.borrow().fields;
                let known =
                    keys.split(';').filter_map(|asked| fields.iter().find(|it| key(it) == asked).cloned());
                packet(1, &format!("64:{}", known.collect::<Vec<_>>().join(";")), '}')
            }
        }
    }

    pub fn join(&self, bench: &mut Bench) {
        let device = self.clone();
        bench.respond(move |request| device.answer(request));
    }

    /// A driver that has just finished its first poll of this device.
    pub fn driven(&self, options: &str) -> (Bench, Handle) {
        let mut bench = Bench::new(busloom_maxcomm::descriptor());
        self.join(&mut bench);
        let driver = bench.drive(options);
        bench.run(seconds(1));
        (bench, driver)
    }
}

fn key(field: &str) -> &str {
    field.split_once('=').map_or(field, |(key, _)| key)
}
