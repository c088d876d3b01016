//! Which separator a table of needs has, which columns hold its names, and where its data starts.

use std::cmp::Reverse;

use crate::sheet::headers::{NeedEnd, need_end};
use crate::sheet::named::{MAX_COLUMNS, Names};
use crate::sheet::{Row, Sheet};

/// So many rows settle the layout, unless none of them has a need.
const SAMPLE_ROWS: usize = 10_000;
/// Bounds the work on a row whose names may have spaces in them.
const MAX_WORDS: usize = 24;

pub(super) struct Layout {
    separator: u8,
    file_column: usize,
    /// Which columns hold names. The last stands for all beyond it too.
    has_names: [bool; MAX_COLUMNS],
    /// The lines above this one are titles and headers.
    first_line: usize,
}

/// What one separator makes of some rows.
#[derive(Default)]
struct Tally {
    separator: u8,
    has_names: [bool; MAX_COLUMNS],
    /// Rows with two or more files.
    pairs: usize,
    /// Rows with one file and nothing else.
    lone_files: usize,
    /// Rows with one file beside other cells.
    mixed_rows: usize,
    first_line: Option<usize>,
    header: Option<Row>,
}

impl Layout {
    /// `None` if the table says nothing of these files.
    pub fn of(sheet: &Sheet, names: Names<'_>) -> Option<Self> {
        let sample = Tally::best(sheet, names, SAMPLE_ROWS).filter(|tally| tally.pairs > 0);
        let tally = sample.or_else(|| Tally::best(sheet, names, usize::MAX))?;
        // Files that need nothing make a fine table. Files beside counts make a prior.
        if tally.pairs == 0 && tally.mixed_rows > 0 {
            return None;
        }
        let columns = (0..MAX_COLUMNS).filter(|&column| tally.has_names[column]);
        let header = tally.header.as_ref();
        let file_column = columns.min_by_key(|&at| header.map(|row| need_end(row.cell(at))))?;
        let Tally { separator, has_names, .. } = tally;
        Some(Self { separator, file_column, has_names, first_line: tally.first_line? })
    }

    pub fn rows_of_data(&self, sheet: &Sheet, names: Names<'_>) -> impl Iterator<Item = Row> {
        rows(sheet, self.separator, names).filter(|row| row.line >= self.first_line)
    }

    pub fn file_cell<'a>(&self, row: &'a Row) -> &'a str {
        row.cell(self.file_column)
    }

    /// The row's needs, without empty cells.
    pub fn need_cells<'a>(&self, row: &'a Row, names: Names<'_>) -> impl Iterator<Item = &'a str> {
        let cells = row.cells.iter().enumerate().filter(move |&(column, cell)| {
            // The sample may have had only shorter rows, so a file counts in any column.
            let is_name = self.has_names[column.min(MAX_COLUMNS - 1)] || names.has(cell);
            is_name && column != self.file_column && !cell.is_empty()
        });
        cells.map(|(_, cell)| cell.as_str())
    }
}

impl Tally {
    fn best(sheet: &Sheet, names: Names<'_>, max_rows: usize) -> Option<Self> {
        let tallies = sheet.separators().map(|separator| {
            let mut tally = Self { separator, ..Self::default() };
            rows(sheet, separator, names).take(max_rows).for_each(|row| tally.add(row, names));
            tally
        });
        tallies.min_by_key(|tally| Reverse((tally.pairs, tally.lone_files + tally.mixed_rows)))
    }

    fn add(&mut self, row: Row, names: Names<'_>) {
        let columns = Vec::from_iter((0..row.cells.len()).filter(|&at| names.has(row.cell(at))));
        if self.first_line.is_none() {
            if columns.len() < 2 && is_header(&row, names) {
                self.header = Some(row);
                return;
            }
            // An unknown name is still data, of which the operator should be told.
            if !columns.is_empty() || resembles_data(&row) {
                self.first_line = Some(row.line);
            }
        }
        for &column in &columns {
            self.has_names[column.min(MAX_COLUMNS - 1)] = true;
        }
        match columns.len() {
            0 => {}
            1 if filled(&row).count() == 1 => self.lone_files += 1,
            1 => self.mixed_rows += 1,
            _ => self.pairs += 1,
        }
    }
}

/// The rows, without comments and rules.
fn rows(sheet: &Sheet, separator: u8, names: Names<'_>) -> impl Iterator<Item = Row> {
    let rows = sheet.rows(separator).filter(move |row| !is_decoration(row, names));
    rows.map(move |row| if separator == b' ' { with_spaces_in_names(row, names) } else { row })
}

fn filled(row: &Row) -> impl Iterator<Item = &str> {
    row.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
}

fn is_decoration(row: &Row, names: Names<'_>) -> bool {
    let first = filled(row).next().unwrap_or_default();
    let is_rule = first.chars().all(|c| "-=:+".contains(c));
    (is_rule || first.starts_with('#') || first.starts_with("```")) && !names.has(first)
}

fn is_header(row: &Row, names: Names<'_>) -> bool {
    let mut titles = filled(row).filter(|cell| !names.has(cell));
    filled(row).count() > 1
        && !filled(row).any(resembles_name)
        && titles.any(|title| need_end(title) != NeedEnd::Unsaid)
}

fn resembles_data(row: &Row) -> bool {
    filled(row).filter(|cell| resembles_name(cell)).count() > 1
}

fn resembles_name(cell: &str) -> bool {
    cell.contains(['.', '/', '\\']) && cell.contains(char::is_alphabetic)
}

/// Where spaces part the cells, several cells may make one name.
fn with_spaces_in_names(mut row: Row, names: Names<'_>) -> Row {
    if row.cells.len() > MAX_WORDS || row.cells.iter().all(|cell| names.has(cell)) {
        return row;
    }
    for split in 1..=row.cells.len() {
        let file = row.cells[..split].join(" ");
        let need = row.cells[split..].join(" ");
        if names.has(&file) && (need.is_empty() || names.has(&need)) {
            row.cells = if need.is_empty() { vec![file] } else { vec![file, need] };
            break;
        }
    }
    row
}
