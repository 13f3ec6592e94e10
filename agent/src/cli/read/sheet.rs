//! What a driver has said about one configured device and its children.

use std::collections::BTreeMap;

use busloom_plugin_api::host::{Action, Declaration, Identity};
use busloom_plugin_api::{Level, Value};
use serde_json::Value as Json;

use crate::cli::terminal;
use crate::clock;
use crate::mqtt::payload::json;

/// Far more than any driver declares, so that a broken one cannot fill the memory.
const MAX_PAGES: usize = 256;
const MAX_ROWS: usize = 1024;

pub struct Sheet {
    pub key: String,
    /// The configured device, and then its children as they appeared.
    pages: Vec<Page>,
    /// The last thing that was said to be wrong with the configured device.
    trouble: Option<String>,
}

#[derive(Default)]
struct Page {
    child: String,
    identity: Identity,
    online: bool,
    /// In the driver's order. `None` until a value has been reported.
    rows: Vec<(Declaration, Option<Value>)>,
}

impl Sheet {
    pub fn new(key: &str) -> Sheet {
        Sheet { key: key.into(), pages: vec![Page::default()], trouble: None }
    }

    /// Whether the action brought a value for the first time.
    pub fn take(&mut self, action: Action) -> bool {
        match action {
            Action::Identify { child, identity } => {
                self.page(child).into_iter().for_each(|page| page.identity.merge(identity.clone()))
            }
            Action::Declare { child, entity } => {
                self.page(child).into_iter().for_each(|page| page.declare(&entity))
            }
            Action::Report { child, readings } => {
                return self.page(child).is_some_and(|page| page.report(readings));
            }
            Action::Offline { child, reason } if child.is_empty() => self.fail(reason),
            Action::Offline { child, .. } => self.page(child).into_iter().for_each(Page::clear),
            Action::Log { level: Level::Error | Level::Warn, message } => {
                terminal::remark(&format!("{}: {message}", self.key))
            }
            _ => {}
        }
        false
    }

    pub fn fail(&mut self, reason: String) {
        self.pages.iter_mut().for_each(Page::clear);
        self.trouble = Some(reason);
    }

    /// Whether it is known to be there, or known not to be.
    pub fn has_answer(&self) -> bool {
        self.trouble.is_some() || self.online().next().is_some()
    }

    pub fn fault(&self) -> Option<String> {
        let reason = self
            .trouble
            .as_deref()
            .unwrap_or("no values came in time. Check power and wiring, or raise --timeout.");
        self.online().next().is_none().then(|| terminal::plain(&format!("{}: {reason}", self.key)))
    }

    /// Each device's key with what its state document would be.
    pub fn documents(&self) -> impl Iterator<Item = (String, Json)> {
        self.online().map(|(key, page)| {
            let mut document: BTreeMap<_, _> =
                page.values().map(|(entity, value)| (entity.key.as_str(), json(value))).collect();
            document.insert("time", clock::timestamp().to_string().into());
            (key, serde_json::json!(document))
        })
    }

    pub fn tables(&self) -> impl Iterator<Item = String> {
        self.online().map(|(key, page)| {
            let Identity { manufacturer, model, serial, firmware, .. } = &page.identity;
            let product = format!("{manufacturer} {model}");
            let facts = [("", product.trim()), ("serial ", serial), ("firmware ", firmware)];
            let facts = facts
                .iter()
                .filter(|(_, fact)| !fact.is_empty())
                .map(|(label, fact)| format!("{label}{fact}"));
            let row = |(entity, value): (&Declaration, &Value)| {
                let shown = match value {
                    Value::Number(number) => {
                        format!("{number:.*} {}", entity.precision as usize, entity.unit)
                    }
                    other => terminal::cell(&json(other)),
                };
                [entity.key.clone(), shown]
            };
            let heading = format!("{key}: {}", facts.collect::<Vec<_>>().join(", "));
            format!(
                "{}\n{}",
                heading.trim_end_matches([':', ' ']),
                terminal::table("  ", &Vec::from_iter(page.values().map(row)))
            )
        })
    }

    fn online(&self) -> impl Iterator<Item = (String, &Page)> {
        let key = |page: &Page| {
            if page.child.is_empty() { self.key.clone() } else { format!("{}_{}", self.key, page.child) }
        };
        self.pages.iter().filter(|page| page.online).map(move |page| (key(page), page))
    }

    fn page(&mut self, child: String) -> Option<&mut Page> {
        if self.pages.len() < MAX_PAGES && self.pages.iter().all(|page| page.child != child) {
            self.pages.push(Page { child: child.clone(), ..Page::default() });
        }
        self.pages.iter_mut().find(|page| page.child == child)
    }
}

impl Page {
    fn declare(&mut self, entity: &Declaration) {
        match self.rows.iter().position(|(known, _)| known.key == entity.key) {
            Some(index) => self.rows[index].0 = entity.clone(),
            None if self.rows.len() < MAX_ROWS => self.rows.push((entity.clone(), None)),
            None => {}
        }
    }

    fn report(&mut self, readings: Vec<(String, Value)>) -> bool {
        let mut news = !std::mem::replace(&mut self.online, true);
        for (key, value) in readings {
            if let Some((entity, latest)) = self.rows.iter_mut().find(|(entity, _)| entity.key == key) {
                news |= latest.replace(entity.show(value).unwrap_or_default()).is_none();
            }
        }
        news
    }

    fn clear(&mut self) {
        self.online = false;
        self.rows.iter_mut().for_each(|(_, value)| *value = None);
    }

    fn values(&self) -> impl Iterator<Item = (&Declaration, &Value)> {
        self.rows.iter().filter_map(|(entity, value)| Some((entity, value.as_ref()?)))
    }
}
