//! Converting between Rust's types and the interface's, in both directions.

use std::borrow::Cow;
use std::mem::MaybeUninit;

use crate::abi::*;
use crate::{Entity, Value};

/// The `size` field of a `T`.
pub const fn size<T>() -> u32 {
    size_of::<T>() as u32
}

/// Valid for as long as `text` is.
pub fn text(text: &str) -> BusloomText {
    BusloomText { ptr: text.as_ptr().cast(), len: text.len() }
}

/// Valid for as long as `value` is.
pub fn value(value: &Value) -> BusloomValue {
    let (kind, number, words) = match value {
        Value::Null => (BUSLOOM_VALUE_NULL, 0.0, ""),
        Value::Number(number) => (BUSLOOM_VALUE_NUMBER, *number, ""),
        Value::Boolean(on) => (BUSLOOM_VALUE_BOOLEAN, f64::from(*on), ""),
        Value::Text(words) => (BUSLOOM_VALUE_TEXT, 0.0, words.as_str()),
    };
    BusloomValue { kind, number, text: text(words) }
}

/// Valid for as long as `entity` is.
pub fn choices(entity: &Entity) -> Vec<BusloomChoice> {
    entity.choices.iter().map(|&(code, word)| BusloomChoice { code, word: text(word) }).collect()
}

/// Valid for as long as `entity` and `choices` are.
pub fn entity(entity: &Entity, choices: &[BusloomChoice]) -> BusloomEntity {
    BusloomEntity {
        size: size::<BusloomEntity>(),
        kind: entity.kind.code(),
        key: text(entity.key),
        name: text(entity.name),
        quantity: entity.quantity.code(),
        precision: entity.precision,
        unit: text(entity.unit),
        role: entity.role.code(),
        prominence: entity.prominence.code(),
        flags: entity.flags,
        lifetime_ms: entity.lifetime_ms,
        min: entity.min,
        max: entity.max,
        step: entity.step,
        choices: choices.as_ptr(),
        choice_count: choices.len(),
        safe: entity.safe.unwrap_or(f64::NAN),
        refresh_ms: entity.refresh_ms,
        source: text(entity.source),
    }
}

/// # Safety
/// `ptr` is null or points to `count` values that outlive `'a`.
pub unsafe fn slice<'a, T>(ptr: *const T, count: usize) -> &'a [T] {
    // SAFETY: the caller's promise.
    if ptr.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(ptr, count) } }
}

/// # Safety
/// `text` is as the interface describes it, and outlives `'a`.
pub unsafe fn read_text<'a>(text: BusloomText) -> Cow<'a, str> {
    // SAFETY: the caller's promise.
    String::from_utf8_lossy(unsafe { slice(text.ptr.cast(), text.len) })
}

/// # Safety
/// `value` is as the interface describes it.
pub unsafe fn read_value(value: &BusloomValue) -> Value {
    match value.kind {
        BUSLOOM_VALUE_NUMBER => Value::Number(value.number),
        BUSLOOM_VALUE_BOOLEAN => Value::Boolean(value.number != 0.0),
        // SAFETY: the caller's promise.
        BUSLOOM_VALUE_TEXT => Value::Text(unsafe { read_text(value.text) }.into_owned()),
        _ => Value::Null,
    }
}

/// Copies a struct that begins with its size; the fields that the other side lacks are zero.
///
/// # Safety
/// `ptr` is null or points to as many bytes as its first field says, and all-zero is a valid `T`.
pub unsafe fn read_sized<T: Copy>(ptr: *const T) -> Option<T> {
    if ptr.is_null() {
        return None;
    }
    let mut copy = MaybeUninit::<T>::zeroed();
    // SAFETY: the caller's promise; no more is copied than either side has.
    unsafe {
        let size = (ptr.cast::<u32>().read_unaligned() as usize).min(size_of::<T>());
        ptr.cast::<u8>().copy_to_nonoverlapping(copy.as_mut_ptr().cast(), size);
        Some(copy.assume_init())
    }
}
