//! What a collection's pages and style sheets load.

mod css;
mod html;
mod memory;
mod reader;
mod references;
mod tags;
#[cfg(test)]
mod tests;
mod text;

use std::collections::HashMap;
use std::path::PathBuf;

use lwpir_schemes::Listing;
use memory::{Memory, PageId};
use reader::Reader;
use references::{References, Relation};

use crate::Error;
use crate::collection::Collection;
use crate::groups::Versions;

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

        let reader = Reader::new(collection, files, versions, &mut self.memory, pages.len());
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
