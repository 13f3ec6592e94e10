//! State documents.

use std::fmt::Display;
use std::io::Write;

use busloom_plugin_api::{Kind, Value};
use serde_json::Value as Json;

use crate::device::Device;

/// A whole number has no decimal point.
pub fn json(value: &Value) -> Json {
    match value {
        Value::Number(number) if number.fract() == 0.0 => (*number as i64).into(),
        Value::Number(number) => (*number).into(),
        Value::Boolean(on) => (*on).into(),
        Value::Text(text) => text.as_str().into(),
        _ => Json::Null,
    }
}

/// `time` and every entity by key. A button has no state and is always null.
pub fn state(device: &Device, time: impl Display) -> Vec<u8> {
    let mut document = Vec::with_capacity(48 + 36 * device.slots().len());
    // Writing to a vector cannot fail, and keys need no escaping.
    let _ = write!(document, r#"{{"time":"{time}""#);
    for slot in device.slots() {
        document.extend_from_slice(b",\"");
        document.extend_from_slice(slot.entity.key.as_bytes());
        document.extend_from_slice(b"\":");
        let _ = match &slot.value {
            _ if slot.entity.kind == Kind::Button => {
                document.write_all(b"null").map_err(serde_json::Error::io)
            }
            Value::Text(text) => serde_json::to_writer(&mut document, text),
            other => serde_json::to_writer(&mut document, &json(other)),
        };
    }
    document.push(b'}');
    document
}
