//! `busloom check`.

use clap::Args;

use super::{ConfigFile, Failure, terminal};

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    file: ConfigFile,
    /// Print the settings in force, with their defaults and without secrets
    #[arg(long)]
    print: bool,
}

pub fn run(Check { file, print }: Check) -> Result<(), Failure> {
    let config = crate::config::load(&file.config).map_err(Failure::usage)?;
    for warning in &config.warnings {
        eprintln!("warning: {warning}");
    }
    if print {
        return terminal::print(&config.redacted);
    }
    let devices = terminal::counted(config.devices.len(), "device");
    terminal::print(&format!("{} is valid: {devices}.\n", file.config.display()))
}
