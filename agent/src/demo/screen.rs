//! Shows the board: redrawn in place on a terminal, and printed now and then into a pipe.

use std::io::{IsTerminal, Write};
use std::time::Duration;

use busloom_plugin_api::Time;
use terminal_size::{Height, Width};

use super::Board;
use crate::{clock, log};

const PRINT_EVERY: Duration = Duration::from_secs(5);
const PIPE_WIDTH: usize = 120;
/// Lines below the values, for results and warnings.
const FOOTER: usize = 2;

const ENTER: &str = "\x1b[?1049h\x1b[?25l";
const LEAVE: &str = "\x1b[?25h\x1b[?1049l";
const CLEAR: &str = "\x1b[H\x1b[2J";

pub struct Screen {
    introduction: String,
    mode: Mode,
}

enum Mode {
    Terminal {
        /// The size and the last log line when the introduction was drawn. It is left alone while they
        /// stay, so that it can be selected and copied.
        drawn: Option<((usize, usize), Option<String>)>,
        last_result: Option<String>,
    },
    Pipe {
        print_at: Time,
        printed: bool,
    },
}

impl Screen {
    pub fn open(introduction: String) -> Screen {
        let can_redraw =
            std::io::stdout().is_terminal() && std::env::var("TERM").is_ok_and(|name| name != "dumb");
        let mode = if can_redraw {
            write(ENTER);
            Mode::Terminal { drawn: None, last_result: None }
        } else {
            write(&introduction);
            Mode::Pipe { print_at: clock::now() + PRINT_EVERY, printed: false }
        };
        Screen { introduction, mode }
    }

    /// False once nobody reads any more.
    pub fn show(&mut self, board: &mut Board) -> bool {
        let results = std::mem::take(&mut board.results);
        let mut text = String::new();
        match &mut self.mode {
            Mode::Pipe { print_at, printed } => {
                let mut lines = results;
                if clock::now() >= *print_at || !*printed && board.all_online() {
                    (*print_at, *printed) = (clock::now() + PRINT_EVERY, true);
                    lines.push(String::new());
                    lines.extend(board.lines(PIPE_WIDTH, 1));
                }
                text.extend(lines.iter().map(|line| format!("{}\n", fitted(line, usize::MAX))));
            }
            Mode::Terminal { drawn, last_result } => {
                let (Width(width), Height(height)) =
                    terminal_size::terminal_size().unwrap_or((Width(80), Height(24)));
                let (width, height, warning) =
                    (usize::from(width.max(1)), usize::from(height), log::recent().pop());
                let now = Some(((width, height), warning.clone()));
                if std::mem::replace(drawn, now) != *drawn {
                    text = format!("{CLEAR}{}", self.introduction);
                }
                *last_result = results.into_iter().last().or(last_result.take());
                let top = 1 + self
                    .introduction
                    .lines()
                    .map(|line| line.len().div_ceil(width).max(1))
                    .sum::<usize>();
                let room = height.saturating_sub(top + FOOTER);
                let mut lines = board.lines(width, room);
                lines.truncate(room);
                lines.extend(last_result.iter().cloned().chain(warning));
                for (row, line) in (top + 1..=height).zip(&lines) {
                    text += &format!("\x1b[{row};1H\x1b[2K{}", fitted(line, width));
                }
                text += "\x1b[J";
            }
        }
        write(&text)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        if matches!(self.mode, Mode::Terminal { .. }) {
            write(LEAVE);
        }
    }
}

/// Anybody who reaches the broker can publish, so a line must not be able to steer the terminal.
fn fitted(line: &str, width: usize) -> String {
    line.chars().map(|letter| if letter.is_control() { ' ' } else { letter }).take(width - 1).collect()
}

fn write(text: &str) -> bool {
    let mut output = std::io::stdout().lock();
    output.write_all(text.as_bytes()).and_then(|()| output.flush()).is_ok()
}
