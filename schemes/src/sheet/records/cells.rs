//! From lines to the cells of a table's row.
//!
//! The `csv` crate does not do here: it lets a quote that is never closed swallow the rest of the
//! file, with no error and no bound.

use super::lines::{Line, MAX_LINE_BYTES};
use super::{SheetError, at};

#[derive(Clone, Debug)]
pub(super) struct Row {
    pub line: u64,
    /// Spaces around a cell are dropped, unless they are within its quotes.
    pub cells: Vec<String>,
}

impl Row {
    /// The row that starts on `first`. A quoted cell may go on in the lines that `more` gives.
    pub fn read(
        first: Line,
        separator: Option<char>,
        mut more: impl FnMut() -> Result<Option<Line>, SheetError>,
    ) -> Result<Self, SheetError> {
        let Line { number: line, mut text } = first;
        let mut cells = Vec::new();
        let mut start = Some(0);
        while let Some(from) = start {
            let indent = text[from..].find(|c| c != ' ').unwrap_or(0);
            let quote = from + indent;
            let mut quoted = None;
            if text[quote..].starts_with('"') {
                let end = closing_quote(&mut text, quote + 1, line, &mut more)?;
                quoted = Some(quote + 1..end);
            }
            let after = quoted.as_ref().map_or(from, |quoted| quoted.end + 1);
            let end = separator.and_then(|separator| text[after..].find(separator));
            start = end.map(|end| after + end + 1);
            let end = end.map_or(text.len(), |end| after + end);
            cells.push(match quoted {
                Some(quoted) if text[after..end].trim().is_empty() => {
                    text[quoted].replace("\"\"", "\"")
                }
                // A later row's opening quote was taken for the end of this cell.
                Some(quoted) if text[quoted.clone()].contains('\n') => return Err(unclosed(line)),
                _ => text[from..end].trim().to_owned(),
            });
        }
        Ok(Self { line, cells })
    }

    /// How many cells it has, without the empty ones at its end.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// Where the cell that has been read up to `from` ends. It adds lines to `text` until it does.
fn closing_quote(
    text: &mut String,
    mut from: usize,
    line: u64,
    more: &mut impl FnMut() -> Result<Option<Line>, SheetError>,
) -> Result<usize, SheetError> {
    loop {
        match text[from..].find('"').map(|found| from + found) {
            Some(quote) if text[quote + 1..].starts_with('"') => from = quote + 2,
            Some(quote) => return Ok(quote),
            None => {
                from = text.len();
                let next = more()?.filter(|_| from <= MAX_LINE_BYTES);
                text.push('\n');
                text.push_str(&next.ok_or_else(|| unclosed(line))?.text);
            }
        }
    }
}

fn unclosed(line: u64) -> SheetError {
    at(line, "a quote is never closed. Put a cell that starts with one in quotes, and double it")
}

/// The rows of `sample` that are not empty, up to the first that cannot be read.
pub(super) fn rows_of(sample: &[Line], separator: Option<char>) -> Vec<Row> {
    let mut lines = sample.iter().cloned();
    let mut rows = Vec::new();
    while let Some(first) = lines.next() {
        let Ok(row) = Row::read(first, separator, || Ok(lines.next())) else { break };
        rows.extend((row.width() > 0).then_some(row));
    }
    rows
}
