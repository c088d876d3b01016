//! Plan, choose and save: all that happens between the catalog and the query. It blocks.
//!
//! `way.rs` says which way hides a fetch, and `decide.rs` follows it to a query. This file checks
//! that query against the limits, and saves what must be remembered before it leaves.

mod decide;
mod drawn;
mod group;
mod limits;
mod prepared;
mod site;
#[cfg(test)]
mod tests;
mod unhidden;
mod way;

use std::collections::HashSet;

use decide::{Context, Decided, Memo, decide};
use lwpir_schemes::{DrawError, Guarantee};
pub(crate) use prepared::Prepared;
use way::Serving;

use crate::state::Saved;
use crate::transport::Offer;
use crate::unsupported::Unsupported;
use crate::{Error, Fetch, QueryId, Settings, State};

/// Chooses queries from one catalog. Nothing is sent without a [`Prepared`] from here.
#[derive(Clone, Copy)]
pub(crate) struct Chooser<'a> {
    pub offer: &'a dyn Offer,
    pub server: blake3::Hash,
    pub state: &'a State,
    pub settings: &'a Settings,
    /// It is false once a kept copy has turned out to be damaged or gone.
    pub use_kept: bool,
}

/// What is to become of a query that passes its checks.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Intent {
    /// The user only asks what it would cost.
    Quote,
    /// It will be sent if the other fetches of its call pass too.
    Check,
    /// It will be sent soon, perhaps in the name of another fetch that has the same query.
    Reserve,
    Send,
    /// It has been sent already if it has this id.
    Share(QueryId),
}

impl Chooser<'_> {
    /// The query for `fetch`, saved as sent.
    pub fn send(self, fetch: &Fetch) -> Result<Prepared, Error> {
        self.under_lock(|saved| self.prepare(fetch, saved, Intent::Send))
    }

    /// The queries that `fetches` would send.
    pub fn quote(self, fetches: &[Fetch]) -> Result<Vec<Prepared>, Error> {
        self.under_lock(|saved| self.check_together(fetches, saved, Intent::Quote))
    }

    /// The query that `fetch` would send. Only a refusal is saved.
    pub fn check(self, fetch: &Fetch) -> Result<Prepared, Error> {
        self.under_lock(|saved| self.prepare(fetch, saved, Intent::Check))
    }

    /// The queries that `fetches` are about to send. Every name's set is saved now, since one query
    /// may serve several names and the call can be cut off after any query.
    pub fn reserve(self, fetches: &[Fetch]) -> Result<Vec<Prepared>, Error> {
        self.under_lock(|saved| {
            self.check_together(fetches, saved, Intent::Check)?;
            fetches.iter().map(|fetch| self.prepare(fetch, saved, Intent::Reserve)).collect()
        })
    }

    /// The queries of `fetches`, of which those that equal the query `sent` are saved as sent.
    pub fn share(self, fetches: &[Fetch], sent: QueryId) -> Result<Vec<Prepared>, Error> {
        if fetches.is_empty() {
            return Ok(Vec::new());
        }
        self.under_lock(|saved| {
            fetches.iter().map(|fetch| self.prepare(fetch, saved, Intent::Share(sent))).collect()
        })
    }

    /// Has all that `work` saved on disk before it returns, also if that ended in a refusal.
    fn under_lock<T>(
        self,
        work: impl FnOnce(&mut Saved<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut saved = self.state.lock()?;
        let result = work(&mut saved);
        saved.commit()?;
        result
    }

    fn check_together(
        self,
        fetches: &[Fetch],
        saved: &mut Saved<'_>,
        intent: Intent,
    ) -> Result<Vec<Prepared>, Error> {
        let mut queries = Vec::new();
        let mut seen = HashSet::new();
        for fetch in fetches {
            let mut query = self.prepare(fetch, saved, intent)?;
            query.quote.is_shared = !seen.insert(query.quote.query_id);
            queries.push(query);
        }
        limits::check(&queries, self.state, self.settings)?;
        Ok(queries)
    }

    fn prepare(
        self,
        fetch: &Fetch,
        saved: &mut Saved<'_>,
        intent: Intent,
    ) -> Result<Prepared, Error> {
        let Decided { query, memo } = self.decide(fetch, saved)?;
        let query = query.and_then(|chosen| {
            let query = Prepared::new(chosen, fetch, &self);
            self.offer.check(&query.choice)?;
            limits::check(std::slice::from_ref(&query), self.state, self.settings)?;
            Ok(query)
        });
        let outcome = match (intent, &query) {
            (Intent::Quote, _) | (Intent::Share(_), Err(_)) => Outcome::Unseen,
            (_, Err(_)) => Outcome::Refused,
            (Intent::Check, Ok(_)) => Outcome::Unseen,
            (Intent::Reserve, Ok(_)) => Outcome::Reserved,
            (Intent::Send, Ok(_)) => Outcome::Sent,
            (Intent::Share(sent), Ok(query)) if query.quote.query_id == sent => Outcome::Shared,
            (Intent::Share(_), Ok(_)) => Outcome::Unseen,
        };
        self.save(memo, outcome, saved)?;
        query
    }

    fn decide(self, fetch: &Fetch, saved: &mut Saved<'_>) -> Result<Decided, Error> {
        let known = self.offer.catalog();
        if fetch.with_needs && !known.catalog().has_needs() {
            return Err(DrawError::NoNeeds.into());
        }
        let serving = if self.offer.has_only_groups() {
            site::require_offered(fetch, known.catalog())?;
            Serving::OnlyGroups
        } else if fetch.with_needs {
            Serving::OnlyGroups
        } else if known.catalog().has_groups() {
            Serving::AnySetOrGroups
        } else {
            Serving::AnySet
        };
        let scheme = known.scheme_for(fetch.goal)?;
        if fetch.prior.is_some() && scheme.target().guarantee != Guarantee::Each {
            return Err(Unsupported::PriorOnAverage.into());
        }
        let prior = fetch.prior.as_ref().map(|prior| prior.matched_to(&known.catalog().files));
        let prior = prior.transpose()?;
        let context = Context {
            fetch,
            known,
            server: self.server,
            serving,
            scheme: &scheme,
            prior: prior.as_deref(),
        };
        decide(&context, saved)
    }

    fn save(self, memo: Memo, outcome: Outcome, saved: &mut Saved<'_>) -> Result<(), Error> {
        use Outcome::{Refused, Reserved, Sent, Shared, Unseen};
        let names = self.offer.catalog().names();
        match (memo, outcome) {
            (Memo::Drawn(mut draw), Sent | Shared) => {
                draw.note_sent();
                draw.save(saved)
            }
            // A draw is saved even if a check refuses it, so that no refusal leads to a new one.
            (Memo::Drawn(draw), Unseen | Refused | Reserved) => draw.save(saved),
            (Memo::Group(notes), Sent) => saved.change_sets(|sets| {
                notes.save_query(sets)?;
                sets.count_query()
            }),
            (Memo::Group(notes), Reserved | Shared) => {
                saved.change_sets(|sets| notes.save_query(sets))
            }
            (Memo::Group(notes), Refused) => {
                saved.change_sets(|sets| notes.save_refusal(names, sets))
            }
            (Memo::Unhidden { name, .. }, Reserved | Sent | Shared)
            | (Memo::Unhidden { name, refusal_shows: true }, Refused) => {
                saved.change_sets(|sets| sets.note_unhidden(&name))
            }
            (Memo::Group(_), Unseen) | (Memo::Unhidden { .. }, Unseen | Refused) => Ok(()),
        }
    }
}

/// What the server sees of one decision.
#[derive(Clone, Copy)]
enum Outcome {
    /// Nothing that depends on it.
    Unseen,
    /// A visit with no query.
    Refused,
    /// Its query, soon.
    Reserved,
    /// Its query, now.
    Sent,
    /// Its query, which was sent for another fetch.
    Shared,
}
