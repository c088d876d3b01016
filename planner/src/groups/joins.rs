//! Joining sets that are too uneven under the prior, and parting them again once they are not.
//!
//! A user with no state may send a set both joined and alone, and the server then sees what the two
//! have in common. That is safe because each joined set has enough members of its own.

use super::merging::{self, Goal};
use super::tier::{self, Join, Pair, Sizes, Tier};
use super::totals::Totals;
use super::unions::Unions;

/// What becomes of a join that is not needed now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unneeded {
    Forget,
    /// Members are missing, and it may be needed again when they return.
    Remember,
}

/// How far [`update`] got.
#[derive(PartialEq, Eq)]
pub(super) enum Progress {
    Done,
    /// It merged sets for good, so the tiers must be extended and their joins updated again.
    Merged,
}

/// Decides the joins of all `tiers`, for the `members` that are present.
pub(super) fn update(
    tiers: &mut [Tier],
    members: Vec<Totals>,
    group_size: u32,
    unneeded: Unneeded,
) -> Progress {
    let mut sets = members;
    let mut pairs = Vec::new();
    for number in 0..tiers.len() {
        let needed = Sizes::of_tier(group_size, number).needed;
        let (tier, above) = tiers[number..].split_first_mut().expect("the number is in range");
        sets = tier.totals(&sets);
        // Tiers nest, so a join below puts the wider sets of its two sides together.
        pairs = tier.pairs_holding(&pairs);

        // A set that arrivals have yet to fill has too few members to be parted off again.
        let is_unfilled =
            |set: &u32| tier.is_open[*set as usize] && sets[*set as usize].count() < needed;
        let lasting =
            Vec::from_iter(pairs.iter().copied().filter(|pair| pair.iter().any(is_unfilled)));
        if !lasting.is_empty() {
            tier::merge(&mut tiers[number..], &lasting);
            return Progress::Merged;
        }

        // Old joins come first, so that a set keeps its partner for as long as it needs one, and so
        // that the joins of a passing event leave the earlier ones as they were.
        let mut joined = Joined::new(&sets, &pairs, needed);
        tier.joins.retain_mut(|join| joined.reconsider(join, unneeded));
        let new = merging::find(&joined.candidates(), above, needed, Goal::Leakage);
        tier.joins.extend(new.into_iter().map(|sets| Join { sets, is_in_force: true }));
        pairs.extend(tier.joins_in_force());
    }
    Progress::Done
}

/// The sets of one tier, with the joins that have been decided so far.
struct Joined {
    unions: Unions,
    /// For the first set of each union, that union's. The others are empty.
    totals: Vec<Totals>,
    /// For the first set of each union, whether any of its sets has too few members.
    has_short_set: Vec<bool>,
    needed: u64,
    /// The greatest weight that a join could hide.
    limit: f64,
}

impl Joined {
    fn new(sets: &[Totals], pairs: &[Pair], needed: u64) -> Self {
        let mut joined = Self {
            unions: Unions::of(sets.len(), &[]),
            totals: sets.to_vec(),
            has_short_set: sets.iter().map(|set| set.is_short_of(needed)).collect(),
            needed,
            limit: 0.0,
        };
        pairs.iter().for_each(|&pair| joined.unite(pair));
        joined.limit = Totals::greatest_hidden_weight(&joined.candidates(), needed).unwrap_or(0.0);
        joined
    }

    fn unite(&mut self, pair: Pair) {
        let [a, b] = pair.map(|set| self.unions.first(set) as usize);
        if a != b {
            let taken = std::mem::take(&mut self.totals[a.max(b)]);
            self.totals[a.min(b)] += taken;
            self.has_short_set[a.min(b)] |= self.has_short_set[a.max(b)];
            self.unions.unite(pair);
        }
    }

    /// The totals of the unions that may be joined to others. The rest are empty.
    fn candidates(&self) -> Vec<Totals> {
        let unions = self.totals.iter().zip(&self.has_short_set);
        unions
            .map(|(&totals, &is_short)| if is_short { Totals::default() } else { totals })
            .collect()
    }

    /// Puts an earlier `join` in force or out of it. Returns whether to keep it.
    fn reconsider(&mut self, join: &mut Join, unneeded: Unneeded) -> bool {
        let firsts = join.sets.map(|set| self.unions.first(set) as usize);
        let sides = firsts.map(|first| self.totals[first]);
        join.is_in_force = false;
        if sides.iter().any(Totals::is_empty) {
            return unneeded == Unneeded::Remember;
        }
        // Other joins have the same effect today, but they may be undone before this one.
        let is_implied = firsts[0] == firsts[1];
        // One side is refused whatever is done, and the other need not be refused with it.
        let is_suspended = firsts.iter().any(|&first| self.has_short_set[first])
            || sides.iter().any(|side| side.max_weight > self.limit);
        if is_implied || is_suspended {
            return true;
        }
        if sides.iter().all(|side| side.hides_among(self.needed)) {
            return unneeded == Unneeded::Remember;
        }
        join.is_in_force = true;
        self.unite(join.sets);
        true
    }
}

/// One tier as clients see it: with its joins in force.
pub(super) struct PublishedTier {
    /// For each set of the plan's tier, the published set that holds it.
    pub holder: Vec<u32>,
    pub set_count: usize,
}

impl PublishedTier {
    /// One for each of `tiers`.
    pub fn all(tiers: &[Tier]) -> impl Iterator<Item = Self> {
        tiers.iter().scan(Vec::new(), |pairs, tier| {
            *pairs = tier.pairs_holding(pairs);
            pairs.extend(tier.joins_in_force());
            let holder = Unions::of(tier.set_count(), pairs).into_numbers();
            let set_count = holder.iter().max().map_or(0, |&last| last as usize + 1);
            Some(Self { holder, set_count })
        })
    }

    /// The totals of the published sets, from those of the plan's `sets`.
    pub fn totals(&self, sets: &[Totals]) -> Vec<Totals> {
        Totals::of_sets(sets, |set| Some(self.holder[set]), self.set_count)
    }

    /// For each published set, the least leakage that it may claim. A join of narrower sets can
    /// bring a short set into it, and once that is undone, only the short set's members are left.
    pub fn least_leakages(&self, sets: &[Totals], needed: u64) -> Vec<f64> {
        let mut leakages = vec![0.0_f64; self.set_count];
        for (set, &holder) in sets.iter().zip(&self.holder) {
            if set.is_short_of(needed) {
                let leakage = &mut leakages[holder as usize];
                *leakage = leakage.max(1.0 / set.count() as f64);
            }
        }
        leakages
    }
}
