//! `busloom run`.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::{Mosquitto, Process, Signal, busloom};

/// An agent named `test` with a folder of its own, which outlives restarts.
pub struct Agent {
    process: Option<Process>,
    url: String,
    dir: TempDir,
}

impl Agent {
    /// See [`configure`](Self::configure) for `settings`.
    pub fn start(broker: &Mosquitto, settings: &str) -> Agent {
        let mut agent = Agent::prepare(&broker.url(), settings);
        agent.restart();
        agent
    }

    /// An agent that is not started yet.
    pub fn prepare(url: &str, settings: &str) -> Agent {
        let agent =
            Agent { process: None, url: url.into(), dir: TempDir::new().expect("a temporary folder") };
        agent.configure(settings);
        agent
    }

    /// Writes the configuration: `settings`, which may begin with keys of the top level, after the name,
    /// the state directory and, unless it has an `[mqtt]` table, the broker.
    pub fn configure(&self, settings: &str) {
        let name = if settings.starts_with("name =") { "" } else { "name = \"test\"\n" };
        let mqtt =
            if settings.contains("[mqtt]") { String::new() } else { format!("mqtt.url = {:?}\n", self.url) };
        let config = format!("{name}state_dir = {:?}\n{mqtt}{settings}\n", self.state_dir());
        std::fs::write(self.config_path(), config).expect("the folder is writable");
    }

    /// Configures it anew and sends SIGHUP.
    pub fn reload(&self, settings: &str) {
        self.configure(settings);
        self.process().signal(Signal::SIGHUP);
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn config_path(&self) -> PathBuf {
        self.dir().join("busloom.toml")
    }

    pub fn state_dir(&self) -> PathBuf {
        self.dir().join("state")
    }

    /// `busloom SUBCOMMAND --config FILE`.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = busloom();
        command.arg(subcommand).arg("--config").arg(self.config_path());
        command
    }

    /// Kills it if it runs, and starts it.
    pub fn restart(&mut self) {
        self.restart_as(&mut self.command("run"));
    }

    /// The same with a command of the test's own, such as one with an environment.
    pub fn restart_as(&mut self, command: &mut Command) {
        self.kill();
        self.process = Some(Process::spawn(command));
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Sends SIGTERM and expects a clean end. The log stays readable.
    pub fn stop(&mut self) {
        let process = self.process.as_mut().expect("the agent runs");
        process.signal(Signal::SIGTERM);
        assert!(process.wait().success(), "the agent did not stop cleanly");
    }

    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the agent runs")
    }

    pub fn log(&self) -> String {
        self.process().log()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        self.process().wait_for_log(text)
    }

    /// The process ids of its workers, with their plugins' names.
    pub fn workers(&self) -> Vec<(u32, String)> {
        let parent = format!("PPid:\t{}\n", self.process().id());
        let ids = std::fs::read_dir("/proc").expect("/proc is mounted").flatten();
        let ids = ids.filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok());
        ids.filter_map(|id| {
            let read = |file| std::fs::read_to_string(format!("/proc/{id}/{file}")).ok();
            read("status").filter(|status| status.contains(&parent))?;
            Some((id, read("cmdline")?.split('\0').nth(2)?.to_owned()))
        })
        .collect()
    }

    /// Sends a signal to the worker of this plugin.
    pub fn signal_worker(&self, plugin: &str, signal: Signal) {
        let (id, _) =
            crate::eventually("the worker", || self.workers().into_iter().find(|(_, name)| name == plugin));
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(id as i32), signal).expect("the worker exists");
    }
}
