//! From the URLs in a page to the names of files.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use lwpir_schemes::Listing;
use lwpir_schemes::internal::sheet::find_name;
use percent_encoding::percent_decode_str;
use url::Url;

/// Bounds the names that one page can make us hold.
const MAX_NAMES_BYTES: usize = 2 << 20;
/// No file has a longer URL, and data in a URL can be much longer.
const MAX_URL_BYTES: usize = 16 << 10;
const INDEX: &str = "index.html";

/// Stands for wherever the collection is served. It is never contacted.
static ROOT: LazyLock<Url> =
    LazyLock::new(|| Url::parse("http://collection.invalid/").expect("it is a URL"));

/// What a page does with a URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    /// The browser asks for it unbidden.
    Load,
    /// The reader may go there.
    Link,
}

/// Gathers the names that one file refers to in one way.
pub(super) struct References {
    relation: Relation,
    base: Url,
    has_own_base: bool,
    names: BTreeSet<String>,
    bytes: usize,
}

impl References {
    pub fn new(name: &str, relation: Relation) -> Self {
        let mut base = ROOT.clone();
        base.path_segments_mut().expect("it has a path").pop_if_empty().extend(name.split('/'));
        Self { relation, base, has_own_base: false, names: BTreeSet::new(), bytes: 0 }
    }

    /// Only a page's first base counts.
    pub fn set_base(&mut self, url: &str) {
        if !self.has_own_base
            && url.len() <= MAX_URL_BYTES
            && let Ok(base) = self.base.join(url)
        {
            self.base = base;
        }
        self.has_own_base = true;
    }

    pub fn add(&mut self, relation: Relation, url: &str) {
        if relation == self.relation
            && self.is_whole()
            && let Some(name) = self.name_at(url)
            && !self.names.contains(&name)
        {
            self.bytes += name.len();
            self.names.insert(name);
        }
    }

    fn name_at(&self, url: &str) -> Option<String> {
        let url = url.trim_ascii();
        if url.is_empty() || url.starts_with('#') || url.len() > MAX_URL_BYTES {
            return None;
        }
        let url = self.base.join(url).ok()?;
        if url.scheme() != ROOT.scheme() || url.authority() != ROOT.authority() {
            return None;
        }
        let mut name = percent_decode_str(&url.path()[1..]).decode_utf8().ok()?.into_owned();
        if name.is_empty() || name.ends_with('/') {
            name += INDEX;
        }
        Listing::is_valid_name(&name).then_some(name)
    }

    pub fn names(&self) -> &BTreeSet<String> {
        &self.names
    }

    /// Whether no name can have been left out for lack of room.
    pub fn is_whole(&self) -> bool {
        self.bytes <= MAX_NAMES_BYTES
    }
}

/// The file that a web server would send for `name`, which may be a folder without its slash.
pub(super) fn find(files: &Listing, name: &str) -> Option<u32> {
    find_name(files, name).or_else(|| find_name(files, &format!("{name}/{INDEX}")))
}
