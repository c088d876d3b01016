//! The calls that send no packet. They go by the last catalog that any call has seen.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::Client;
use crate::answer::Answer;
use crate::choose::Prepared;
use crate::state::{KeptSet, Spool};
use crate::{Download, Error, Fetch, QueryId, Quote, blocking};

/// The answers for groups that downloads or tasks still hold.
#[derive(Default)]
pub(super) struct HeldAnswers(Mutex<HashMap<QueryId, Weak<Answer>>>);

impl HeldAnswers {
    pub fn add(&self, query: &Prepared, answer: &Arc<Answer>) {
        // Drawn decoys belong to one file, so a query that was left out would point at that file.
        if query.choice.groups.is_some() {
            let mut held = self.lock();
            // Only when it is full, or a call with many names would take the square of their number.
            if held.len() == held.capacity() {
                held.retain(|_, answer| answer.strong_count() > 0);
            }
            held.insert(query.quote.query_id, Arc::downgrade(answer));
        }
    }

    fn get(&self, query: &Prepared) -> Option<Arc<Answer>> {
        let answer = self.lock().get(&query.quote.query_id)?.upgrade()?;
        (Arc::ptr_eq(&answer.catalog, &query.catalog) && answer.outlasts_saves()).then_some(answer)
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<QueryId, Weak<Answer>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Client {
    /// As [`Self::quote`] for one fetch, but by the [last catalog](Self::last_catalog), with no packet.
    /// A file that has left its saved set is quoted like the others, since that set is still asked for.
    ///
    /// # Errors
    ///
    /// If no catalog has been seen yet, and whatever would refuse the fetch before its query.
    pub async fn quote_offline(&self, fetch: &Fetch) -> Result<Quote, Error> {
        let offer = self.last_offer().ok_or(Error::NoCatalogYet)?;
        let fetches = [fetch.clone()];
        let queries = self.choose(&offer, move |chooser| chooser.quote(&fetches)).await;
        Ok(queries?.pop().expect("there is a query for each fetch").quote)
    }

    /// The download for `fetch`, if that needs no packet by the [last catalog](Self::last_catalog):
    /// its whole set is kept, or is in an answer that a download or a [`Task`](crate::Task) still holds.
    ///
    /// `None` means that it needs [a query](Self::download).
    ///
    /// A download and a refusal are saved as those of any fetch are. A server that later sees a query
    /// for the file can rule out the members that would have sent one now.
    ///
    /// # Errors
    ///
    /// As [`Self::quote_offline`].
    pub async fn download_offline(&self, fetch: &Fetch) -> Result<Option<Download>, Error> {
        let offer = self.last_offer().ok_or(Error::NoCatalogYet)?;
        // What the caller holds would have caused no query either, and so is not ruled out.
        let fetches = [Fetch { already_held: Vec::new(), ..fetch.clone() }];
        let own = fetches[0].clone();
        let mut query = self.choose(&offer, move |chooser| chooser.check(&own)).await?;
        let Some(answer) = self.answer_here(&query, &fetch.name).await? else { return Ok(None) };
        let id = query.quote.query_id;
        self.choose(&offer, move |chooser| chooser.share(&fetches, id)).await?;
        query.quote.is_kept = true;
        query.quote.is_shared = true;
        Ok(Some(Download::new(&answer, &fetch.name, query)))
    }

    async fn answer_here(
        &self,
        query: &Prepared,
        name: &str,
    ) -> Result<Option<Arc<Answer>>, Error> {
        if let Some(held) = self.held.get(query) {
            // How long an answer is held may depend on a member. Which set is evicted next must not.
            let kept = [query.kept_common.clone(), query.kept.clone()];
            blocking(move || kept.iter().flatten().for_each(KeptSet::renew)).await;
            return Ok(Some(held));
        }
        if !query.quote.is_kept {
            return Ok(None);
        }
        let spool = Spool::open(&self.state, query.spool_id, name)?;
        let Ok(answer) = Answer::complete(query, spool, 0).await? else { return Ok(None) };
        let answer = blocking(move || answer.keep().map(|()| Arc::new(answer))).await?;
        self.held.add(query, &answer);
        Ok(Some(answer))
    }
}
