//! The sets that were sent earlier, as they stand in today's catalog.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::members::{Member, Members, Present};
use super::memory::{Memory, SentMember, SentSet, SetNumber};
use super::table::TableError;
use crate::names::{Names, composed, is_within};

/// A server could otherwise make the state grow without end, by renaming members again and again.
const MAX_NAMES_OF_A_MEMBER: usize = 32;

/// A [`SentSet`], with each of its members looked up in the catalog.
pub(super) struct FoundSet {
    pub number: SetNumber,
    /// With the names that its members have been given since it was stored.
    pub stored: SentSet,
    pub has_new_names: bool,
    /// Where each member stands in `stored`. Two that are now in one bundle are one member.
    pub members: BTreeMap<Member, usize>,
    /// If a server drops its bundles, a stored member is several of the catalog's. They still count
    /// as one, so this has the first of them for each.
    pub counts_as: BTreeMap<Present, Present>,
}

impl FoundSet {
    fn new(number: SetNumber, mut stored: SentSet, catalog: Members<'_>) -> Self {
        let mut has_new_names = false;
        let mut members = BTreeMap::new();
        let mut counts_as = BTreeMap::new();
        let mut taken = BTreeSet::from_iter(stored.members.iter().flat_map(|m| m.names.clone()));
        for (place, member) in stored.members.iter_mut().enumerate() {
            has_new_names |= follow_renames(member, catalog.names, &mut taken);
            let mut files = Vec::from_iter(member.names.iter().flat_map(|n| catalog.names.all(n)));
            files.sort_unstable();
            let present = catalog.holding(&files);
            if present.is_empty() {
                let name = member.names.last().cloned().unwrap_or_default();
                members.entry(Member::Gone(name)).or_insert(place);
            }
            for &part in &present {
                members.entry(Member::Present(part)).or_insert(place);
                if present.len() > 1 {
                    counts_as.entry(part).or_insert(present[0]);
                }
            }
        }
        Self { number, stored, has_new_names, members, counts_as }
    }

    pub fn stored_member(&self, member: &Member) -> Option<&SentMember> {
        self.members.get(member).map(|&place| &self.stored.members[place])
    }
}

/// Adds the name that the catalog gives in place of `member`'s, and returns whether there was one.
/// A name that another member has `taken` is none: the two would hide as one.
fn follow_renames(member: &mut SentMember, names: &Names, taken: &mut BTreeSet<String>) -> bool {
    let mut new_names = member.names.iter().rev().filter_map(|name| names.new_name(name));
    let Some(new_name) = new_names.find(|name| taken.insert(name.clone())) else { return false };
    member.names.truncate(MAX_NAMES_OF_A_MEMBER - 1);
    member.names.push(new_name);
    true
}

/// The members that are in every one of `sets`.
pub(super) fn in_all<'s>(sets: impl IntoIterator<Item = &'s Rc<FoundSet>>) -> Vec<Member> {
    let sets = Vec::from_iter(sets);
    let smallest = sets.iter().min_by_key(|set| set.members.len());
    let members = smallest.into_iter().flat_map(|set| set.members.keys());
    members
        .filter(|member| sets.iter().all(|set| set.members.contains_key(member)))
        .cloned()
        .collect()
}

/// How many members the server has taken from one of `sets` by putting them into another's bundle.
pub(super) fn lost_to_bundles(sets: &[Rc<FoundSet>]) -> usize {
    let lost = sets
        .iter()
        .map(|set| set.stored.members.len() - BTreeSet::from_iter(set.members.values()).len());
    lost.max().unwrap_or(0)
}

/// Reads the sets that one decision needs, and no others.
pub(super) struct SentSets<'a> {
    pub catalog: Members<'a>,
    pub memory: &'a Memory,
    server: [u8; 32],
    /// `None` is a set of another collection.
    read: BTreeMap<SetNumber, Option<Rc<FoundSet>>>,
}

impl<'a> SentSets<'a> {
    pub fn new(names: &'a Names, memory: &'a Memory, server: [u8; 32]) -> Self {
        Self { catalog: Members { names }, memory, server, read: BTreeMap::new() }
    }

    /// The member that the user means by `name`: the one that holds all of it, in the catalog or
    /// else in a saved set.
    pub fn wanted(&mut self, name: &str) -> Result<Option<Member>, TableError> {
        let names = self.catalog.names;
        let now = names.new_name(name).unwrap_or_else(|| name.to_owned());
        let first_file = names.wanted(&now).ok().map(|files| self.catalog.files(files[0]).start);
        if let Some(member) = first_file
            && is_within(&composed(&now), &composed(self.catalog.name(member)))
        {
            return Ok(Some(Member::Present(member)));
        }
        let aliases = names.with_former_names(name);
        for set in self.naming(&aliases)? {
            for (member, &place) in &set.members {
                let own = &set.stored.members[place].names;
                if own.iter().any(|own| aliases.iter().any(|alias| is_within(alias, own))) {
                    return Ok(Some(first_file.map_or_else(|| member.clone(), Member::Present)));
                }
            }
        }
        Ok(None)
    }

    /// The sets that hold `member`, oldest first, but for those in which it was forgotten.
    pub fn holding(&mut self, member: &Member) -> Result<Vec<Rc<FoundSet>>, TableError> {
        let mut sets = self.naming(&self.aliases(member))?;
        sets.retain(|set| set.stored_member(member).is_some_and(|stored| !stored.is_forgotten));
        Ok(sets)
    }

    /// The name of `member`, and those that the catalog says it had before.
    pub fn aliases(&self, member: &Member) -> Vec<String> {
        match member {
            Member::Present(member) => {
                self.catalog.names.with_former_names(self.catalog.name(*member))
            }
            Member::Gone(name) => self.catalog.names.with_former_names(name),
        }
    }

    /// Every set that has been read so far.
    pub fn read_so_far(&self) -> impl Iterator<Item = &Rc<FoundSet>> {
        self.read.values().flatten()
    }

    pub fn get(&mut self, number: SetNumber) -> Result<Option<Rc<FoundSet>>, TableError> {
        if let Some(set) = self.read.get(&number) {
            return Ok(set.clone());
        }
        let found = self.memory.set(number)?.map(|set| FoundSet::new(number, set, self.catalog));
        let found = match found {
            Some(set) if self.is_of_this_collection(&set)? => Some(Rc::new(set)),
            _ => None,
        };
        self.read.insert(number, found.clone());
        Ok(found)
    }

    fn naming(&mut self, names: &[String]) -> Result<Vec<Rc<FoundSet>>, TableError> {
        let mut numbers = BTreeSet::new();
        for name in names {
            numbers.extend(self.memory.sets_naming(name)?);
        }
        numbers.into_iter().filter_map(|number| self.get(number).transpose()).collect()
    }

    /// A server can change its key, so names tell collections apart. But one name alone may be on an
    /// unrelated server by chance, as `README.md` is. It counts only if the user has fetched it.
    fn is_of_this_collection(&self, set: &FoundSet) -> Result<bool, TableError> {
        if set.stored.server == Some(self.server) {
            return Ok(true);
        }
        let present = set.members.iter().filter(|(member, _)| member.present().is_some());
        let places = BTreeSet::from_iter(present.map(|(_, &place)| place));
        match (places.first(), places.len()) {
            (Some(&only), 1) => self.memory.was_fetched(&set.stored.members[only]),
            _ => Ok(true),
        }
    }
}
