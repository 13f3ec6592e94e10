//! What commands print for people, and ask them.

use std::io::{ErrorKind, IsTerminal, Write};

use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};

use super::Failure;

/// Writes to standard output. A reader that has had enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<(), Failure> {
    let mut output = std::io::stdout().lock();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(format!("cannot print: {error}").into()),
        _ => Ok(()),
    }
}

pub fn print_json(document: &serde_json::Value) -> Result<(), Failure> {
    print(&format!("{document:#}\n"))
}

/// Writes a line that is no part of the result to standard error.
pub fn remark(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", plain(text));
}

/// Text from a device or a broker, without anything that a terminal would obey.
pub fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// "1 device", "2 devices".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Lines of aligned columns, each beginning with `indent`.
pub fn table<const COLUMNS: usize>(indent: &str, rows: &[[String; COLUMNS]]) -> String {
    const WIDEST: usize = 100;
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; COLUMNS] = std::array::from_fn(|column| width(column).min(WIDEST));
    let line = |row: &[String; COLUMNS]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{indent}{}\n", plain(cells.trim_end()))
    };
    rows.iter().map(line).collect()
}

/// A value of a state document, as a cell of a table.
pub fn cell(value: &serde_json::Value) -> String {
    match value {
        serde_json::Value::Null => "unknown".into(),
        serde_json::Value::Bool(on) => if *on { "on" } else { "off" }.into(),
        serde_json::Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn can_ask() -> bool {
    std::io::stdin().is_terminal()
}

/// The answer, or `usual` for an empty one.
pub fn ask(question: &str, usual: &str) -> Result<String, Failure> {
    let offer = if usual.is_empty() { String::new() } else { format!(" [{usual}]") };
    let answer = answer_to(&format!("{question}{offer}: "))?;
    Ok(if answer.trim().is_empty() { usual } else { answer.trim() }.into())
}

/// Only an explicit yes is one.
pub fn confirm(question: &str) -> Result<bool, Failure> {
    let answer = answer_to(&format!("{question} [y/N]: "))?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

/// Asks without showing what is typed.
pub fn ask_secret(question: &str) -> Result<String, Failure> {
    let input = std::io::stdin();
    let failed = |error| format!("cannot hide the password: {error}. Use --password-file.");
    let usual = tcgetattr(&input).map_err(failed)?;
    let mut hidden = usual.clone();
    hidden.local_flags = (usual.local_flags - LocalFlags::ECHO) | LocalFlags::ECHONL;
    tcsetattr(&input, SetArg::TCSANOW, &hidden).map_err(failed)?;
    let answer = answer_to(&format!("{question}: "));
    let _ = tcsetattr(&input, SetArg::TCSANOW, &usual);
    answer
}

fn answer_to(prompt: &str) -> Result<String, Failure> {
    let _ = write!(std::io::stderr(), "{}", plain(prompt));
    let mut line = String::new();
    match std::io::stdin().read_line(&mut line) {
        Ok(1..) => Ok(line.trim_end_matches(['\r', '\n']).into()),
        Ok(0) => Err("\nNo answer; nothing was changed.".to_owned().into()),
        Err(error) => Err(format!("cannot read the answer: {error}").into()),
    }
}
