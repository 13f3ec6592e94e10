//! Finding out what is on a link, through the plugins' probes.

pub mod conversation;
pub mod ports;

use std::sync::Arc;
use std::time::Duration;

use busloom_plugin_api::host::{Action, Line, Opening, Side};
use busloom_plugin_api::{Level, Medium};
use serde::Serialize;
use tokio::time::{Instant, timeout_at};

use self::conversation::{Conversation, Heard, Manner};
use self::ports::Machine;
use crate::catalog::Plugin;
use crate::link::{Address, LinkConfig};

/// A probe has 3 s for listening or asking. The rest is for a busy machine.
const STAGE_LIMIT: Duration = Duration::from_secs(5);
/// For a worker to start, and a link to open or fail.
const OPENING_LIMIT: Duration = Duration::from_secs(15);
/// More than any bus has addresses.
const MAX_FINDS: usize = 256;

pub struct Scanner {
    /// Those that have a probe.
    pub plugins: Vec<Plugin>,
    /// In place of each driver's usual bit rate.
    pub baud: Option<u32>,
    /// A search of bus addresses ends after this long without a new find.
    pub patience: Duration,
    /// Told each step, with the link that it concerns.
    pub progress: fn(&Address, &str),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Find {
    pub driver: String,
    pub description: String,
    /// What the driver needs in order to reach it.
    pub options: serde_json::Map<String, serde_json::Value>,
}

pub struct Survey {
    pub link: Address,
    pub finds: Vec<Find>,
    /// Why the link was not scanned, or not to the end.
    pub obstacle: Option<String>,
    /// Something arrived, recognized or not.
    pub traffic: bool,
}

impl Scanner {
    /// Scans all links at once. The surveys are in the order of `links`.
    pub async fn scan(self, links: Vec<Address>) -> Vec<Survey> {
        let scanner = Arc::new(self);
        let start = |link| {
            let scanner = scanner.clone();
            tokio::spawn(async move { scanner.survey(link).await })
        };
        let mut surveys = Vec::new();
        for task in links.into_iter().map(start).collect::<Vec<_>>() {
            surveys.extend(task.await);
        }
        surveys
    }

    async fn survey(&self, link: Address) -> Survey {
        let mut survey = Survey { link, finds: Vec::new(), obstacle: None, traffic: false };
        survey.obstacle = self.identify(&mut survey).await.err();
        survey
    }

    /// A link is taken to carry one protocol, so the first driver that knows it has it to itself.
    async fn identify(&self, survey: &mut Survey) -> Result<(), String> {
        if let Address::Serial(port) | Address::Slcan(port) = &survey.link
            && let Some(user) = Machine::this().user_of(port)
        {
            return Err(format!("it is in use by {user}"));
        }
        let medium = survey.link.medium();
        let mut plugins: Vec<&Plugin> =
            self.plugins.iter().filter(|p| p.description.medium == medium).collect();
        if plugins.is_empty() {
            return Err("no driver can probe this kind of link".into());
        }
        // The fastest line first: its devices answer soonest, and need not hear the others' questions.
        plugins.sort_by_key(|plugin| std::cmp::Reverse(self.line(plugin).bit_rate));
        let has_line = !matches!(survey.link, Address::Tcp { .. } | Address::Can(_));
        for alike in plugins.chunk_by(|a, b| !has_line || self.line(a) == self.line(b)) {
            self.probe(survey, "listen", alike).await?;
            // Whatever made an addressed device speak owns that bus, so nothing is asked there.
            if !survey.finds.is_empty() {
                return Ok(());
            }
        }
        if medium == Medium::Can {
            return Ok(());
        }
        for plugin in plugins.clone() {
            self.probe(survey, "ask", &[plugin]).await?;
            if !survey.finds.is_empty() {
                plugins = vec![plugin];
                break;
            }
        }
        for plugin in
            plugins.into_iter().filter(|plugin| plugin.description.is_addressed() && !self.patience.is_zero())
        {
            self.probe(survey, "search", &[plugin]).await?;
            if !survey.finds.is_empty() {
                break;
            }
        }
        Ok(())
    }

    fn line(&self, plugin: &Plugin) -> Line {
        let usual = plugin.description.line;
        Line { bit_rate: self.baud.unwrap_or(usual.bit_rate), ..usual }
    }

    /// Runs one stage of probes that have the same line settings.
    async fn probe(&self, survey: &mut Survey, stage: &str, plugins: &[&Plugin]) -> Result<(), String> {
        let (manner, doing, patience) = match stage {
            "listen" => (Manner::Listening, "listening for", STAGE_LIMIT),
            "ask" => (Manner::Speaking, "asking for", STAGE_LIMIT),
            _ => (Manner::Speaking, "searching addresses for", self.patience),
        };
        let names: Vec<&str> = plugins.iter().map(|plugin| plugin.description.name.as_str()).collect();
        (self.progress)(&survey.link, &format!("{doing} {}", names.join(", ")));

        let options = serde_json::json!({ "stage": stage }).to_string();
        let opening = Opening { side: Side::Probe, options, interval_ms: 0, link_id: 0 };
        let instances = plugins.iter().map(|plugin| (&plugin.source, opening.clone())).collect();
        let link = LinkConfig { address: survey.link.clone(), line: self.line(plugins[0]), rs485: false };
        let mut conversation = Conversation::start(link, manner, instances);

        let mut deadline = Instant::now() + OPENING_LIMIT;
        let mut outcome = None;
        while let Ok(Some(heard)) = timeout_at(deadline, conversation.next()).await {
            match heard {
                Heard::Began if outcome.is_none() => {
                    (deadline, outcome) = (Instant::now() + patience, Some(Ok(())))
                }
                Heard::LinkFailed(reason) => {
                    outcome = Some(Err(reason));
                    break;
                }
                Heard::Acted(index, Action::Found { description, options }) => {
                    let Ok(options) = serde_json::from_str(&options) else { continue };
                    if self.note(survey, Find { driver: names[index].into(), description, options }) {
                        deadline = Instant::now() + patience;
                    }
                }
                Heard::Acted(index, Action::Log { level: Level::Error | Level::Warn, message }) => {
                    (self.progress)(&survey.link, &format!("{}: {message}", names[index]));
                }
                Heard::Left(index, Some(fault)) => {
                    (self.progress)(&survey.link, &format!("the {} probe failed: {fault}", names[index]));
                }
                _ => {}
            }
        }
        survey.traffic |= conversation.traffic > 0;
        conversation.end().await;
        outcome.unwrap_or_else(|| {
            if Instant::now() < deadline { Ok(()) } else { Err("it did not open in time".into()) }
        })
    }

    /// Whether the find is new.
    fn note(&self, survey: &mut Survey, find: Find) -> bool {
        let differs = |known: &Find| known.driver == find.driver && known.options != find.options;
        let is_new = survey.finds.len() < MAX_FINDS && survey.finds.iter().all(differs);
        if is_new {
            (self.progress)(&survey.link, &format!("found {}", find.description));
            survey.finds.push(find);
        }
        is_new
    }
}
