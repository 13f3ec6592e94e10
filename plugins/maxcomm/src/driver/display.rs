//! The totals of a link, for a MaxDisplay.

use std::time::Duration;

use busloom_plugin_api::{Context, Peers, Time};

use crate::calendar::{Date, Moment};
use crate::frame::{DATA_PORT, DISPLAY, MASTER, Message};
use crate::readings::Readings;

/// A display takes at most one packet in 5 s, and the link's delay may vary.
const PERIOD: Duration = Duration::from_secs(6);

/// What one device adds to the display, in digits as on the wire.
#[derive(Clone, Copy, Default)]
struct Share {
    /// It has given its values, or has been found absent.
    settled: bool,
    power: Option<u32>,
    irradiance: Option<u32>,
    today: Option<u32>,
    year: Option<u32>,
    total: Option<u32>,
    /// When the counters were read.
    date: Date,
    /// The earliest time for the next packet, as far as this device's own packets go.
    due: Time,
}

pub struct Display {
    shares: Peers<Share>,
    /// This device is the one that sends.
    sends: bool,
}

impl Display {
    pub fn new(sends: bool) -> Display {
        Display { shares: Peers::default(), sends }
    }

    pub fn join(&mut self, cx: &Context) {
        self.shares.join(cx);
    }

    /// Takes over what the device has said. It is `settled` once the keys for the display have all been asked.
    pub fn note(&self, cx: &Context, readings: &Readings, settled: bool) {
        let old = self.shares.get();
        let date = Moment::local(cx.wall_clock()).date;
        let counter = |wire| readings.number(wire).filter(|_| !readings.is_blank());
        self.shares.set(Share {
            settled: old.settled || settled,
            power: readings.number("PAC"),
            irradiance: readings.number("RAD"),
            today: counter("KDY").or(old.today.filter(|_| old.date == date)),
            year: counter("KYR").or(old.year.filter(|_| old.date.year == date.year)),
            total: counter("KT0").or(old.total),
            date,
            due: old.due,
        });
    }

    /// A dark inverter gives no power, but what it has yielded still counts.
    pub fn note_absence(&self) {
        self.shares.set(Share { settled: true, power: None, irradiance: None, ..self.shares.get() });
    }

    pub fn due(&self) -> Time {
        let latest = || self.shares.all().iter().map(|share| share.due).max();
        self.sends.then(latest).flatten().unwrap_or(Time::NEVER)
    }

    /// Sends the totals, once there are any. The display does not answer.
    pub fn send(&self, cx: &Context) {
        self.shares.set(Share { due: cx.now() + PERIOD, ..self.shares.get() });
        let shares = self.shares.all();
        if shares.iter().any(|share| !share.settled) || shares.iter().all(|share| share.total.is_none()) {
            return;
        }
        let date = Moment::local(cx.wall_clock()).date;
        let sum = |part: &dyn Fn(&Share) -> Option<u32>| {
            shares.iter().filter_map(part).fold(0, u32::saturating_add)
        };
        let mut data = format!(
            "PAC={:X};KDY={:X};KT0={:X};KYR={:X}",
            sum(&|share| share.power),
            sum(&|share| share.today.filter(|_| share.date == date)),
            sum(&|share| share.total),
            sum(&|share| share.year.filter(|_| share.date.year == date.year)),
        );
        if let Some(irradiance) = shares.iter().find_map(|share| share.irradiance) {
            data += &format!(";RAD={irradiance:X}");
        }
        cx.send(&Message { source: MASTER, destination: DISPLAY, port: DATA_PORT, data }.encode());
    }
}
