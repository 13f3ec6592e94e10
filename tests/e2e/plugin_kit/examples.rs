//! Both example drivers against a meter that answers as the PZEM-004T manual shows.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use busloom_tests::{Agent, Mosquitto, Observer, Pty, Workshop, Yard, build_dir, json};

/// The manual's example, except for the energy, which it has as 0: here 0x0001_86A1 Wh, low word first.
const INPUTS: [u16; 10] = [0x0898, 0x03E8, 0, 0x0898, 0, 0x86A1, 0x0001, 0x01F4, 0x0064, 0];

fn with_crc(mut frame: Vec<u8>) -> Vec<u8> {
    let mut crc = 0xFFFF_u16;
    for bit in frame.iter().flat_map(|byte| (0..8).map(move |place| u16::from(byte >> place & 1))) {
        crc = (crc >> 1) ^ (((crc ^ bit) & 1) * 0xA001);
    }
    frame.extend(crc.to_le_bytes());
    frame
}

struct Meter {
    port: Pty,
    limit: u16,
    /// It acknowledges writes and forgets them.
    stubborn: bool,
    writes: Vec<Vec<u8>>,
}

impl Meter {
    /// Answers at address 1, behind an adapter that echoes, and a byte at a time.
    fn answer(&mut self) {
        for request in
            self.port.read().chunks(8).filter(|request| with_crc(request.to_vec()).ends_with(&[0, 0]))
        {
            let registers = |function, words: &[u16]| {
                let bytes = words.iter().flat_map(|word| word.to_be_bytes());
                with_crc([1, function, 2 * words.len() as u8].into_iter().chain(bytes).collect())
            };
            let answer = match *request {
                [1, 4, 0, 0, 0, 10, _, _] => registers(4, &INPUTS),
                [1, 3, 0, 1, 0, 1, _, _] => registers(3, &[self.limit]),
                [1, 6, 0, 1, high, low, _, _] => {
                    self.writes.push(request[..6].to_vec());
                    self.limit = if self.stubborn { self.limit } else { u16::from_be_bytes([high, low]) };
                    request.to_vec()
                }
                _ => Vec::new(),
            };
            request.iter().chain(&answer).for_each(|byte| self.port.write(&[*byte]));
        }
    }
}

fn exercise(workshop: &Workshop, driver: &str, library: PathBuf) {
    super::assert_passes(&library);
    let (broker, port) = (Mosquitto::start(), Pty::open());
    let absent = Yard::device("absent", driver, &port) + "address = 2\n";
    let config = workshop.config() + &Yard::device("meter", driver, &port) + &absent;
    let meter = Arc::new(Mutex::new(Meter { port, limit: 23_000, stubborn: false, writes: Vec::new() }));
    let served = Arc::downgrade(&meter);
    std::thread::spawn(move || {
        while let Some(meter) = served.upgrade() {
            meter.lock().expect("nobody panics with it").answer();
            std::thread::sleep(Duration::from_millis(5));
        }
    });
    let (mqtt, mut agent) = (Observer::new(&broker), Agent::start(&broker, &config));

    let state = mqtt.state("meter", |state| state["ac_input_energy"].is_number());
    for (key, value) in [
        ("ac_input_voltage", 220.0),
        ("ac_input_current", 1.0),
        ("ac_input_power", 220.0),
        ("ac_input_energy", 100.001),
        ("ac_input_frequency", 50.0),
        ("ac_input_power_factor", 1.0),
        ("power_alarm_limit", 23_000.0),
    ] {
        assert_eq!(state[key].as_f64(), Some(value), "{key} in {state}");
    }
    assert_eq!(state["power_alarm"], json!(false));

    assert_eq!(mqtt.set("meter", "power_alarm_limit", 2300)["status"], "confirmed");
    mqtt.state("meter", |state| state["power_alarm_limit"] == 2300);
    let meter = || meter.lock().expect("nobody panics with it");
    assert_eq!(meter().writes, [[0x01, 0x06, 0x00, 0x01, 0x08, 0xFC]]);
    meter().stubborn = true;
    assert_eq!(mqtt.set("meter", "power_alarm_limit", 1000)["status"], "failed");

    agent.wait_for_log("absent: no ");
    assert!(mqtt.messages("+/+/absent/availability").iter().all(|said| said.payload == "offline"));
    agent.stop();
}

/// The check value of CRC-16/MODBUS is 0x4B37.
#[test]
fn test_meter_has_the_modbus_crc() {
    assert_eq!(with_crc(b"123456789".to_vec())[9..], [0x37, 0x4B]);
}

#[test]
fn rust_example_reads_and_writes_through_mqtt() {
    exercise(&Workshop::open(), "pzem", build_dir().join("libbusloom_pzem.so"));
}

#[test]
fn c_example_reads_and_writes_through_mqtt() {
    let (workshop, flags) = (Workshop::open(), ["-std=c99", "-pedantic", "-O2", "-Iplugin-api/include"]);
    exercise(&workshop, "pzem_c", workshop.compile("plugins/examples/c/pzem_c.c", "pzem_c", &flags));
}
