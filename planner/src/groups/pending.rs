//! What holds of a plan only for the time being.

use std::time::{Duration, SystemTime};

use super::GroupPlan;
use super::joins::PublishedTier;
use super::member::Member;
use super::tier::Sizes;

/// What a plan is waiting for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pending {
    /// How many fewer groups are published because popularity has joined them.
    pub joins: usize,
    /// Members that an automatic scan found gone, and whose loss has not lasted yet.
    pub missing: usize,
    /// When the first of those went.
    pub missing_since: Option<SystemTime>,
    /// Members that wait for later arrivals, from the narrowest tier up.
    pub unfilled: Vec<Unfilled>,
}

/// Members whose set of one tier is refused until later arrivals fill it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unfilled {
    /// How many members that set must hide among. It is the narrowest of theirs that waits.
    pub hides_among: u64,
    /// The members.
    pub names: Vec<String>,
}

impl GroupPlan {
    /// What may change without a new plan: joins, missing members, and sets that are not yet full.
    pub fn pending(&self) -> Pending {
        let missing = self.members.iter().filter_map(|member| member.missing_since);
        let since = missing.clone().min().map(Duration::from_secs);
        Pending {
            joins: self.tiers[0].set_count() - self.published_groups().set_count,
            missing: missing.count(),
            missing_since: since.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since)),
            unfilled: self.unfilled(),
        }
    }

    pub(super) fn published_groups(&self) -> PublishedTier {
        PublishedTier::all(&self.tiers).next().expect("a plan has a tier")
    }

    fn unfilled(&self) -> Vec<Unfilled> {
        if !self.tiers.iter().any(|tier| tier.is_open.contains(&true)) {
            return Vec::new();
        }
        let mut sets = self.member_totals(Member::is_present);
        // Each member that has not been named yet, with its set in the tier below.
        let present = self.members.iter().zip(0..).filter(|(member, _)| member.is_present());
        let mut climbing: Vec<(&Member, usize)> = present.collect();
        let mut unfilled = Vec::new();
        for (number, tier) in self.tiers.iter().enumerate() {
            let hides_among = Sizes::of_tier(self.group_size, number).needed;
            sets = tier.totals(&sets);
            climbing.iter_mut().for_each(|(_, set)| *set = tier.set_of[*set] as usize);
            let waits = |set: usize| tier.is_open[set] && sets[set].is_short_of(hides_among);
            let waiting = climbing.extract_if(.., |(_, set)| waits(*set));
            let names = Vec::from_iter(waiting.map(|(member, _)| member.name.to_string()));
            if !names.is_empty() {
                unfilled.push(Unfilled { hides_among, names });
            }
        }
        unfilled
    }
}
