//! `busloom completions`.

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{Cli, Failure, terminal};

#[derive(Args)]
pub struct Completions {
    /// The shell to complete for
    shell: Shell,
}

pub fn run(Completions { shell }: Completions) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "busloom", &mut script);
    terminal::print(&String::from_utf8_lossy(&script))
}
