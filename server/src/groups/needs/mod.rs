//! Finding out, at each scan, which files need which: from the operator's table, and from what pages
//! load.

mod pages;
mod parts;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use lwpir_schemes::Listing;
use lwpir_schemes::internal::Needs;
use lwpir_schemes::internal::sheet::{InputFile, NeedsTable};
use pages::{PageNeeds, Pages};
pub use pages::{is_page, page_links};
use parts::PartGlobs;

use super::{Grouping, Versions};
use crate::collection::Collection;
use crate::{Error, InputReader, Location, Survey, storage};

/// The needs that a server with `grouping` would find among the files of `survey`, or `None` if it is
/// given none. It blocks; for a bucket, call it on a blocking thread of a tokio runtime.
///
/// # Errors
///
/// If the table or the pages cannot be read, or if nearly every file needs nearly every other.
pub fn needs_of(
    location: &Location,
    survey: &Survey,
    grouping: &Grouping,
) -> Result<Option<Needs>, Error> {
    let collection = storage::open_collection(location)?;
    let versions = Versions::OfMetadata(survey.versions.clone());
    NeedsReader::new(grouping, None)?.read(&collection, &survey.files, &versions)
}

/// Reads one collection's needs, again and again.
pub(super) struct NeedsReader {
    table_path: Option<PathBuf>,
    table_reader: InputReader,
    part_globs: PartGlobs,
    memory: Mutex<Memory>,
}

/// What one scan leaves for the next.
struct Memory {
    /// `None` if pages are not read.
    pages: Option<Pages>,
    last_usable_table: Option<InputFile>,
    /// The last scan's warnings, which reloads should not repeat.
    logged: Vec<String>,
}

/// One scan's needs, but for those of the table.
struct Found<'a> {
    files: &'a Listing,
    of_pages: Vec<[u32; 2]>,
    parts: Vec<bool>,
    warnings: Vec<String>,
}

impl NeedsReader {
    /// What pages load is remembered at `pages_path`, for the next process.
    pub fn new(grouping: &Grouping, pages_path: Option<PathBuf>) -> Result<Self, Error> {
        if !grouping.parts.is_empty() && grouping.needs.is_none() && !grouping.page_needs {
            return Err(Error::Settings("parts mean nothing without needs".to_owned()));
        }
        let pages = grouping.page_needs.then(|| Pages::open(pages_path));
        Ok(Self {
            table_path: grouping.needs.clone(),
            table_reader: InputReader::default(),
            part_globs: PartGlobs::new(&grouping.parts)?,
            memory: Mutex::new(Memory { pages, last_usable_table: None, logged: Vec::new() }),
        })
    }

    /// The needs among `files`, unless the operator has asked for none. It logs what it leaves out.
    pub fn read(
        &self,
        collection: &Collection,
        files: &Listing,
        versions: &Versions,
    ) -> Result<Option<Needs>, Error> {
        let memory = &mut *self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        let PageNeeds { rows, mut parts, mut warnings } = match &mut memory.pages {
            Some(pages) => pages.needs(collection, files, versions)?,
            None if self.table_path.is_some() => PageNeeds::none(files),
            None => return Ok(None),
        };
        warnings.extend(self.part_globs.mark(files, &mut parts));
        let mut found = Found { files, of_pages: rows, parts, warnings };
        let needs = match &self.table_path {
            Some(path) => self.with_table(path, &mut memory.last_usable_table, &mut found)?,
            None => found.without_table()?,
        };
        for warning in found.warnings.iter().filter(|warning| !memory.logged.contains(warning)) {
            tracing::warn!("{warning}");
        }
        memory.logged = found.warnings;
        Ok(Some(needs))
    }

    /// Once a server runs, a table that has become unusable does not stop its reloads.
    fn with_table(
        &self,
        path: &Path,
        last_usable: &mut Option<InputFile>,
        found: &mut Found<'_>,
    ) -> Result<Needs, Error> {
        let cause = match self.try_table(path, found) {
            Ok((table, needs)) => {
                *last_usable = Some(table);
                return Ok(needs);
            }
            Err(cause) => format!("cannot use {} as a table of needs: {cause}", path.display()),
        };
        let Some(table) = last_usable else { return Err(Error::Needs(cause)) };
        tracing::warn!("going on with the last table of needs: {cause}");
        // Its names are matched anew, because files may have come and gone. All of its own may have.
        found.with_table(table).or_else(|_| found.without_table())
    }

    fn try_table(&self, path: &Path, found: &mut Found<'_>) -> Result<(InputFile, Needs), String> {
        let table = self.table_reader.read(path).map_err(|cause| cause.to_string())?;
        let needs = found.with_table(&table)?;
        Ok((table, needs))
    }
}

impl Found<'_> {
    fn with_table(&mut self, table: &InputFile) -> Result<Needs, String> {
        let NeedsTable { mut rows, unknown_rows, unknown_examples, .. } =
            NeedsTable::read(table, self.files).map_err(|cause| cause.to_string())?;
        let is_empty = rows.is_empty();
        rows.extend(&self.of_pages);
        let needs = Needs::new(self.files, rows, self.parts.clone());
        let needs = needs.map_err(|cause| cause.to_string())?;
        if is_empty {
            self.warnings.push("no file of the table of needs needs anything".to_owned());
        }
        if unknown_rows > 0 {
            self.warnings.push(format!(
                "ignoring unknown names in the table of needs, such as {unknown_examples:?}; rows that \
                 have one: {unknown_rows}"
            ));
        }
        Ok(needs)
    }

    fn without_table(&self) -> Result<Needs, Error> {
        Needs::new(self.files, self.of_pages.clone(), self.parts.clone())
            .map_err(|cause| Error::Needs(format!("cannot use what the pages load: {cause}")))
    }
}
