//! Which keys are in the head.

use std::collections::BTreeSet;

use lwpir_planner::internal::groups::records::{Demand, Key, Rule};
use lwpir_protocol::internal::site::records::MAX_BLOCK_BYTES;

/// A new head leaves room for its records to grow.
const MAX_NEW_HEAD_BYTES: u64 = MAX_BLOCK_BYTES as u64 / 2;

/// The stored keys of a live site's head.
pub(super) type KeptHead = BTreeSet<Vec<u8>>;

pub(super) struct HeadKeys {
    /// The sorted places, among all keys, of those that have records.
    pub places: Vec<usize>,
    /// These stay even with no records. Otherwise a host would see their users start asking.
    pub kept: KeptHead,
}

impl HeadKeys {
    pub fn choose(rule: Rule, keys: &[Key]) -> Self {
        Self { places: rule.choose_head(keys, MAX_NEW_HEAD_BYTES), kept: KeptHead::new() }
    }

    pub fn demand(&self, keys: &[Key]) -> Demand {
        Demand::of(self.places.iter().map(|&place| keys[place].weight))
    }
}
