//! A command that has run to its end.

use std::process::Command;

use crate::{Json, Process};

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Outcome {
        let mut process = Process::spawn(command);
        process.close_input();
        let code = process.wait().code();
        Outcome {
            code,
            stdout: process.lines(0).into_iter().map(|line| line + "\n").collect(),
            stderr: process.log(),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Outcome {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Expects each text on standard output.
    #[track_caller]
    pub fn prints(self, texts: &[&str]) -> Outcome {
        expect(&self.stdout, texts);
        self
    }

    /// Expects each text on standard error.
    #[track_caller]
    pub fn says(self, texts: &[&str]) -> Outcome {
        expect(&self.stderr, texts);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.stdout).expect("it prints JSON")
    }
}

#[track_caller]
fn expect(output: &str, texts: &[&str]) {
    for text in texts {
        assert!(output.contains(text), "{text:?} is not in:\n{output}");
    }
}
