//! One tier of a plan. Its sets only ever gain parts or merge, so nothing that was together in one
//! is parted, and each stays within one set of the next tier.

use lwpir_schemes::internal::groups::hides_among;
use serde::{Deserialize, Serialize};

use super::totals::Totals;
use super::unions::Unions;

/// In [`Tier::set_of`] during an extension: a part that is new, and has no set yet.
pub(super) const UNPLACED: u32 = u32::MAX;

/// Two sets of one tier.
pub(super) type Pair = [u32; 2];

/// One partition. Its *parts* are the sets of the tier below or, for the first tier, the members.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tier {
    pub set_of: Vec<u32>,
    /// For each set, whether it waits for later arrivals to fill it.
    pub is_open: Vec<bool>,
    /// Oldest first. The groups file stores them apart, since its first version had none.
    #[serde(skip)]
    pub joins: Vec<Join>,
}

/// Two sets that are published as one for as long as popularity requires it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Join {
    pub sets: Pair,
    /// One that is not in force is only remembered, until whatever has suspended it has passed.
    pub is_in_force: bool,
}

/// The sizes that the sets of one tier aim for, in members.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    /// What a set starts with.
    pub full: u64,
    /// What it must hide among.
    pub needed: u64,
}

impl Sizes {
    pub fn of_tier(group_size: u32, tier: usize) -> Self {
        Self { full: u64::from(group_size) << tier, needed: hides_among(group_size, tier) }
    }
}

impl Tier {
    pub fn set_count(&self) -> usize {
        self.is_open.len()
    }

    /// The totals of each of its sets.
    pub fn totals(&self, parts: &[Totals]) -> Vec<Totals> {
        Totals::of_sets(parts, |part| self.placed(part), self.set_count())
    }

    /// The set of `part`, unless that is new.
    pub fn placed(&self, part: usize) -> Option<u32> {
        Some(self.set_of[part]).filter(|&set| set != UNPLACED)
    }

    /// Starts a set with these parts.
    pub fn add_set(&mut self, parts: impl IntoIterator<Item = usize>) -> u32 {
        let set = self.set_count() as u32;
        self.is_open.push(false);
        parts.into_iter().for_each(|part| self.set_of[part] = set);
        set
    }

    /// Starts a set that later arrivals will fill.
    pub fn add_open_set(&mut self) -> u32 {
        self.is_open.push(true);
        self.set_count() as u32 - 1
    }

    /// The pairs of its sets that hold the `pairs` of its parts, where those are in different sets.
    pub fn pairs_holding(&self, pairs: &[Pair]) -> Vec<Pair> {
        let sets = pairs.iter().map(|pair| pair.map(|part| self.set_of[part as usize]));
        sets.filter(|[a, b]| a != b).collect()
    }

    pub fn joins_in_force(&self) -> impl Iterator<Item = Pair> {
        self.joins.iter().filter(|join| join.is_in_force).map(|join| join.sets)
    }

    /// Gives each set the number that `numbers` has for it. Sets that get the same become one.
    fn renumber(&mut self, numbers: &[u32]) {
        for set in self.set_of.iter_mut().filter(|set| **set != UNPLACED) {
            *set = numbers[*set as usize];
        }
        let set_count = numbers.iter().max().map_or(0, |&last| last as usize + 1);
        let was_open = std::mem::replace(&mut self.is_open, vec![true; set_count]);
        for (&set, was_open) in numbers.iter().zip(was_open) {
            self.is_open[set as usize] &= was_open;
        }
        for join in &mut self.joins {
            join.sets = join.sets.map(|set| numbers[set as usize]);
        }
        self.joins.retain(|join| join.sets[0] != join.sets[1]);
    }
}

/// Makes one set, for good, of each pair of sets of the first of `tiers`.
pub(super) fn merge(tiers: &mut [Tier], pairs: &[Pair]) {
    let Some((tier, above)) = tiers.split_first_mut().filter(|_| !pairs.is_empty()) else { return };
    let numbers = Unions::of(tier.set_count(), pairs).into_numbers();
    tier.renumber(&numbers);

    // The wider sets that held the two must merge too, or the tiers would no longer nest.
    let Some(next) = above.first_mut() else { return };
    let before = std::mem::replace(&mut next.set_of, vec![UNPLACED; tier.set_count()]);
    let mut wider_pairs = Vec::new();
    for (&set, wider) in numbers.iter().zip(before).filter(|(_, wider)| *wider != UNPLACED) {
        let other = std::mem::replace(&mut next.set_of[set as usize], wider);
        if other != UNPLACED && other != wider {
            wider_pairs.push([other, wider]);
        }
    }
    merge(above, &wider_pairs);
}
