//! NATS, which speaks MQTT 3.1.1 only and can be clustered.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::{Process, eventually, free_port};

/// One server. Dropping it is `kill -9`.
pub struct Nats {
    /// For MQTT.
    pub port: u16,
    pub process: Process,
    _dir: TempDir,
}

impl Nats {
    /// `settings` are added to the top level of its configuration.
    pub fn start(settings: &str) -> Nats {
        let (port, dir) = (free_port(), TempDir::new().expect("a temporary folder"));
        let config = format!(
            "server_name: n{port}\nlisten: \"127.0.0.1:{}\"\njetstream {{ store_dir: {:?} }}\n\
             mqtt {{ listen: \"127.0.0.1:{port}\" }}\n{settings}\n",
            free_port(),
            dir.path(),
        );
        std::fs::write(dir.path().join("nats.conf"), config).expect("the folder is writable");
        // Debian installs it outside an ordinary user's PATH.
        let program =
            Some("/usr/sbin/nats-server").filter(|path| Path::new(path).exists()).unwrap_or("nats-server");
        let process = Process::spawn(Command::new(program).arg("-c").arg(dir.path().join("nats.conf")));
        eventually("NATS to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
        Nats { port, process, _dir: dir }
    }

    /// Three servers that have elected their leader.
    pub fn cluster() -> Vec<Nats> {
        let ports = [free_port(), free_port(), free_port()];
        let routes = ports.map(|port| format!("nats://127.0.0.1:{port}"));
        let node = |port| {
            Nats::start(&format!(
                "cluster {{ name: fleet, listen: \"127.0.0.1:{port}\", routes: {routes:?} }}"
            ))
        };
        let nodes = Vec::from(ports.map(node));
        eventually("a leader", || nodes.iter().find(|node| node.process.log().contains("metadata leader")));
        nodes
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }
}
