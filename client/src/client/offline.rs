//! The calls that send no packet. They go by the last catalog that any call has seen.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::Client;
use crate::answer::Answer;
use crate::choose::Prepared;
use crate::state::Spool;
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
        Ok(self.prepare_offline(fetch.clone()).await?.quote)
    }

    /// The download for `fetch`, if that needs no packet by the [last catalog](Self::last_catalog):
    /// its whole set is kept, or is in an answer that a download or a [`Task`](crate::Task) still holds.
    ///
    /// `None` means that it needs [a query](Self::download).
    ///
    /// # Errors
    ///
    /// As [`Self::quote_offline`].
    pub async fn download_offline(&self, fetch: &Fetch) -> Result<Option<Download>, Error> {
        // The server learns nothing here, so what the caller holds rules nobody out.
        let unrelated = Fetch { already_held: Vec::new(), ..fetch.clone() };
        let mut query = self.prepare_offline(unrelated).await?;
        let answer = match self.held.get(&query) {
            Some(held) => held,
            None if query.quote.is_kept => {
                let spool = Spool::open(&self.state, query.spool_id, &fetch.name)?;
                let Ok(answer) = Answer::complete(&query, spool, 0).await? else { return Ok(None) };
                let answer = Arc::new(answer);
                let renewed = Arc::clone(&answer);
                blocking(move || renewed.keep()).await?;
                self.held.add(&query, &answer);
                answer
            }
            None => return Ok(None),
        };
        query.quote.is_kept = true;
        query.quote.is_shared = true;
        Ok(Some(Download::new(&answer, &fetch.name, query)))
    }

    async fn prepare_offline(&self, fetch: Fetch) -> Result<Prepared, Error> {
        let offer = self.last_offer().ok_or(Error::NoCatalogYet)?;
        let queries = self.choose(&offer, move |chooser| chooser.quote(&[fetch])).await;
        Ok(queries?.pop().expect("there is a query for each fetch"))
    }
}
