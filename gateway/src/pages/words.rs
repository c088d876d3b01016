//! Names and numbers as the pages show them.

use std::fmt::{self, Display, Write};
use std::time::SystemTime;

/// A name from a server, with whatever could hide or reorder its letters spelled out.
pub(super) struct Name<'a>(pub &'a str);

impl Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => c.escape_unicode().fmt(f),
            _ if c.is_control() => c.escape_default().fmt(f),
            _ => f.write_char(c),
        })
    }
}

pub(super) fn size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).display().iec().to_string()
}

/// As 1/N where it is one.
pub(super) fn leakage(leakage: f64) -> String {
    let files = (1.0 / leakage).round();
    match (files * leakage - 1.0).abs() < 1e-9 {
        true if files == 1.0 => "1".to_owned(),
        true => format!("1/{files}"),
        false => format!("{leakage:.4}"),
    }
}

/// With commas between the thousands.
pub(super) fn number(value: u64) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", number(value / 1000), value % 1000),
    }
}

/// Such as "1 file" or "2 files".
pub(super) fn count(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(value), if value == 1 { "" } else { "s" })
}

pub(super) fn ago(time: SystemTime) -> String {
    match time.elapsed().unwrap_or_default().as_secs() {
        ..60 => "just now".to_owned(),
        seconds @ ..3600 => format!("{} ago", count(seconds / 60, "minute")),
        seconds @ ..86400 => format!("{} ago", count(seconds / 3600, "hour")),
        seconds => format!("{} ago", count(seconds / 86400, "day")),
    }
}
