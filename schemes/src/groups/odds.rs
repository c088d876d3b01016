//! The server's odds on some members, if it knows that one of them is wanted.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use lwpir_codecs::Codec;
use lwpir_codecs::media::Kind;

use super::members::{Members, Present};
use super::sent_sets::FoundSet;
use super::{GroupFetch, Groups};
use crate::leakage::{Standing, Suspects};

pub(super) struct Odds<'a> {
    catalog: Members<'a>,
    codec: &'a Codec,
    with_needs: bool,
    /// Each file's share in the user's own prior.
    shares: Option<Vec<f64>>,
    /// The tier of the query.
    tier: usize,
    figures: RefCell<BTreeMap<Subject, Option<Figure>>>,
}

/// The members that one of the operator's figures is about.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Subject {
    tier: usize,
    set: u32,
    only_tasks: bool,
}

/// What the operator says of a published set.
#[derive(Clone, Copy)]
struct Figure {
    /// The share of its most popular suspect.
    leakage: f64,
    suspects: usize,
}

impl<'a> Odds<'a> {
    pub fn new(catalog: Members<'a>, fetch: &'a GroupFetch<'a>, tier: usize) -> Self {
        Self {
            catalog,
            codec: fetch.response.codec(),
            with_needs: fetch.with_needs,
            shares: fetch.prior.map(|prior| prior.shares(&catalog.catalog().files)),
            tier,
            figures: RefCell::default(),
        }
    }

    /// Those of `members` for which someone would send this query: tasks if it has needs, and those
    /// that its level suits. It does not know which is wanted, so that all of them refuse alike.
    pub fn suspected(&self, members: &[Present]) -> Vec<Present> {
        self.suited(&self.sorted_out(members, self.with_needs))
    }

    fn sorted_out(&self, members: &[Present], only_tasks: bool) -> Vec<Present> {
        those_or_all(members, |member| !only_tasks || self.catalog.is_task(member))
    }

    fn suited(&self, members: &[Present]) -> Vec<Present> {
        those_or_all(members, |member| self.suits(member))
    }

    /// How `members` stand. `sets` are the earlier sets that hold them.
    pub fn suspects(&self, members: &[Present], sets: &[Rc<FoundSet>]) -> Suspects {
        let suspected = self.suspected(members);
        let mut odds = BTreeMap::<Present, f64>::new();
        for &member in &suspected {
            let first = sets.iter().filter_map(|set| set.counts_as.get(&member)).min();
            let sum = odds.entry(*first.unwrap_or(&member)).or_default();
            *sum = self.shares.as_ref().map_or(1.0, |shares| *sum + self.share(member, shares));
        }
        let unsuited = std::iter::repeat_n(Standing::Unsuited, members.len() - suspected.len());
        odds.into_values().map(Standing::Suspect).chain(unsuited).collect()
    }

    /// The client's own count for `members`, or the operator's figure where that is worse.
    pub fn leakage(&self, members: &[Present], sets: &[Rc<FoundSet>]) -> f64 {
        let own = self.suspects(members, sets).leakage();
        let groups = self.catalog.groups();
        own.max(groups.map_or(0.0, |groups| self.under_the_operators_prior(groups, members)))
    }

    /// The catalog has a figure for each whole set, and `members` may be parts of several.
    fn under_the_operators_prior(&self, groups: &Groups, members: &[Present]) -> f64 {
        let suspected = self.suspected(members);
        let is_one_set = |&tier: &usize| groups.sets_holding(tier, &suspected).len() == 1;
        let tier = (0..self.tier).find(is_one_set).unwrap_or(self.tier);
        let mut counts = BTreeMap::<u32, usize>::new();
        for &member in &suspected {
            *counts.entry(groups.set_of(tier, member)).or_default() += 1;
        }

        // An earlier query with needs may have ruled the parts out, even if this one has none.
        let only_tasks = suspected.iter().all(|&member| self.catalog.is_task(member));
        let mut worst: f64 = 0.0;
        for (&set, &count) in &counts {
            let Some(Figure { leakage, suspects }) =
                self.figure(groups, Subject { tier, set, only_tasks })
            else {
                continue;
            };
            let left_out = suspects.saturating_sub(count);
            let of_this_set = if counts.len() == 1 || left_out < count {
                // Each member that is left out may have been as popular as the most popular one.
                leakage / (1.0 - leakage * left_out as f64).max(leakage)
            } else {
                // New groups have scattered the suspects, and no figure covers them. Their odds are
                // taken to be as uneven as those within this set.
                leakage.max(leakage * suspects as f64 / suspected.len() as f64)
            };
            // Across sets, the worst case is that one of them has all the demand.
            worst = worst.max(of_this_set);
        }
        worst.min(1.0)
    }

    fn figure(&self, groups: &Groups, subject: Subject) -> Option<Figure> {
        let Subject { tier, set, only_tasks } = subject;
        if groups.published().tiers[tier].prior_leakage.is_empty() {
            return None;
        }
        *self.figures.borrow_mut().entry(subject).or_insert_with(|| {
            let members = self.sorted_out(&self.catalog.of_sets(groups, tier, &[set]), only_tasks);
            let kind = self.suspected_kind(&members);
            let leakage = match only_tasks {
                true => groups.task_leakage(tier, set, kind)?,
                false => groups.prior_leakage(tier, set, kind)?,
            };
            Some(Figure { leakage, suspects: self.suited(&members).len() })
        })
    }

    fn suspected_kind(&self, members: &[Present]) -> Option<Kind> {
        let (kind, _) = self.codec.media()?;
        members.iter().any(|&member| self.suits(member)).then_some(kind)
    }

    fn suits(&self, member: Present) -> bool {
        self.codec.media().is_none() || self.catalog.files(member).any(|file| self.suits_file(file))
    }

    fn suits_file(&self, file: u32) -> bool {
        self.catalog.catalog().suits(file, self.codec)
    }

    /// The demand for those of `member`'s files for which someone would send this query.
    fn share(&self, member: Present, shares: &[f64]) -> f64 {
        let comes_exactly = !self.suits(member);
        let files =
            self.catalog.files(member).filter(|&file| comes_exactly || self.suits_file(file));
        files.map(|file| shares[file as usize]).sum()
    }
}

/// Those of `members` that are `likely`. If none is, one of the others is wanted after all.
fn those_or_all(members: &[Present], likely: impl Fn(Present) -> bool) -> Vec<Present> {
    let those = Vec::from_iter(members.iter().copied().filter(|&member| likely(member)));
    if those.is_empty() { members.to_vec() } else { those }
}
