//! A real broker.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::{Process, Signal, eventually, free_port};

pub struct Mosquitto {
    pub port: u16,
    process: Option<Process>,
    dir: TempDir,
}

impl Mosquitto {
    /// Open to everybody on loopback.
    pub fn start() -> Mosquitto {
        Mosquitto::start_with("allow_anonymous true")
    }

    /// `settings` follow the line of the listener on `port`.
    pub fn start_with(settings: &str) -> Mosquitto {
        let (port, dir) = (free_port(), TempDir::new().expect("a temporary folder"));
        // As root it would otherwise become a user who cannot read the test's files.
        let user = if nix::unistd::geteuid().is_root() { "user root\n" } else { "" };
        let config = format!(
            "{user}set_tcp_nodelay true\nmax_queued_messages 100000\nlistener {port} 127.0.0.1\n{settings}\n"
        );
        std::fs::write(dir.path().join("mosquitto.conf"), config).expect("the folder is writable");
        let mut broker = Mosquitto { port, process: None, dir };
        broker.restart();
        broker
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the broker runs")
    }

    pub fn signal(&self, signal: Signal) {
        self.process().signal(signal);
    }

    /// Ends it at once, and with it all retained messages.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Kills it if it runs, and starts it on the same port.
    pub fn restart(&mut self) {
        self.kill();
        // Debian installs it outside an ordinary user's PATH.
        let program =
            Some("/usr/sbin/mosquitto").filter(|path| Path::new(path).exists()).unwrap_or("mosquitto");
        let config = self.dir.path().join("mosquitto.conf");
        self.process = Some(Process::spawn(Command::new(program).arg("-c").arg(config)));
        eventually("the broker to listen", || TcpStream::connect(("127.0.0.1", self.port)).ok());
    }
}
