//! The groups file.

use lwpir_schemes::FormatError;
use lwpir_schemes::format::Container;

use super::{GROUP_SIZES, GroupPlan};

const GROUPS_FILE: Container = Container::new("groups", *b"LWPIRgrp", 1);
/// A catalog takes no more.
const MAX_TIERS: usize = 40;

impl GroupPlan {
    /// The longest groups file. Check a file's length against it before reading the file.
    pub const MAX_FILE_BYTES: usize = 1 << 30;

    /// Reads a groups file.
    pub fn from_bytes(file: &[u8]) -> Result<Self, FormatError> {
        let plan: Self = GROUPS_FILE.open::<_, { Self::MAX_FILE_BYTES }>(file)?;
        match plan.is_consistent() {
            true => Ok(plan),
            false => Err(FormatError::Damaged("its groups are inconsistent".to_owned())),
        }
    }

    /// The groups file.
    pub fn to_bytes(&self) -> Vec<u8> {
        GROUPS_FILE.seal(self)
    }

    fn is_consistent(&self) -> bool {
        let mut below = self.members.len();
        let tiers_nest = self.tiers.iter().all(|tier| {
            let covers = tier.set_of.len() == std::mem::replace(&mut below, tier.is_open.len());
            covers && tier.set_of.iter().all(|&set| (set as usize) < below)
        });
        tiers_nest
            && GROUP_SIZES.contains(&self.group_size)
            && (1..=MAX_TIERS).contains(&self.tiers.len())
            && self.removal_rounds < u32::MAX
            && self.members.is_sorted_by(|a, b| a.name < b.name)
            && self.members.iter().all(|member| member.is_possible(self.members.len()))
    }
}
