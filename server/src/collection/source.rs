//! What a folder and a bucket have in common.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;

use lwpir_schemes::Listing;

use super::Notices;
use crate::Error;
use crate::error::Fault;

/// A place that holds files. Every call blocks.
pub(crate) trait Source: Send + Sync {
    /// Lists the files that may be served.
    fn scan(&self) -> Result<Scan, Error>;

    /// Opens a file that a scan listed with `size` bytes. It fails with [`Fault::Changed`] if the
    /// file cannot be served at that size.
    fn open(&self, name: &str, size: u64) -> Result<Box<dyn OpenFile>, Fault>;

    /// As [`Self::open`], for a file that a scan listed with `version`. It also fails if the file has
    /// changed in such a way that a later scan could give it that version again.
    fn open_version(&self, name: &str, size: u64, version: u64)
    -> Result<Box<dyn OpenFile>, Fault>;

    /// Reads the first `bytes` of a file that a scan listed with `size` bytes.
    fn read_start(&self, name: &str, size: u64, bytes: u64) -> Result<Vec<u8>, Fault>;

    /// Whether each call waits on the network, so that calls are better made side by side.
    fn is_remote(&self) -> bool;
}

/// The files that a source has.
#[derive(Debug, Default)]
pub(crate) struct Scan {
    pub listing: Listing,
    /// As in [`Survey::versions`](super::Survey::versions).
    pub versions: Vec<u64>,
    pub notices: Notices,
}

impl Scan {
    /// Adds a file, whose name must sort after all that are there.
    pub fn push(&mut self, name: &str, size: u64, version: u64) {
        match self.listing.push(name, size) {
            Ok(()) => self.versions.push(version),
            Err(error) => {
                self.notices.left_out(name, format_args!("the catalog refuses it: {error}"));
            }
        }
    }

    /// Stands for a file's name and version together, within this process.
    pub fn identity(&self, file: u32) -> u64 {
        let name_and_version = (self.listing.name(file), self.versions[file as usize]);
        BuildHasherDefault::<DefaultHasher>::new().hash_one(name_and_version)
    }
}

/// A file's version, from its size and other metadata. Replicas compare versions, so this must
/// give the same on every machine and in every release.
pub(crate) fn version_of(size: u64, metadata: &[u8]) -> u64 {
    let hash = blake3::Hasher::new().update(&size.to_le_bytes()).update(metadata).finalize();
    u64::from_le_bytes(lwpir_schemes::internal::format::start_of(hash))
}

/// One version of a file.
pub(crate) trait OpenFile: Send + Sync {
    fn status(&self) -> FileStatus;

    /// Fails with [`Fault::Changed`] rather than give bytes of another version.
    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault>;
}

/// What a file was when it was opened.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FileStatus {
    /// Names this version of this file.
    pub version: blake3::Hash,
    pub lifetime: Lifetime,
}

/// How long a file's `version` can be trusted to stand for the same content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lifetime {
    /// The file could change again and keep its version.
    ThisRead,
    /// An ordinary write gives another version, but one through a memory map may not. So the next
    /// scan gives every file a new version, and no other process may rely on it.
    UntilNextScan,
    /// Every change gives another version.
    Forever,
}
