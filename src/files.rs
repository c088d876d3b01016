//! The files that commands read and write whole.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use lwpir_client::Destination;
use lwpir_schemes::internal::sheet::InputFile;
use lwpir_schemes::{Listing, Prior, PriorMatch, Scheme};
use lwpir_server::internal::InputReader;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::failure::Usage;
use crate::output::{self, Bytes};

const NAMES_IN_A_WARNING: usize = 3;

/// Raises the soft limit on open files, which is often as low as 256, as far as allowed.
pub fn allow_many_open() {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

/// The bytes of `path`, unless there are more than `limit`.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let cannot_read = || format!("cannot read {}", path.display());
    let too_long = || format!("{} is longer than {}", path.display(), Bytes(limit as u64));
    let file = File::open(path).with_context(cannot_read)?;
    ensure!(file.metadata().with_context(cannot_read)?.len() <= limit as u64, too_long());
    // A pipe has no length until it ends.
    let mut bytes = Vec::new();
    file.take(limit as u64 + 1).read_to_end(&mut bytes).with_context(cannot_read)?;
    ensure!(bytes.len() <= limit, too_long());
    Ok(bytes)
}

/// Checks that `path` can be written, so that a mistyped one does not cost a command's whole work.
pub fn destination(path: &Path, json: bool) -> Result<Destination> {
    let destination = Destination::at(path.to_owned(), true)?;
    reserve_stdout(&destination, json)?;
    Ok(destination)
}

/// If `destination` is standard output, sends all other results to stderr from now on.
pub fn reserve_stdout(destination: &Destination, json: bool) -> Result<()> {
    if destination.is_stdout() {
        ensure!(!json, Usage(format!("writing to {destination} leaves no room for --json")));
        output::move_results_to_stderr();
    }
    Ok(())
}

pub fn read_scheme(path: &Path) -> Result<Scheme> {
    let bytes = read(path, Scheme::MAX_FILE_BYTES)?;
    Scheme::from_bytes(&bytes).map_err(|cause| anyhow!("{} {cause}", path.display()))
}

/// Reads a prior, and warns of names that it and `files` do not share.
pub fn read_prior(paths: &[PathBuf], files: &Listing) -> Result<Prior> {
    prior_of(&InputReader::default().read_all(paths)?, files)
}

pub fn prior_of(inputs: &[InputFile], files: &Listing) -> Result<Prior> {
    let (prior, matched) = Prior::read_all(inputs, files)
        .with_context(|| format!("cannot use {} as a prior", InputFile::names(inputs)))?;
    warn_of_prior(&matched, files.len());
    Ok(prior)
}

pub fn warn_of_prior(matched: &PriorMatch, file_count: u32) {
    if matched.missing > 0 {
        output::warn(format_args!(
            "the prior is missing a count for {} of the {file_count} files; those are hidden among \
             one another",
            matched.missing
        ));
    }
    if !matched.unknown.is_empty() {
        let examples = &matched.unknown[..matched.unknown.len().min(NAMES_IN_A_WARNING)];
        output::warn(format_args!(
            "ignoring unknown names in the prior, {} in all, such as {examples:?}",
            matched.unknown.len()
        ));
    }
    if matched.repeated > 0 {
        let rows = matched.repeated;
        output::warn(format_args!("adding up rows of the prior that repeat a name, {rows} in all"));
    }
}
