//! `busloom doctor`. It changes nothing, and opens no serial port.

mod broker;
mod links;
mod system;

use clap::Args;
use serde::Serialize;

use super::{ConfigFile, Failure, block_on, terminal};
use crate::config::{self, Config};

#[derive(Args)]
pub struct Doctor {
    #[command(flatten)]
    file: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    /// It works, but may not go on doing so; or it could not be checked.
    Warning,
    Problem,
}

#[derive(Debug, Serialize)]
struct Finding {
    verdict: Verdict,
    subject: String,
    /// Unless all is well, it ends with the cure.
    text: String,
}

impl Verdict {
    fn on(self, subject: impl ToString, text: impl ToString) -> Finding {
        Finding { verdict: self, subject: subject.to_string(), text: text.to_string() }
    }
}

pub fn run(Doctor { file, json }: Doctor) -> Result<(), Failure> {
    let mut findings = Vec::new();
    let mut note = |finding: Finding| {
        if !json {
            let verdict = format!("{:?}", finding.verdict).to_lowercase();
            let line = terminal::plain(&format!("{verdict:<8} {}: {}", finding.subject, finding.text));
            let _ = terminal::print(&format!("{line}\n"));
        }
        findings.push(finding);
    };
    let config = config::load(&file.config);
    configuration(&config).into_iter().for_each(&mut note);
    note(system::clock());
    block_on(async {
        if let Ok(config) = &config {
            system::check(config, &file.config).into_iter().for_each(&mut note);
            links::check(config, &mut note).await;
        }
        // A fault among the devices does not keep the broker from being tried.
        if let Ok(contact) = config::contact(Some(&file.config), Vec::new()) {
            broker::check(&contact, &mut note).await;
        }
        Ok(())
    })?;
    if json {
        terminal::print_json(&serde_json::json!(findings))?;
    }
    match findings.iter().filter(|finding| finding.verdict == Verdict::Problem).count() {
        0 => Ok(()),
        count => Err(Failure::wanting(format!("{} found.", terminal::counted(count, "problem")))),
    }
}

fn configuration(config: &Result<Config, String>) -> Vec<Finding> {
    const SUBJECT: &str = "configuration";
    match config {
        Err(faults) => faults.lines().map(|fault| Verdict::Problem.on(SUBJECT, fault)).collect(),
        Ok(config) => {
            let valid = format!("valid, with {}.", terminal::counted(config.devices.len(), "device"));
            let warnings = config.warnings.iter().map(|warning| Verdict::Warning.on(SUBJECT, warning));
            std::iter::once(Verdict::Ok.on(SUBJECT, valid)).chain(warnings).collect()
        }
    }
}

/// What a system tool prints, if it is installed and succeeds.
fn output_of(program: &str, arguments: &[&str]) -> Option<String> {
    // Debian keeps the administrator's tools out of a user's PATH.
    let mut candidates = ["", "/usr/sbin/", "/sbin/"].into_iter().map(|folder| format!("{folder}{program}"));
    let output =
        candidates.find_map(|program| std::process::Command::new(program).args(arguments).output().ok())?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}
