//! Planning groups: fixed, public sets of files that hide one another.
//!
//! A [`GroupPlan`] is made once and then only extended. Its rules are in `docs/groups.md`. The one
//! that wins over all others is that two members of one of its sets are never parted. What a passing
//! event requires is kept apart from those sets, so that it can be undone: see [`Pending`].

mod arrivals;
mod batches;
mod counts;
mod demand;
mod extension;
mod figures;
mod file;
mod joins;
mod member;
mod members;
mod merging;
mod pending;
mod publish;
pub mod records;
mod renames;
mod series;
mod tasks;
#[cfg(test)]
mod tests;
mod tier;
mod totals;
mod unions;

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

pub use figures::{Figures, drawn_cost, drawn_leakage, grouped_cost};
use joins::{Progress, Unneeded};
use lwpir_codecs::media::Kind;
use lwpir_schemes::internal::{Needs, format};
use lwpir_schemes::{Listing, Prior};
use member::Member;
pub use pending::{Pending, Unfilled};
use serde::{Deserialize, Serialize};
pub use tasks::TaskFigures;
use tier::Tier;

use crate::error::{Error, require};

/// The members that a group starts with, unless the operator chooses otherwise.
pub const DEFAULT_GROUP_SIZE: u32 = 10;
/// After this long, a member that an [automatic](Scan::Automatic) scan found gone counts as removed.
pub const LASTING_LOSS: Duration = Duration::from_secs(3600);
/// A smaller group would serve no leakage below 1.
const GROUP_SIZES: std::ops::RangeInclusive<u32> = 3..=1 << 20;

/// A collection as it is now.
#[derive(Clone, Copy, Debug)]
pub struct Collection<'a> {
    /// The names and sizes.
    pub listing: &'a Listing,
    /// Each file's kind.
    pub kinds: &'a [Option<Kind>],
    /// The files' popularity. Without one, the plan goes on with what it was last told.
    pub prior: Option<&'a Prior>,
}

/// Why a collection was scanned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scan {
    /// The operator asked for it, so whatever is gone was removed on purpose.
    Requested,
    /// Nobody did, so it may have met an update half-way. A set that has lost too many members stays
    /// short, and is refused, until they return or [`LASTING_LOSS`] has passed.
    Automatic,
}

/// What [`GroupPlan::extend`] did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    /// Members that are new.
    pub added: usize,
    /// Members that have gone.
    pub removed: usize,
    /// New names that took the place of old ones.
    pub renamed: usize,
    /// Groups that had become too small or too uneven, and were merged with a neighbour.
    pub merged: usize,
    /// New members that came too few at a time to hide one another. A server that knows users to
    /// favour new files will guess them.
    pub lone_arrivals: Vec<String>,
}

/// All the groups that a collection has ever had: the content of a groups file.
///
/// Store it with [`Self::to_bytes`]. Its serde form has the lasting sets, and not what is [`Pending`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupPlan {
    group_size: u32,
    bundle_depth: u32,
    /// Breaks ties, so that files with like names do not end up together.
    seed: [u8; 32],
    /// How many extensions have found members gone.
    removal_rounds: u32,
    /// Sorted by name. One that has gone stays, so that it can take its old place if it returns.
    members: Vec<Member>,
    /// From the groups to the widest sets.
    tiers: Vec<Tier>,
    /// The dictionary of exact answers, which is empty if none pays. It is `None` until there are
    /// enough files to try one, and never changes after that.
    pub dictionary: Option<Vec<u8>>,
}

impl GroupPlan {
    /// A plan with no members yet. Each folder at `bundle_depth` is one member, unless that is 0.
    pub fn new(group_size: u32, bundle_depth: u32, seed: [u8; 32]) -> Result<Self, Error> {
        let (least, most) = GROUP_SIZES.into_inner();
        require!(
            GROUP_SIZES.contains(&group_size),
            "a group has from {least} to {most} members, not {group_size}"
        );
        Ok(Self {
            group_size,
            bundle_depth,
            seed,
            removal_rounds: 0,
            members: Vec::new(),
            tiers: vec![Tier::default()],
            dictionary: None,
        })
    }

    /// The members that a group starts with.
    pub fn group_size(&self) -> u32 {
        self.group_size
    }

    /// The depth of the folders that are each one member, or 0 if there are no bundles.
    pub fn bundle_depth(&self) -> u32 {
        self.bundle_depth
    }

    /// Brings the plan up to date with `collection`, at the operator's request. The same plan and
    /// collection always give the same result, and a second call changes nothing.
    pub fn extend(&mut self, collection: Collection<'_>) -> Changes {
        self.extend_at(collection, SystemTime::UNIX_EPOCH, Scan::Requested)
    }

    /// As [`Self::extend`], after any `scan`. The time matters only to an automatic one.
    pub fn extend_at(
        &mut self,
        collection: Collection<'_>,
        now: SystemTime,
        scan: Scan,
    ) -> Changes {
        self.extend_with_needs(collection, None, now, scan)
    }

    /// As [`Self::extend_at`], for a collection that may have `needs`. New parts are grouped apart
    /// from tasks, and a member's size includes all that it needs. Earlier groups stay as they are.
    pub fn extend_with_needs(
        &mut self,
        collection: Collection<'_>,
        needs: Option<&Needs>,
        now: SystemTime,
        scan: Scan,
    ) -> Changes {
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let mut changes = self.update_members(collection, now);
        self.mark_parts(collection.listing, needs);
        let sizes = self.member_sizes(collection.listing, needs);
        self.accept_losses(now, scan);
        let unneeded = match self.members.iter().any(|member| member.missing_since.is_some()) {
            true => Unneeded::Remember,
            false => Unneeded::Forget,
        };
        loop {
            self.extend_tiers(&sizes, &mut changes);
            let earlier: HashSet<_> = self.tiers[0].joins_in_force().collect();
            let present = self.sized_totals(&sizes, Member::is_present);
            let progress = joins::update(&mut self.tiers, present, self.group_size, unneeded);
            changes.merged +=
                self.tiers[0].joins_in_force().filter(|j| !earlier.contains(j)).count();
            if progress == Progress::Done {
                return changes;
            }
        }
    }

    fn extend_tiers(&mut self, sizes: &[f64], changes: &mut Changes) {
        // Missing members still count here, so that nothing lasting is done on their account.
        let expected = self.sized_totals(sizes, Member::is_expected);
        let tie_break = |member: usize| tie_break(&self.seed, &self.members[member].name);
        let groups = extension::extend(&mut self.tiers, expected, self.group_size, &tie_break);
        changes.merged += groups.merged;
        let name = |member: usize| self.members[member].name.to_string();
        changes.lone_arrivals.extend(groups.lone_arrivals.into_iter().map(name));
    }
}

fn tie_break(seed: &[u8; 32], name: &str) -> u64 {
    u64::from_le_bytes(format::start_of(blake3::keyed_hash(seed, name.as_bytes())))
}
