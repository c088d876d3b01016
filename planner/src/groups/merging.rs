//! Finding a neighbour for each set that has become too small or too uneven for its tier.

use super::tier::{Pair, Tier, UNPLACED};
use super::totals::Totals;

/// What each set must come to have.
#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// As many members as its tier needs.
    EnoughMembers,
    /// Its tier's leakage under the prior.
    Leakage,
}

impl Goal {
    fn is_met(self, set: &Totals, needed: u64) -> bool {
        match self {
            Self::EnoughMembers => set.count() >= needed,
            Self::Leakage => set.hides_among(needed),
        }
    }
}

/// A stretch of a row of sets, in which each stands beside those that share its wider sets.
struct Stretch {
    first_set: u32,
    last_set: u32,
    totals: Totals,
    /// Its wider sets, from the widest down.
    wider: Vec<u32>,
    before: Option<usize>,
    after: Option<usize>,
}

/// What speaks against taking a neighbour, from the gravest down.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Drawbacks {
    is_of_another_sort: bool,
    /// Each of these would have to merge too.
    unshared_wider_sets: usize,
    is_large: bool,
    is_not_enough: bool,
    /// The bits of a positive float sort as it does.
    distance: u64,
}

/// The pairs of `sets` to put together. `above` are the wider tiers, and empty sets take no part.
///
/// A set that no merging could mend is left as it is, so that no other is refused with it.
pub(super) fn find(sets: &[Totals], above: &[Tier], needed: u64, goal: Goal) -> Vec<Pair> {
    let Some(limit) = Totals::greatest_hidden_weight(sets, needed) else { return Vec::new() };
    let mendable = (0..).zip(sets).filter(|(_, set)| !set.is_empty() && set.max_weight <= limit);
    if mendable.clone().all(|(_, set)| goal.is_met(set, needed)) {
        return Vec::new();
    }

    let mut row = row_of(mendable, above);
    let mut pairs = Vec::new();
    for place in 0..row.len() {
        while !row[place].totals.is_empty()
            && !goal.is_met(&row[place].totals, needed)
            && let Some(other) = best_neighbour(&row, place, needed, goal)
        {
            pairs.push(absorb(&mut row, place, other));
        }
    }
    pairs
}

fn row_of<'a>(sets: impl Iterator<Item = (u32, &'a Totals)>, above: &[Tier]) -> Vec<Stretch> {
    let mut row = Vec::from_iter(sets.map(|(set, &totals)| Stretch {
        first_set: set,
        last_set: set,
        totals,
        wider: wider_sets(above, set),
        before: None,
        after: None,
    }));
    row.sort_by(|a, b| a.wider.cmp(&b.wider));
    for place in 1..row.len() {
        row[place].before = Some(place - 1);
        row[place - 1].after = Some(place);
    }
    row
}

fn wider_sets(above: &[Tier], mut set: u32) -> Vec<u32> {
    let mut wider = Vec::with_capacity(above.len());
    for tier in above {
        set = tier.set_of.get(set as usize).copied().unwrap_or(UNPLACED);
        wider.push(set);
    }
    wider.reverse();
    wider
}

fn best_neighbour(row: &[Stretch], place: usize, needed: u64, goal: Goal) -> Option<usize> {
    let own = &row[place];
    let neighbours = own.before.into_iter().chain(own.after);
    neighbours.min_by_key(|&other| drawbacks(own, &row[other], needed, goal))
}

fn drawbacks(own: &Stretch, other: &Stretch, needed: u64, goal: Goal) -> Drawbacks {
    Drawbacks {
        is_of_another_sort: other.totals.sort() != own.totals.sort(),
        unshared_wider_sets: other.wider.iter().zip(&own.wider).filter(|(a, b)| a != b).count(),
        is_large: other.totals.count() > 2 * needed,
        is_not_enough: !goal.is_met(&(own.totals + other.totals), needed),
        distance: other.totals.distance_to(&own.totals).to_bits(),
    }
}

/// Adds the stretch at `other` to its neighbour at `place`, and returns the two sets at which they
/// touched. So a join that outlasts the others around it is still one of like sets.
fn absorb(row: &mut [Stretch], place: usize, other: usize) -> Pair {
    let Stretch { first_set, last_set, before, after, .. } = row[other];
    if let Some(before) = before {
        row[before].after = after;
    }
    if let Some(after) = after {
        row[after].before = before;
    }
    let taken = std::mem::take(&mut row[other].totals);
    let own = &mut row[place];
    own.totals += taken;
    match other < place {
        true => [last_set, std::mem::replace(&mut own.first_set, first_set)],
        false => [std::mem::replace(&mut own.last_set, last_set), first_set],
    }
}
