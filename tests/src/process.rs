//! Child processes, and where the built program is.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread::JoinHandle;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::eventually;

/// The folder with the program and its plugins, of the same profile as the running test. `make test`
/// brings them up to date; here they are only built if they are missing.
pub fn build_dir() -> &'static Path {
    static DIR: LazyLock<PathBuf> = LazyLock::new(|| {
        let test = std::env::current_exe().expect("the test knows its path");
        let dir = test.parent().expect("it lies in a folder");
        let dir = if dir.ends_with("deps") { dir.parent().expect("deps has a parent") } else { dir };
        if !dir.join("busloom").exists() || !dir.join("libbusloom_vedirect.so").exists() {
            let mut cargo = Command::new(env!("CARGO"));
            cargo.args(["build", "--workspace"]).args(dir.ends_with("release").then_some("--release"));
            assert!(cargo.status().is_ok_and(|status| status.success()), "the workspace does not build");
        }
        dir.to_owned()
    });
    &DIR
}

/// The built program, without the settings that the environment might give it.
pub fn busloom() -> Command {
    let mut command = Command::new(build_dir().join("busloom"));
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("BUSLOOM_")) {
        command.env_remove(name);
    }
    command
}

type Lines = Arc<Mutex<Vec<String>>>;

/// A child process whose output is collected. It is killed when dropped.
pub struct Process {
    name: String,
    child: Child,
    stdout: Lines,
    stderr: Lines,
    readers: Vec<JoinHandle<()>>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Process {
        let name = format!("{command:?}");
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child =
            spawned.unwrap_or_else(|error| panic!("cannot start {name}: {error}. Run `make test`."));
        let (stdout, stderr) = (Lines::default(), Lines::default());
        let readers = vec![
            collect(child.stdout.take().expect("it is piped"), stdout.clone()),
            collect(child.stderr.take().expect("it is piped"), stderr.clone()),
        ];
        Process { name, child, stdout, stderr, readers }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).expect("the process exists");
    }

    pub fn write_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().expect("its input is open"), "{line}").expect("it reads");
    }

    pub fn close_input(&mut self) {
        self.child.stdin = None;
    }

    pub fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    /// Waits for its end, after which its output is complete.
    pub fn wait(&mut self) -> ExitStatus {
        let status =
            eventually(&format!("the end of {}", self.name), || self.child.try_wait().ok().flatten());
        eventually("the end of its output", || {
            self.readers.iter().all(JoinHandle::is_finished).then_some(())
        });
        status
    }

    /// The lines of standard output so far, from this index on.
    pub fn lines(&self, from: usize) -> Vec<String> {
        self.stdout.lock().expect("readers do not panic").iter().skip(from).cloned().collect()
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        self.stderr.lock().expect("readers do not panic").join("\n")
    }

    /// Waits for a line on standard error that contains `text`.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        eventually(&format!("{text:?} in the log"), || {
            self.log().lines().find(|line| line.contains(text)).map(String::from)
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            eprintln!(
                "--- {}\n{}",
                self.name,
                &log[log.ceil_char_boundary(log.len().saturating_sub(6000))..]
            );
        }
    }
}

fn collect(pipe: impl Read + Send + 'static, lines: Lines) -> JoinHandle<()> {
    std::thread::spawn(move || {
        for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
            lines.lock().expect("readers do not panic").push(String::from_utf8_lossy(&line).into_owned());
        }
    })
}
