//! An installed agent with a broker of its own.

use std::fs;
use std::path::Path;
use std::process::Command;

use busloom_tests::{Agent, Mosquitto, build_dir, text_block};

pub const DRIVERS: [(&str, &str); 5] =
    [("vedirect", "charger"), ("vebus", "multiplus"), ("maxcomm", "six"), ("jnge", "six"), ("trio", "rack")];

pub struct Stage {
    pub agent: Agent,
    pub broker: Mosquitto,
}

impl Stage {
    /// Not started yet. It has its own copy of the program and the plugins, since pages that it shared
    /// with simulators or other agents would flatter its memory.
    pub fn prepare(devices: &str) -> Stage {
        let broker = Mosquitto::start();
        let agent = Agent::prepare(&broker.url(), devices);
        let libraries = DRIVERS.map(|(driver, _)| format!("libbusloom_{driver}.so"));
        // By another process: a file that one thread has open for writing cannot be run by the next.
        let mut copy = Command::new("cp");
        copy.current_dir(build_dir()).arg("busloom").args(libraries).arg(agent.dir());
        assert!(copy.status().is_ok_and(|status| status.success()), "the release build is missing");
        Stage { agent, broker }
    }

    pub fn start(devices: &str) -> Stage {
        let mut stage = Stage::prepare(devices);
        stage.restart();
        stage
    }

    pub fn restart(&mut self) {
        let mut command = Command::new(self.agent.dir().join("busloom"));
        self.agent.restart_as(command.arg("run").arg("--config").arg(self.agent.config_path()));
    }

    /// The agent and its workers, each of which must be confined and run a library.
    pub fn processes(&self) -> Vec<u32> {
        let workers = self.agent.workers();
        for (id, plugin) in &workers {
            let read = |file| fs::read_to_string(format!("/proc/{id}/{file}")).unwrap_or_default();
            assert!(read("status").contains("Seccomp:\t2"), "{plugin} is not confined");
            assert!(read("maps").contains(&format!("libbusloom_{plugin}.so")), "{plugin} runs no library");
        }
        workers.into_iter().map(|(id, _)| id).chain([self.agent.process().id()]).collect()
    }
}

pub fn charger(name: &str, link: &Path) -> String {
    format!("[devices.{name}]\ndriver = \"vedirect\"\nlink = {link:?}\n")
}

/// A solar charger's whole update. Its battery voltage tells its `number`.
pub fn block(number: u32) -> Vec<u8> {
    let fields = format!(
        "PID 0xA053,FW 159,SER# HQ2000BENCH,V {},I 4200,VPV 36210,PPV 58,CS 3,MPPT 2,OR 0x00000000,ERR 0,LOAD ON,\
         IL 300,H19 8272,H20 21,H21 143,H22 54,H23 194,HSDS 274",
        10_000 + number
    );
    text_block(&fields.replace(' ', "\t").replace(',', "\r\n"))
}

/// The number of the block that a state document came from.
pub fn block_number(state: &[u8]) -> Option<u32> {
    let volts = serde_json::from_slice::<serde_json::Value>(state).ok()?["battery_voltage"].as_f64()?;
    ((volts * 1000.0).round() as u32).checked_sub(10_000)
}
