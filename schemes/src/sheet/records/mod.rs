//! Records as people save them: a table with a header, JSON Lines, or lines of `KEY:VALUE`.
//!
//! A file is read as a stream, so it may have any length. Its first lines settle its layout.

mod cells;
mod counts;
mod layout;
mod lines;
mod table;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::fmt::Display;
use std::io::Read;

pub use counts::{Count, Counts};
use layout::Layout;
use lines::{Line, Lines};
use serde_json::{Map, Value};
use table::Table;

use super::{SheetError, is_number};
use crate::names::composed;

/// The names of a pair's two fields.
const KEY: &str = "key";
const VALUE: &str = "value";

/// How a file of records is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A table with a header, such as CSV. A record has each column's name and cell.
    Table,
    /// A JSON object on each line, which is the record.
    JsonLines,
    /// Lines of `KEY:VALUE`. A record has the fields `key` and `value`.
    Pairs,
}

/// One record of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Where it starts.
    pub line: u64,
    /// As it was typed.
    pub key: String,
    /// A JSON object.
    pub json: String,
}

/// Reads the records of a file, which may be gzipped.
pub struct Records<'a> {
    lines: Lines<'a>,
    reader: Reader,
}

enum Reader {
    Table(Table),
    JsonLines { key_field: String },
    Pairs,
    SpacedPairs { names: [String; 2] },
}

/// Which column has the keys. It is the first, unless one is named.
#[derive(Clone, Copy)]
enum KeyColumn<'a> {
    Required(Option<&'a str>),
    /// The file may lack this column, and even a header.
    Preferred(&'a str),
}

impl KeyColumn<'_> {
    fn find_among(self, names: &[String]) -> Result<usize, String> {
        // A first column with no name holds the row numbers of R or pandas.
        let first = names.iter().position(|name| !name.is_empty());
        let first = first.ok_or("it has no field to be the key");
        let (Self::Required(Some(wanted)) | Self::Preferred(wanted)) = self else {
            return Ok(first?);
        };
        let loose = |name: &str| composed(name.trim()).to_lowercase();
        let exact = names.iter().position(|name| name == wanted);
        match exact.or_else(|| names.iter().position(|name| loose(name) == loose(wanted))) {
            Some(found) => Ok(found),
            None if matches!(self, Self::Preferred(_)) => Ok(first?),
            None => {
                let names = &names[..names.len().min(20)];
                Err(format!("no column is named {wanted:?}; there are {names:?}"))
            }
        }
    }
}

impl<'a> Records<'a> {
    /// What is not given is found from the file. The `encoding` is a label such as `windows-1252`.
    pub fn open(
        input: impl Read + 'a,
        key_column: Option<&str>,
        format: Option<Format>,
        encoding: Option<&str>,
    ) -> Result<Self, SheetError> {
        Self::with(input, KeyColumn::Required(key_column), format, encoding)
    }

    fn with(
        input: impl Read + 'a,
        key: KeyColumn<'_>,
        format: Option<Format>,
        encoding: Option<&str>,
    ) -> Result<Self, SheetError> {
        let mut lines = Lines::open(input, encoding)?;
        let sample = lines.sample()?;
        let first = sample.iter().find(|line| !line.text.trim().is_empty());
        let first = first.ok_or_else(|| SheetError("it is empty".to_owned()))?;
        let find_key = |names: &[String]| key.find_among(names).map_err(|e| at(first.number, e));
        let require_first = |names: &[String]| match find_key(names)? {
            0 => Ok(()),
            _ if matches!(key, KeyColumn::Preferred(_)) => Ok(()),
            _ => Err(at(first.number, "in lines of a key and a value, the key must come first")),
        };
        let mut names = [KEY, VALUE].map(str::to_owned);
        let reader = match layout::find(&sample, format)? {
            Layout::Table(separator) => {
                Reader::Table(Table::open(&sample, separator, key, format)?)
            }
            Layout::JsonLines => {
                let mut fields =
                    Vec::from_iter(object_on(first)?.into_iter().map(|(name, _)| name));
                Reader::JsonLines { key_field: fields.swap_remove(find_key(&fields)?) }
            }
            Layout::Pairs => require_first(&names).map(|()| Reader::Pairs)?,
            Layout::SpacedPairs => {
                let (key, value) = spaced_pair_on(first)?;
                if !is_number(value) && key != value {
                    names = [key, value].map(str::to_owned);
                    lines.next_filled()?;
                }
                require_first(&names)?;
                Reader::SpacedPairs { names }
            }
        };
        Ok(Self { lines, reader })
    }

    /// The name of the column or field that has the keys.
    pub fn key_column(&self) -> &str {
        match &self.reader {
            Reader::Table(table) => table.key_column(),
            Reader::JsonLines { key_field } => key_field,
            Reader::Pairs => KEY,
            Reader::SpacedPairs { names: [key, _] } => key,
        }
    }

    /// The next record, or `None` after the last.
    pub fn read(&mut self) -> Result<Option<Record>, SheetError> {
        if let Reader::Table(table) = &mut self.reader {
            return table.next(&mut self.lines);
        }
        let Some(line) = self.lines.next_filled()? else { return Ok(None) };
        let (names, (key, value)) = match &self.reader {
            Reader::JsonLines { key_field } => return json_record(&line, key_field).map(Some),
            Reader::SpacedPairs { names: [key, value] } => {
                ([key.as_str(), value.as_str()], spaced_pair_on(&line)?)
            }
            _ => ([KEY, VALUE], pair_on(&line)?),
        };
        let json = object_of(names.map(Cow::from).into_iter().zip([key, value]));
        Ok(Some(Record { line: line.number, key: key.to_owned(), json }))
    }

    /// What was guessed or mended so far, which the user should know of.
    pub fn notes(&self) -> Vec<String> {
        match &self.reader {
            Reader::Table(table) => table.notes(),
            _ => Vec::new(),
        }
    }
}

fn pair_on(line: &Line) -> Result<(&str, &str), SheetError> {
    let cause = "it is not KEY:VALUE. If the file is a table, pass --format table";
    let (key, value) = line.text.split_once(':').ok_or_else(|| at(line.number, cause))?;
    Ok((key.trim(), value.trim()))
}

fn spaced_pair_on(line: &Line) -> Result<(&str, &str), SheetError> {
    let cause = "it is not a key, a space and a number, as the other lines are";
    let (key, value) = line.text.trim().rsplit_once(' ').ok_or_else(|| at(line.number, cause))?;
    Ok((key.trim_end(), value))
}

fn object_on(line: &Line) -> Result<Map<String, Value>, SheetError> {
    serde_json::from_str(&line.text).map_err(|error| {
        let cause = "it is no JSON object, and JSON Lines have a whole one on each line";
        at(line.number, format_args!("{cause}; the fault is at column {}", error.column()))
    })
}

fn json_record(line: &Line, key_field: &str) -> Result<Record, SheetError> {
    let key = match object_on(line)?.swap_remove(key_field) {
        Some(Value::String(key)) => key,
        // Any other number can be spelled in several ways, and parsing has lost the one typed.
        Some(Value::Number(key)) if !key.is_f64() => key.to_string(),
        Some(_) => {
            let cause = format!("its {key_field:?} is neither text nor a whole number of 64 bits");
            return Err(at(line.number, cause));
        }
        None => return Err(at(line.number, format_args!("it has no field {key_field:?}"))),
    };
    Ok(Record { line: line.number, key, json: line.text.trim().to_owned() })
}

/// The JSON object with these names and texts.
fn object_of<'a>(fields: impl Iterator<Item = (Cow<'a, str>, &'a str)>) -> String {
    let mut json = Vec::with_capacity(128);
    for (name, text) in fields {
        json.push(if json.is_empty() { b'{' } else { b',' });
        serde_json::to_writer(&mut json, &name).expect("a vector takes any text");
        json.push(b':');
        serde_json::to_writer(&mut json, text).expect("a vector takes any text");
    }
    json.push(b'}');
    String::from_utf8(json).expect("JSON is UTF-8")
}

fn at(line: u64, cause: impl Display) -> SheetError {
    SheetError(format!("line {line}: {cause}"))
}
