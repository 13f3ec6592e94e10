//! The command line: one module for each command.

mod check;
mod interrupt;
mod plugin_check;
mod plugins;
mod record;
mod replay;
mod run;
mod simulate;
mod terminal;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

/// Brings inverters, chargers and battery monitors into MQTT and Home Assistant.
#[derive(Parser)]
#[command(name = "busloom", version)]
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
    /// Check a configuration, without touching any hardware
    Check(check::Check),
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
}

#[derive(Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(
        short,
        long,
        env = "BUSLOOM_CONFIG",
        value_name = "FILE",
        default_value = "/etc/busloom/busloom.toml"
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
    crate::log::start(cli.log.unwrap_or(tracing::Level::INFO));
    let result: Result<(), Failure> = match cli.command {
        Command::Run(file) => run::run(file),
        Command::Check(arguments) => check::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Record(arguments) => record::run(arguments),
        Command::Replay(arguments) => replay::run(arguments),
        Command::Plugins(arguments) => plugins::run(arguments),
        Command::Plugin(command) => plugin_check::run(command),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure { code, message }) => {
            eprintln!("{message}");
            ExitCode::from(code)
        }
    }
}
