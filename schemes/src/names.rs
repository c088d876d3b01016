//! Finding a name that a user typed or saved in a catalog that may since have changed it.
//!
//! A server can write an accent in two ways that look the same, and can rename a file. If either
//! made the client lose track of a saved set, it would choose a new one, and the two sets would
//! have only the wanted file in common.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::{Catalog, DrawError};

/// Twice as many as the planner lists.
const MAX_FORMER_NAMES: usize = 8;

/// Whether `name` is so long, or has so many folders, that looking it up takes a time that shows.
pub fn is_deep(name: &str) -> bool {
    name.len() > 1024 || name.matches('/').count() > 32
}

/// `name` in Unicode's composed form, which is the same for all names that look the same.
pub fn composed(name: &str) -> Cow<'_, str> {
    if name.is_ascii() || is_nfc(name) {
        name.into()
    } else {
        name.nfc().collect::<String>().into()
    }
}

/// Whether `name` stands for a folder, with all that is below it.
pub fn is_folder(name: &str) -> bool {
    name.ends_with('/')
}

/// Whether `name` is `outer`, or is below the folder `outer`. The root is `/`.
pub fn is_within(name: &str, outer: &str) -> bool {
    name == outer || outer == "/" || (is_folder(outer) && name.starts_with(outer))
}

/// Whether the two are the same, or one is a folder that holds the other.
pub fn overlaps(name: &str, other: &str) -> bool {
    is_within(name, other) || is_within(other, name)
}

/// The folders that hold `name`, from the top down, without the root.
pub fn folders_above(name: &str) -> impl Iterator<Item = &str> {
    let folders = name.match_indices('/').map(|(slash, _)| &name[..=slash]);
    folders.filter(move |folder| *folder != name)
}

/// A catalog, with an index of its other spellings and its former names.
#[derive(Debug)]
pub struct Names {
    catalog: Arc<Catalog>,
    /// The files whose names are not composed, sorted by the composed form.
    decomposed: Vec<(String, u32)>,
    /// The current name of each former one, both composed.
    renamed: HashMap<String, String>,
    /// The former names of each current one.
    former: HashMap<String, Vec<String>>,
}

impl Names {
    /// Indexes `catalog`, in one pass over its names.
    pub fn new(catalog: Arc<Catalog>) -> Self {
        let unusual = |((name, _), file)| match composed(name) {
            Cow::Owned(name) => Some((name, file)),
            Cow::Borrowed(_) => None,
        };
        let mut decomposed: Vec<_> = catalog.files.iter().zip(0..).filter_map(unusual).collect();
        decomposed.sort_unstable();
        let mut names =
            Self { catalog, decomposed, renamed: HashMap::new(), former: HashMap::new() };
        let catalog = Arc::clone(&names.catalog);
        let Some(groups) = &catalog.groups else { return names };
        for (former, now) in groups.former_names() {
            // The client looks each of a member's names up in its state. So a server must not give
            // one member so many, or such long ones, that wanting it takes a time that shows.
            let is_member = groups.bundle_of(now).map_or(!is_folder(now), |bundle| bundle == now);
            let is_alike = is_folder(former) == is_folder(now);
            if !is_member || !is_alike || is_deep(former) || !names.all(former).is_empty() {
                continue;
            }
            let former = composed(former).into_owned();
            let now = composed(now).into_owned();
            let known = names.former.entry(now.clone()).or_default();
            if known.len() < MAX_FORMER_NAMES && !names.renamed.contains_key(&former) {
                known.push(former.clone());
                names.renamed.insert(former, now);
            }
        }
        names
    }

    /// The catalog.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// The file that has `name`, or else the only one whose name looks the same.
    pub fn file(&self, name: &str) -> Option<u32> {
        if is_folder(name) {
            return None;
        }
        self.catalog.files.find(name).or_else(|| match self.all(name)[..] {
            [only] => Some(only),
            _ => None,
        })
    }

    /// The files that a user means by `name`: the one file, or all below the folder.
    pub fn wanted(&self, name: &str) -> Result<Vec<u32>, DrawError> {
        let files = if is_folder(name) { self.all(name) } else { Vec::from_iter(self.file(name)) };
        if !files.is_empty() {
            return Ok(files);
        }
        Err(match self.new_name(name).filter(|new_name| !self.all(new_name).is_empty()) {
            Some(new_name) => DrawError::Renamed { name: name.to_owned(), new_name },
            None => DrawError::NoSuchFile(name.to_owned()),
        })
    }

    /// The sorted files whose names look like `name` or, if it is a folder, start with it.
    pub fn all(&self, name: &str) -> Vec<u32> {
        let files = &self.catalog.files;
        let name = composed(name);
        if name == "/" {
            return (0..files.len()).collect();
        }
        let mut found = match is_folder(&name) {
            true => Vec::from_iter(files.below(&name)),
            false => Vec::from_iter(files.find(&name)),
        };
        let start = self.decomposed.partition_point(|(other, _)| **other < *name);
        let alike =
            self.decomposed[start..].iter().take_while(|(other, _)| is_within(other, &name));
        found.extend(alike.map(|(_, file)| file));
        found.sort_unstable();
        found.dedup();
        found
    }

    /// How the catalog now spells the file or folder that a saved `name` stands for.
    pub fn follow(&self, name: &str) -> Option<&str> {
        self.spelling(name).or_else(|| self.spelling(&self.new_name(name)?))
    }

    fn spelling(&self, name: &str) -> Option<&str> {
        if !is_folder(name) {
            return self.file(name).map(|file| self.catalog.files.name(file));
        }
        let first = self.catalog.files.name(*self.all(name).first()?);
        folders_above(first).nth(name.matches('/').count() - 1)
    }

    /// What `name` has become, if it or a folder above it was renamed.
    pub fn new_name(&self, name: &str) -> Option<String> {
        let name = composed(name);
        let mut ends = name.match_indices('/').map(|(slash, _)| slash + 1).chain([name.len()]);
        ends.find_map(|end| Some(format!("{}{}", self.renamed.get(&name[..end])?, &name[end..])))
    }

    /// `name` in composed form, and then every name that it had before.
    pub fn with_former_names(&self, name: &str) -> Vec<String> {
        let name = composed(name);
        let mut former = Vec::new();
        for now in folders_above(&name).chain([&*name]) {
            let before = self.former.get(now).into_iter().flatten();
            former.extend(before.map(|before| format!("{before}{}", &name[now.len()..])));
        }
        former.sort_unstable();
        [name.into_owned()].into_iter().chain(former).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::listing::tests::listing_of;

    #[test]
    fn a_name_finds_its_twin_only_if_there_is_just_one() {
        // The Kelvin sign composes to K. Both of the last two compose to "ậ".
        let files = ["a\u{302}\u{323}", "a\u{323}\u{302}", "e\u{301}/x", "é/y", "\u{212a}"];
        let names = Names::new(Arc::new(Catalog::new(listing_of(files), vec![], None)));
        assert_eq!(["é/x", "e\u{301}/y", "K"].map(|name| names.file(name)), [2, 3, 4].map(Some));
        assert_eq!((names.file("ậ"), names.file(files[1])), (None, Some(1)));
        assert_eq!(names.wanted("é/"), Ok(vec![2, 3]));
    }
}
