//! The lasting part of an extension: placing new members, and merging sets that have too few.

use super::arrivals;
use super::merging::{self, Goal};
use super::tier::{self, Sizes, Tier, UNPLACED};
use super::totals::Totals;

/// What happened in the first tier.
#[derive(Default)]
pub(super) struct GroupChanges {
    pub merged: usize,
    pub lone_arrivals: Vec<usize>,
}

/// Extends `tiers` from the groups up, and adds tiers until one has a single set.
pub(super) fn extend(
    tiers: &mut Vec<Tier>,
    members: Vec<Totals>,
    group_size: u32,
    tie_break: &dyn Fn(usize) -> u64,
) -> GroupChanges {
    let mut changes = GroupChanges::default();
    let mut parts = members;
    let mut number = 0;
    while number < tiers.len() {
        let sizes = Sizes::of_tier(group_size, number);
        let tie_break = (number == 0).then_some(tie_break);
        let lone = arrivals::place(&mut tiers[number], &parts, sizes, tie_break);

        let set_count = tiers[number].set_count();
        if set_count > 1 && number + 1 == tiers.len() {
            tiers.push(Tier::default());
        }
        if let Some(above) = tiers.get_mut(number + 1) {
            above.set_of.resize(set_count, UNPLACED);
        }

        let sets = closed_sets(&tiers[number], &parts);
        let pairs = merging::find(&sets, &tiers[number + 1..], sizes.needed, Goal::EnoughMembers);
        tier::merge(&mut tiers[number..], &pairs);
        if number == 0 {
            changes = GroupChanges { merged: pairs.len(), lone_arrivals: lone };
        }

        parts = tiers[number].totals(&parts);
        for (is_open, set) in tiers[number].is_open.iter_mut().zip(&parts) {
            *is_open &= set.count() < sizes.full;
        }
        number += 1;
    }
    changes
}

/// The totals of the sets of `tier`. One that waits for arrivals is empty here, so it does not merge.
fn closed_sets(tier: &Tier, parts: &[Totals]) -> Vec<Totals> {
    let closed_set = |part| tier.placed(part).filter(|&set| !tier.is_open[set as usize]);
    Totals::of_sets(parts, closed_set, tier.set_count())
}
