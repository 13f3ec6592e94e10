//! The support bundle: one text file, so that its owner can read it before passing it on.

use std::fmt::Write;

use super::snapshot::{Direction, Passage, Snapshot};
use crate::{hex, log};

pub fn file_name(snapshot: &Snapshot) -> String {
    let second = snapshot.time.split('.').next().unwrap_or_default().replace([':', '-'], "");
    format!("busloom-{}-{second}Z.txt", snapshot.agent.key)
}

pub fn render(mut snapshot: Snapshot) -> String {
    let mut sections = vec![
        ("Versions".to_owned(), versions(&snapshot)),
        ("Configuration".to_owned(), std::mem::take(&mut snapshot.configuration)),
        ("Log".to_owned(), log::recent().join("\n")),
    ];
    for link in &mut snapshot.links {
        let lines = Vec::from_iter(link.traffic.take().iter().flatten().map(passage));
        sections.push((format!("Traffic on {}", link.address), lines.join("\n")));
    }
    sections.push(("Status".to_owned(), serde_json::to_string_pretty(&snapshot).unwrap_or_default()));
    let mut text = format!("busloom support bundle, format {}, made {}\n", snapshot.format, snapshot.time);
    for (title, body) in sections {
        let _ = write!(text, "\n== {title} ==\n{}\n", body.trim_end());
    }
    text
}

fn versions(snapshot: &Snapshot) -> String {
    let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let (version, processor) = (snapshot.agent.version, std::env::consts::ARCH);
    let mut text = format!("busloom {version} for {processor}\nLinux {}\n", kernel.trim());
    for plugin in &snapshot.plugins {
        let origin = plugin.file.as_ref().map_or("linked in".into(), |file| file.to_string_lossy());
        let _ = writeln!(text, "plugin {} {} ({origin})", plugin.name, plugin.version);
    }
    text
}

fn passage(passage: &Passage) -> String {
    let way = if passage.direction == Direction::Sent { "sent    " } else { "received" };
    let payload = Passage::payload(&passage.packet);
    let content = match Passage::can_id(&passage.packet) {
        Some(id) => format!("{id}#{}", hex::encode(payload)),
        None => format!("{}  {}", hex::encode(payload), payload.escape_ascii()),
    };
    format!("{:9.3} s ago {way} {content}", passage.age_s.0)
}
