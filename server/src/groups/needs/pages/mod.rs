//! What a collection's pages and style sheets load.

mod css;
mod html;
mod memory;
mod references;
mod tags;
#[cfg(test)]
mod tests;
mod text;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use lwpir_schemes::Listing;
use memory::{Memory, PageId};
use references::{References, Relation};

use crate::Error;
use crate::collection::{Collection, Lifetime, side_by_side};
use crate::error::Fault;
use crate::groups::Versions;

/// The rest of a longer file is not read.
const MAX_PAGE_BYTES: u64 = 16 << 20;
/// Longer files are read only a few at a time, also from a bucket.
const SHORT_PAGE_BYTES: u64 = 1 << 20;
/// After so many failed reads the storage is taken to be down.
const MAX_FAILED_READS: usize = 64;
const NAMES_IN_A_WARNING: usize = 5;

/// Whether `name` is that of an HTML page.
pub fn is_page(name: &str) -> bool {
    Language::of(name) == Some(Language::Html)
}

/// The other files of `files` that the page `name` links to, sorted, given its `content`. A page
/// that only redirects has a link to where it leads. Any other sort of file has none.
pub fn page_links(name: &str, content: &[u8], files: &Listing) -> Vec<u32> {
    let references = references_in(name, content, Relation::Link);
    let linked = references.names().iter().filter_map(|name| references::find(files, name));
    let mut linked = Vec::from_iter(linked.filter(|&file| files.name(file) != name));
    linked.sort_unstable();
    linked.dedup();
    linked
}

/// The files that can load others. A browser goes by the content type, and that by the extension.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Language {
    Html,
    Css,
}

impl Language {
    fn of(name: &str) -> Option<Self> {
        match name.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "html" | "htm" | "xhtml" | "shtml" => Some(Self::Html),
            "css" => Some(Self::Css),
            _ => None,
        }
    }
}

fn references_in(name: &str, content: &[u8], relation: Relation) -> References {
    let mut references = References::new(name, relation);
    match Language::of(name) {
        Some(Language::Html) => html::scan(&text::decode(content), &mut references),
        Some(Language::Css) => css::scan(&text::decode(content), &mut references),
        None => {}
    }
    references
}

/// What the pages of one scan load.
pub(super) struct PageNeeds {
    /// A file, and a file that it loads.
    pub rows: Vec<[u32; 2]>,
    /// For each file, whether it is loaded and is no page.
    pub parts: Vec<bool>,
    pub warnings: Vec<String>,
}

impl PageNeeds {
    pub fn none(files: &Listing) -> Self {
        Self { rows: Vec::new(), parts: vec![false; files.len() as usize], warnings: Vec::new() }
    }

    fn warn_of(&mut self, what: &str, mut names: Vec<&str>) {
        let count = names.len();
        names.sort_unstable();
        names.truncate(NAMES_IN_A_WARNING);
        if count > 0 {
            self.warnings.push(format!("{what}: {count} in all, such as {names:?}"));
        }
    }
}

/// Reads the pages of one collection, each only when it has changed.
pub(super) struct Pages {
    memory: Memory,
    path: Option<PathBuf>,
}

impl Pages {
    /// It goes on from what an earlier process has left at `path`.
    pub fn open(path: Option<PathBuf>) -> Self {
        Self { memory: path.as_deref().map(Memory::read).unwrap_or_default(), path }
    }

    pub fn needs(
        &mut self,
        collection: &Collection,
        files: &Listing,
        versions: &Versions,
    ) -> Result<PageNeeds, Error> {
        let pages = (0..files.len()).filter(|&file| Language::of(files.name(file)).is_some());
        let pages = Vec::from_iter(pages.filter(|&file| files.size(file) > 0));
        let ids = Vec::from_iter(pages.iter().map(|&file| PageId::of(files.name(file))));
        let has_forgotten = self.memory.keep_only(&ids);

        let reader = Reader {
            collection,
            files,
            versions,
            memory: Mutex::new(&mut self.memory),
            failures: AtomicUsize::new(0),
            max_failures: pages.len().min(MAX_FAILED_READS),
        };
        let changed = Vec::from_iter(pages.iter().copied().filter(|&file| !reader.knows(file)));
        let unreadable = reader.read_all(&changed)?;
        if has_forgotten || !changed.is_empty() {
            self.memory.drop_unused_names();
            self.path.iter().for_each(|path| self.memory.write(path));
        }

        let mut needs = self.match_names(files, pages.into_iter().zip(ids));
        let unreadable = Vec::from_iter(unreadable.into_iter().map(|file| files.name(file)));
        needs.warn_of("pages that could not be read, and may lack needs", unreadable);
        Ok(needs)
    }

    /// A page may be as it was while the files that it loads have come or gone.
    fn match_names(
        &self,
        files: &Listing,
        pages: impl Iterator<Item = (u32, PageId)>,
    ) -> PageNeeds {
        let mut needs = PageNeeds::none(files);
        let mut found = HashMap::new();
        let mut cut_short = Vec::new();
        for (file, id) in pages {
            let Some(page) = self.memory.page(id) else { continue };
            for &number in &page.loads {
                let entry = found.entry(number);
                let loaded =
                    *entry.or_insert_with(|| references::find(files, self.memory.name(number)));
                needs.rows.extend(loaded.filter(|&other| other != file).map(|other| [file, other]));
            }
            if !page.is_whole {
                cut_short.push(files.name(file));
            }
        }
        let mut missing = Vec::new();
        for (number, loaded) in found {
            match loaded {
                Some(file) => {
                    needs.parts[file as usize] = !is_page(files.name(file));
                }
                None => missing.push(self.memory.name(number)),
            }
        }
        needs.warn_of("ignoring what pages load and the collection lacks", missing);
        needs.warn_of("pages that are too long to read whole, and may lack needs", cut_short);
        needs
    }
}

/// Reads one scan's pages into the memory.
struct Reader<'a> {
    collection: &'a Collection,
    files: &'a Listing,
    versions: &'a Versions,
    memory: Mutex<&'a mut Memory>,
    failures: AtomicUsize,
    max_failures: usize,
}

impl Reader<'_> {
    fn knows(&self, file: u32) -> bool {
        let memory = self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        let page = memory.page(PageId::of(self.files.name(file)));
        page.is_some_and(|page| page.state == Some(self.state_of(file)))
    }

    fn state_of(&self, file: u32) -> [u64; 2] {
        [self.files.size(file), self.versions.all()[file as usize]]
    }

    /// Returns those of `pages` that cannot be read just now. They keep their earlier needs.
    fn read_all(self, pages: &[u32]) -> Result<Vec<u32>, Error> {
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
