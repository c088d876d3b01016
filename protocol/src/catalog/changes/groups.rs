//! Changes to the groups.
//!
//! One new group gives every later one another number. So sets are matched with those of the base by
//! their members, and a number that has only shifted costs nothing.

use std::collections::HashMap;

use lwpir_schemes::FormatError;
use lwpir_schemes::internal::groups::{PriorLeakage, Published, Tier};
use serde::{Deserialize, Serialize};

use super::edits::{AsBefore, Edits, Guess, OldPlaces};

/// More than any catalog may have.
const MAX_TIERS: usize = 64;
const NO_TIER: &Tier = &Tier { set_of: Vec::new(), prior_leakage: Vec::new() };

#[derive(Serialize, Deserialize)]
pub(super) struct GroupChanges {
    group_size: u32,
    bundle_depth: u32,
    #[serde(deserialize_with = "lwpir_schemes::internal::format::at_most::<_, _, MAX_TIERS>")]
    tiers: Vec<TierChanges>,
    versions: Edits<[u8; 8]>,
    /// With their zero bytes.
    former_names: Edits<String>,
    /// `None` if it is that of the base.
    dictionary: Option<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
struct TierChanges {
    set_of: Edits<u32>,
    prior_leakage: Edits<PriorLeakage>,
}

impl GroupChanges {
    /// With the changes come the old places of the groups.
    pub fn new(old: &Published, new: &Published, files: &OldPlaces) -> (Self, OldPlaces) {
        let Published { group_size, bundle_depth, tiers, versions, former_names, dictionary } = new;
        let mut tier_changes = Vec::new();
        let mut places = Vec::new();
        for (number, tier) in tiers.iter().enumerate() {
            let old = old.tiers.get(number).unwrap_or(NO_TIER);
            let mut sets = SameSets::new(places.last().unwrap_or(files), &old.set_of);
            let set_of = Edits::new(&tier.set_of, &mut sets);
            let mut old_leakage = AsBefore::new(&sets.old_of_new, &old.prior_leakage);
            let prior_leakage = Edits::new(&tier.prior_leakage, &mut old_leakage);
            tier_changes.push(TierChanges { set_of, prior_leakage });
            places.push(sets.old_of_new);
        }
        let groups = places.into_iter().next().unwrap_or_default();
        let former_names = Vec::from_iter(former_names.split_inclusive('\0').map(str::to_owned));
        let changes = Self {
            group_size: *group_size,
            bundle_depth: *bundle_depth,
            tiers: tier_changes,
            versions: Edits::new(versions, &mut AsBefore::new(&groups, &old.versions)),
            former_names: Edits::new(&former_names, &mut NextName::new(&old.former_names)),
            dictionary: (*dictionary != old.dictionary).then(|| dictionary.clone()),
        };
        (changes, groups)
    }

    pub fn apply(
        self,
        old: &Published,
        files: &OldPlaces,
    ) -> Result<(Published, OldPlaces), FormatError> {
        let mut tiers = Vec::new();
        let mut places = Vec::new();
        for (number, changes) in self.tiers.into_iter().enumerate() {
            let old = old.tiers.get(number).unwrap_or(NO_TIER);
            let mut sets = SameSets::new(places.last().unwrap_or(files), &old.set_of);
            let set_of = changes.set_of.apply(&mut sets)?;
            let mut old_leakage = AsBefore::new(&sets.old_of_new, &old.prior_leakage);
            let prior_leakage = changes.prior_leakage.apply(&mut old_leakage)?;
            tiers.push(Tier { set_of, prior_leakage });
            places.push(sets.old_of_new);
        }
        let groups = places.into_iter().next().unwrap_or_default();
        let published = Published {
            group_size: self.group_size,
            bundle_depth: self.bundle_depth,
            tiers,
            versions: self.versions.apply(&mut AsBefore::new(&groups, &old.versions))?,
            former_names: self.former_names.apply(&mut NextName::new(&old.former_names))?.concat(),
            dictionary: self.dictionary.unwrap_or_else(|| old.dictionary.clone()),
        };
        Ok((published, groups))
    }
}

/// Guesses that a member is in the set to which its old companions went, or opens the next set if it
/// is the first of them. It makes no guess for a member that the base lacks.
struct SameSets<'a> {
    old_set: AsBefore<'a, u32>,
    new_of_old: Vec<Option<u32>>,
    old_of_new: OldPlaces,
}

impl<'a> SameSets<'a> {
    fn new(members: &'a OldPlaces, old_set_of: &'a [u32]) -> Self {
        let new_of_old = vec![None; old_set_of.len()];
        Self { old_set: AsBefore::new(members, old_set_of), new_of_old, old_of_new: Vec::new() }
    }
}

impl Guess<u32> for SameSets<'_> {
    fn guess(&self, member: usize) -> Option<u32> {
        let known = self.new_of_old.get(self.old_set.guess(member)? as usize)?;
        Some(known.unwrap_or(self.old_of_new.len() as u32))
    }

    fn learn(&mut self, member: usize, &set: &u32) {
        // There are never more sets than members, so this bounds the memory.
        if set as usize >= self.old_set.old_places.len() {
            return;
        }
        self.old_of_new.resize(self.old_of_new.len().max(set as usize + 1), None);
        if let Some(old) = self.old_set.guess(member)
            && let Some(new @ None) = self.new_of_old.get_mut(old as usize)
        {
            *new = Some(set);
            self.old_of_new[set as usize].get_or_insert(old);
        }
    }
}

/// Guesses that the former names go on as they do in the base.
struct NextName<'a> {
    rest: &'a str,
    /// For each name, how many bytes of the base follow it.
    bytes_after: HashMap<&'a str, usize>,
}

impl<'a> NextName<'a> {
    /// Names past so many are not guessed, which bounds the memory.
    const MAX_INDEXED: usize = 1 << 20;

    fn new(names: &'a str) -> Self {
        let after = names.split_inclusive('\0').scan(names.len(), |left, name| {
            *left -= name.len();
            Some((name, *left))
        });
        Self { rest: names, bytes_after: after.take(Self::MAX_INDEXED).collect() }
    }
}

impl Guess<String> for NextName<'_> {
    fn guess(&self, place: usize) -> Option<String> {
        let next = self.rest.split_inclusive('\0').next();
        next.filter(|_| place < Self::MAX_INDEXED).map(str::to_owned)
    }

    fn learn(&mut self, _: usize, name: &String) {
        if let Some(rest) = self.rest.strip_prefix(name) {
            self.rest = rest;
        } else if let Some(&left) = self.bytes_after.get(&**name) {
            self.rest = &self.rest[self.rest.len().saturating_sub(left)..];
        }
    }
}
