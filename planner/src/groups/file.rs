//! The groups file.

use lwpir_schemes::FormatError;
use lwpir_schemes::internal::format::{self, Container};
use serde::{Deserialize, Serialize};

use super::counts::Counts;
use super::tier::{Join, Tier};
use super::{GROUP_SIZES, GroupPlan};

const GROUPS_FILE: Container = Container::new("groups", *b"LWPIRgrp", 2);
/// A catalog takes no more.
const MAX_TIERS: usize = 40;

/// What version 2 has after the body of version 1.
#[derive(Default, Serialize, Deserialize)]
struct Additions {
    /// For each tier.
    #[serde(deserialize_with = "format::at_most::<_, _, MAX_TIERS>")]
    joins: Vec<Vec<Join>>,
    /// The place of each missing member, and when it went.
    missing_since: Vec<(u32, u64)>,
    /// The place of each member that has been counted, and its counts.
    counts: Vec<(u32, Counts)>,
}

impl Additions {
    fn of(plan: &GroupPlan) -> Self {
        let members = || (0..).zip(&plan.members);
        Self {
            joins: plan.tiers.iter().map(|tier| tier.joins.clone()).collect(),
            missing_since: members().filter_map(|(at, m)| Some((at, m.missing_since?))).collect(),
            counts: members().filter_map(|(at, m)| Some((at, m.counts?))).collect(),
        }
    }

    fn is_empty(&self) -> bool {
        self.joins.iter().all(Vec::is_empty)
            && self.missing_since.is_empty()
            && self.counts.is_empty()
    }

    /// `None` if they name a tier or a member that `plan` lacks.
    fn add_to(self, mut plan: GroupPlan) -> Option<GroupPlan> {
        for (tier, joins) in self.joins.into_iter().enumerate() {
            plan.tiers.get_mut(tier)?.joins = joins;
        }
        for (member, since) in self.missing_since {
            plan.members.get_mut(member as usize)?.missing_since = Some(since);
        }
        for (member, counts) in self.counts {
            plan.members.get_mut(member as usize)?.counts = Some(counts);
        }
        Some(plan)
    }
}

impl GroupPlan {
    /// The longest groups file. Check a file's length against it before reading the file.
    pub const MAX_FILE_BYTES: usize = 1 << 30;

    /// Reads a groups file of any version.
    pub fn from_bytes(file: &[u8]) -> Result<Self, FormatError> {
        const LIMIT: usize = GroupPlan::MAX_FILE_BYTES;
        let (plan, additions) = match GROUPS_FILE.unseal(file)? {
            (1, body) => (format::decode::<Self, LIMIT>(body)?, Additions::default()),
            (_, body) => format::decode::<(Self, Additions), LIMIT>(body)?,
        };
        let plan = additions.add_to(plan).filter(Self::is_consistent);
        plan.ok_or_else(|| FormatError::Damaged("its groups are inconsistent".to_owned()))
    }

    /// The groups file. It has version 1 unless it needs more, so that older servers can share it.
    pub fn to_bytes(&self) -> Vec<u8> {
        let additions = Additions::of(self);
        match additions.is_empty() {
            true => GROUPS_FILE.seal_as(1, self),
            false => GROUPS_FILE.seal(&(self, additions)),
        }
    }

    fn is_consistent(&self) -> bool {
        let part_counts =
            [self.members.len()].into_iter().chain(self.tiers.iter().map(Tier::set_count));
        self.tiers.iter().zip(part_counts).all(|(tier, parts)| is_partition(tier, parts))
            && GROUP_SIZES.contains(&self.group_size)
            && (1..=MAX_TIERS).contains(&self.tiers.len())
            && self.removal_rounds < u32::MAX
            && self.members.is_sorted_by(|a, b| a.name < b.name)
            && self.members.iter().all(|member| member.is_possible(self.members.len()))
    }
}

/// Whether `tier` gives each of so many parts a set, and names no set that it lacks.
fn is_partition(tier: &Tier, part_count: usize) -> bool {
    let joined = tier.joins.iter().flat_map(|join| &join.sets);
    tier.set_of.len() == part_count
        && tier.set_of.iter().chain(joined).all(|&set| (set as usize) < tier.set_count())
}
