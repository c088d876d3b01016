//! A table with a file and a file that it needs on each row.
//!
//! Such a table can have millions of rows. So its first rows settle its layout, and it is then read
//! one row at a time.

mod layout;
#[cfg(test)]
mod tests;

use layout::Layout;

use super::named::{Names, example_name, require_short_lines};
use super::{InputFile, Row, Sheet, SheetError};
use crate::Listing;
use crate::trace::unpack::{other_packing, whole_table};

/// Each takes 8 bytes here, and a few times that in the planner.
const MAX_NEEDS: usize = 1 << 24;
const MAX_EXAMPLES: usize = 5;
const MAX_EXAMPLE_CHARS: usize = 300;

/// What a table of needs says of a collection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NeedsTable {
    /// A file and a file that it needs, by their places in the listing.
    pub rows: Vec<[u32; 2]>,
    /// How many rows have a name that the collection lacks.
    pub unknown_rows: usize,
    /// The first few of those names.
    pub unknown_examples: Vec<String>,
}

impl NeedsTable {
    /// Reads a table, which may be gzipped. The names in `files` settle its separator, its columns
    /// and its code page. The needing file comes first, unless a header says otherwise, and a row may
    /// have any number of needs.
    ///
    /// # Errors
    ///
    /// If it is no table or too long, if it has nothing to do with `files`, or if a row is faulty.
    pub fn read(input: &InputFile, files: &Listing) -> Result<Self, SheetError> {
        let sheet = sheet_of(input)?;
        let names = Names { files, is_legacy: sheet.is_legacy };
        let layout = Layout::of(&sheet, names).ok_or_else(|| {
            let example = example_name(files);
            SheetError(format!(
                "no row has two files of the collection; a row has a file's whole name, such as \
                 {example:?}, and then that of a file that it needs"
            ))
        })?;
        let mut table = Self::default();
        for row in layout.rows_of_data(&sheet, names) {
            table.add(&row, &layout, names)?;
        }
        Ok(table)
    }

    fn add(&mut self, row: &Row, layout: &Layout, names: Names<'_>) -> Result<(), SheetError> {
        let name = layout.file_cell(row);
        let mut needs = layout.need_cells(row, names).peekable();
        if name.is_empty() {
            // Taking the file from the row above would be a guess, and a wrong need costs privacy.
            return match needs.peek() {
                Some(_) => {
                    Err(SheetError::at(row, "it has a need but no file; name one on each row"))
                }
                None => Ok(()),
            };
        }
        let file = self.find(row, name, names)?;
        let mut is_known = file.is_some();
        for need in needs {
            let needed = self.find(row, need, names)?;
            is_known &= needed.is_some();
            self.rows.extend(file.zip(needed).map(<[u32; 2]>::from));
        }
        self.unknown_rows += usize::from(!is_known);
        if self.rows.len() > MAX_NEEDS {
            return Err(SheetError(format!(
                "it has more than {MAX_NEEDS} needs; list only what each file needs directly"
            )));
        }
        Ok(())
    }

    fn find(&mut self, row: &Row, name: &str, names: Names<'_>) -> Result<Option<u32>, SheetError> {
        let file = names.file(row, name)?;
        if file.is_none() && name.contains('\n') {
            // The rows that the quote swallows would be lost without a word.
            return Err(SheetError::at(row, "a quote is not closed"));
        }
        if file.is_none() && self.unknown_examples.len() < MAX_EXAMPLES {
            let example = String::from_iter(name.chars().take(MAX_EXAMPLE_CHARS));
            if !self.unknown_examples.contains(&example) {
                self.unknown_examples.push(example);
            }
        }
        Ok(file)
    }
}

fn sheet_of(input: &InputFile) -> Result<Sheet, SheetError> {
    if let Some(cause) = other_packing(input.bytes()) {
        return Err(SheetError(cause));
    }
    let table = whole_table(input.bytes())?;
    require_short_lines(&table)?;
    Sheet::new(&table)
}
