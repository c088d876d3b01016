//! What each page loaded when it was last read. It is only a cache, in the server's own state.
//!
//! Most pages load the same few files, so each name is kept once, and a page has their numbers.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use lwpir_disk::Durability;
use lwpir_schemes::internal::format::Container;

use crate::Error;

/// Raise the version whenever the scanner would find something else in the same page.
const PAGES_FILE: Container = Container::new("record of pages", *b"LWPIRpag", 1);
/// Bounds the names and their numbers, in memory.
const MAX_BYTES: usize = 256 << 20;
/// About what a name takes beside its own bytes.
const BYTES_FOR_A_NAME: usize = 64;
const MAX_FILE_BYTES: usize = 1 << 30;

/// The stored form: the names, and the fields of each page.
type Stored = (Vec<String>, Vec<([u8; 16], Option<[u64; 2]>, Vec<u32>, bool)>);

/// Stands for a page's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct PageId([u8; 16]);

impl PageId {
    pub fn of(name: &str) -> Self {
        Self(*blake3::hash(name.as_bytes()).as_bytes().first_chunk().expect("a hash has 32 bytes"))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Page {
    /// The size and the version that were read, if they can be trusted to stand for the content.
    pub state: Option<[u64; 2]>,
    /// The numbers of the names that it loads.
    pub loads: Vec<u32>,
    /// Whether no limit cut its reading short.
    pub is_whole: bool,
}

#[derive(Default)]
pub(super) struct Memory {
    pages: HashMap<PageId, Page>,
    names: Vec<Arc<str>>,
    numbers: HashMap<Arc<str>, u32>,
    bytes: usize,
}

impl Memory {
    pub fn page(&self, id: PageId) -> Option<&Page> {
        self.pages.get(&id)
    }

    pub fn name(&self, number: u32) -> &str {
        &self.names[number as usize]
    }

    /// Does nothing once the memory is full. [`Self::require_room`] then fails.
    pub fn insert(
        &mut self,
        id: PageId,
        state: Option<[u64; 2]>,
        names: &BTreeSet<String>,
        is_whole: bool,
    ) {
        if self.bytes <= MAX_BYTES {
            let loads = names.iter().map(|name| self.number_of(name)).collect();
            self.pages.insert(id, Page { state, loads, is_whole });
        }
    }

    /// Counts one more use of `name`.
    fn number_of(&mut self, name: &str) -> u32 {
        // A use also becomes a row of two files.
        self.bytes += 3 * size_of::<u32>();
        if let Some(&number) = self.numbers.get(name) {
            return number;
        }
        let number = self.names.len() as u32;
        let name = Arc::<str>::from(name);
        self.bytes += name.len() + BYTES_FOR_A_NAME;
        self.numbers.insert(Arc::clone(&name), number);
        self.names.push(name);
        number
    }

    /// Fails if pages may have been left out.
    pub fn require_room(&mut self) -> Result<(), Error> {
        if self.bytes <= MAX_BYTES {
            return Ok(());
        }
        // Names that are no longer used may have filled it, so the next scan starts afresh.
        *self = Self::default();
        Err(Error::Needs(format!(
            "cannot use what the pages load: its names take more than {} MiB",
            MAX_BYTES >> 20
        )))
    }

    /// Returns whether there were any other pages.
    pub fn keep_only(&mut self, ids: &[PageId]) -> bool {
        let ids = HashSet::<_>::from_iter(ids);
        let before = self.pages.len();
        self.pages.retain(|id, _| ids.contains(id));
        self.pages.len() < before
    }

    pub fn drop_unused_names(&mut self) {
        let Self { pages, names, .. } = std::mem::take(self);
        for (id, page) in pages {
            self.take_over(id, page, &names);
        }
    }

    /// Adds a page whose numbers count in `names`.
    fn take_over(&mut self, id: PageId, mut page: Page, names: &[impl AsRef<str>]) {
        for number in &mut page.loads {
            *number = self.number_of(names[*number as usize].as_ref());
        }
        self.pages.insert(id, page);
    }

    /// It is empty if the file is missing or unusable.
    pub fn read(path: &Path) -> Self {
        let file = fs::metadata(path).ok().filter(|file| file.len() <= MAX_FILE_BYTES as u64);
        let file = file.and_then(|_| fs::read(path).ok()).unwrap_or_default();
        let (names, pages): Stored =
            PAGES_FILE.open::<_, MAX_FILE_BYTES>(&file).unwrap_or_default();
        let mut memory = Self::default();
        for (id, state, loads, is_whole) in pages {
            if loads.iter().all(|&number| (number as usize) < names.len()) {
                memory.take_over(PageId(id), Page { state, loads, is_whole }, &names);
            }
        }
        memory
    }

    pub fn write(&self, path: &Path) {
        if let Err(error) = self.try_to_write(path) {
            let path = path.display();
            tracing::warn!("the next run will read every page again: cannot write {path}: {error}");
        }
    }

    fn try_to_write(&self, path: &Path) -> io::Result<()> {
        let names = Vec::from_iter(self.names.iter().map(|name| &**name));
        let pages =
            self.pages.iter().map(|(id, page)| (id.0, page.state, &page.loads, page.is_whole));
        let sealed = PAGES_FILE.seal(&(names, Vec::from_iter(pages)));
        lwpir_disk::replace(path, Durability::Cached, |file| file.write_all(&sealed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_version_1_opens_and_a_damaged_one_is_empty() {
        let state = tempfile::tempdir().unwrap();
        let path = state.path().join("pages");
        let body = [&b"\x01\x05a.css\x01"[..], &[7; 16], &[1, 20, 9], &[1, 0], &[1]].concat();
        let mut file = [&b"LWPIRpag\x01\x00"[..], &30u64.to_le_bytes(), &body].concat();
        file.extend(&blake3::hash(&file).as_bytes()[..16]);
        fs::write(&path, &file).unwrap();
        let memory = Memory::read(&path);
        let page = Page { state: Some([20, 9]), loads: vec![0], is_whole: true };
        assert_eq!(memory.page(PageId([7; 16])), Some(&page));
        assert_eq!(memory.name(0), "a.css");
        memory.write(&path);
        assert_eq!(fs::read(&path).unwrap(), file);

        fs::write(&path, &file[..40]).unwrap();
        assert!(Memory::read(&path).pages.is_empty());
    }

    #[test]
    fn it_does_not_grow_as_a_page_loads_ever_new_names() {
        let mut memory = Memory::default();
        for build in 0..100 {
            memory.insert(PageId::of("a.html"), None, &[format!("{build:02}.js")].into(), true);
            memory.drop_unused_names();
        }
        assert_eq!(memory.names, ["99.js".into()]);
    }
}
