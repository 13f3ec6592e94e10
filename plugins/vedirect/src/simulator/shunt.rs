//! A SmartShunt on a 24 V battery that is charged and drained in turn.

use super::store::{Store, fixed, writable};
use super::{Fields, Model, Options, whole};

const CAPACITY: u16 = 0x1000;
const SYNCHRONIZE: u16 = 0x102C;

pub struct Shunt {
    seconds: f64,
    consumed_ah: f64,
    last_full: f64,
    discharged_kwh: f64,
    charged_kwh: f64,
}

impl Default for Shunt {
    fn default() -> Self {
        Shunt {
            seconds: 0.0,
            consumed_ah: 43.0,
            last_full: -61_200.0,
            discharged_kwh: 612.4,
            charged_kwh: 655.1,
        }
    }
}

impl Model for Shunt {
    fn product(&self) -> u16 {
        0xA389
    }

    fn registers(&self) -> Store {
        Store(vec![
            writable(CAPACITY, 2, 200, 1..=9999),
            writable(0x1001, 2, 280, 0..=950),
            writable(0x1002, 2, 40, 5..=100),
            writable(0x1003, 2, 3, 1..=50),
            writable(0x1004, 2, 99, 50..=99),
            writable(0x1005, 2, 105, 100..=150),
            writable(0x1008, 2, 100, 0..=990),
            writable(SYNCHRONIZE, 0, 0, 0..=0),
            writable(0x1029, 0, 0, 0..=0),
            fixed(0xEEB6, 1, 1),
            fixed(0xEEF8, 1, 2),
        ])
    }

    fn written(&mut self, id: u16) {
        if id == SYNCHRONIZE {
            (self.consumed_ah, self.last_full) = (0.0, self.seconds);
        }
    }

    fn update(&mut self, store: &mut Store, options: &Options, seconds: f64) -> Vec<Fields> {
        self.seconds += seconds;
        let capacity = store.get(CAPACITY) as f64;
        let current = -11.0 * (self.seconds / 95.0).cos() + 0.9 * (self.seconds / 2.7).sin();
        self.consumed_ah = (self.consumed_ah - current * seconds / 3600.0).clamp(0.0, capacity);
        let left = 1.0 - self.consumed_ah / capacity;
        let voltage = 25.6 + 1.1 * left + 0.012 * current;
        let energy = if current < 0.0 { &mut self.discharged_kwh } else { &mut self.charged_kwh };
        *energy += (voltage * current).abs() * seconds / 3.6e6;
        let minutes = if current < 0.0 { (capacity * left / -current * 60.0).min(14_400.0) } else { -1.0 };
        let live = vec![
            ("PID", format!("0x{:X}", self.product())),
            ("V", whole(voltage * 1000.0)),
            ("T", whole(19.0 + 2.0 * (self.seconds / 600.0).sin())),
            ("I", whole(current * 1000.0)),
            ("P", whole(voltage * current)),
            ("CE", whole(self.consumed_ah * -1000.0)),
            ("SOC", whole(left * 1000.0)),
            ("TTG", whole(minutes)),
            ("Alarm", "OFF".into()),
            ("AR", "0".into()),
            ("BMV", "SmartShunt 500A/50mV".into()),
            ("FW", format!("{:04}", options.firmware())),
            ("MON", "0".into()),
        ];
        let history = [
            ("H1", -161_300.0),
            ("H2", -58_200.0),
            ("H3", -97_500.0),
            ("H4", 74.0),
            ("H5", 0.0),
            ("H6", -23_550_000.0),
            ("H7", 24_310.0),
            ("H8", 28_640.0),
            ("H9", self.seconds - self.last_full),
            ("H10", 188.0),
            ("H11", 0.0),
            ("H12", 0.0),
            ("H15", 0.0),
            ("H16", 0.0),
            ("H17", self.discharged_kwh * 100.0),
            ("H18", self.charged_kwh * 100.0),
        ];
        vec![live, history.map(|(label, number)| (label, whole(number))).into()]
    }
}
