//! A table: finding its header, and making a record of each row.

use std::collections::HashSet;

use super::cells::{Row, rows_of};
use super::layout::named_separator;
use super::lines::{Line, Lines};
use super::{Format, KeyColumn, Record, SheetError, at, object_of};
use crate::sheet::is_number;

pub(super) struct Table {
    separator: Option<char>,
    /// The first line that holds a record.
    first_line: u64,
    header: Row,
    key: usize,
    /// The lines of the rows that have fewer cells than the header: the first, and how many.
    short_rows: Option<(u64, u64)>,
    notes: Vec<String>,
}

impl Table {
    pub fn open(
        sample: &[Line],
        separator: Option<char>,
        key: KeyColumn<'_>,
        format: Option<Format>,
    ) -> Result<Self, SheetError> {
        let skipped = usize::from(named_separator(&sample[0].text).is_some());
        let rows = rows_of(&sample[skipped..], separator);
        let start = header_among(&rows);
        let Some(mut header) = rows.get(start).cloned() else {
            let mut lines = sample[skipped..].iter().filter(|line| line.text.contains('"'));
            return Err(match lines.next() {
                Some(line) => at(line.number, "a quote is never closed"),
                None => SheetError("it is empty".to_owned()),
            });
        };
        let mut notes = Vec::new();
        if start > 0 {
            notes.push(format!("the text above line {} was taken for a title", header.line));
        }
        let mut first_line = header.line + 1;
        if format.is_none() && looks_like_a_record(&header, &rows[start + 1..]) {
            if let KeyColumn::Required(_) = key {
                let cause = "it looks like a record, and a table needs a header. Add a line that \
                             names the columns, or pass --format table if this is that line";
                return Err(at(header.line, cause));
            }
            first_line = header.line;
            for (column, cell) in header.cells.iter_mut().enumerate() {
                if !cell.is_empty() {
                    *cell = unnamed(column);
                }
            }
        } else if separator.is_none() && format.is_none() {
            let Row { line, cells } = &header;
            notes.push(format!("{:?} on line {line} was taken for a header, and no key", cells[0]));
        }
        // A line break in a cell of the header moves the first record down.
        first_line +=
            header.cells.iter().map(|cell| cell.matches('\n').count() as u64).sum::<u64>();
        header.cells.truncate(header.width());
        if header.cells.iter().skip_while(|name| name.is_empty()).any(String::is_empty) {
            notes.push(format!("line {} was taken for the header, but has a gap", header.line));
        }
        let mut names = HashSet::new();
        if let Some(name) =
            header.cells.iter().find(|name| !name.is_empty() && !names.insert(*name))
        {
            return Err(at(header.line, format_args!("two columns are named {name:?}")));
        }
        let key = key.find_among(&header.cells).map_err(|cause| at(header.line, cause))?;
        Ok(Self { separator, first_line, header, key, short_rows: None, notes })
    }

    pub fn key_column(&self) -> &str {
        self.header.cell(self.key)
    }

    pub fn next(&mut self, lines: &mut Lines<'_>) -> Result<Option<Record>, SheetError> {
        while let Some(line) = lines.next()? {
            if line.number < self.first_line {
                continue;
            }
            let row = Row::read(line, self.separator, || lines.next())?;
            if row.width() > 0 && !self.repeats_header(&row) {
                return self.record_of(&row).map(Some);
            }
        }
        Ok(None)
    }

    /// Files that were joined have a header each. In a table of one column, that may well be a key.
    fn repeats_header(&self, row: &Row) -> bool {
        self.header.filled() > 1 && row.cells[..row.width()] == self.header.cells
    }

    fn record_of(&mut self, row: &Row) -> Result<Record, SheetError> {
        let columns = self.header.cells.len();
        if row.width() > columns {
            let cause = format!(
                "it has {} cells, and the header on line {} has {columns}. Put a cell that holds \
                 the separator in quotes",
                row.width(),
                self.header.line
            );
            return Err(at(row.line, cause));
        }
        if row.cells.len() < columns {
            self.short_rows.get_or_insert((row.line, 0)).1 += 1;
        }
        let fields = self.header.cells.iter().enumerate().filter_map(|(column, name)| {
            match (name.as_str(), row.cell(column)) {
                ("", "") => None,
                ("", cell) => Some((unnamed(column).into(), cell)),
                (name, cell) => Some((name.into(), cell)),
            }
        });
        Ok(Record { line: row.line, key: row.cell(self.key).to_owned(), json: object_of(fields) })
    }

    pub fn notes(&self) -> Vec<String> {
        let short = self.short_rows.map(|(first, count)| {
            format!("line {first} has fewer cells than the header, as have {count} in all")
        });
        self.notes.iter().cloned().chain(short).collect()
    }
}

fn unnamed(column: usize) -> String {
    format!("column {}", column + 1)
}

/// The place of the first row that is no title.
fn header_among(rows: &[Row]) -> usize {
    let mut widths = Vec::from_iter(rows.iter().map(Row::filled));
    widths.sort_unstable();
    let usual = widths.get(widths.len() / 2).copied().unwrap_or(0).max(widths.len().min(2));
    let is_title = |(row, next): (&Row, &Row)| {
        let stands_apart = next.line > row.line + 1 || row.cell(0).starts_with('#');
        row.filled() < usual && (row.filled() == 1 || stands_apart)
    };
    let titles = rows.iter().zip(rows.iter().skip(1)).take_while(|&pair| is_title(pair)).count();
    // If nothing but one cell a row follows, there was no title.
    if rows.get(titles).is_some_and(|row| row.filled() > 1) { titles } else { 0 }
}

/// Whether `first` has a number above every column of numbers, and there is such a column.
fn looks_like_a_record(first: &Row, others: &[Row]) -> bool {
    let has_numbers = |&column: &usize| others.iter().all(|row| is_number(row.cell(column)));
    let mut columns = (0..first.width()).filter(has_numbers).peekable();
    if others.is_empty() {
        return first.cells.iter().any(|cell| is_number(cell));
    }
    columns.peek().is_some() && columns.all(|column| is_number(first.cell(column)))
}
