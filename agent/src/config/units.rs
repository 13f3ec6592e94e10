//! Numbers, times and sizes as people write them.

use std::time::Duration;

/// `1.0` is none: whoever writes `19.200` may mean thousands.
pub fn integer(text: &str) -> Option<i64> {
    let text = text.replace('_', "");
    let radixes = [("0x", 16), ("0X", 16), ("0o", 8), ("0b", 2)];
    let prefixed = radixes.iter().find_map(|(prefix, radix)| Some((text.strip_prefix(prefix)?, *radix)));
    let (digits, radix) = prefixed.unwrap_or((&text, 10));
    i64::from_str_radix(digits, radix).ok()
}

pub fn number(text: &str) -> Option<f64> {
    let number = integer(text).map(|whole| whole as f64).or_else(|| text.replace('_', "").parse().ok());
    number.filter(|number| number.abs() < 1e15)
}

pub fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" => Some(true),
        "false" | "no" | "off" => Some(false),
        _ => None,
    }
}

/// `30s`, `1m 30s`, `500 ms`, or bare seconds.
pub fn duration(text: &str) -> Option<Duration> {
    match number(text) {
        Some(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // "1 500ms" would be read as one number, and "M" as months.
        None if text.split_whitespace().collect::<Vec<_>>().windows(2).any(splits_a_number) => None,
        None => humantime::parse_duration(&text.to_lowercase()).ok(),
    }
}

fn splits_a_number(pair: &[&str]) -> bool {
    pair[0].ends_with(|last: char| last.is_ascii_digit())
        && pair[1].starts_with(|first: char| first.is_ascii_digit())
}

/// `64MiB`, `500 kB`, or bare bytes.
pub fn size(text: &str) -> Option<u64> {
    const UNITS: [(&str, u64); 8] = [
        ("", 1),
        ("b", 1),
        ("kb", 1_000),
        ("mb", 1_000_000),
        ("gb", 1_000_000_000),
        ("kib", 1 << 10),
        ("mib", 1 << 20),
        ("gib", 1 << 30),
    ];
    let (count, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, bytes) = UNITS.iter().find(|(known, _)| known.eq_ignore_ascii_case(unit))?;
    u64::try_from(integer(count.trim())?).ok()?.checked_mul(*bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers_are_never_rounded() {
        assert_eq!(["19_200", "0x10", "01", "-3"].map(integer), [19200, 16, 1, -3].map(Some));
        assert_eq!(["1.6", "1.0", "19.200", "1,6", "1e3", ""].map(integer), [None; 6]);
    }

    #[test]
    fn a_decimal_comma_or_infinity_is_no_number() {
        assert_eq!(["57,6", "inf", "nan", "57.6"].map(number), [None, None, None, Some(57.6)]);
    }

    #[test]
    fn times_take_units_or_bare_seconds() {
        let times = ["5", "0.5", "5s", "5 S", "1m 30s", "250ms", "2M"].map(duration);
        assert_eq!(
            times,
            [5000, 500, 5000, 5000, 90_000, 250, 120_000].map(|ms| Some(Duration::from_millis(ms)))
        );
        assert_eq!(["-1", "1,5s", "1 5s", "soon", "1e99"].map(duration), [None; 5]);
    }

    #[test]
    fn sizes_take_decimal_and_binary_units() {
        assert_eq!(["0", "64MiB", "2 MB"].map(size), [0, 67_108_864, 2_000_000].map(Some));
        assert_eq!(["1.5GB", "-1", "5 M", "99999999999999GiB"].map(size), [None; 4]);
    }
}
