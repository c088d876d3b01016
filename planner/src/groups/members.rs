//! Keeping the list of members in step with the collection.

use std::collections::HashMap;
use std::ops::Range;

use lwpir_schemes::internal::Needs;
use lwpir_schemes::internal::groups::member_of;
use lwpir_schemes::{Listing, Prior};

use super::demand::{self, Listed};
use super::member::{Kinds, Member};
use super::renames::{self, OldName};
use super::tier::UNPLACED;
use super::totals::Totals;
use super::{Changes, Collection, GroupPlan, LASTING_LOSS, Scan};

/// A member that went longer ago than this many rounds of removals is not taken to be renamed.
const ROUNDS_TO_BE_RENAMED: u32 = 3;

/// Each member of `listing` in order, with its files.
fn members_of(listing: &Listing, depth: u32) -> impl Iterator<Item = (&str, Range<usize>)> {
    let mut names =
        listing.iter().map(move |(name, _)| member_of(name, depth)).enumerate().peekable();
    std::iter::from_fn(move || {
        let (first, member) = names.next()?;
        let more = std::iter::from_fn(|| names.next_if(|(_, next)| *next == member)).count();
        Some((member, first..first + 1 + more))
    })
}

impl GroupPlan {
    /// Adds, renames and marks members. New ones have no group yet. `now` is in seconds since 1970.
    pub(super) fn update_members(&mut self, collection: Collection<'_>, now: u64) -> Changes {
        let mut changes = self.update_names(collection.listing, now);
        for (member, files) in Vec::from_iter(self.files_of_members(collection.listing)) {
            let kinds = files.map(|file| collection.kinds.get(file).copied().flatten());
            self.members[member].kinds = Kinds::of(kinds);
        }
        if changes.added > 0 {
            self.follow_renames(&mut changes);
        }
        if let Some(prior) = collection.prior {
            let listed = self.listed_in(prior, collection.listing);
            demand::update(&mut self.members, &listed, prior.greatest_count());
        }
        changes
    }

    /// Stops expecting the missing members whose loss the operator has confirmed, or that has lasted.
    pub(super) fn accept_losses(&mut self, now: u64, scan: Scan) {
        for member in &mut self.members {
            // Were a time in the future kept, a wrong clock could delay a merge without end.
            let since = member.missing_since.map(|since| since.min(now));
            member.missing_since = match scan {
                Scan::Requested => None,
                Scan::Automatic => since.filter(|since| now - since < LASTING_LOSS.as_secs()),
            };
        }
    }

    /// Goes through the known members and those of `listing` together, since both are sorted.
    fn update_names(&mut self, listing: &Listing, now: u64) -> Changes {
        let mut changes = Changes::default();
        let round = self.removal_rounds + 1;
        let first_new_identity = self.members.len();
        let groups = std::mem::take(&mut self.tiers[0].set_of);
        let mut known = std::mem::take(&mut self.members).into_iter().zip(groups).peekable();
        let names = members_of(listing, self.bundle_depth).map(|(name, _)| Some(name));
        // After the last name comes one more turn, for the known members that sort after it.
        for name in names.chain([None]) {
            let is_before = |other: &str| name.is_none_or(|name| other < name);
            while let Some((mut gone, group)) = known.next_if(|(m, _)| is_before(&m.name)) {
                if gone.is_present() {
                    gone.gone_in = round;
                    gone.missing_since = Some(now);
                    self.removal_rounds = round;
                    changes.removed += 1;
                }
                self.push(gone, group);
            }
            let Some(name) = name else { break };
            if let Some((member, group)) = known.next_if(|(m, _)| *m.name == *name) {
                self.push(Member { gone_in: 0, missing_since: None, ..member }, group);
            } else {
                let identity = first_new_identity + changes.added;
                self.push(Member::new(name, identity as u32), UNPLACED);
                changes.added += 1;
            }
        }
        changes
    }

    fn push(&mut self, member: Member, group: u32) {
        self.members.push(member);
        self.tiers[0].set_of.push(group);
    }

    /// The place of each member that is present, with its files. `listing` is the one that the
    /// members were last updated for.
    pub(super) fn files_of_members(
        &self,
        listing: &Listing,
    ) -> impl Iterator<Item = (usize, Range<usize>)> {
        let present = (0..self.members.len()).filter(|&member| self.members[member].is_present());
        present.zip(members_of(listing, self.bundle_depth).map(|(_, files)| files))
    }

    fn listed_in(&self, prior: &Prior, listing: &Listing) -> Vec<Listed> {
        let weights = prior.weights(listing);
        let members = self.files_of_members(listing).map(|(member, files)| Listed {
            member,
            weight: weights[files].iter().flatten().sum(),
        });
        members.filter(|listed| listed.weight > 0.0).collect()
    }

    /// Gives each new name that replaces a vanished one that member's place and popularity.
    fn follow_renames(&mut self, changes: &mut Changes) {
        let members = &self.members;
        let (new, known): (Vec<_>, Vec<_>) =
            (0..members.len()).partition(|&member| self.tiers[0].placed(member).is_none());
        let old = self.with_recent_names(known);
        if old.iter().all(|&old| members[old].is_present()) {
            return;
        }
        let old_names =
            Vec::from_iter(old.iter().map(|&old| OldName {
                name: &members[old].name,
                stays: members[old].is_present(),
            }));
        let new_names = Vec::from_iter(new.iter().map(|&new| &*members[new].name));
        let are_alike =
            |from: usize, to: usize| of_one_sort(&members[old[from]], &members[new[to]]);
        for (from, to) in renames::find(&old_names, &new_names, are_alike) {
            if self.members[old[from]].gone_in == self.removal_rounds {
                changes.removed = changes.removed.saturating_sub(1);
            }
            changes.added -= 1;
            changes.renamed += 1;
            self.hand_over(old[from], new[to]);
        }
    }

    /// Those of the `known` members that are present or went lately. Of the names that one member
    /// has had, only the latest can be renamed again.
    fn with_recent_names(&self, known: Vec<usize>) -> Vec<usize> {
        // A member that is present has 0, which wraps round to be the latest.
        let lateness = |&member: &usize| self.members[member].gone_in.wrapping_sub(1);
        let mut latest = HashMap::<u32, usize>::new();
        for member in known {
            let latest = latest.entry(self.members[member].identity).or_insert(member);
            *latest = std::cmp::max_by_key(*latest, member, lateness);
        }
        let mut recent = Vec::from_iter(latest.into_values().filter(|&member| {
            let member = &self.members[member];
            let rounds_ago = self.removal_rounds.saturating_sub(member.gone_in);
            member.is_expected() || rounds_ago < ROUNDS_TO_BE_RENAMED
        }));
        recent.sort_unstable();
        recent
    }

    fn hand_over(&mut self, from: usize, to: usize) {
        self.tiers[0].set_of[to] = self.tiers[0].set_of[from];
        // The old name would otherwise count as one more member of the group.
        self.members[from].missing_since = None;
        let Member { weight, identity, counts, .. } = self.members[from];
        let heir = &mut self.members[to];
        heir.weight = weight;
        heir.identity = identity;
        heir.counts = counts;
    }

    /// Whether the popularity of any member that is present is known.
    pub fn has_prior(&self) -> bool {
        self.members.iter().any(|member| member.is_present() && member.weight > 0.0)
    }

    /// The totals of each member alone, without sizes. They are empty unless it `takes_part`. One
    /// that no prior lists counts as the least popular.
    pub(super) fn member_totals(&self, takes_part: fn(&Member) -> bool) -> Vec<Totals> {
        let listed = self.members.iter().filter(|member| takes_part(member) && member.weight > 0.0);
        let least = listed.map(|member| member.weight).reduce(f32::min).unwrap_or(1.0);
        let totals = self.members.iter().map(|member| match takes_part(member) {
            true => Totals::of_member(member, least),
            false => Totals::default(),
        });
        totals.collect()
    }

    /// As [`Self::member_totals`], with the members' `sizes`.
    pub(super) fn sized_totals(
        &self,
        sizes: &[f64],
        takes_part: fn(&Member) -> bool,
    ) -> Vec<Totals> {
        let mut totals = self.member_totals(takes_part);
        totals.iter_mut().zip(sizes).for_each(|(totals, &bytes)| totals.bytes = bytes);
        totals
    }

    /// The size of each member with all that it needs, or 0 if it is gone.
    pub(super) fn member_sizes(&self, listing: &Listing, needs: Option<&Needs>) -> Vec<f64> {
        let mut sizes = vec![0.0; self.members.len()];
        for (member, files) in self.files_of_members(listing) {
            let files = Vec::from_iter(files.map(|file| file as u32));
            let bytes = match (needs, &files[..]) {
                (None, _) => listing.bytes_of(&files),
                (Some(needs), &[file]) => needs.task_bytes(file),
                (Some(needs), _) => listing.bytes_of(&[needs.all_of(&files), files].concat()),
            };
            sizes[member] = bytes as f64;
        }
        sizes
    }

    pub(super) fn mark_parts(&mut self, listing: &Listing, needs: Option<&Needs>) {
        // A replica that reads the groups file knows nothing of a member that is gone, and must agree.
        self.members.iter_mut().for_each(|member| member.is_part = false);
        let Some(needs) = needs else { return };
        for (member, mut files) in Vec::from_iter(self.files_of_members(listing)) {
            self.members[member].is_part = files.all(|file| needs.is_part(file as u32));
        }
    }
}

fn of_one_sort(a: &Member, b: &Member) -> bool {
    a.kinds == b.kinds && a.is_bundle() == b.is_bundle()
}
