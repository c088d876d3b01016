//! Conditional requests and ranges, as RFC 9110 has them. Files have no dates, so only tags count.

use std::ops::Range;

use http_range_header::{RangeUnsatisfiableError, parse_range_header};
use hyper::header::{HeaderMap, HeaderName, IF_MATCH, IF_NONE_MATCH, IF_RANGE, RANGE};

/// What a request gets of a file.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Portion {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    BeyondTheEnd,
}

pub(super) fn portion(headers: &HeaderMap, tag: &str, size: u64) -> Portion {
    if headers.contains_key(IF_MATCH) && !listed(headers, IF_MATCH).any(|t| t == tag || t == "*") {
        return Portion::PreconditionFailed;
    }
    if listed(headers, IF_NONE_MATCH).any(|t| t.trim_start_matches("W/") == tag || t == "*") {
        return Portion::NotModified;
    }
    // A part of the new version would be joined to the start of the old one.
    if headers.get(IF_RANGE).is_some_and(|held| held != tag) {
        return Portion::Whole;
    }
    let range = headers.get(RANGE).and_then(|range| range.to_str().ok());
    let Some(range) = range else { return Portion::Whole };
    match parse_range_header(range).and_then(|ranges| ranges.validate(size)).as_deref() {
        Ok([range]) => Portion::Part(*range.start()..range.end() + 1),
        Err(RangeUnsatisfiableError::Unsatisfiable) => Portion::BeyondTheEnd,
        // A server may always ignore a range. This one does so with several, or a malformed one.
        Ok(_) | Err(_) => Portion::Whole,
    }
}

fn listed(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

#[cfg(test)]
mod tests {
    use super::Portion::*;
    use super::*;

    #[test]
    fn each_header_has_its_effect() {
        for (lines, expected) in [
            ("range: bytes=0-499", Part(0..500)),
            ("range: bytes=9500-", Part(9500..10000)),
            ("range: bytes=-500", Part(9500..10000)),
            ("range: bytes=-20000", Part(0..10000)),
            ("range: bytes=9999-18446744073709551615", Part(9999..10000)),
            ("range: bytes=10000-", BeyondTheEnd),
            ("range: bytes=0-0,-1", Whole),
            ("range: lines=1-2", Whole),
            ("range: bytes=1-1\nif-range: \"a\"", Part(1..2)),
            ("range: bytes=1-1\nif-range: W/\"a\"", Whole),
            ("range: bytes=1-1\nif-range: Sat, 29 Oct 1994 19:43:31 GMT", Whole),
            ("range: bytes=1-1\nif-none-match: \"b\", W/\"a\"", NotModified),
            ("if-none-match: *", NotModified),
            ("if-none-match: \"b\"", Whole),
            ("if-match: \"a\"", Whole),
            ("if-match: W/\"a\"", PreconditionFailed),
        ] {
            let pairs = lines.lines().map(|line| line.split_once(": ").unwrap());
            let headers =
                pairs.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
            assert_eq!(portion(&headers.collect(), "\"a\"", 10000), expected, "{lines}");
        }
    }
}
