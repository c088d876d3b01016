//! Which query each member would send, and so who could have sent a given one.
//!
//! Nothing here knows which member is wanted now, or which were wanted before. It sees the catalog,
//! the flags and the sets that were sent, all of which the server knows too. So every sender of a
//! query works out the same senders, saves the same set, and behaves alike from then on.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::members::{Member, Present};
use super::memory::SetNumber;
use super::odds::Odds;
use super::sent_sets::{FoundSet, SentSets, in_all, lost_to_bundles};
use super::table::TableError;
use super::{GroupFetch, Groups};
use crate::leakage::Standing;
use crate::{DrawError, leakage_is_within};

/// The sorted sets of the fetch's tier that a query names or, with no groups, the sorted members.
pub(super) type Query = Rc<[u32]>;

/// Who would send one query, and who would refuse to.
pub(super) struct Senders {
    /// The members that the answer holds.
    pub in_answer: Vec<Present>,
    pub sending: BTreeSet<Member>,
    pub refusing: BTreeMap<Member, DrawError>,
    /// The earlier sets that hold a member of the answer.
    pub sets: Vec<Rc<FoundSet>>,
}

impl Senders {
    pub fn present(&self) -> Vec<Present> {
        self.sending.iter().filter_map(Member::present).collect()
    }
}

/// Members that are in the same earlier sets, and so share a fate.
struct Alike {
    sets: Vec<Rc<FoundSet>>,
    members: Vec<Member>,
}

/// The queries of the members that are in the same earlier sets.
#[derive(Default)]
struct Queries {
    of_present: BTreeMap<Present, Query>,
    of_gone: Option<Query>,
}

pub(super) struct Rules<'a> {
    pub sent: SentSets<'a>,
    pub odds: Odds<'a>,
    pub tier: usize,
    fetch: &'a GroupFetch<'a>,
    groups: Option<&'a Groups>,
    queries: BTreeMap<Vec<SetNumber>, Queries>,
}

impl<'a> Rules<'a> {
    pub fn new(fetch: &'a GroupFetch<'a>, sent: SentSets<'a>) -> Self {
        let groups = sent.catalog.groups();
        let tier = groups.map_or(0, |groups| groups.tier_for(fetch.target.least_files()));
        let odds = Odds::new(sent.catalog, fetch, tier);
        Self { sent, odds, tier, fetch, groups, queries: BTreeMap::new() }
    }

    /// What `member` asks for, unless [`Self::senders_of`] has it refuse.
    pub fn query_of(&mut self, member: &Member) -> Result<Option<Query>, TableError> {
        let sets = self.sent.holding(member)?;
        Ok(self.query_within(member, &sets))
    }

    pub fn senders_of(&mut self, query: &Query) -> Result<Senders, TableError> {
        let in_answer = match self.groups {
            Some(groups) => self.sent.catalog.of_sets(groups, self.tier, query),
            None => query.to_vec(),
        };
        let mut candidates = Vec::new();
        let mut sets = BTreeMap::new();
        for member in in_answer.iter().copied().map(Member::Present) {
            let own = self.sent.holding(&member)?;
            sets.extend(own.iter().map(|set| (set.number, Rc::clone(set))));
            candidates.push((member, own));
        }
        let sets = Vec::from_iter(sets.into_values());
        let members = sets.iter().flat_map(|set| set.members.keys());
        for gone in BTreeSet::from_iter(members.filter(|member| member.present().is_none())) {
            candidates.push((gone.clone(), self.sent.holding(gone)?));
        }

        let mut asking = BTreeMap::new();
        for (member, sets) in candidates {
            if self.query_within(&member, &sets).as_ref() == Some(query) {
                let alike = asking.entry(numbers(&sets)).or_insert(Alike { sets, members: vec![] });
                alike.members.push(member);
            }
        }
        let sending = asking.values().flat_map(|alike| alike.members.clone()).collect();
        let mut senders = Senders { in_answer, sending, refusing: BTreeMap::new(), sets };
        if !self.fetch.accept_lost_decoys {
            self.refuse_where_earlier_sets_shrink(asking.into_values().collect(), &mut senders);
        }
        if let Err(error) = self.require_enough(&senders) {
            let all = std::mem::take(&mut senders.sending);
            senders.refusing.extend(all.into_iter().map(|member| (member, error.clone())));
        }
        Ok(senders)
    }

    fn query_within(&mut self, member: &Member, sets: &[Rc<FoundSet>]) -> Option<Query> {
        if sets.is_empty() {
            return self.groups.and(member.present()).map(|member| self.query_for(&[member]));
        }
        let key = numbers(sets);
        if !self.queries.contains_key(&key) {
            self.queries.insert(key.clone(), self.queries_within(sets));
        }
        let queries = &self.queries[&key];
        match member {
            Member::Present(member) => queries.of_present.get(member).cloned(),
            Member::Gone(_) => queries.of_gone.clone(),
        }
    }

    /// Members that were sent together go on asking for one another, however they are grouped now.
    /// A query for fewer of them would rule the others out.
    fn queries_within(&self, sets: &[Rc<FoundSet>]) -> Queries {
        let widest = sets.iter().map(|set| set.stored.needed).max().unwrap_or(1);
        let needed = self.fetch.target.least_files().min(widest);
        let binding = || sets.iter().filter(|set| set.stored.needed >= needed);
        let together = Vec::from_iter(in_all(binding()).iter().filter_map(Member::present));

        // Only the user's own wish for a narrower tier parts a set. One that was wide because a file
        // was popular for a day stays wide, or its parts would show that file.
        let may_part = self.groups.filter(|groups| {
            binding().all(|set| groups.tier_for(set.stored.needed) > self.tier)
                && sets.iter().all(|set| set.counts_as.is_empty())
        });
        let parts = match may_part {
            _ if together.is_empty() => Vec::new(),
            Some(groups) => self.parts_of(groups, together),
            None => vec![together],
        };
        let mut queries = Queries::default();
        for part in &parts {
            let query = self.query_for(part);
            queries.of_present.extend(part.iter().map(|&member| (member, Rc::clone(&query))));
            // A user whose file is gone asks like the others, or the server would see who stops.
            // Once the set is parted, there is no one query to go along with.
            queries.of_gone = Some(query).filter(|_| parts.len() == 1);
        }
        queries
    }

    /// Parts `members` tier by tier from the top, for as long as every part hides its members. So a
    /// part that has lost too many stays with its neighbour, and costs the others nothing.
    fn parts_of(&self, groups: &Groups, members: Vec<Present>) -> Vec<Vec<Present>> {
        // A set that is refused to every new user needs no neighbour.
        let (hidden, mut parts): (Vec<_>, Vec<_>) =
            by_set(groups, self.tier, &members).into_iter().partition(|part| {
                let set = groups.set_of(self.tier, part[0]);
                self.hides(&self.sent.catalog.of_sets(groups, self.tier, &[set]))
            });
        let mut open = vec![hidden.concat()];
        for tier in (self.tier..groups.published().tiers.len()).rev() {
            for mut whole in std::mem::take(&mut open) {
                let smaller = by_set(groups, tier, &whole);
                if smaller.iter().all(|part| self.hides(part)) {
                    open.extend(smaller);
                } else {
                    whole.sort_unstable();
                    parts.push(whole);
                }
            }
        }
        parts.extend(open);
        parts
    }

    fn hides(&self, members: &[Present]) -> bool {
        leakage_is_within(self.odds.leakage(members, &[]), self.fetch.target.leakage)
    }

    fn query_for(&self, members: &[Present]) -> Query {
        match self.groups {
            Some(groups) => groups.sets_holding(self.tier, members).into(),
            None => members.into(),
        }
    }

    /// Members that refuse no longer hide the others, so this repeats until no more of them do.
    fn refuse_where_earlier_sets_shrink(&self, mut asking: Vec<Alike>, senders: &mut Senders) {
        loop {
            let before = senders.refusing.len();
            asking.retain(|alike| {
                let Err(error) = self.require_earlier_promises(&alike.sets, senders) else {
                    return true;
                };
                senders.refusing.extend(alike.members.iter().map(|m| (m.clone(), error.clone())));
                false
            });
            if senders.refusing.len() == before {
                return;
            }
            senders.sending.retain(|member| !senders.refusing.contains_key(member));
        }
    }

    /// The server can intersect this query's senders with any of the earlier `sets`. Each promised
    /// to hide among some number. That many must be left, or as many as are asked for now.
    fn require_earlier_promises(
        &self,
        sets: &[Rc<FoundSet>],
        senders: &Senders,
    ) -> Result<(), DrawError> {
        let target = self.fetch.target;
        let promises = sets.iter().map(|set| set.stored.needed.min(target.least_files()));
        for needed in BTreeSet::from_iter(promises) {
            let together = in_all(sets.iter().filter(|set| set.stored.needed >= needed));
            let (present, gone): (Vec<_>, Vec<_>) =
                together.iter().partition(|member| member.present().is_some());
            let sending = present.iter().filter(|member| senders.sending.contains(member));
            let left = Vec::from_iter(sending.filter_map(|member| member.present()));
            // A query that rules nobody out tells the server nothing new.
            if self.odds.suspected(&left).len() == together.len() + lost_to_bundles(sets) {
                continue;
            }
            let suspects = (self.odds.suspects(&left, sets))
                .and(Standing::Lost, gone.len() + lost_to_bundles(sets))
                .and(Standing::RuledOut, present.len() - left.len());
            suspects.require(needed)?;
            let is_todays = needed == target.least_files();
            let allowed = if is_todays { target.leakage } else { 1.0 / needed as f64 };
            require_within(self.odds.leakage(&left, sets), allowed)?;
        }
        Ok(())
    }

    /// The senders must hide a file that was never fetched before.
    fn require_enough(&self, senders: &Senders) -> Result<(), DrawError> {
        let allowed = self.fetch.target.leakage;
        let present = senders.present();
        let leakage = self.odds.leakage(&present, &senders.sets);
        let has_lost_any = present.len() < senders.sending.len().max(senders.in_answer.len());
        if leakage_is_within(leakage, allowed) || (has_lost_any && self.fetch.accept_lost_decoys) {
            return Ok(());
        }
        require_within(self.odds.leakage(&senders.in_answer, &senders.sets), allowed)?;
        Err(DrawError::RuledOut { leakage, allowed })
    }
}

fn numbers(sets: &[Rc<FoundSet>]) -> Vec<SetNumber> {
    sets.iter().map(|set| set.number).collect()
}

fn by_set(groups: &Groups, tier: usize, members: &[Present]) -> Vec<Vec<Present>> {
    let mut by_set = BTreeMap::<u32, Vec<Present>>::new();
    for &member in members {
        by_set.entry(groups.set_of(tier, member)).or_default().push(member);
    }
    by_set.into_values().collect()
}

fn require_within(leakage: f64, allowed: f64) -> Result<(), DrawError> {
    match leakage_is_within(leakage, allowed) {
        true => Ok(()),
        false => Err(DrawError::WeakSet { leakage, allowed }),
    }
}
