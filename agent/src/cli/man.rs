//! `busloom man`: one page with every command, made from the help texts.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use super::{Cli, DEFAULT_CONFIG, EXIT_CODES, Failure, terminal};
use crate::config::SYSTEM_STATE_DIR;

const FILES: &[(&str, &str)] = &[
    (DEFAULT_CONFIG, "The configuration."),
    (
        SYSTEM_STATE_DIR,
        "What the service remembers: its devices, energy totals, and readings that wait for the broker.",
    ),
];
const VARIABLES: &[(&str, &str)] = &[
    ("BUSLOOM_CONFIG", "The configuration file."),
    ("BUSLOOM_LOG", "How much to log."),
    ("BUSLOOM_<TABLE>__<KEY>", "Overrides a key of the configuration, as BUSLOOM_MQTT__PASSWORD does."),
];

pub fn run() -> Result<(), Failure> {
    let page = page().map_err(|error| format!("cannot make the manual page: {error}"))?;
    terminal::print(&String::from_utf8_lossy(&page))
}

fn page() -> io::Result<Vec<u8>> {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    let mut page = Vec::new();
    let man = Man::new(program.clone());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    Roff::new().control("SH", ["COMMANDS"]).to_writer(&mut page)?;
    commands(&program, &mut page)?;
    for (heading, items) in [("EXIT STATUS", EXIT_CODES), ("ENVIRONMENT", VARIABLES), ("FILES", FILES)] {
        let mut section = Roff::new();
        section.control("SH", [heading]);
        for (term, meaning) in items {
            section.control("TP", []).text([bold(*term)]).text([roman(*meaning)]);
        }
        section.to_writer(&mut page)?;
    }
    Ok(page)
}

fn commands(parent: &Command, page: &mut impl Write) -> io::Result<()> {
    for command in parent.get_subcommands().filter(|command| !command.is_hide_set()) {
        let usage = command.clone().render_usage().to_string();
        let about =
            command.get_long_about().or(command.get_about()).map(ToString::to_string).unwrap_or_default();
        let mut section = Roff::new();
        section.control("SS", [usage.lines().next().unwrap_or_default().trim_start_matches("Usage: ")]);
        for paragraph in about.split("\n\n") {
            section.control("PP", []).text([roman(paragraph)]);
        }
        let is_own = |argument: &&clap::Arg| {
            !argument.is_global_set() && !argument.is_hide_set() && argument.get_id() != "help"
        };
        for argument in command.get_arguments().filter(is_own) {
            let help = argument.get_help().map(ToString::to_string).unwrap_or_default();
            let default =
                argument.get_default_values().first().filter(|_| argument.get_action().takes_values());
            let default = default.map(|value| format!(" (default: {})", value.display())).unwrap_or_default();
            section.control("TP", []).text([bold(argument.to_string())]).text([roman(help + &default)]);
        }
        section.to_writer(page)?;
        commands(command, page)?;
    }
    Ok(())
}
