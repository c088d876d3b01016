//! The listing of a folder, and the results of a search.

use lwpir_client::{Catalog, Listing};
use maud::{Markup, html};

use super::layout::{Section, page, trail};
use super::words::{Name, count, number, size};
use super::{details_url, folder_url, save_url, search_url};
use crate::gateway::Shared;
use crate::path::{OWN_FOLDER, file_name, path_of};

const ROWS_ON_A_PAGE: usize = 200;
/// A search takes a time that grows with its words.
const MAX_WORDS: usize = 16;

#[derive(Debug, PartialEq, Eq)]
enum Row<'a> {
    Folder { name: &'a str, files: u32 },
    File { name: &'a str, bytes: u64 },
}

/// One page of a long list.
struct Paging {
    /// It counts from 1.
    page: usize,
    pages: usize,
}

impl Paging {
    fn new(asked: usize, rows: usize) -> Self {
        let pages = rows.div_ceil(ROWS_ON_A_PAGE).max(1);
        Self { page: asked.clamp(1, pages), pages }
    }

    fn shown<T>(&self, rows: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        rows.into_iter().skip((self.page - 1) * ROWS_ON_A_PAGE).take(ROWS_ON_A_PAGE)
    }

    fn links(&self, url: &str) -> Markup {
        let Self { page, pages } = *self;
        html! {
            @if pages > 1 {
                p.paging {
                    @if page > 1 {
                        a href={ (url) "&page=1" } { "First" }
                        a href={ (url) "&page=" (page - 1) } rel="prev" { "Previous" }
                    }
                    span { "Page " (number(page as u64)) " of " (number(pages as u64)) }
                    @if page < pages {
                        a href={ (url) "&page=" (page + 1) } rel="next" { "Next" }
                        a href={ (url) "&page=" (pages) } { "Last" }
                    }
                }
            }
        }
    }
}

/// `typed` with one slash at its end, or empty for the root.
pub(super) fn as_folder(typed: &str) -> String {
    match typed.trim_matches('/') {
        "" => String::new(),
        folder => format!("{folder}/"),
    }
}

/// What lies directly in `folder`, with the folders first.
fn rows_of<'a>(files: &'a Listing, folder: &str) -> Vec<Row<'a>> {
    let mut folder_rows = Vec::new();
    let mut file_rows = Vec::new();
    let mut rest = files.below(folder);
    while let Some(index) = rest.next() {
        let name = files.name(index);
        match name[folder.len()..].find('/') {
            Some(slash) => {
                let name = &name[..=folder.len() + slash];
                rest.start = files.below(name).end;
                folder_rows.push(Row::Folder { name, files: rest.start - index });
            }
            None => file_rows.push(Row::File { name, bytes: files.size(index) }),
        }
    }
    folder_rows.extend(file_rows);
    folder_rows
}

pub(crate) fn folder(shared: &Shared, catalog: &Catalog, folder: &str, asked: usize) -> Markup {
    let rows = rows_of(&catalog.files, folder);
    let paging = Paging::new(asked, rows.len());
    let below = catalog.files.below(folder);
    let bytes = below.clone().map(|file| catalog.files.size(file)).fold(0, u64::saturating_add);
    let title = folder.strip_suffix('/').map_or("All files", file_name);
    let body = html! {
        (trail(shared, folder))
        h1 { (Name(title)) }
        p.muted {
            (count(below.len() as u64, "file")) ", " (size(bytes)) ". "
            "Browsing and searching send nothing. Opening a file sends at most one query."
        }
        (table(paging.shown(rows), folder))
        (paging.links(&folder_url(folder)))
    };
    page(shared, title, Section::Files, body)
}

/// One page of the names that hold all of some words.
pub(super) struct Found {
    words: String,
    count: usize,
    paging: Paging,
    shown: Vec<(String, u64)>,
}

impl Found {
    /// It reads every name, so it blocks.
    pub fn search(catalog: &Catalog, words: String, asked: usize) -> Self {
        let files = &catalog.files;
        let found = matches(files, &words);
        let paging = Paging::new(asked, found.len());
        let shown = paging.shown(&found).map(|&i| (files.name(i).to_owned(), files.size(i)));
        Self { words, count: found.len(), shown: shown.collect(), paging }
    }
}

/// The names whose last part holds all the words come first, and among them the shortest.
fn matches(files: &Listing, words: &str) -> Vec<u32> {
    let words = words.to_lowercase();
    let words = Vec::from_iter(words.split_whitespace().take(MAX_WORDS));
    let has_all = |text: &str| words.iter().all(|word| text.contains(word));
    let mut ranked = Vec::new();
    for ((name, _), index) in files.iter().zip(0..) {
        let name = name.to_lowercase();
        if has_all(&name) {
            ranked.push((!has_all(file_name(&name)), name.len(), index));
        }
    }
    ranked.sort_unstable();
    ranked.into_iter().map(|(_, _, index)| index).collect()
}

pub(super) fn results(shared: &Shared, found: &Found) -> Markup {
    let rows = found.shown.iter().map(|(name, bytes)| Row::File { name, bytes: *bytes });
    let body = html! {
        h1 { "Search" }
        p.muted {
            (count(found.count as u64, "name")) " with “" (Name(&found.words)) "”. "
            "The search ran on this computer, and sent nothing."
        }
        (table(rows, ""))
        (found.paging.links(&search_url(&found.words)))
    };
    page(shared, "Search", Section::Search(&found.words), body)
}

/// The names are shown without `folder`, in which they all lie.
fn table<'a>(rows: impl Iterator<Item = Row<'a>>, folder: &str) -> Markup {
    let mut rows = rows.peekable();
    html! {
        @if rows.peek().is_some() {
            table.files {
                @for row in rows { (table_row(&row, folder)) }
            }
        }
    }
}

fn table_row(row: &Row<'_>, folder: &str) -> Markup {
    html! {
        tr {
            @match *row {
                Row::Folder { name, files } => {
                    td.name.folder { a href=(folder_url(name)) { (Name(&name[folder.len()..])) } }
                    td.figure { (count(files.into(), "file")) }
                    td.actions {}
                }
                Row::File { name, bytes } if name.starts_with(OWN_FOLDER) => {
                    td.name.file { (Name(&name[folder.len()..])) }
                    td.figure { (size(bytes)) }
                    td.actions.muted { "reserved" }
                }
                Row::File { name, bytes } => {
                    td.name.file { a href=(path_of(name)) { (Name(&name[folder.len()..])) } }
                    td.figure { (size(bytes)) }
                    td.actions {
                        a href=(details_url(name)) { "Cost" }
                        a href=(save_url(name)) { "Save" }
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listing() -> Listing {
        let mut files = Listing::default();
        for name in ["Vec/notes", "a.txt", "a/b/c", "a/b/d", "a/e", "std/struct.Vec.html", "z/vec"]
        {
            files.push(name, 7).unwrap();
        }
        files
    }

    #[test]
    fn a_folder_lists_its_folders_and_then_its_files() {
        let expected =
            [Row::Folder { name: "a/b/", files: 2 }, Row::File { name: "a/e", bytes: 7 }];
        assert_eq!(rows_of(&listing(), "a/"), expected);
        assert_eq!(rows_of(&listing(), "").len(), 5);
        assert_eq!(rows_of(&listing(), "none/"), []);
    }

    #[test]
    fn a_search_ignores_case_and_puts_file_names_first() {
        assert_eq!(matches(&listing(), "VEC"), [6, 5, 0]);
        assert_eq!(matches(&listing(), " vec  std "), [5]);
    }
}
