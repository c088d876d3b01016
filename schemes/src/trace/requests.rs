//! A trace while it is being read.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Trace;
use crate::Listing;

/// Unknown names are kept for a warning, and a scanner makes up any number of them.
const MAX_UNKNOWN_NAMES: usize = 100_000;

/// How much of a file a reply held.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    Whole,
    Range,
}

#[derive(Clone, Copy)]
struct Download {
    file: u32,
    extent: Extent,
}

#[derive(Default)]
pub(super) struct Requests {
    /// Each user's place in `users`, by a hash of what names them.
    places: HashMap<blake3::Hash, usize>,
    users: Vec<Vec<Download>>,
    /// The places of the users who got ranges of a file, by file.
    in_ranges: HashMap<u32, HashSet<usize>>,
    pub left_out: usize,
    unknown: BTreeSet<String>,
}

impl Requests {
    pub fn add(&mut self, user: &[u8], file: u32, extent: Extent) {
        let place = *self.places.entry(blake3::hash(user)).or_insert(self.users.len());
        self.users.resize(self.places.len(), Vec::new());
        // A player or a download manager asks for one file in hundreds of ranges.
        if extent == Extent::Range && !self.in_ranges.entry(file).or_default().insert(place) {
            self.left_out += 1;
        } else {
            self.users[place].push(Download { file, extent });
        }
    }

    pub fn add_unknown(&mut self, name: &str) {
        self.left_out += 1;
        if self.unknown.len() < MAX_UNKNOWN_NAMES && name.len() <= u8::MAX.into() {
            self.unknown.insert(name.to_owned());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.users.is_empty()
    }

    pub fn into_trace(mut self, files: &Listing) -> Trace {
        self.keep_ranges_that_are_downloads(files);
        let mut users = Vec::new();
        for (place, downloads) in self.users.into_iter().enumerate() {
            let mut wanted = Vec::new();
            for Download { file, extent } in downloads {
                match extent == Extent::Whole || self.in_ranges[&file].contains(&place) {
                    true => wanted.push(file),
                    false => self.left_out += 1,
                }
            }
            users.extend((!wanted.is_empty()).then_some(wanted));
        }
        let unknown = self.unknown.into_iter().collect();
        Trace { files: files.clone(), users, left_out: self.left_out, unknown }
    }

    /// Ranges of a file that is mostly fetched whole go on with an earlier download, which may have
    /// begun at another address or in another log. But ranges are all that a video's viewers ask for.
    fn keep_ranges_that_are_downloads(&mut self, files: &Listing) {
        let mut whole_downloads = vec![0; files.len() as usize];
        for (place, downloads) in self.users.iter().enumerate() {
            for download in downloads.iter().filter(|download| download.extent == Extent::Whole) {
                whole_downloads[download.file as usize] += 1;
                if let Some(places) = self.in_ranges.get_mut(&download.file) {
                    places.remove(&place);
                }
            }
        }
        for (&file, places) in &mut self.in_ranges {
            if places.len() <= whole_downloads[file as usize] {
                places.clear();
            }
        }
    }
}
