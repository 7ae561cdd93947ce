//! Formats numbers and units for people to read.

use std::time::{Duration, UNIX_EPOCH};

pub(crate) fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}

pub(crate) fn devices(number: u64) -> String {
    format!(
        "{} device{}",
        count(number),
        if number == 1 { "" } else { "s" }
    )
}

/// Rounds to about three significant digits, with no trailing zeros.
pub(crate) fn number(value: f64) -> String {
    if value >= 99.95 {
        return count(value.round() as u64);
    }
    let decimals = (2.0 - value.log10().floor()).clamp(1.0, 6.0) as usize;
    format!("{value:.decimals$}")
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

pub(crate) fn seconds(seconds: f64) -> String {
    match seconds {
        0.0 => "0 s".to_owned(),
        ..0.000_999_5 => format!("{} µs", number(seconds * 1e6)),
        ..0.999_5 => format!("{} ms", number(seconds * 1e3)),
        _ => format!("{} s", number(seconds)),
    }
}

pub(crate) fn milliseconds(milliseconds: f64) -> String {
    seconds(milliseconds / 1e3)
}

pub(crate) fn microseconds(microseconds: u64) -> String {
    seconds(microseconds as f64 / 1e6)
}

pub(crate) fn rate(per_second: f64) -> String {
    format!("{}/s", number(per_second))
}

pub(crate) fn percent(share: f64) -> String {
    format!("{}%", number(share * 100.0))
}

pub(crate) fn date(unix_ms: u64) -> String {
    /// The formatter refuses years past 9999.
    const LATEST_MS: u64 = 253_402_300_799_000;
    let time = UNIX_EPOCH + Duration::from_millis(unix_ms.min(LATEST_MS));
    humantime::format_rfc3339_seconds(time).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_short_and_units_fit() {
        assert_eq!(
            [0, 999, 1000, 1_234_567].map(count),
            ["0", "999", "1,000", "1,234,567"]
        );
        assert_eq!(
            [0.0, 0.001, 1.5, 10.0, 99.99, 14_492.7].map(number),
            ["0", "0.001", "1.5", "10", "100", "14,493"]
        );
        assert_eq!(
            [0, 87, 999, 1000, 999_900, 1_803_000].map(microseconds),
            ["0 s", "87 µs", "999 µs", "1 ms", "1 s", "1.8 s"]
        );
    }
}
