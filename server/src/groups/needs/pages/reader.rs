//! Reading one scan's pages into the memory, side by side.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use lwpir_schemes::Listing;

use super::memory::{Memory, PageId};
use super::references::Relation;
use super::references_in;
use crate::Error;
use crate::collection::{Collection, Lifetime, side_by_side};
use crate::error::Fault;
use crate::groups::Versions;

/// The rest of a longer file is not read.
const MAX_PAGE_BYTES: u64 = 16 << 20;
/// Longer files are read only a few at a time, also from a bucket.
const SHORT_PAGE_BYTES: u64 = 1 << 20;
/// After so many failed reads, or those of half of the pages, the storage is taken to be down.
const MAX_FAILED_READS: usize = 64;

pub(super) struct Reader<'a> {
    collection: &'a Collection,
    files: &'a Listing,
    versions: &'a Versions,
    memory: Mutex<&'a mut Memory>,
    failures: AtomicUsize,
    max_failures: usize,
}

impl<'a> Reader<'a> {
    pub fn new(
        collection: &'a Collection,
        files: &'a Listing,
        versions: &'a Versions,
        memory: &'a mut Memory,
        page_count: usize,
    ) -> Self {
        Self {
            collection,
            files,
            versions,
            memory: Mutex::new(memory),
            failures: AtomicUsize::new(0),
            max_failures: page_count.div_ceil(2).min(MAX_FAILED_READS),
        }
    }

    /// Whether the memory has the page `file` as it is now.
    pub fn knows(&self, file: u32) -> bool {
        let memory = self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        let page = memory.page(PageId::of(self.files.name(file)));
        page.is_some_and(|page| page.state == Some(self.state_of(file)))
    }

    fn state_of(&self, file: u32) -> [u64; 2] {
        [self.files.size(file), self.versions.all()[file as usize]]
    }

    /// Returns those of `pages` that cannot be read just now. They keep their earlier needs.
    pub fn read_all(self, pages: &[u32]) -> Result<Vec<u32>, Error> {
        let (short, long): (Vec<u32>, Vec<u32>) =
            pages.iter().partition(|&&file| self.files.size(file) <= SHORT_PAGE_BYTES);
        let mut results =
            side_by_side(self.collection.is_remote(), &short, |&file| self.read(file));
        results.extend(side_by_side(false, &long, |&file| self.read(file)));
        let mut unreadable = Vec::new();
        for (file, result) in short.into_iter().chain(long).zip(results) {
            match result {
                Ok(()) => {}
                // Groups are for life, so they must not be planned from a few of the pages.
                Err(Fault::Storage(cause)) if self.is_down() => {
                    return Err(Error::Needs(format!("cannot read the pages: {cause}")));
                }
                Err(_) => unreadable.push(file),
            }
        }
        self.memory.into_inner().unwrap_or_else(PoisonError::into_inner).require_room()?;
        Ok(unreadable)
    }

    fn is_down(&self) -> bool {
        self.failures.load(Ordering::Relaxed) >= self.max_failures
    }

    fn read(&self, file: u32) -> Result<(), Fault> {
        if self.is_down() {
            return Err(Fault::Busy);
        }
        let name = self.files.name(file);
        let (content, lifetime) = self.content_of(file).inspect_err(|fault| {
            self.failures.fetch_add(matches!(fault, Fault::Storage(_)).into(), Ordering::Relaxed);
        })?;
        let references = references_in(name, &content, Relation::Load);
        let is_whole = references.is_whole() && content.len() as u64 == self.files.size(file);
        // A file that is very new could change again and keep its version.
        let is_lasting =
            lifetime != Lifetime::ThisRead || matches!(self.versions, Versions::OfContents(_));
        let state = is_lasting.then(|| self.state_of(file));
        let mut memory = self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        memory.insert(PageId::of(name), state, references.names(), is_whole);
        Ok(())
    }

    fn content_of(&self, file: u32) -> Result<(Vec<u8>, Lifetime), Fault> {
        let size = self.files.size(file);
        let opened = self.versions.open(self.collection, file, self.files.name(file), size)?;
        Ok((opened.read(0..size.min(MAX_PAGE_BYTES))?, opened.status().lifetime))
    }
}
