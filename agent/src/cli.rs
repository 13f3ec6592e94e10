//! The command line: one module for each command.

mod check;
mod completions;
mod demo;
mod doctor;
mod init;
mod interrupt;
mod man;
mod plugin_check;
mod plugins;
mod read;
mod record;
mod replay;
mod run;
mod scan;
mod set;
mod simulate;
mod status;
mod terminal;
mod visit;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};

const DEFAULT_CONFIG: &str = "/etc/busloom/busloom.toml";
/// The user and the group of the packaged service.
const SERVICE_USER: &str = "busloom";

const EXIT_CODES: &[(&str, &str)] = &[
    ("0", "Success; for set, the write was confirmed or sent."),
    ("1", "It could not be done, as when the broker cannot be reached."),
    ("2", "The command line or the configuration is wrong."),
    ("3", "set: refused. Nothing reached the hardware."),
    ("4", "set: failed. The device said no, or kept another value."),
    ("5", "set: unknown. It was sent, and no answer came."),
    ("6", "scan, init, read, status, doctor: it ran, and found something missing or wrong."),
];

const FIRST_STEPS: &str = "\
First steps:
  sudo busloom init    find the devices and write a configuration
  sudo busloom doctor  find out why something is missing";

fn closing_help() -> String {
    let codes: Vec<_> =
        EXIT_CODES.iter().map(|(code, meaning)| [code.to_string(), meaning.to_string()]).collect();
    let demo =
        if cfg!(feature = "demo-broker") { "without hardware" } else { "without hardware; needs --broker" };
    format!(
        "{FIRST_STEPS}\n  busloom demo         see it work, {demo}\n\nExit codes:\n{}",
        terminal::table("  ", &codes)
    )
}

/// Brings inverters, chargers and battery monitors into MQTT and Home Assistant.
#[derive(Parser)]
#[command(name = "busloom", version, after_help = FIRST_STEPS, after_long_help = closing_help())]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How much to log: error, warn, info or debug
    #[arg(long, global = true, env = "BUSLOOM_LOG", value_name = "LEVEL")]
    log: Option<tracing::Level>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the agent
    Run(ConfigFile),
    /// See it work, with simulated devices
    ///
    /// With --broker the devices appear in your Home Assistant, and are removed when the demo ends.
    /// Without it the demo starts a broker of its own, which the packages leave out.
    Demo(demo::Demo),
    /// Find the devices, ask for the broker, and write a configuration
    ///
    /// It scans as `busloom scan` does, tries the broker's login, and writes a commented file in which
    /// every device is read-only. With --broker it asks nothing and needs no terminal.
    Init(init::Init),
    /// List the serial ports and identify what is on them
    ///
    /// It listens first, then sends harmless reads and searches bus addresses. It skips ports that are in
    /// use, looks at a network link only when given one, and never transmits on CAN.
    Scan(scan::Scan),
    /// Check a configuration, without touching any hardware
    ///
    /// Every fault is listed with its file, its line and the nearest valid word.
    Check(check::Check),
    /// Print the devices' values once, without a broker
    ///
    /// It opens the links itself, so it refuses while the agent runs: use `busloom status DEVICE` then.
    /// It asks first where starting a driver may change a setpoint.
    Read(read::Read),
    /// Show the running agent's devices, or the values of one
    ///
    /// It asks the broker, so it works from any machine that can reach that.
    Status(status::Status),
    /// Change a setting or press a button, through the running agent
    ///
    /// It waits for the result, which the exit code tells: 0 confirmed or sent, 3 refused, 4 failed,
    /// 5 unknown. The device's `writable` must allow the setting.
    Set(set::Set),
    /// Check ports, permissions, clock and broker, and name the cure for each fault
    ///
    /// It changes nothing and opens no serial port, so it is safe while the agent runs.
    Doctor(doctor::Doctor),
    /// Serve a simulated device on a pty, a TCP port or a CAN interface
    Simulate(simulate::Simulate),
    /// Save a device's traffic with its timing
    Record(record::Record),
    /// Decode a recording through its driver, without the hardware
    Replay(replay::Replay),
    /// List the installed plugins and what confines them
    Plugins(plugins::Plugins),
    /// Tools for the authors of plugins
    #[command(subcommand)]
    Plugin(plugin_check::PluginCommand),
    /// Print a script that completes these commands in a shell
    Completions(completions::Completions),
    /// Print the manual page, in roff
    Man,
}

#[derive(Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(
        short,
        long,
        env = "BUSLOOM_CONFIG",
        value_name = "FILE",
        default_value = DEFAULT_CONFIG
    )]
    pub config: PathBuf,
}

/// Why a command did not succeed: what to print, and the exit code.
#[derive(Debug)]
pub struct Failure {
    pub code: u8,
    pub message: String,
}

impl Failure {
    const REFUSED: u8 = 3;
    const FAILED: u8 = 4;
    const UNKNOWN: u8 = 5;

    /// The command did its work, and found something missing or wrong.
    pub fn wanting(message: impl ToString) -> Failure {
        Failure { code: 6, message: message.to_string() }
    }

    /// The command line or the configuration is wrong, so trying again will not help.
    pub fn usage(message: impl ToString) -> Failure {
        Failure { code: 2, message: message.to_string() }
    }
}

impl From<String> for Failure {
    fn from(message: String) -> Failure {
        Failure { code: 1, message }
    }
}

/// Reads a flag's time as the configuration would.
fn duration(text: &str) -> Result<Duration, String> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
    crate::config::duration(text).filter(|time| *time <= YEAR).ok_or("give a time such as 30s or 15m".into())
}

/// Runs `work` on this thread; the program needs no other.
pub fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| format!("cannot start: {error}"))?;
    let result = runtime.block_on(work);
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

pub fn main() -> ExitCode {
    // Workers skip the parser and the logger, whose memory each of them would pay for.
    if let Some(code) = crate::worker::serve_if_asked() {
        return code;
    }
    let cli = Cli::parse();
    // The demo shows values where the log would be.
    let usual =
        if matches!(cli.command, Command::Demo(_)) { tracing::Level::WARN } else { tracing::Level::INFO };
    crate::log::start(cli.log.unwrap_or(usual));
    let result: Result<(), Failure> = match cli.command {
        Command::Run(file) => run::run(file),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Init(arguments) => init::run(arguments),
        Command::Scan(arguments) => scan::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Read(arguments) => read::run(arguments),
        Command::Status(arguments) => status::run(arguments),
        Command::Set(arguments) => set::run(arguments),
        Command::Doctor(arguments) => doctor::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Record(arguments) => record::run(arguments),
        Command::Replay(arguments) => replay::run(arguments),
        Command::Plugins(arguments) => plugins::run(arguments),
        Command::Plugin(command) => plugin_check::run(command),
        Command::Completions(arguments) => completions::run(arguments),
        Command::Man => man::run(),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure { code, message }) => {
            eprintln!("{message}");
            ExitCode::from(code)
        }
    }
}
