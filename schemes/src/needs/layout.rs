//! What a server sends with each group, when a query asks for needs.

use std::collections::HashSet;

use super::graph::{Visits, reach};
use super::list::{List, MAX_LIST_BYTES, Source};
use super::{Needer, Needs, Summaries, Summary, TooManyNeeds};
use crate::groups::Groups;
use crate::{Listing, format};

/// The sizes from which a needed file may get a section of its own, which a site stores only once.
/// The greatest is best, since it makes the fewest requests and compresses most. They are far apart
/// so that an update seldom moves a collection from one to another.
const SIZES_TO_BE_ALONE: [u64; 7] = [256 << 10, 64 << 10, 16 << 10, 4 << 10, 1 << 10, 256, 64];
/// The needs may take this many times the collection, on top of the groups themselves.
const MAX_STORED_OVER_COLLECTION: f64 = 1.5;

/// The needs of one collection, arranged for its groups.
#[derive(Debug)]
pub struct Layout {
    needs: Needs,
    /// Sorted. It holds all that any of its files needs.
    common: Vec<u32>,
    alone_from_bytes: u64,
}

/// What an answer holds for one [`Needer`], in this order.
#[derive(Debug)]
pub struct Contents {
    /// Who needs what.
    pub list: Vec<u8>,
    /// The small files, which share a section.
    pub joined: Vec<u32>,
    /// The large files, each of which is a section.
    pub alone: Vec<u32>,
}

/// For each file, how many groups need it.
struct Demand {
    /// Of the groups that have a task.
    by_task_groups: Vec<u32>,
    task_groups: u32,
    /// Of all the groups that do not hold it themselves.
    by_other_groups: Vec<u32>,
}

impl Demand {
    fn count(needs: &Needs, listing: &Listing, groups: &Groups) -> Self {
        let none = vec![0; listing.len() as usize];
        let mut demand =
            Self { by_task_groups: none.clone(), task_groups: 0, by_other_groups: none };
        let mut visits = Visits::new(listing);
        for group in 0..groups.count() {
            let own = groups.files_of(group);
            let has_task = own.iter().any(|&file| !needs.is_part(file));
            demand.task_groups += u32::from(has_task);
            visits.start_again();
            for file in reach(own, |file| needs.direct(file), |file| visits.is_first(file)) {
                demand.by_task_groups[file as usize] += u32::from(has_task);
                demand.by_other_groups[file as usize] += u32::from(groups.set_of(0, file) != group);
            }
        }
        demand
    }

    /// A lower share would make every user's first fetch dear.
    fn is_common(&self, file: u32) -> bool {
        let groups = self.by_task_groups[file as usize];
        groups >= 2 && 2 * groups >= self.task_groups
    }

    /// The room that a site takes for the needs, before any compression.
    fn stored_bytes(&self, listing: &Listing, alone_from_bytes: u64) -> f64 {
        let stored = (0..listing.len()).map(|file| {
            let size = listing.size(file);
            let copies = if self.is_common(file) { 1 } else { self.by_other_groups[file as usize] };
            let copies = if size >= alone_from_bytes { copies.min(1) } else { copies };
            f64::from(copies) * size as f64
        });
        stored.sum()
    }
}

impl Layout {
    /// It follows from its arguments alone, so replicas agree on it.
    pub fn new(needs: Needs, listing: &Listing, groups: &Groups) -> Self {
        let demand = Demand::count(&needs, listing, groups);
        let room = MAX_STORED_OVER_COLLECTION * listing.total_bytes() as f64;
        let [larger @ .., smallest] = SIZES_TO_BE_ALONE;
        let fitting = larger.into_iter().find(|&size| demand.stored_bytes(listing, size) <= room);
        Self {
            needs,
            common: (0..listing.len()).filter(|&file| demand.is_common(file)).collect(),
            alone_from_bytes: fitting.unwrap_or(smallest),
        }
    }

    /// What the answer holds for `needer`, unless that needs nothing.
    pub fn contents(&self, needer: Needer, listing: &Listing, groups: &Groups) -> Option<Contents> {
        let list = self.list(needer, listing, groups)?;
        Some(Contents { list: list.encode(listing), joined: list.joined(), alone: list.alone() })
    }

    /// The files that come for `needer`.
    pub fn files(&self, needer: Needer, listing: &Listing, groups: &Groups) -> Vec<u32> {
        self.list(needer, listing, groups).as_ref().map_or(Vec::new(), List::sent)
    }

    /// What the catalog is to say. `versions` has a value for each file that changes when it does.
    ///
    /// # Errors
    ///
    /// If a group's list would be longer than a client takes.
    pub fn summaries(
        &self,
        listing: &Listing,
        groups: &Groups,
        versions: &[u64],
    ) -> Result<Summaries, TooManyNeeds> {
        let mut by_needer = Vec::new();
        for needer in Needer::all(groups.count()) {
            let list = self.list(needer, listing, groups);
            by_needer.push(list.map(|list| summarise(&list, listing, versions)).transpose()?);
        }
        Ok(Summaries { parts: self.needs.parts().to_vec(), by_needer })
    }

    fn list(&self, needer: Needer, listing: &Listing, groups: &Groups) -> Option<List> {
        let by_size = |file| match listing.size(file) >= self.alone_from_bytes {
            true => Source::Alone,
            false => Source::Joined,
        };
        let Needer::Group(group) = needer else {
            let list = List::new(self.common.clone(), by_size, |file| self.needs.direct(file));
            return (!self.common.is_empty()).then_some(list);
        };
        let own = groups.files_of(group);
        let is_common = |file| self.common.binary_search(&file).is_ok();
        // The common files have a list of their own.
        let direct = |file| if is_common(file) { &[] } else { self.needs.direct(file) };
        let mut files = Vec::from_iter(own.iter().copied().filter(|&f| !direct(f).is_empty()));
        let mut seen = HashSet::<u32>::from_iter(files.iter().copied());
        files.extend(reach(own, direct, |file| seen.insert(file)));
        files.sort_unstable();
        let source = |file| match is_common(file) || own.binary_search(&file).is_ok() {
            true => Source::Elsewhere,
            false => by_size(file),
        };
        (!files.is_empty()).then(|| List::new(files, source, direct))
    }
}

fn summarise(list: &List, listing: &Listing, versions: &[u64]) -> Result<Summary, TooManyNeeds> {
    let encoded = list.encode(listing);
    let files = list.sent();
    if encoded.len() > MAX_LIST_BYTES {
        let first = list.elsewhere().into_iter().chain(files.iter().copied()).next();
        let name = first.map_or("", |file| listing.name(file)).to_owned();
        return Err(TooManyNeeds::TooLong { name, needed: files.len() });
    }
    let mut hasher = blake3::Hasher::new();
    hasher.update(&encoded);
    for file in files {
        hasher.update(&listing.size(file).to_le_bytes());
        hasher.update(&versions[file as usize].to_le_bytes());
    }
    Ok(list.summary(format::start_of(hasher.finalize()), encoded.len() as u32, listing))
}
