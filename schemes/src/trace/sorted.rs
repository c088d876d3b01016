//! Telling the logs among a user's files from the tables.

use super::log::{self, Recognised};
use super::requests::Requests;
use super::{Trace, unpack};
use crate::Listing;
use crate::sheet::named::example_name;
use crate::sheet::{InputFile, SheetError};

pub(crate) struct SortedInputs<'a> {
    all: &'a [InputFile],
    logs: Vec<&'a InputFile>,
    tables: Vec<Table<'a>>,
}

struct Table<'a> {
    input: &'a InputFile,
    /// It is there if the file looks somewhat like a log.
    doubt: Option<SheetError>,
}

impl<'a> SortedInputs<'a> {
    pub fn of(all: &'a [InputFile]) -> Result<Self, SheetError> {
        let mut logs = Vec::new();
        let mut tables = Vec::new();
        for input in all {
            match log::recognise(input.bytes()).map_err(|error| input.blame(all, error))? {
                Recognised::Log => logs.push(input),
                Recognised::NoLog { doubt } => tables.push(Table { input, doubt }),
                Recognised::Empty => {}
            }
        }
        if logs.is_empty() && tables.is_empty() {
            // A table's reader says what a row looks like.
            let input = all.first().ok_or_else(|| SheetError("no file was given".to_owned()))?;
            tables.push(Table { input, doubt: None });
        }
        Ok(Self { all, logs, tables })
    }

    /// Passes each table's content to `read`.
    pub fn read_tables(
        &self,
        mut read: impl FnMut(&[u8]) -> Result<(), SheetError>,
    ) -> Result<(), SheetError> {
        for Table { input, doubt } in &self.tables {
            let outcome = unpack::whole_table(input.bytes()).and_then(|table| read(&table));
            outcome.map_err(|error| input.blame(self.all, doubt.clone().unwrap_or(error)))?;
        }
        Ok(())
    }

    /// The requests of the logs alone.
    pub fn trace_of_logs(&self, files: &Listing) -> Result<Trace, SheetError> {
        Ok(self.requests_of_logs(files)?.into_trace(files))
    }

    pub(super) fn requests_of_logs(&self, files: &Listing) -> Result<Requests, SheetError> {
        let mut requests = Requests::default();
        log::read(&self.logs, self.all, files, &mut requests)?;
        // One log among several may well have no such request.
        if !self.logs.is_empty() && requests.is_empty() {
            return Err(SheetError(format!(
                "it is an access log, but has no successful GET of a file of the collection, such \
                 as {:?}",
                example_name(files)
            )));
        }
        Ok(requests)
    }
}
