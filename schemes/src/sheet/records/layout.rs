//! Telling from a file's first lines how it is laid out.

use super::cells::rows_of;
use super::lines::Line;
use super::{Format, SheetError, at};
use crate::sheet::is_number;

/// The one that is least likely to be part of a cell comes first.
const SEPARATORS: [char; 4] = ['\t', ';', '|', ','];
/// A table's header is among so many of its first lines.
const FIRST_LINES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Layout {
    /// A table of one column has no separator.
    Table(Option<char>),
    JsonLines,
    /// `KEY:VALUE`.
    Pairs,
    /// `KEY NUMBER`, as lists of word counts have it.
    SpacedPairs,
}

pub(super) fn find(sample: &[Line], format: Option<Format>) -> Result<Layout, SheetError> {
    let filled = Vec::from_iter(sample.iter().filter(|line| !line.text.trim().is_empty()));
    let first = filled.first().ok_or_else(|| SheetError("it is empty".to_owned()))?;
    let texts = Vec::from_iter(filled.iter().map(|line| line.text.trim()));
    Ok(match format {
        Some(Format::JsonLines) => Layout::JsonLines,
        Some(Format::Pairs) => Layout::Pairs,
        Some(Format::Table) => Layout::Table(separator_of(sample)),
        None if starts_an_object(texts[0]) => Layout::JsonLines,

        None if texts[0].strip_prefix('[').is_some_and(starts_a_list_of_objects) => {
            let cause = "it starts a JSON array; `jq -c '.[]'` makes JSON Lines of one";
            return Err(at(first.number, cause));
        }
        // Such lines have colons too, so below a comment they would pass for pairs.
        None if most(&texts, starts_an_object) => Layout::JsonLines,
        None if are_pairs(&texts) => Layout::Pairs,
        None => match separator_of(sample) {
            None if are_spaced_pairs(&texts) => Layout::SpacedPairs,
            // Counts such as 1,250 are no cells.
            Some(',') if texts.iter().all(|text| is_spaced_pair(text)) => Layout::SpacedPairs,
            separator => Layout::Table(separator),
        },
    })
}

fn starts_an_object(text: &str) -> bool {
    let rest = text.strip_prefix('{').map(str::trim_start);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['"', '}']))
}

fn starts_a_list_of_objects(rest: &str) -> bool {
    rest.is_empty() || starts_an_object(rest.trim_start())
}

fn most(texts: &[&str], test: impl Fn(&str) -> bool) -> bool {
    2 * texts.iter().filter(|text| test(text)).count() > texts.len()
}

/// A table's cells can have colons too, as times do, but its header seldom starts with one.
fn are_pairs(texts: &[&str]) -> bool {
    let is_header = |text: &&str| text.contains(SEPARATORS) && !is_pair(text);
    most(texts, is_pair) && !texts.iter().take(FIRST_LINES).any(is_header)
}

fn is_pair(text: &str) -> bool {
    text.split_once(':').is_some_and(|(key, value)| {
        !key.contains(SEPARATORS) && !key.starts_with('"') && !value.starts_with("//")
    })
}

fn are_spaced_pairs(texts: &[&str]) -> bool {
    most(texts, is_spaced_pair)
}

fn is_spaced_pair(text: &str) -> bool {
    text.rsplit_once(' ').is_some_and(|(key, count)| !key.contains(',') && is_number(count))
}

/// The separator that gives the most rows one width, if it splits most rows at all.
fn separator_of(sample: &[Line]) -> Option<char> {
    if let Some(named) = sample.first().and_then(|line| named_separator(&line.text)) {
        return Some(named);
    }
    let mut best = None;
    let mut best_share = 0.0;
    for separator in SEPARATORS {
        let rows = rows_of(sample, Some(separator));
        let widths = Vec::from_iter(rows.iter().map(|row| row.cells.len()).filter(|&n| n > 1));
        let rows_with = |width| widths.iter().filter(|&&other| other == width).count();
        let alike = widths.iter().copied().map(rows_with).max().unwrap_or(0);
        let share = alike as f64 / rows.len() as f64;
        // A short table may have as many lines of title as rows.
        let splits_enough = 2 * widths.len() >= rows.len() || (alike > 1 && rows.len() < 10);
        if splits_enough && share > best_share {
            best = Some(separator);
            best_share = share;
        }
    }
    best
}

/// Excel reads and writes a first line such as `sep=;`.
pub(super) fn named_separator(line: &str) -> Option<char> {
    line.trim_matches('"').strip_prefix("sep=")?.parse().ok().filter(char::is_ascii)
}
