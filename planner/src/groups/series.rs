//! Series of names: those that differ in their numbers, as the files of many days do.

use std::collections::HashMap;

/// Fewer names than this may be a few versions that are served side by side.
const MIN_LENGTH: usize = 5;

/// The series among some names.
pub(super) struct Series<'a> {
    /// For each [`shape`], the first few different [`numbered_part`]s that have it.
    by_shape: HashMap<Vec<u8>, Vec<&'a str>>,
}

impl<'a> Series<'a> {
    pub fn among(names: impl Iterator<Item = &'a str>) -> Self {
        let mut by_shape = HashMap::<_, Vec<_>>::new();
        for part in names.map(numbered_part) {
            let parts = by_shape.entry(shape(part)).or_default();
            if parts.len() < MIN_LENGTH && !parts.contains(&part) {
                parts.push(part);
            }
        }
        Self { by_shape }
    }

    /// Whether `name` has the form of one of them.
    pub fn holds(&self, name: &str) -> bool {
        self.by_shape
            .get(&shape(numbered_part(name)))
            .is_some_and(|parts| parts.len() == MIN_LENGTH)
    }
}

/// `name` up to its last digit. What follows a date is often a topic that few files share.
fn numbered_part(name: &str) -> &str {
    name.trim_end_matches(|character: char| !character.is_ascii_digit())
}

/// `name` with each number as one digit, so that versions of any length look alike.
pub(super) fn shape(name: &str) -> Vec<u8> {
    let digit_as_zero = |byte: u8| if byte.is_ascii_digit() { b'0' } else { byte };
    let mut shape: Vec<u8> = name.bytes().map(digit_as_zero).collect();
    shape.dedup_by(|a, b| *a == b'0' && *b == b'0');
    shape
}

/// The numbers of `new` that stand in the place of another in `old`.
pub(super) fn changed_numbers<'a>(old: &'a str, new: &'a str) -> impl Iterator<Item = &'a str> {
    numbers(old).zip(numbers(new)).filter(|(old, new)| old != new).map(|(_, new)| new)
}

fn numbers(name: &str) -> impl Iterator<Item = &str> {
    name.split(|character: char| !character.is_ascii_digit()).filter(|digits| !digits.is_empty())
}

/// Whether the digits could be a year, or a date without separators that starts or ends with one.
pub(super) fn holds_year(digits: &str) -> bool {
    let Some(last_four) = digits.len().checked_sub(4) else { return false };
    let is_year = |digits: &str| digits.starts_with("19") || digits.starts_with("20");
    digits.len().is_multiple_of(2) && (is_year(digits) || is_year(&digits[last_four..]))
}
