//! Tables whose rows name a collection's files. The names settle what a table leaves open: its
//! separator, its column of names and its code page.

use std::cmp::Reverse;

use unicode_normalization::UnicodeNormalization;

use super::headers::heads_users;
use super::text::legacy_spellings;
use super::{Grid, Row, Sheet, SheetError};
use crate::Listing;

/// Bounds the work on a table with very long rows.
pub(crate) const MAX_COLUMNS: usize = 32;
const MAX_LINE_BYTES: usize = 256 << 10;

/// A grid, with the column that names the most files.
pub(crate) struct NamedRows<'a> {
    pub grid: Grid,
    pub name_column: usize,
    matches: usize,
    names: Names<'a>,
}

/// A cell of a table's header.
pub(crate) struct Heading<'a> {
    pub row: &'a Row,
    pub column: usize,
}

impl<'a> NamedRows<'a> {
    /// `None` if no row names one of `files` and has another cell.
    pub fn read(table: &[u8], files: &'a Listing) -> Result<Option<Self>, SheetError> {
        require_short_lines(table)?;
        let sheet = Sheet::new(table)?;
        let names = Names { files, is_legacy: sheet.is_legacy };
        let readings =
            sheet.grids().flat_map(with_spaces_in_names).map(|grid| Self::of(grid, names));
        Ok(readings.min_by_key(|reading| Reverse(reading.matches)).filter(|best| best.matches > 0))
    }

    fn of(grid: Grid, names: Names<'a>) -> Self {
        let mut matches = [0; MAX_COLUMNS];
        for row in grid.rows.iter().filter(|row| row.cells.len() > 1) {
            for (matches, cell) in matches.iter_mut().zip(&row.cells) {
                *matches += usize::from(names.has(cell));
            }
        }
        let name_column = (0..MAX_COLUMNS).min_by_key(|&at| Reverse(matches[at])).unwrap_or(0);
        Self { grid, name_column, matches: matches[name_column], names }
    }

    pub fn file_in(&self, row: &Row) -> Result<Option<u32>, SheetError> {
        self.names.file(row, row.cell(self.name_column))
    }

    pub fn names_a_file(&self, row: &Row) -> bool {
        self.names.has(row.cell(self.name_column))
    }

    /// The row's other cells, with their columns.
    pub fn beside_name<'r>(
        &self,
        row: &'r Row,
    ) -> impl Iterator<Item = (usize, &'r str)> + use<'r> {
        let name_column = self.name_column;
        row.cells.iter().map(String::as_str).enumerate().filter(move |(at, _)| *at != name_column)
    }

    pub fn rows_below_header(&self) -> &[Row] {
        &self.grid.rows[self.first_row_of_data()..]
    }

    /// The first heading that `heads` accepts.
    pub fn heading(&self, heads: fn(&str) -> bool) -> Option<Heading<'_>> {
        let above_data = &self.grid.rows[..self.first_row_of_data()];
        above_data.iter().filter(|row| row.cells.len() > 1).find_map(|row| {
            let (column, _) = self.beside_name(row).find(|(_, cell)| heads(cell))?;
            Some(Heading { row, column })
        })
    }

    fn first_row_of_data(&self) -> usize {
        let is_data = |row: &Row| !self.is_header_of_users(row) && self.names_a_file(row);
        self.grid.rows.iter().position(is_data).unwrap_or(0)
    }

    /// A file may be called "name".
    fn is_header_of_users(&self, row: &Row) -> bool {
        ["name", "file", "path"].contains(&row.cell(self.name_column))
            && self.beside_name(row).any(|(_, cell)| heads_users(cell))
    }
}

/// Each separator splits the whole text into cells, which takes many times its size.
pub(super) fn require_short_lines(table: &[u8]) -> Result<(), SheetError> {
    let mut start = 0;
    let mut line = 1;
    for end in memchr::memchr2_iter(b'\n', b'\r', table).chain([table.len()]) {
        if end - start > MAX_LINE_BYTES {
            return Err(SheetError(format!(
                "line {line} is longer than {} KiB, so it is no table and no access log; has it \
                 lost its line ends?",
                MAX_LINE_BYTES >> 10
            )));
        }
        line += usize::from(!table[end..].starts_with(b"\r\n"));
        start = end + 1;
    }
    Ok(())
}

/// Systems differ in their slashes, spaces and accents, where people see one name.
pub fn find_name(files: &Listing, name: &str) -> Option<u32> {
    files.find(name).or_else(|| {
        let path = name.replace('\\', "/").replace('\u{a0}', " ");
        let path = path.trim_start_matches("./").trim_start_matches('/');
        let spellings: [String; 2] = [path.nfc().collect(), path.nfd().collect()];
        spellings.iter().find_map(|spelling| files.find(spelling))
    })
}

pub(crate) fn example_name(files: &Listing) -> &str {
    files.iter().next().map_or("name", |(name, _)| name)
}

/// Where spaces part the cells, a name may have several cells, before its count or after it.
fn with_spaces_in_names(grid: Grid) -> Vec<Grid> {
    if grid.separator != b' ' || grid.rows.iter().all(|row| row.cells.len() <= 2) {
        return vec![grid];
    }
    let name_first = in_two_columns(&grid, |cells| cells - 1);
    let count_first = in_two_columns(&grid, |_| 1);
    vec![name_first, count_first, grid]
}

/// `split_at` says how many of a row's cells make the first column.
fn in_two_columns(grid: &Grid, split_at: fn(usize) -> usize) -> Grid {
    let rows = grid.rows.iter().map(|row| {
        let (left, right) = row.cells.split_at(split_at(row.cells.len()));
        Row { line: row.line, cells: vec![left.join(" "), right.join(" ")], written_cells: 2 }
    });
    Grid { separator: b' ', rows: rows.collect() }
}

#[derive(Clone, Copy)]
pub(super) struct Names<'a> {
    pub files: &'a Listing,
    pub is_legacy: bool,
}

impl Names<'_> {
    /// The file that `cell` of `row` names.
    pub fn file(&self, row: &Row, cell: &str) -> Result<Option<u32>, SheetError> {
        let cause =
            "this name means different files in different code pages; save the table as UTF-8";
        match self.candidates(cell)[..] {
            [_, _, ..] => Err(SheetError::at(row, cause)),
            ref found => Ok(found.first().copied()),
        }
    }

    pub fn has(&self, cell: &str) -> bool {
        !cell.is_empty() && !self.candidates(cell).is_empty()
    }

    /// The distinct files that `cell` may name. Only a legacy code page can make them several.
    fn candidates(&self, cell: &str) -> Vec<u32> {
        let find = |name: &str| find_name(self.files, name);
        if !self.is_legacy || cell.is_ascii() {
            return find(cell).into_iter().collect();
        }
        let mut found: Vec<_> = legacy_spellings(cell).filter_map(|name| find(&name)).collect();
        found.sort_unstable();
        found.dedup();
        found
    }
}
