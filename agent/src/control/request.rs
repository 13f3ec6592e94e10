//! Reading a command's payload.

use std::time::Duration;

use busloom_plugin_api::host::Declaration;
use busloom_plugin_api::{Kind, Value};
use serde_json::Value as Json;

pub const MAX_PAYLOAD: usize = 1024;
/// A refused payload is quoted up to this many bytes.
const MAX_QUOTE: usize = 100;

/// A command as it was written, before its entity is looked at.
#[derive(Debug, Default, PartialEq)]
pub struct Request {
    pub id: Json,
    /// `None` if an object gives no value.
    pub value: Option<Json>,
    pub duration: Option<Duration>,
    /// What is wrong with it. As much as could be read is kept, for the result to quote.
    pub fault: Option<String>,
}

impl Request {
    pub fn parse(payload: &[u8]) -> Request {
        let mut request = Request::default();
        request.fault = request.read(payload).err();
        request
    }

    fn read(&mut self, payload: &[u8]) -> Result<(), String> {
        if payload.len() > MAX_PAYLOAD {
            return Err(format!("the payload has {} bytes; the limit is {MAX_PAYLOAD}", payload.len()));
        }
        let text = str::from_utf8(payload).map_err(|_| "the payload is not UTF-8")?;
        let text = text.trim_start_matches('\u{feff}').trim();
        let quoted = Json::from(&text[..text.floor_char_boundary(MAX_QUOTE)]);
        match serde_json::from_str(text) {
            Ok(Json::Object(fields)) => return self.read_fields(fields),
            Ok(plain) => self.value = Some(plain),
            Err(error) if text.starts_with('{') => {
                self.value = Some(quoted);
                return Err(format!("the payload is not valid JSON: {error}"));
            }
            Err(_) if text.is_empty() => return Err("the payload is empty".into()),
            Err(_) => self.value = Some(text.into()),
        }
        Ok(())
    }

    fn read_fields(&mut self, mut fields: serde_json::Map<String, Json>) -> Result<(), String> {
        self.id = fields.remove("id").unwrap_or_default();
        self.value = fields.remove("value");
        let duration = fields.remove("for").filter(|duration| !duration.is_null());
        if let Some(unknown) = fields.keys().next() {
            return Err(format!("unknown field {unknown:?}; a command has \"value\", \"id\" and \"for\""));
        }
        if let Some(given) = duration {
            let duration = crate::config::duration(&plain(&given));
            let duration = duration.filter(|duration| !duration.is_zero());
            self.duration =
                Some(duration.ok_or(format!("\"for\" must be a time such as \"30s\", not {given}"))?);
        }
        Ok(())
    }

    /// The value for the driver, if it has the entity's type and lies on a step within `range`. A held
    /// setting always takes its safe value, for which null stands.
    pub fn value_for(&self, entity: &Declaration, (min, max): (f64, f64)) -> Result<Value, String> {
        let safe = entity.safe_value();
        if self.duration.is_some() && safe.is_none() {
            return Err(format!("{} is not a held setpoint, so it takes no \"for\"", entity.key));
        }
        let given = match (&self.value, &safe) {
            (None, _) if entity.kind == Kind::Button => return Ok(Value::Null),
            (None, _) => return Err("the command has no \"value\"".into()),
            (Some(Json::Null), Some(safe)) => return Ok(safe.clone()),
            (Some(given), _) => given,
        };
        let word = plain(given).to_lowercase().replace([' ', '-'], "_");
        match entity.kind {
            Kind::Button if matches!(word.as_str(), "press" | "true" | "1") => Ok(Value::Null),
            Kind::Button => Err(format!("a button takes PRESS, not {given}")),
            Kind::Boolean => match word.as_str() {
                "on" | "true" | "1" => Ok(true.into()),
                "off" | "false" | "0" => Ok(false.into()),
                _ => Err(format!("{given} is neither ON nor OFF")),
            },
            Kind::Choice => match entity.choices.iter().find(|(_, known)| *known == word) {
                Some((code, _)) => Ok(Value::Number(*code as f64)),
                None => Err(format!("{given} is not one of: {}", entity.words().join(", "))),
            },
            _ => {
                let number = number(given).ok_or(format!("{given} is not a number"))?;
                let steps = number / entity.step;
                let unit = format!(" {}", entity.unit);
                let unit = unit.trim_end();
                if safe == Some(number.into()) {
                    Ok(number.into())
                } else if !(min..=max).contains(&number) {
                    Err(format!("{given} is outside the range {min} to {max}{unit}"))
                } else if (steps - steps.round()).abs() > 1e-6 {
                    Err(format!("{given} is not a multiple of {}{unit}", entity.step))
                } else {
                    Ok(entity.round(number).into())
                }
            }
        }
    }
}

fn plain(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), |text| text.trim().to_owned())
}

fn number(json: &Json) -> Option<f64> {
    json.as_f64().or_else(|| json.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}
