//! Finding a neighbour for each set that has become too small or too uneven for its tier.

use super::tiers::{Sizes, Tier, UNPLACED};
use super::totals::Totals;

/// A set in a row of sets, each of which stands beside those that share its wider sets.
struct InRow {
    set: u32,
    totals: Totals,
    /// Its wider sets, from the widest down.
    wider: Vec<u32>,
    before: Option<usize>,
    after: Option<usize>,
}

/// The pairs to merge among `sets`, which are those of the first of `tiers`.
///
/// A set that no merging could mend is left as it is, and so is one that waits for arrivals.
pub(super) fn find(tiers: &[Tier], sets: &[Totals], sizes: Sizes) -> Vec<(u32, u32)> {
    let closed = |(set, &is_open): (&Totals, &bool)| if is_open { Totals::default() } else { *set };
    let sets: Vec<Totals> = sets.iter().zip(&tiers[0].is_open).map(closed).collect();
    let Some(limit) = Totals::greatest_hidden_weight(&sets, sizes.needed) else {
        return Vec::new();
    };
    let may_merge = |set: &Totals| !set.is_empty() && set.max_weight <= limit;
    if sets.iter().all(|set| !may_merge(set) || set.hides_among(sizes.needed)) {
        return Vec::new();
    }

    let in_row = |(set, &totals): (u32, &Totals)| InRow {
        set,
        totals,
        wider: wider_sets(&tiers[1..], set),
        before: None,
        after: None,
    };
    let mut row: Vec<InRow> =
        (0..).zip(&sets).filter(|(_, set)| may_merge(set)).map(in_row).collect();
    row.sort_by(|a, b| a.wider.cmp(&b.wider));
    for place in 1..row.len() {
        (row[place].before, row[place - 1].after) = (Some(place - 1), Some(place));
    }
    let mut pairs = Vec::new();
    for place in 0..row.len() {
        while !row[place].totals.is_empty()
            && !row[place].totals.hides_among(sizes.needed)
            && let Some(other) = best_neighbour(&row, place, sizes.needed)
        {
            pairs.push((row[place].set, row[other].set));
            let InRow { before, after, .. } = row[other];
            before.inspect(|&before| row[before].after = after);
            after.inspect(|&after| row[after].before = before);
            let taken = std::mem::take(&mut row[other].totals);
            row[place].totals += taken;
        }
    }
    pairs
}

fn wider_sets(above: &[Tier], mut set: u32) -> Vec<u32> {
    let climb = |tier: &Tier| {
        set = tier.set_of.get(set as usize).copied().unwrap_or(UNPLACED);
        set
    };
    let mut wider: Vec<u32> = above.iter().map(climb).collect();
    wider.reverse();
    wider
}

/// Merging across two wider sets would merge those too, so the neighbour that shares most of them
/// comes first, after one of the same kind. Then comes the smaller one that is enough.
fn best_neighbour(row: &[InRow], place: usize, needed: u64) -> Option<usize> {
    let own = &row[place];
    let drawbacks = |&other: &usize| {
        let (InRow { totals, wider, .. }, mut merged) = (&row[other], own.totals);
        merged += *totals;
        let unshared = wider.iter().zip(&own.wider).filter(|(a, b)| a != b).count();
        let is_large = totals.count() > 2 * needed;
        let distance = totals.distance_to(&own.totals).to_bits();
        (
            totals.kinds() != own.totals.kinds(),
            unshared,
            is_large,
            !merged.hides_among(needed),
            distance,
        )
    };
    own.before.into_iter().chain(own.after).min_by_key(drawbacks)
}
