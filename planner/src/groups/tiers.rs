//! Extending the tiers, from the groups up. Sets only ever gain parts or merge, so nothing that was
//! together is parted, and each set of a tier stays within one set of the next.

use lwpir_schemes::groups::hides_among;
use serde::{Deserialize, Serialize};

use super::totals::Totals;
use super::{arrivals, merging};

/// In [`Tier::set_of`] during an extension: a part that is new, and has no set yet.
pub(super) const UNPLACED: u32 = u32::MAX;

/// One partition. Its *parts* are the sets of the tier below or, for the first tier, the members.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tier {
    pub set_of: Vec<u32>,
    /// For each set, whether it waits for later arrivals to fill it.
    pub is_open: Vec<bool>,
}

/// The sizes that the sets of one tier aim for, in members.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    /// What a set starts with.
    pub full: u64,
    /// What it must hide among.
    pub needed: u64,
}

/// What happened in the first tier.
#[derive(Default)]
pub(super) struct GroupChanges {
    pub merged: usize,
    pub lone_arrivals: Vec<usize>,
}

/// Places the new `members`, and merges the sets that no longer hide theirs.
pub(super) fn extend(
    tiers: &mut Vec<Tier>,
    members: Vec<Totals>,
    group_size: u32,
    tie_break: &dyn Fn(usize) -> u64,
) -> GroupChanges {
    let (mut parts, mut changes, mut number) = (members, GroupChanges::default(), 0);
    while number < tiers.len() {
        let full = u64::from(group_size) << number;
        let sizes = Sizes { full, needed: hides_among(group_size, number) };
        let lone =
            arrivals::place(&mut tiers[number], &parts, sizes, (number == 0).then_some(tie_break));
        let set_count = tiers[number].is_open.len();
        if set_count > 1 && number + 1 == tiers.len() {
            tiers.push(Tier::default());
        }
        if let Some(above) = tiers.get_mut(number + 1) {
            above.set_of.resize(set_count, UNPLACED);
        }
        let merges = merging::find(&tiers[number..], &tiers[number].totals(&parts), sizes);
        if number == 0 {
            changes = GroupChanges { merged: merges.len(), lone_arrivals: lone };
        }
        merge(&mut tiers[number..], merges);
        parts = tiers[number].totals(&parts);
        for (is_open, set) in tiers[number].is_open.iter_mut().zip(&parts) {
            *is_open &= set.count() < full;
        }
        number += 1;
    }
    changes
}

impl Tier {
    /// The totals of each of its sets.
    pub fn totals(&self, parts: &[Totals]) -> Vec<Totals> {
        Totals::of_sets(parts, |part| self.placed(part), self.is_open.len())
    }

    /// The set of `part`, unless that is new.
    pub fn placed(&self, part: usize) -> Option<u32> {
        Some(self.set_of[part]).filter(|&set| set != UNPLACED)
    }

    /// Starts a set with these parts.
    pub fn add_set(&mut self, parts: impl IntoIterator<Item = usize>, is_open: bool) -> u32 {
        let set = self.is_open.len() as u32;
        self.is_open.push(is_open);
        parts.into_iter().for_each(|part| self.set_of[part] = set);
        set
    }
}

/// Makes one set of each pair of sets of the first of `tiers`, and of the wider sets above them.
fn merge(tiers: &mut [Tier], pairs: Vec<(u32, u32)>) {
    let Some((tier, above)) = tiers.split_first_mut().filter(|_| !pairs.is_empty()) else { return };
    let numbers = numbers_after_merging(tier.is_open.len(), &pairs);
    let set_count = numbers.iter().max().map_or(0, |&last| last as usize + 1);
    let placed = tier.set_of.iter_mut().filter(|set| **set != UNPLACED);
    placed.for_each(|set| *set = numbers[*set as usize]);
    let was_open = std::mem::replace(&mut tier.is_open, vec![true; set_count]);
    numbers
        .iter()
        .zip(was_open)
        .for_each(|(&set, was_open)| tier.is_open[set as usize] &= was_open);

    let Some(next) = above.first_mut() else { return };
    let mut wider_pairs = Vec::new();
    let before = std::mem::replace(&mut next.set_of, vec![UNPLACED; set_count]);
    for (&set, wider) in numbers.iter().zip(before).filter(|(_, wider)| *wider != UNPLACED) {
        match std::mem::replace(&mut next.set_of[set as usize], wider) {
            other if other != UNPLACED && other != wider => wider_pairs.push((other, wider)),
            _ => {}
        }
    }
    merge(above, wider_pairs);
}

/// The new number of each of `set_count` sets. Merged sets take the place of their first.
fn numbers_after_merging(set_count: usize, pairs: &[(u32, u32)]) -> Vec<u32> {
    let mut leads_to: Vec<u32> = (0..set_count as u32).collect();
    for &pair in pairs {
        let [a, b] = <[u32; 2]>::from(pair).map(|mut set| {
            while leads_to[set as usize] != set {
                leads_to[set as usize] = leads_to[leads_to[set as usize] as usize];
                set = leads_to[set as usize];
            }
            set
        });
        leads_to[a.max(b) as usize] = a.min(b);
    }
    // Each set leads to an earlier one, which has its new number by then.
    let (mut numbers, mut next) = (Vec::with_capacity(set_count), 0..);
    for (set, earlier) in leads_to.into_iter().enumerate() {
        let number = if earlier as usize == set { next.next() } else { None };
        numbers.push(number.unwrap_or_else(|| numbers[earlier as usize]));
    }
    numbers
}
