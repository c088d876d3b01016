//! What a decision adds to the client's memory.

use std::collections::BTreeSet;

use super::GroupFetch;
use super::members::{Member, Members, Present};
use super::memory::{Fetched, Memory, SentMember, SentSet, SetNumber};
use super::own_past::{self, OwnPast};
use super::senders::{Rules, Senders};
use super::sent_sets::FoundSet;
use super::suspects::Counted;
use super::table::TableError;
use crate::names::{Names, composed, is_folder, is_within};

/// What must be remembered of a [`Decision`](super::Decision).
#[derive(Default)]
pub struct Notes {
    pub(super) name: String,
    pub(super) sent: Option<Sent>,
    pub(super) silence: Option<Silence>,
}

pub(super) struct Sent {
    /// Earlier sets whose members have new names, or which now promise more.
    changed: Vec<(SetNumber, SentSet)>,
    /// The senders and then, if a level suits only some of them, those.
    sets: Vec<Place>,
    /// Which of `sets` the wanted member's suspects are now within, if that is news.
    own: Option<usize>,
    fetched: Fetched,
    ruled_out: Vec<u32>,
}

enum Place {
    Saved(SetNumber),
    New(SentSet),
}

pub(super) struct Silence {
    /// The sorted members that are known to be silent too.
    pub members: Vec<Present>,
    /// A member of the same part of the collection.
    pub near: Option<Present>,
}

pub(super) fn sent_notes(
    fetch: &GroupFetch<'_>,
    rules: &Rules<'_>,
    senders: &Senders,
    past: &OwnPast,
    counted: &Counted,
) -> Sent {
    let renamed = rules.sent.read_so_far().filter(|set| set.has_new_names);
    let mut changed = Vec::from_iter(renamed.map(|set| (set.number, set.stored.clone())));
    let suited =
        counted.suited.iter().map(|all| all.iter().copied().map(Member::Present).collect());
    let mut sets = Vec::new();
    for members in [senders.sending.clone()].into_iter().chain(suited) {
        let present = Vec::from_iter(members.iter().filter_map(Member::present));
        // A user who has accepted a loss was promised no more than was left.
        let left = rules.odds.suspects(&present, &senders.sets).count() as u64;
        let needed = fetch.target.least_files().min(left).max(1);
        match senders.sets.iter().find(|set| is_just(set, &members)) {
            Some(saved) => {
                if saved.stored.needed < needed {
                    changed.push((saved.number, SentSet { needed, ..saved.stored.clone() }));
                }
                sets.push(Place::Saved(saved.number));
            }
            None => {
                let members = stored_members(rules.sent.catalog, &members, senders);
                sets.push(Place::New(SentSet { members, needed, server: Some(fetch.server) }));
            }
        }
    }
    // A repeat can only look worse because today's prior is less even. That may pass, and the repeat
    // did not cause it.
    let leakage = past.leakage.filter(|_| !counted.is_news && !fetch.was_drawn);
    Sent {
        own: counted.is_news.then(|| if counted.is_suited { sets.len() - 1 } else { 0 }),
        fetched: Fetched {
            sets: past.sets.iter().map(|set| set.number).collect(),
            leakage: leakage.unwrap_or(counted.leakage),
        },
        ruled_out: own_past::hashes_of(&counted.held, rules.sent.catalog),
        changed,
        sets,
    }
}

/// Whether `set` has `members` and no others, and binds them all.
fn is_just(set: &FoundSet, members: &BTreeSet<Member>) -> bool {
    set.members.keys().eq(members) && set.stored.members.iter().all(|member| !member.is_forgotten)
}

/// `members` as they are stored, each with the names that an earlier set has for it.
fn stored_members(
    catalog: Members<'_>,
    members: &BTreeSet<Member>,
    senders: &Senders,
) -> Vec<SentMember> {
    let mut seen = BTreeSet::new();
    let mut stored = Vec::new();
    for member in members {
        let name = match member {
            Member::Present(member) => composed(catalog.name(*member)).into_owned(),
            Member::Gone(name) => name.clone(),
        };
        let earlier = senders.sets.iter().filter_map(|set| set.stored_member(member));
        let holding = earlier.filter(|earlier| earlier.names.iter().any(|n| is_within(&name, n)));
        // A bundle that the server has since dissolved is stored as it was.
        let widest = holding.max_by_key(|earlier| earlier.names.iter().any(|name| is_folder(name)));
        let names = widest.map_or_else(|| vec![name], |earlier| earlier.names.clone());
        if seen.insert(names.clone()) {
            stored.push(SentMember { names, is_forgotten: false });
        }
    }
    stored
}

impl Notes {
    /// Notes in `memory`, from which the decision was made, that the server is about to see its query.
    ///
    /// # Errors
    ///
    /// If `memory` cannot be changed.
    pub fn save_query(self, memory: &mut Memory) -> Result<(), TableError> {
        let Some(Sent { changed, sets, own, mut fetched, ruled_out }) = self.sent else {
            return Ok(());
        };
        if !ruled_out.is_empty() {
            memory.rule_out(&self.name, ruled_out)?;
        }
        for (number, set) in &changed {
            memory.replace_set(*number, Some(set))?;
        }
        for (place, set) in sets.into_iter().enumerate() {
            let number = match set {
                Place::Saved(number) => number,
                Place::New(set) => memory.add_set(&set)?,
            };
            if own == Some(place) && !fetched.sets.contains(&number) {
                fetched.sets.push(number);
            }
        }
        memory.put_fetched(&self.name, &fetched)
    }

    /// Notes that the server has seen a visit with no query. A later query for the same member rules
    /// out the members that would have sent one. `names` is the catalog of the decision.
    ///
    /// # Errors
    ///
    /// If `memory` cannot be changed.
    pub fn save_refusal(self, names: &Names, memory: &mut Memory) -> Result<(), TableError> {
        let Some(Silence { members, near }) = self.silence else { return Ok(()) };
        let hashes = own_past::ruled_out_by_refusal(Members { names }, near, &members);
        memory.rule_out(&self.name, hashes)
    }
}
