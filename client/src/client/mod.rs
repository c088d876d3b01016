//! The client's calls. Each goes the same way: catalog, plan, choose, save, send, receive, close.

mod attempts;
mod call;
mod offline;
mod one_query;
mod several;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use call::Call;
use lwpir_schemes::Catalog;
use offline::HeldAnswers;
use one_query::Received;
use rand::seq::SliceRandom;
use several::Batch;

use crate::answer::Answer;
use crate::choose::{Chooser, Prepared};
use crate::transport::{self, Offer, Transport};
use crate::{Address, Download, Error, Fetch, Quote, Settings, State, blocking, system_rng};

/// A step of a download.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The query is saved, and about to be sent.
    Sending(&'a Quote),
    /// So many bytes have arrived of the answer to the query that was last [sent](Self::Sending).
    Received(u64),
    /// The download goes on over a new connection, with the same query.
    Retrying(&'a Error),
}

/// Fetches files from one server. Every call makes connections of its own.
#[derive(Clone)]
pub struct Client {
    server: Arc<Server>,
    state: State,
    held: Arc<HeldAnswers>,
}

struct Server {
    address: Address,
    transport: Box<dyn Transport>,
    settings: Settings,
    last_offer: Mutex<Option<Arc<dyn Offer>>>,
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Client");
        fields.field("address", &self.server.address).field("state", &self.state);
        fields.finish_non_exhaustive()
    }
}

impl Client {
    /// A client of the server at `address`. It does not connect yet.
    ///
    /// # Errors
    ///
    /// If the address needs a certificate authority and there are no usable roots, or if the proxy
    /// does not go with the address.
    pub fn new(address: Address, state: State, settings: Settings) -> Result<Self, Error> {
        let transport = transport::for_address(address.clone(), &settings)?;
        let server = Server { address, transport, settings, last_offer: Mutex::new(None) };
        Ok(Self { server: Arc::new(server), state, held: Arc::default() })
    }

    /// A client of the same server, with other saved decoys.
    pub fn with_state(&self, state: State) -> Self {
        Self { server: Arc::clone(&self.server), state, held: Arc::default() }
    }

    /// The server's current catalog.
    ///
    /// # Errors
    ///
    /// If the server cannot be reached or trusted, or its catalog is invalid or too large.
    pub async fn catalog(&self) -> Result<Arc<Catalog>, Error> {
        Ok(Arc::clone(self.offer().await?.catalog().catalog()))
    }

    /// The catalog that the last call saw. Use this to explain a failed fetch: a new connection
    /// after a failure would show the server that there was one.
    pub fn last_catalog(&self) -> Option<Arc<Catalog>> {
        self.last_offer().map(|offer| Arc::clone(offer.catalog().catalog()))
    }

    /// What each of `fetches` would cost. It saves the draws, makes every local check, and sends no
    /// query.
    ///
    /// # Errors
    ///
    /// As [`Self::catalog`], and whatever would refuse one of the fetches before its query.
    pub async fn quote(&self, fetches: &[Fetch]) -> Result<Vec<Quote>, Error> {
        let offer = self.offer().await?;
        let fetches = fetches.to_vec();
        let queries = self.choose(&offer, move |chooser| chooser.quote(&fetches)).await?;
        queries.into_iter().map(|query| Ok(query.wanted.map(|_| query.quote)?)).collect()
    }

    /// Sends the query for `fetch`, spools the whole answer, and closes. The wanted file is not
    /// decoded yet.
    ///
    /// # Errors
    ///
    /// As [`Self::download_all`].
    pub async fn download(
        &self,
        fetch: &Fetch,
        report: &(dyn Fn(Event<'_>) + Sync),
    ) -> Result<Download, Error> {
        let mut downloads = self.download_all(std::slice::from_ref(fetch), report).await?;
        Ok(downloads.pop().expect("there is a download for each fetch"))
    }

    /// Downloads several files, and returns them in the order given. Each query has a connection of
    /// its own, and files that have the same query share it. Short answers are fetched several at
    /// once: see [`Settings::parallel_queries`].
    ///
    /// Every name is checked before the first query. The queries go in random order, because any
    /// fixed order would be a clue. Nothing is decoded between them: that takes a time that depends
    /// on the wanted file, and the server would see it as a pause.
    ///
    /// # Errors
    ///
    /// If a fetch cannot keep its leakage or its limits, if the state cannot be used, or if the
    /// server fails for longer than the [`Settings`] allow. A file that has left its saved set is
    /// no error here, since its set must be asked for all the same. Saving its download fails.
    pub async fn download_all(
        &self,
        fetches: &[Fetch],
        report: &(dyn Fn(Event<'_>) + Sync),
    ) -> Result<Vec<Download>, Error> {
        let reserved = self.reserve(fetches).await?;
        let mut batches = batches_of(&reserved)?;
        if reserved.is_empty() {
            batches.extend((0..fetches.len()).map(Batch::alone));
        }
        let earlier_leakage = Vec::from_iter(reserved.into_iter().map(|q| q.quote.earlier_leakage));
        let call = Call::new(fetches.len());
        let mut done = Vec::new();
        while !batches.is_empty() {
            let received = self.receive_all(fetches, &batches, &call, report).await?;
            let mut left_over = Vec::new();
            for (batch, Received { offer, query, answer }) in batches.into_iter().zip(received) {
                let sent = query.quote.query_id;
                let mut queries = vec![PlacedQuery { place: batch.fetches[0], query }];
                let others = &batch.fetches[1..];
                let sharing = Vec::from_iter(others.iter().map(|&place| fetches[place].clone()));
                let shared = self.choose(&offer, move |chooser| chooser.share(&sharing, sent));
                for (&place, query) in others.iter().zip(shared.await?) {
                    // The catalog may have changed since the fetches were found to share a query.
                    match query.quote.query_id == sent {
                        true => queries.push(PlacedQuery { place, query }),
                        false => left_over.push(Batch::alone(place)),
                    }
                }
                for PlacedQuery { place, query } in &mut queries {
                    // By now the state holds this call's own reservation, which is no earlier fetch.
                    if let Some(&earlier) = earlier_leakage.get(*place) {
                        query.quote.earlier_leakage = earlier;
                    }
                }
                done.push(Answered { answer, queries });
            }
            batches = left_over;
        }
        let names: Vec<String> = fetches.iter().map(|fetch| fetch.name.clone()).collect();
        let held = Arc::clone(&self.held);
        blocking(move || downloads_of(done, &names, &held)).await
    }

    /// Checks and saves the queries of several fetches. A single one needs no visit for that.
    async fn reserve(&self, fetches: &[Fetch]) -> Result<Vec<Prepared>, Error> {
        if fetches.len() == 1 {
            return Ok(Vec::new());
        }
        let offer = self.offer().await?;
        let fetches = fetches.to_vec();
        self.choose(&offer, move |chooser| chooser.reserve(&fetches)).await
    }

    fn last_offer(&self) -> Option<Arc<dyn Offer>> {
        self.server.last_offer.lock().expect("no code panics under this lock").clone()
    }

    async fn choose<T: Send + 'static>(
        &self,
        offer: &Arc<dyn Offer>,
        choose: impl FnOnce(Chooser<'_>) -> T + Send + 'static,
    ) -> T {
        let Self { server, state, .. } = self.clone();
        let offer = Arc::clone(offer);
        blocking(move || {
            let id = server.transport.server_id();
            choose(Chooser {
                offer: &*offer,
                server: id,
                state: &state,
                settings: &server.settings,
                use_kept: true,
            })
        })
        .await
    }
}

/// The fetches that share each query, with the queries in random order.
fn batches_of(queries: &[Prepared]) -> Result<Vec<Batch>, Error> {
    let mut by_query = HashMap::new();
    for (place, query) in queries.iter().enumerate() {
        let batch = by_query.entry(query.quote.query_id).or_insert_with(|| Batch::of(query));
        batch.fetches.push(place);
    }
    let mut batches: Vec<_> = by_query.into_values().collect();
    batches.shuffle(&mut system_rng()?);
    Ok(batches)
}

/// An answer, and the fetches that share it.
struct Answered {
    answer: Answer,
    queries: Vec<PlacedQuery>,
}

struct PlacedQuery {
    /// Where its fetch stands among those of the call.
    place: usize,
    query: Prepared,
}

/// Keeps every answer that is to be kept before any wanted file is looked at, so that what is kept
/// does not depend on them. It blocks.
fn downloads_of(
    done: Vec<Answered>,
    names: &[String],
    held: &HeldAnswers,
) -> Result<Vec<Download>, Error> {
    let mut downloads = Vec::new();
    for Answered { answer, queries } in done {
        answer.keep()?;
        let answer = Arc::new(answer);
        held.add(&queries[0].query, &answer);
        for (number, PlacedQuery { place, mut query }) in queries.into_iter().enumerate() {
            query.quote.is_kept = answer.was_kept();
            query.quote.is_shared = number > 0;
            downloads.push((place, Download::new(&answer, &names[place], query)));
        }
        answer.discard_if_unwanted();
    }
    downloads.sort_unstable_by_key(|(place, _)| *place);
    Ok(downloads.into_iter().map(|(_, download)| download).collect())
}
