//! What the planner needs to know of a member, or of a set of them.

use std::ops::{Add, AddAssign};

use lwpir_schemes::internal::leakage_is_within;

use super::member::{Member, Sort};

/// A difference in popularity matters this many times more than the same ratio of sizes, since it
/// costs privacy and not only bytes.
const POPULARITY_OVER_SIZE: f64 = 3.0;

/// Sums over the members that are present. A member that has gone counts for nothing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    /// The members of each [`Kinds`](super::member::Kinds).
    pub by_kinds: [u32; 4],
    /// The members that are wanted only as needs.
    pub part_count: u32,
    /// The members that the prior lists.
    pub listed: u32,
    pub weight: f64,
    pub max_weight: f64,
    pub bytes: f64,
}

impl Totals {
    /// Those of one member, without its size. `least` is its weight if no prior lists it.
    pub fn of_member(member: &Member, least: f32) -> Self {
        let weight = member.weight.max(least).into();
        let mut by_kinds = [0; 4];
        by_kinds[member.kinds.index()] = 1;
        let listed = u32::from(member.weight > 0.0);
        let part_count = u32::from(member.is_part);
        Self { by_kinds, part_count, listed, weight, max_weight: weight, bytes: 0.0 }
    }

    pub fn count(&self) -> u64 {
        self.by_kinds.iter().copied().map(u64::from).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.count() == 0
    }

    /// Whether it has members, but fewer than `needed`.
    pub fn is_short_of(&self, needed: u64) -> bool {
        (1..needed).contains(&self.count())
    }

    /// The sort of most of its members.
    pub fn sort(&self) -> Sort {
        Sort {
            is_part: 2 * u64::from(self.part_count) > self.count(),
            kinds: (0..4).max_by_key(|&kinds| self.by_kinds[kinds]).unwrap_or(0),
        }
    }

    /// The chance that a server which knows the weights guesses the wanted member.
    pub fn leakage(&self) -> f64 {
        self.max_weight / self.weight
    }

    pub fn hides_among(&self, needed: u64) -> bool {
        leakage_is_within(self.leakage(), 1.0 / needed as f64)
    }

    /// How unlike their members are, as the logarithm of a ratio.
    pub fn distance_to(&self, other: &Self) -> f64 {
        let popularity = (self.mean_weight() / other.mean_weight()).ln().abs();
        let size = (self.mean_bytes() / other.mean_bytes()).ln().abs();
        POPULARITY_OVER_SIZE * popularity + size
    }

    fn mean_weight(&self) -> f64 {
        self.weight / self.count() as f64
    }

    /// Each member counts one byte more, so that empty files have a distance too.
    fn mean_bytes(&self) -> f64 {
        let count = self.count() as f64;
        (self.bytes + count) / count
    }

    /// The totals of each of `set_count` sets, from those of their `parts`.
    pub fn of_sets(
        parts: &[Self],
        set_of: impl Fn(usize) -> Option<u32>,
        set_count: usize,
    ) -> Vec<Self> {
        let mut sets = vec![Self::default(); set_count];
        for (part, totals) in parts.iter().enumerate().filter(|(_, totals)| !totals.is_empty()) {
            if let Some(set) = set_of(part) {
                sets[set as usize] += *totals;
            }
        }
        sets
    }

    /// The greatest weight that can be hidden among `needed`, if any can. A part with a greater one
    /// would stand out even among all the parts that are less popular.
    pub fn greatest_hidden_weight(parts: &[Self], needed: u64) -> Option<f64> {
        let present = parts.iter().filter(|part| !part.is_empty());
        let mut rising: Vec<_> = present.map(|part| (part.max_weight, part.weight)).collect();
        rising.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut so_far = Self::default();
        let mut greatest = None;
        for (max_weight, weight) in rising {
            so_far += Self { max_weight, weight, ..Self::default() };
            if so_far.hides_among(needed) {
                greatest = Some(max_weight);
            }
        }
        greatest
    }
}

impl Add for Totals {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self += other;
        self
    }
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        (0..4).for_each(|kinds| self.by_kinds[kinds] += other.by_kinds[kinds]);
        self.part_count += other.part_count;
        self.listed += other.listed;
        self.weight += other.weight;
        self.max_weight = self.max_weight.max(other.max_weight);
        self.bytes += other.bytes;
    }
}
