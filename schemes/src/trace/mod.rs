//! Who asked for which file, from a web server's access log or from a table.

mod access_log;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::io::{BufRead, BufReader, Read};

use flate2::bufread::MultiGzDecoder;

use crate::Listing;
use crate::prior::table;
use crate::sheet::{self, SheetError};

/// Bounds what a small gzipped file can cost.
const MAX_LOG_BYTES: u64 = 4 << 30;
/// Unknown names are kept for a warning, and a scanner makes up any number of them.
const MAX_UNKNOWN_NAMES: usize = 100_000;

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
    /// Reads an access log in the Common or Combined Log Format, or a table with a user and a name on
    /// each row. Either may be gzipped. Only successful requests for one of `files` are taken.
    ///
    /// # Errors
    ///
    /// If it is neither, if it is damaged, or if it has no such request.
    pub fn read(bytes: &[u8], files: &Listing) -> Result<Self, SheetError> {
        if let Some(trace) = Self::from_log(bytes, files)? {
            return Ok(trace);
        }
        let mut requests = Requests::default();
        table::read_requests(&unzipped_table(bytes)?, files, &mut requests)?;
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

    /// The number of lines that were not: failed requests, those for other names, and junk.
    pub fn left_out(&self) -> usize {
        self.left_out
    }

    /// `None` if `bytes` are no access log.
    pub(crate) fn from_log(bytes: &[u8], files: &Listing) -> Result<Option<Self>, SheetError> {
        let mut requests = Requests::default();
        let is_log = access_log::read(bytes, files, &mut requests)?;
        Ok(is_log.then(|| requests.into_trace(files)))
    }

    /// How often each file was asked for, and the names that are not the collection's.
    pub(crate) fn into_counts(self) -> (Vec<(u32, f64)>, Vec<String>) {
        let mut counts = vec![0.0; self.files.len() as usize];
        self.users.iter().flatten().for_each(|&file| counts[file as usize] += 1.0);
        ((0..).zip(counts).collect(), self.unknown)
    }
}

/// A trace while it is being read.
#[derive(Default)]
pub(crate) struct Requests {
    /// Each user's place in `users`, by a hash of what names them.
    places: HashMap<blake3::Hash, usize>,
    users: Vec<Vec<u32>>,
    pub left_out: usize,
    unknown: BTreeSet<String>,
}

impl Requests {
    pub fn add(&mut self, user: &[u8], file: u32) {
        let place = *self.places.entry(blake3::hash(user)).or_insert(self.users.len());
        self.users.resize(self.places.len(), Vec::new());
        self.users[place].push(file);
    }

    pub fn add_unknown(&mut self, name: &str) {
        self.left_out += 1;
        if self.unknown.len() < MAX_UNKNOWN_NAMES && name.len() <= u8::MAX.into() {
            self.unknown.insert(name.to_owned());
        }
    }

    fn into_trace(self, files: &Listing) -> Trace {
        let Self { users, left_out, unknown, .. } = self;
        Trace { files: files.clone(), users, left_out, unknown: unknown.into_iter().collect() }
    }
}

fn is_gzipped(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x1f, 0x8b])
}

/// Logs are rotated into several members, and joined with `cat`.
fn unzipped(bytes: &[u8]) -> Box<dyn BufRead + '_> {
    match is_gzipped(bytes) {
        true => Box::new(BufReader::new(MultiGzDecoder::new(bytes))),
        false => Box::new(bytes),
    }
}

pub(crate) fn unzipped_table(bytes: &[u8]) -> Result<Cow<'_, [u8]>, SheetError> {
    if !is_gzipped(bytes) {
        return Ok(bytes.into());
    }
    let (mut table, limit) = (Vec::new(), sheet::MAX_FILE_BYTES as u64);
    unzipped(bytes).take(limit + 1).read_to_end(&mut table).map_err(damaged)?;
    if table.len() as u64 > limit { Err(too_long(limit)) } else { Ok(table.into()) }
}

fn damaged(error: std::io::Error) -> SheetError {
    SheetError(format!("its gzip data is damaged or cut short: {error}"))
}

fn too_long(limit: u64) -> SheetError {
    SheetError(format!("it unpacks to more than {} MiB; use a part of it", limit >> 20))
}
