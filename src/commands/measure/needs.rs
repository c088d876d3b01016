//! Reading `--needs`, and telling the user what was left out of it.

use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result};
use lwpir_lab::NeedsSettings;
use lwpir_schemes::Listing;
use lwpir_schemes::internal::sheet::{InputFile, MAX_FILE_BYTES, NeedsTable};
use lwpir_server::Grouping;
use lwpir_server::internal::InputReader;
use tempfile::NamedTempFile;

use crate::output;

/// The needs of every experiment of one command. It must outlive them.
pub struct NeedsInput {
    pub settings: NeedsSettings,
    /// Each of the lab's servers reads the table, and a pipe gives it only once.
    _copy: Option<NamedTempFile>,
}

impl NeedsInput {
    pub fn read(grouping: Grouping, listing: &Listing) -> Result<Self> {
        let mut settings = NeedsSettings::default();
        settings.of_pages = grouping.page_needs;
        settings.parts = grouping.parts;
        let Some(path) = grouping.needs else { return Ok(Self { settings, _copy: None }) };

        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let copy = match is_stdin {
            true => Some(copy_of(io::stdin())),
            false if path.is_file() => None,
            false => Some(std::fs::File::open(&path).and_then(copy_of)),
        };
        let copy = copy.transpose().with_context(|| format!("cannot read {name}"))?;
        let path = copy.as_ref().map_or(path, |copy| copy.path().to_owned());
        let inputs = InputReader::default().read_all(&[&path])?;
        check(&inputs[0], listing)
            .with_context(|| format!("cannot use {name} as a table of needs"))?;
        settings.table = Some(path);
        Ok(Self { settings, _copy: copy })
    }
}

/// One byte more than a table may have is enough for its reader to refuse it.
fn copy_of(pipe: impl Read) -> io::Result<NamedTempFile> {
    let mut copy = NamedTempFile::with_prefix("lwpir-needs-")?;
    io::copy(&mut pipe.take(MAX_FILE_BYTES as u64 + 1), &mut copy)?;
    Ok(copy)
}

fn check(table: &InputFile, listing: &Listing) -> Result<()> {
    let NeedsTable { unknown_rows, unknown_examples, .. } = NeedsTable::read(table, listing)?;
    if unknown_rows > 0 {
        output::warn(format_args!(
            "{unknown_rows} rows of the table of needs are left out, for names that the \
             collection lacks, such as {unknown_examples:?}"
        ));
    }
    Ok(())
}
