//! From a plan to the groups that a catalog carries: only the members that are present, and only
//! the sets that have any.

use std::cmp::Reverse;
use std::collections::HashMap;

use lwpir_codecs::media::Kind;
use lwpir_schemes::Listing;
use lwpir_schemes::internal::format;
use lwpir_schemes::internal::groups::{
    Groups, InvalidGroups, PriorLeakage, Published, TaskLeakage, Tier, hides_among,
};

use super::GroupPlan;
use super::joins::PublishedTier;
use super::member::Member;
use super::totals::Totals;

/// A client that has been away for more renames than this has to start afresh.
const MAX_FORMER_NAMES: usize = 4;
const KINDS_OF_QUERY: [Option<Kind>; 3] = [None, Some(Kind::Image), Some(Kind::Signal)];

impl GroupPlan {
    /// The groups of `listing`, which the plan was last extended for. `versions` has a value for
    /// each file that changes when the file does.
    pub fn publish(&self, listing: &Listing, versions: &[u64]) -> Result<Groups, InvalidGroups> {
        let tiers = self.published_tiers(listing, Member::is_present);
        let task_leakages = self.task_leakages(listing, &tiers);
        let published = Published {
            group_size: self.group_size,
            bundle_depth: self.bundle_depth,
            versions: group_versions(&tiers[0].set_of, versions),
            tiers,
            former_names: self.former_names(),
            dictionary: self.dictionary.clone().unwrap_or_default(),
        };
        Ok(Groups::new(published, listing)?.with_task_leakages(task_leakages))
    }

    /// The figures among tasks, of those sets of `tiers` in which parts make a difference.
    fn task_leakages(&self, listing: &Listing, tiers: &[Tier]) -> Vec<TaskLeakage> {
        let mut figures = Vec::new();
        if !self.has_prior() || !self.members.iter().any(|member| member.is_part) {
            return figures;
        }
        let without_tasks = PriorLeakage::new(|_| None);
        let among_tasks = self.published_tiers(listing, Member::is_present_task);
        for (tier, (tasks, all)) in (0..).zip(among_tasks.into_iter().zip(tiers)) {
            for (set, leakage) in (0..).zip(tasks.prior_leakage) {
                if leakage != without_tasks && leakage != all.prior_leakage[set as usize] {
                    figures.push(TaskLeakage { tier, set, leakage });
                }
            }
        }
        figures
    }

    /// The tiers, with figures among the members that are `counted`.
    fn published_tiers(&self, listing: &Listing, counted: fn(&Member) -> bool) -> Vec<Tier> {
        // For each published part of the tier below, the place in the plan of something that it holds.
        let mut parts = self.member_of_each_file(listing);
        let mut by_kind =
            self.has_prior().then(|| KINDS_OF_QUERY.map(|kind| self.totals_for(kind, counted)));
        let mut tiers = Vec::new();
        for (tier, joined) in self.tiers.iter().zip(PublishedTier::all(&self.tiers)) {
            // A catalog numbers the sets as their parts come, and so has no empty one.
            let mut numbers = vec![None; joined.set_count];
            let mut sets = Vec::new();
            let mut set_of = Vec::with_capacity(parts.len());
            for set in parts.iter().map(|&part| tier.set_of[part] as usize) {
                set_of.push(*numbers[joined.holder[set] as usize].get_or_insert_with(|| {
                    sets.push(set);
                    sets.len() as u32 - 1
                }));
            }
            by_kind = by_kind.map(|by_kind| by_kind.map(|parts| tier.totals(&parts)));
            let mut prior_leakage = Vec::new();
            if let Some(by_kind) = &by_kind {
                let all =
                    prior_leakages(&joined, by_kind, hides_among(self.group_size, tiers.len()));
                prior_leakage.extend(sets.iter().map(|&set| all[joined.holder[set] as usize]));
            }
            tiers.push(Tier { set_of, prior_leakage });
            parts = sets;
        }
        tiers
    }

    /// For each file of `listing`, the place of its member in the plan.
    pub(super) fn member_of_each_file(&self, listing: &Listing) -> Vec<usize> {
        let members = self.files_of_members(listing);
        members.flat_map(|(member, files)| files.map(move |_| member)).collect()
    }

    /// The members' totals, with those left out that a query for `kind` does not suit.
    fn totals_for(&self, kind: Option<Kind>, counted: fn(&Member) -> bool) -> Vec<Totals> {
        let mut totals = self.member_totals(counted);
        let unsuited = totals.iter_mut().zip(&self.members).filter(|(_, m)| !m.kinds.has(kind));
        unsuited.for_each(|(totals, _)| *totals = Totals::default());
        totals
    }

    fn former_names(&self) -> String {
        let mut gone = HashMap::<u32, Vec<_>>::new();
        for member in self.members.iter().filter(|member| !member.is_present()) {
            gone.entry(member.identity).or_default().push(member);
        }
        let mut names = String::new();
        for member in self.members.iter().filter(|member| member.is_present()) {
            let mut former = gone.remove(&member.identity).unwrap_or_default();
            former.sort_by_key(|former| Reverse(former.gone_in));
            for former in former.into_iter().take(MAX_FORMER_NAMES) {
                names.extend([&former.name, "\0", &member.name, "\0"]);
            }
        }
        names
    }
}

/// The figure of each published set. `by_kind` has the plan's sets, for each of [`KINDS_OF_QUERY`].
fn prior_leakages(
    joined: &PublishedTier,
    by_kind: &[Vec<Totals>; 3],
    needed: u64,
) -> Vec<PriorLeakage> {
    let least = joined.least_leakages(&by_kind[0], needed);
    let by_kind = by_kind.each_ref().map(|sets| joined.totals(sets));
    let figures = (0..joined.set_count).map(|set| {
        PriorLeakage::new(|kind| {
            let totals = by_kind[KINDS_OF_QUERY.iter().position(|known| *known == kind)?][set];
            (!totals.is_empty()).then(|| totals.leakage().max(least[set]))
        })
    });
    figures.collect()
}

/// Folds the versions of each group's files, in their order, into one.
fn group_versions(group_of: &[u32], versions: &[u64]) -> Vec<[u8; 8]> {
    let mut folded = vec![[0; 8]; group_of.iter().max().map_or(0, |&last| last as usize + 1)];
    for (&group, version) in group_of.iter().zip(versions) {
        let so_far = &mut folded[group as usize];
        let hash = blake3::hash([*so_far, version.to_le_bytes()].as_flattened());
        *so_far = format::start_of(hash);
    }
    folded
}
