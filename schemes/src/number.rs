//! Numbers as people type them and as spreadsheets save them.

use std::borrow::Cow;

/// The character before a number's fraction. The other one may group its thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// Reads one number typed as `0.125`, `1/8`, `12.5%`, `0,125` or `1.25e-01`. It is finite and not
/// negative.
pub fn parse(text: &str) -> Option<f64> {
    // Whether 1/1,000 is a thousandth or one is too weighty to guess.
    let below = text.split_once('/').map_or("", |(_, below)| below.trim());
    if below.split(['.', ',']).skip(1).any(|digits| digits.len() == 3) {
        return None;
    }
    parse_with(&text.replace(',', "."), DecimalMark::Point)
}

/// As [`parse`], with a known decimal mark, and with thousands that may be grouped.
pub(crate) fn parse_with(text: &str, mark: DecimalMark) -> Option<f64> {
    let text: Cow<str> =
        if text.is_ascii() { text.into() } else { text.chars().map(narrow).collect() };
    let text = text.trim();
    let value = if let Some(percent) = text.strip_suffix('%') {
        plain(percent, mark)? / 100.0
    } else if let Some((above, below)) = text.split_once('/') {
        plain(above, mark)? / plain(below, mark)?
    } else {
        plain(text, mark)?
    };
    value.is_finite().then_some(value)
}

/// East Asian keyboards type digits and marks in a wide form. This gives the ASCII one.
fn narrow(c: char) -> char {
    match c {
        '！'..='～' => char::from((u32::from(c) - u32::from('！')) as u8 + b'!'),
        _ => c,
    }
}

fn plain(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, grouping) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let text = text.trim();
    let text = text.strip_prefix('+').unwrap_or(text);
    let (whole, rest) = text.split_at(text.find([decimal, 'e', 'E']).unwrap_or(text.len()));
    let groups: Vec<_> =
        whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']).collect();
    let is_grouped_well = match &groups[..] {
        [first, others @ ..] if !others.is_empty() => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && others.iter().all(|group| group.len() == 3)
        }
        _ => true,
    };
    let digits = groups.concat();
    if !is_grouped_well || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    (digits + &rest.replace(decimal, ".")).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};
    use super::*;

    #[test]
    fn an_eighth_in_every_spelling() {
        for text in ["0.125", "1/8", "12.5%", "0,125", "1.25e-01", ".125", " 1 / 8 ", "12,5 %"] {
            assert_eq!(parse(text), Some(0.125), "{text}");
        }
    }

    #[test]
    fn nonsense_is_no_number() {
        for text in ["", "-1", "nan", "inf", "1/0", "0/0", "1e999", "1.2.3", "e5", "%", "1 2"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_denominator_that_may_have_thousands_is_refused() {
        assert_eq!(["1/1,000", "1/10.000", "1/1,000,000"].map(parse), [None; 3]);
        assert_eq!(["1/1000", "1/2,5"].map(parse), [Some(0.001), Some(0.4)]);
    }

    #[test]
    fn thousands_come_in_threes() {
        assert_eq!(parse_with("1,234,567.5", Point), Some(1_234_567.5));
        assert_eq!(parse_with("1.234.567,5", Comma), Some(1_234_567.5));
        assert_eq!(parse_with("12\u{a0}345", Comma), Some(12_345.0));
        assert_eq!(parse_with("0,125", Point), None);
        assert_eq!(parse_with("1.25", Comma), None);
    }
}
