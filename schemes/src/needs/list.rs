//! The list that starts the needs in an answer: who needs what, and which files follow it.
//!
//! It names files by name and not by index, so it stays the same while other files come and go.

use serde::{Deserialize, Serialize};

use super::Summary;
use super::graph::reach;
use crate::{Listing, format};

/// The longest list. Reading one takes up to about ten times this in memory.
pub(super) const MAX_LIST_BYTES: usize = 8 << 20;

/// Where a file that the list names is to be found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Source {
    /// In the group itself, or among the common files.
    Elsewhere,
    /// In the section of small files.
    Joined,
    /// In a section of its own.
    Alone,
}

#[derive(Serialize, Deserialize)]
struct Columns {
    /// Sorted, and each ended by a zero byte.
    names: String,
    sources: Vec<Source>,
    /// For each name, how many of `needed` are its own.
    need_counts: Vec<u32>,
    /// Places in `names`.
    needed: Vec<u32>,
}

/// A list whose names have been found in a catalog.
#[derive(Debug, Default)]
pub(crate) struct List {
    /// Sorted.
    files: Vec<u32>,
    sources: Vec<Source>,
    /// Where each file's needs start in `needed`, and where the last file's end.
    starts: Vec<usize>,
    needed: Vec<u32>,
}

impl List {
    /// A list of the sorted `files`, which must hold all that `direct` gives for any of them.
    pub(super) fn new<'a>(
        files: Vec<u32>,
        source: impl Fn(u32) -> Source,
        direct: impl Fn(u32) -> &'a [u32],
    ) -> Self {
        let mut list = Self { starts: vec![0], ..Self::default() };
        for &file in &files {
            list.sources.push(source(file));
            list.needed.extend(direct(file));
            list.starts.push(list.needed.len());
        }
        Self { files, ..list }
    }

    pub(super) fn encode(&self, listing: &Listing) -> Vec<u8> {
        let place_of = |file| self.files.binary_search(file).expect("the list is closed") as u32;
        format::encode(&Columns {
            names: self.files.iter().flat_map(|&file| [listing.name(file), "\0"]).collect(),
            sources: self.sources.clone(),
            need_counts: self.starts.array_windows().map(|[a, b]| (b - a) as u32).collect(),
            needed: self.needed.iter().map(place_of).collect(),
        })
    }

    /// `None` unless `bytes` are a list of files of `listing`.
    pub fn decode(bytes: &[u8], listing: &Listing) -> Option<Self> {
        let Columns { names, sources, need_counts, needed } =
            format::decode::<_, { 8 * MAX_LIST_BYTES }>(bytes).ok()?;
        let files = names.split_terminator('\0').map(|name| listing.find(name));
        let files: Vec<u32> = files.collect::<Option<_>>()?;
        let mut starts = vec![0];
        for count in need_counts {
            starts.push(starts[starts.len() - 1] + count as usize);
        }
        let is_whole = files.is_sorted_by(|a, b| a < b)
            && sources.len() == files.len()
            && starts.len() == files.len() + 1
            && starts[files.len()] == needed.len();
        let needed = needed.iter().map(|&place| files.get(place as usize).copied());
        let needed = needed.collect::<Option<_>>()?;
        is_whole.then_some(Self { files, sources, starts, needed })
    }

    /// The sorted files that come with the list, end to end in one section.
    pub fn joined(&self) -> Vec<u32> {
        self.files_from(Source::Joined)
    }

    /// The sorted files that come with the list, each in a section of its own.
    pub fn alone(&self) -> Vec<u32> {
        self.files_from(Source::Alone)
    }

    /// All the files that come with the list, in their order.
    pub fn sent(&self) -> Vec<u32> {
        [self.joined(), self.alone()].concat()
    }

    /// The sorted files that it names, and that do not come with it.
    pub fn elsewhere(&self) -> Vec<u32> {
        self.files_from(Source::Elsewhere)
    }

    /// Whether the files that come with it are as the catalog said, and so within the user's limits.
    pub fn matches(&self, summary: Summary, listing: &Listing) -> bool {
        self.summary(summary.version, summary.list_bytes, listing) == summary
    }

    pub(super) fn summary(&self, version: [u8; 8], list_bytes: u32, listing: &Listing) -> Summary {
        let files = self.sent();
        Summary {
            version,
            list_bytes,
            files: files.len() as u32,
            bytes: listing.bytes_of(&files),
            largest: files.iter().map(|&file| listing.size(file)).max().unwrap_or(0),
        }
    }

    /// All that `files` of this list's group need, sorted, and without those files themselves.
    pub fn needs_of(&self, files: &[u32], common: &Self) -> Vec<u32> {
        let mut seen = std::collections::HashSet::<u32>::from_iter(files.iter().copied());
        // A group's list names the common files that it leads to, and leaves their needs to theirs.
        let direct = |file| match self.direct(file) {
            [] => common.direct(file),
            own => own,
        };
        let mut all = reach(files, direct, |file| seen.insert(file));
        all.sort_unstable();
        all
    }

    fn direct(&self, file: u32) -> &[u32] {
        let place = self.files.binary_search(&file);
        place.map_or(&[], |place| &self.needed[self.starts[place]..self.starts[place + 1]])
    }

    fn files_from(&self, source: Source) -> Vec<u32> {
        let files = self.files.iter().zip(&self.sources);
        files.filter(|&(_, &from)| from == source).map(|(&file, _)| file).collect()
    }
}
