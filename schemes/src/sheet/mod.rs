//! Sheets, which are tables as people save them: any common separator and text encoding, with or
//! without a title and a header, with decimal points or commas.

pub(crate) mod headers;
mod input;
pub(crate) mod named;
mod needs;
mod probabilities;
pub mod records;
mod text;

pub use input::InputFile;
pub use named::find_name;
pub use needs::NeedsTable;
pub use probabilities::{SUM_SLACK, probabilities};

use crate::number::{self, DecimalMark};

/// The longest table. Check a file's length against it before reading the file.
pub const MAX_FILE_BYTES: usize = 256 << 20;

/// A table that cannot be read, or can be read in two ways.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SheetError(pub(crate) String);

impl SheetError {
    pub(crate) fn at(row: &Row, cause: impl std::fmt::Display) -> Self {
        Self(format!("line {}: {cause}", row.line))
    }
}

/// The cells of one line, trimmed. There is at least one, and the last is not empty.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
    /// How many cells the line has with the empty ones at its end.
    pub written_cells: usize,
}

impl Row {
    /// The cell in `column`, which is empty beyond the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// What some cells should hold. It settles whether `1,250` is a little over one or over a thousand.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Expected {
    Anything,
    WholeNumbers,
    Probabilities,
}

/// The rows that one separator makes of a text.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub separator: u8,
    pub rows: Vec<Row>,
}

/// A file's text.
pub(crate) struct Sheet {
    text: String,
    /// The file was in some code page, and `text` is only its Windows-1252 reading.
    pub is_legacy: bool,
}

impl Sheet {
    pub fn new(file: &[u8]) -> Result<Self, SheetError> {
        let (text, is_legacy) = text::decode(file)?;
        Ok(Self { text, is_legacy })
    }

    /// The separators that occur, the one least likely to be part of a cell first.
    fn separators(&self) -> impl Iterator<Item = u8> {
        let all = [b'\t', b';', b'|', b',', b' '].into_iter();
        all.filter(|&separator| separator == b' ' || self.text.contains(separator as char))
    }

    /// The grid of each of [`Self::separators`].
    pub fn grids(&self) -> impl Iterator<Item = Grid> {
        self.separators().map(|separator| {
            let mut rows = Vec::from_iter(self.rows(separator));
            drop_empty_leading_columns(&mut rows);
            Grid { separator, rows }
        })
    }

    /// The rows that are not empty, one at a time.
    fn rows(&self, separator: u8) -> impl Iterator<Item = Row> {
        let reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text.as_bytes());
        // The text is UTF-8 in memory and rows may be ragged, which leaves the reader no error.
        let records = reader.into_records().flatten();
        records.filter_map(move |record| self.row_of(&record, separator))
    }

    fn row_of(&self, record: &csv::StringRecord, separator: u8) -> Option<Row> {
        let mut cells: Vec<_> = record.iter().map(|cell| unquote(cell.trim()).to_owned()).collect();
        if separator == b' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        let written_cells = cells.len();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        let position = record.position().filter(|_| !cells.is_empty())?;
        // A record's position is that of the blank lines before it.
        let blank = self.text.as_bytes()[position.byte() as usize..].iter();
        let line = position.line() as usize + blank.take_while(|&&byte| byte == b'\n').count();
        Some(Row { line, cells, written_cells })
    }
}

/// The CSV reader leaves the quotes on a cell that has spaces before them.
fn unquote(cell: &str) -> &str {
    cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell)
}

fn drop_empty_leading_columns(rows: &mut [Row]) {
    let indent = |row: &Row| row.cells.iter().take_while(|cell| cell.is_empty()).count();
    let margin = rows.iter().map(indent).min().unwrap_or(0);
    for row in rows {
        row.cells.drain(..margin);
        row.written_cells -= margin;
    }
}

impl Grid {
    /// Reads `cells` with the one decimal mark that suits them all.
    pub fn numbers(
        &self,
        cells: &[(&Row, &str)],
        expected: Expected,
    ) -> Result<Vec<f64>, SheetError> {
        let by_point = numbers_with(cells, DecimalMark::Point);
        let by_comma = numbers_with(cells, DecimalMark::Comma);
        let (place, problem) = match (by_point, by_comma) {
            (Ok(values), Err(_)) | (Err(_), Ok(values)) => return Ok(values),
            (Ok(by_point), Ok(by_comma)) => {
                let differs = by_point.iter().zip(&by_comma).position(|(a, b)| a != b);
                let Some(place) = differs else { return Ok(by_point) };
                // Where commas part the cells, a point is a decimal point.
                if self.separator == b',' && cells[place].1.contains('.') {
                    return Ok(by_point);
                }
                if let Some(values) = expected.choose(by_point, by_comma) {
                    return Ok(values);
                }
                let problem = "may have a decimal mark or a thousands separator; save the numbers \
                               without thousands separators, or with four decimals";
                (place, problem)
            }
            (Err(a), Err(b)) if is_number(cells[a.max(b)].1) => {
                (a.max(b), "has another decimal mark than the numbers above it; use one throughout")
            }
            (Err(a), Err(b)) => (a.max(b), "is not a number from 0 up"),
        };
        let (row, cell) = cells[place];
        Err(SheetError::at(row, format_args!("{cell:?} {problem}")))
    }
}

impl Expected {
    /// The one of two readings of the same cells that is as expected.
    fn choose(self, mut larger: Vec<f64>, mut smaller: Vec<f64>) -> Option<Vec<f64>> {
        if !larger.iter().zip(&smaller).all(|(a, b)| a >= b) {
            std::mem::swap(&mut larger, &mut smaller);
        }
        match self {
            Self::WholeNumbers if larger.iter().all(|number| number.fract() == 0.0) => Some(larger),
            Self::Probabilities if smaller.iter().all(|&number| number <= 1.0) => Some(smaller),
            _ => None,
        }
    }
}

/// The numbers in `cells`, or the place of the first that is none.
fn numbers_with(cells: &[(&Row, &str)], mark: DecimalMark) -> Result<Vec<f64>, usize> {
    let parsed = cells.iter().map(|(_, cell)| number::parse_with(cell, mark));
    parsed.enumerate().map(|(place, value)| value.ok_or(place)).collect()
}

pub(crate) fn is_number(cell: &str) -> bool {
    number_in(cell).is_some()
}

/// The number in a cell by itself. If it can be read in two ways, this is the smaller.
fn number_in(cell: &str) -> Option<f64> {
    let readings =
        [DecimalMark::Point, DecimalMark::Comma].map(|mark| number::parse_with(cell, mark));
    readings.into_iter().flatten().reduce(f64::min)
}
