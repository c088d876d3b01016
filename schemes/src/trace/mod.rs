//! Who asked for which file, from a web server's access log or from a table.

mod log;
mod requests;
mod sorted;
mod table;
#[cfg(test)]
mod tests;
pub(crate) mod unpack;

pub(crate) use sorted::SortedInputs;

use crate::Listing;
use crate::sheet::{InputFile, SheetError};

/// Each user's requests for the files of a collection, in order.
///
/// It does not keep the users' addresses or names, so nothing that is made from it can show them.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    files: Listing,
    users: Vec<Vec<u32>>,
    left_out: usize,
    unknown: Vec<String>,
}

impl Trace {
    /// Reads an access log, or a table with a user and a name on each row. Either may be gzipped.
    /// Only successful requests for one of `files` are taken.
    ///
    /// A log may be in the Common or Combined Log Format with any further fields, in the W3C format,
    /// or in JSON Lines.
    ///
    /// # Errors
    ///
    /// If it is neither, if it is damaged, or if it has no such request.
    pub fn read(bytes: &[u8], files: &Listing) -> Result<Self, SheetError> {
        Self::read_all(&[InputFile::new("", bytes.to_vec())], files)
    }

    /// Reads several logs in their order, and then any tables. A user may occur in several.
    ///
    /// # Errors
    ///
    /// As [`Self::read`], but a log may be empty or lack such requests if another has some.
    pub fn read_all(inputs: &[InputFile], files: &Listing) -> Result<Self, SheetError> {
        let inputs = SortedInputs::of(inputs)?;
        let mut requests = inputs.requests_of_logs(files)?;
        inputs.read_tables(|table| table::read(table, files, &mut requests))?;
        Ok(requests.into_trace(files))
    }

    /// The names that each user asked for. Users come in the order of their first requests.
    pub fn users(&self) -> impl ExactSizeIterator<Item = impl Iterator<Item = &str>> {
        self.users.iter().map(|files| files.iter().map(|&file| self.files.name(file)))
    }

    /// The number of requests that were taken.
    pub fn requests(&self) -> usize {
        self.users.iter().map(Vec::len).sum()
    }

    /// The number of lines that were not: failed requests, those for other names, further ranges of
    /// a download, and junk.
    pub fn left_out(&self) -> usize {
        self.left_out
    }

    /// How often each file was asked for.
    pub(crate) fn counts(&self) -> Vec<f64> {
        let mut counts = vec![0.0; self.files.len() as usize];
        self.users.iter().flatten().for_each(|&file| counts[file as usize] += 1.0);
        counts
    }

    /// The paths that were served and are not the collection's.
    pub(crate) fn into_unknown(self) -> Vec<String> {
        self.unknown
    }
}
