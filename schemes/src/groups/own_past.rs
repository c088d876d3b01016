//! What the user's own earlier commands have told the server about one member.

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use super::members::{Member, Members, Present};
use super::memory::{Memory, SetNumber};
use super::sent_sets::{FoundSet, SentSets};
use super::table::TableError;
use crate::format;
use crate::names::{Names, composed};

/// A refusal is remembered against at most so many of the nearest members. Sets that are further
/// apart are all but never merged.
const MAX_RULED_OUT: u64 = 1 << 16;

/// What the memory holds of one name, as far as that bears on the way to fetch it.
pub struct Recalled {
    /// The user has fetched it, or another part of its bundle, with a group.
    pub was_fetched_with_group: bool,
    /// A set that was sent holds it, whichever member was wanted.
    pub is_in_sent_set: bool,
    /// The server has been shown it with no decoys.
    pub is_exposed: bool,
    past: OwnPast,
}

impl Recalled {
    /// Whether the member `name` might have sent a query when this one's group was refused.
    pub fn has_ruled_out(&self, name: &str) -> bool {
        self.past.has_ruled_out(&[composed(name).into_owned()])
    }
}

/// Looks `name` up in `memory`. `server` names the server whose catalog `names` has.
pub fn recall(
    name: &str,
    names: &Names,
    memory: &Memory,
    server: [u8; 32],
) -> Result<Recalled, TableError> {
    let mut sent = SentSets::new(names, memory, server);
    // A folder that is no member today may have been a bundle once.
    let member = sent.wanted(name)?.unwrap_or_else(|| Member::Gone(composed(name).into_owned()));
    let past = OwnPast::of(&member, &mut sent)?;
    Ok(Recalled {
        was_fetched_with_group: !past.sets.is_empty(),
        is_in_sent_set: !sent.holding(&member)?.is_empty(),
        is_exposed: past.leakage == Some(1.0),
        past,
    })
}

pub(super) struct OwnPast {
    /// The sets that were sent for it. Only a member of all of them can be the wanted one.
    pub sets: Vec<Rc<FoundSet>>,
    /// The worst leakage of its queries.
    pub leakage: Option<f64>,
    ruled_out: HashSet<u32>,
}

impl OwnPast {
    pub fn of(member: &Member, sent: &mut SentSets<'_>) -> Result<Self, TableError> {
        let mut aliases = BTreeSet::from_iter(sent.aliases(member));
        // The sets remember more former names than a catalog lists.
        for set in sent.holding(member)? {
            aliases.extend(set.stored_member(member).into_iter().flat_map(|own| own.names.clone()));
        }
        let mut past = Self { sets: Vec::new(), leakage: None, ruled_out: HashSet::new() };
        let mut numbers = BTreeSet::<SetNumber>::new();
        for alias in &aliases {
            past.ruled_out.extend(sent.memory.ruled_out(alias)?);
            for fetched in sent.memory.fetched_overlapping(alias)? {
                numbers.extend(fetched.sets);
                past.leakage = Some(fetched.leakage.max(past.leakage.unwrap_or(0.0)));
            }
        }
        for number in numbers {
            past.sets.extend(sent.get(number)?.filter(|set| set.members.contains_key(member)));
        }
        Ok(past)
    }

    /// Reads what [`Self::of`] would for `member`. The store keeps what it has read, so once every
    /// member of a query has had this, the wanted one's turn takes no longer than another's would.
    pub fn read_ahead(member: &Member, sent: &SentSets<'_>) -> Result<(), TableError> {
        for alias in sent.aliases(member) {
            sent.memory.ruled_out(&alias)?;
            sent.memory.fetched_overlapping(&alias)?;
        }
        Ok(())
    }

    /// Whether `member` is in every set that was sent.
    pub fn has_sent(&self, member: Present) -> bool {
        self.sets.iter().all(|set| set.members.contains_key(&Member::Present(member)))
    }

    /// Whether a member with the names `aliases` might have sent a query when this one was refused.
    pub fn has_ruled_out(&self, aliases: &[String]) -> bool {
        aliases.iter().any(|alias| self.ruled_out.contains(&hash(alias)))
    }
}

/// What a refusal rules out: the members around `near` that are not among the sorted `silent` ones.
/// A member that comes later was as silent as the wanted one, so it is the others that are listed.
pub(super) fn ruled_out_by_refusal(
    catalog: Members<'_>,
    near: Option<Present>,
    silent: &[Present],
) -> Vec<u32> {
    let file_count = catalog.catalog().files.len();
    let mut members = match catalog.groups().zip(near) {
        Some((groups, near)) if u64::from(file_count) > MAX_RULED_OUT => {
            let tier = groups.tier_for(MAX_RULED_OUT / 2);
            catalog.of_sets(groups, tier, &[groups.set_of(tier, near)])
        }
        _ => catalog.holding(&Vec::from_iter(0..file_count.min(MAX_RULED_OUT as u32))),
    };
    members.retain(|member| silent.binary_search(member).is_err());
    hashes_of(&members, catalog)
}

/// `members` as they are remembered once they are ruled out.
pub(super) fn hashes_of(members: &[Present], catalog: Members<'_>) -> Vec<u32> {
    members.iter().map(|&member| hash(&composed(catalog.name(member)))).collect()
}

/// Two names with one hash can only make a figure too high.
fn hash(name: &str) -> u32 {
    u32::from_le_bytes(format::start_of(blake3::hash(name.as_bytes())))
}
