//! Keeping the list of members in step with the collection.

use std::collections::HashMap;
use std::ops::Range;

use lwpir_codecs::media::Kind;
use lwpir_schemes::Listing;
use lwpir_schemes::groups::member_of;
use serde::{Deserialize, Serialize};

use super::tiers::UNPLACED;
use super::totals::Totals;
use super::{Changes, Collection, GroupPlan, renames};

/// A member that went longer ago than this many rounds of removals is not taken to be renamed.
const ROUNDS_TO_BE_RENAMED: u32 = 3;

/// Which kinds of media a member has: one bit for pictures, and one for signals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Kinds(u8);

impl Kinds {
    fn of(kind: Option<Kind>) -> Self {
        Self(match kind {
            None => 0,
            Some(Kind::Image) => 1,
            Some(Kind::Signal) => 2,
        })
    }

    /// Whether a query for `kind` suits the member. `None` stands for a query for any file.
    pub fn has(self, kind: Option<Kind>) -> bool {
        self.0 & Self::of(kind).0 == Self::of(kind).0
    }
}

/// A file, or a bundle of files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Member {
    /// A bundle's ends in a slash.
    pub name: Box<str>,
    pub kinds: Kinds,
    /// Its popularity, or 0 if no prior has listed it.
    pub weight: f32,
    /// Members that took one another's place by renames have the same number.
    pub identity: u32,
    /// The round of removals in which it went, or 0 if it is there.
    pub gone_in: u32,
}

impl Member {
    pub fn is_present(&self) -> bool {
        self.gone_in == 0
    }

    pub fn is_possible(&self, member_count: usize) -> bool {
        let weights = f32::MIN_POSITIVE..=f32::MAX;
        Listing::is_valid_name(self.name.strip_suffix('/').unwrap_or(&self.name))
            && (self.weight == 0.0 || weights.contains(&self.weight))
            && (self.identity as usize) < member_count
            && self.kinds.0 < 4
    }
}

/// Each member of `listing` in order, with its files.
pub(super) fn members_of(
    listing: &Listing,
    depth: u32,
) -> impl Iterator<Item = (&str, Range<usize>)> {
    let mut names =
        listing.iter().map(move |(name, _)| member_of(name, depth)).enumerate().peekable();
    std::iter::from_fn(move || {
        let (first, member) = names.next()?;
        let more = std::iter::from_fn(|| names.next_if(|(_, next)| *next == member)).count();
        Some((member, first..first + 1 + more))
    })
}

impl GroupPlan {
    /// Adds, renames and marks members. New ones have no group yet. Returns each member's size.
    pub(super) fn update_members(
        &mut self,
        now: Collection<'_>,
        changes: &mut Changes,
    ) -> Vec<u64> {
        let weights = now.prior.map(|prior| prior.weights(now.listing));
        let (round, mut next_identity) = (self.removal_rounds + 1, self.members.len() as u32);
        let groups = std::mem::take(&mut self.tiers[0].set_of);
        let mut known = std::mem::take(&mut self.members).into_iter().zip(groups).peekable();
        let (mut bytes, mut listed) = (Vec::new(), Vec::new());
        // After the last name that is present comes one more turn, for those that sort after it.
        for present in members_of(now.listing, self.bundle_depth).map(Some).chain([None]) {
            let is_before = |name: &str| present.as_ref().is_none_or(|(next, _)| name < *next);
            while let Some((mut gone, group)) = known.next_if(|(m, _)| is_before(&m.name)) {
                if gone.is_present() {
                    (gone.gone_in, self.removal_rounds) = (round, round);
                    changes.removed += 1;
                }
                self.push(gone, group);
                bytes.push(0);
            }
            let Some((name, files)) = present else { break };
            let (mut member, group) =
                known.next_if(|(m, _)| *m.name == *name).unwrap_or_else(|| {
                    let (name, identity, kinds) = (name.into(), next_identity, Kinds::default());
                    next_identity += 1;
                    changes.added += 1;
                    (Member { name, kinds, weight: 0.0, identity, gone_in: 0 }, UNPLACED)
                });
            let kind = |file: usize| Kinds::of(now.kinds.get(file).copied().flatten()).0;
            member.kinds = Kinds(files.clone().fold(0, |kinds, file| kinds | kind(file)));
            member.gone_in = 0;
            let weight: f64 = weights.iter().flat_map(|all| &all[files.clone()]).flatten().sum();
            listed.extend((weight > 0.0).then_some((self.members.len(), weight as f32)));
            bytes.push(files.map(|f| now.listing.size(f as u32)).fold(0, u64::saturating_add));
            self.push(member, group);
        }
        if changes.added > 0 {
            self.follow_renames(changes);
        }
        self.update_weights(&listed);
        bytes
    }

    fn push(&mut self, member: Member, group: u32) {
        self.members.push(member);
        self.tiers[0].set_of.push(group);
    }

    /// Gives each new name that replaces a vanished one that member's place and popularity.
    fn follow_renames(&mut self, changes: &mut Changes) {
        let (members, group_of) = (&self.members, &self.tiers[0].set_of);
        let (new, known): (Vec<_>, Vec<_>) =
            (0..members.len()).partition(|&m| group_of[m] == UNPLACED);
        // Of the names that one member has had, only the latest can be renamed again.
        let mut latest = HashMap::<u32, usize>::new();
        let lateness = |member: usize| members[member].gone_in.wrapping_sub(1);
        for member in known {
            let latest = latest.entry(members[member].identity).or_insert(member);
            *latest = std::cmp::max_by_key(*latest, member, |&member| lateness(member));
        }
        let is_recent = |&old: &usize| {
            members[old].is_present()
                || self.removal_rounds.saturating_sub(members[old].gone_in) < ROUNDS_TO_BE_RENAMED
        };
        let mut old: Vec<usize> = latest.into_values().filter(is_recent).collect();
        if old.iter().all(|&old| members[old].is_present()) {
            return;
        }
        old.sort_unstable();

        let names = |list: &[usize]| Vec::from_iter(list.iter().map(|&m| &*members[m].name));
        let may_replace = |from: usize, to: usize| {
            let (from, to) = (&members[old[from]], &members[new[to]]);
            !from.is_present()
                && from.kinds == to.kinds
                && from.name.ends_with('/') == to.name.ends_with('/')
        };
        for (from, to) in renames::find(&names(&old), &names(&new), may_replace) {
            let (from, to) = (old[from], new[to]);
            self.tiers[0].set_of[to] = self.tiers[0].set_of[from];
            let Member { weight, identity, gone_in, .. } = self.members[from];
            (self.members[to].weight, self.members[to].identity) = (weight, identity);
            changes.removed =
                changes.removed.saturating_sub(usize::from(gone_in == self.removal_rounds));
            changes.added -= 1;
            changes.renamed += 1;
        }
    }

    /// Takes the weights that a prior lists. Other members keep theirs, on the new prior's scale.
    /// So a file that was renamed stays as popular as it was while the prior has only its old name.
    fn update_weights(&mut self, listed: &[(usize, f32)]) {
        let in_both = listed.iter().filter(|(member, _)| self.members[*member].weight > 0.0);
        let (before, now) = in_both.fold((0.0, 0.0), |(before, now), &(member, weight)| {
            (before + f64::from(self.members[member].weight), now + f64::from(weight))
        });
        for member in self.members.iter_mut().filter(|member| before > 0.0 && member.weight > 0.0) {
            let scaled = (f64::from(member.weight) * (now / before)) as f32;
            member.weight = scaled.clamp(f32::MIN_POSITIVE, f32::MAX);
        }
        listed.iter().for_each(|&(member, weight)| self.members[member].weight = weight);
    }

    /// Whether the popularity of any member that is present is known.
    pub fn has_prior(&self) -> bool {
        self.members.iter().any(|member| member.is_present() && member.weight > 0.0)
    }

    /// The totals of each member alone. One that no prior lists counts as the least popular.
    pub(super) fn member_totals(&self, bytes: &[u64]) -> Vec<Totals> {
        let listed =
            self.members.iter().filter(|member| member.is_present() && member.weight > 0.0);
        let least = listed.map(|member| member.weight).reduce(f32::min).unwrap_or(1.0);
        let totals = |(index, member): (usize, &Member)| {
            let mut totals = Totals::default();
            if member.is_present() {
                totals.by_kinds[usize::from(member.kinds.0)] = 1;
                totals.listed = u32::from(member.weight > 0.0);
                totals.weight = member.weight.max(least).into();
                totals.max_weight = totals.weight;
                totals.bytes = bytes.get(index).map_or(0.0, |&bytes| bytes as f64);
            }
            totals
        };
        self.members.iter().enumerate().map(totals).collect()
    }
}
