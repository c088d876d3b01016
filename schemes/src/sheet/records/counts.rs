//! A prior for records: a key and a count on each line, in any format that records can have.

use std::collections::VecDeque;
use std::io::Read;

use serde_json::{Map, Value};

use super::{KeyColumn, Records, SheetError, at};
use crate::number::{self, DecimalMark};
use crate::sheet::is_number;

const SAMPLE_ROWS: usize = 200;
/// Among several columns of numbers, the one whose name has one of these is the count.
const NAMES_OF_COUNTS: [&str; 9] =
    ["count", "weight", "share", "freq", "hits", "views", "downloads", "lookups", "requests"];

/// How often a key is looked up.
#[derive(Clone, Debug, PartialEq)]
pub struct Count {
    /// As it was typed.
    pub key: String,
    /// It is finite, and not negative.
    pub count: f64,
}

/// Reads a prior of any length.
pub struct Counts<'a> {
    records: Records<'a>,
    sampled: VecDeque<Fields>,
    key_column: String,
    count_column: String,
    /// `None` while no number has had a mark.
    mark: Option<DecimalMark>,
}

struct Fields {
    line: u64,
    values: Map<String, Value>,
}

impl Fields {
    fn text(&self, column: &str) -> String {
        match self.values.get(column) {
            Some(Value::String(text)) => text.clone(),
            None | Some(Value::Null) => String::new(),
            Some(other) => other.to_string(),
        }
    }
}

impl<'a> Counts<'a> {
    /// The keys are in `key_column` if there is one of that name, and otherwise in the first. A
    /// table needs no header.
    pub fn open(
        input: impl Read + 'a,
        key_column: &str,
        encoding: Option<&str>,
    ) -> Result<Self, SheetError> {
        let mut records = Records::with(input, KeyColumn::Preferred(key_column), None, encoding)?;
        let mut sampled = VecDeque::new();
        while sampled.len() < SAMPLE_ROWS {
            let Some(fields) = read(&mut records)? else { break };
            sampled.push_back(fields);
        }
        let sample = &*sampled.make_contiguous();
        let (key_column, count_column) = columns_of(sample, records.key_column())?;
        let mark = sample.iter().find_map(|fields| only_mark_of(&fields.text(&count_column)));
        Ok(Self { records, sampled, key_column, count_column, mark })
    }

    /// The next count, or `None` after the last.
    pub fn read(&mut self) -> Result<Option<Count>, SheetError> {
        let fields = match self.sampled.pop_front() {
            Some(fields) => fields,
            None => match read(&mut self.records)? {
                Some(fields) => fields,
                None => return Ok(None),
            },
        };
        let cell = fields.text(&self.count_column);
        self.mark = self.mark.or_else(|| only_mark_of(&cell));
        let count = match self.mark {
            _ if cell.is_empty() => Some(0.0),
            Some(mark) => number::parse_with(&cell, mark),
            // Counts are whole, so 1,250 and 1.250 are both above a thousand.
            None => readings_of(&cell).into_iter().flatten().reduce(f64::max),
        };
        let cause = if is_number(&cell) {
            "has another decimal mark than the numbers above it; use one throughout"
        } else {
            "is not a number from 0 up"
        };
        let count = count.ok_or_else(|| at(fields.line, format_args!("\"{cell:.40}\" {cause}")))?;
        Ok(Some(Count { key: fields.text(&self.key_column), count }))
    }
}

fn read(records: &mut Records<'_>) -> Result<Option<Fields>, SheetError> {
    let Some(record) = records.read()? else { return Ok(None) };
    let values = serde_json::from_str(&record.json).map_err(|cause| at(record.line, cause))?;
    Ok(Some(Fields { line: record.line, values }))
}

fn readings_of(cell: &str) -> [Option<f64>; 2] {
    [DecimalMark::Point, DecimalMark::Comma].map(|mark| number::parse_with(cell, mark))
}

fn only_mark_of(cell: &str) -> Option<DecimalMark> {
    match readings_of(cell) {
        [Some(_), None] => Some(DecimalMark::Point),
        [None, Some(_)] => Some(DecimalMark::Comma),
        _ => None,
    }
}

/// The names of the columns of keys and of counts.
fn columns_of(sample: &[Fields], key: &str) -> Result<(String, String), SheetError> {
    let first = sample.first().ok_or_else(|| SheetError("it has no counts".to_owned()))?;
    let has_numbers = |column: &&str| {
        2 * sample.iter().filter(|fields| is_number(&fields.text(column))).count() >= sample.len()
    };
    let is_named_a_count =
        |column: &&str| NAMES_OF_COUNTS.iter().any(|name| column.to_lowercase().contains(name));
    let others =
        Vec::from_iter(first.values.keys().map(String::as_str).filter(|&name| name != key));
    let mut numbers = Vec::from_iter(others.iter().copied().filter(has_numbers));
    if numbers.len() > 1 {
        numbers.retain(is_named_a_count);
    }
    match (&numbers[..], &others[..]) {
        ([count], _) => Ok((key.to_owned(), (*count).to_owned())),
        ([], [other]) if has_numbers(&key) => Ok(((*other).to_owned(), key.to_owned())),
        _ => Err(at(
            first.line,
            "it needs a key and one count. If it has several numbers, name that column `count`",
        )),
    }
}
