//! Sending queries. Requests that arrive together share one, and none of them can cancel it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Instant, SystemTime};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, WeakShared};
use lwpir_client::{Catalog, Client, Download, Event, Fetch, QueryId, Quote};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use super::Failure;
use super::answers::Answers;
use crate::journal::{Journal, Query};
use crate::{Config, lock};

/// This counts those that wait for their turn.
const MAX_PENDING_QUERIES: usize = 256;

type Outcome = Result<Arc<Download>, Failure>;
type Pending = Shared<BoxFuture<'static, Outcome>>;

pub(super) struct Queries {
    client: Client,
    journal: Arc<Journal>,
    table: Mutex<Table>,
    turns: Semaphore,
    max_total: u64,
    /// The bytes of all answers so far, with those that are expected.
    spent: Mutex<u64>,
    to_finish: mpsc::UnboundedSender<Pending>,
    unfinished: tokio::sync::Mutex<mpsc::UnboundedReceiver<Pending>>,
}

/// One lock covers it all, so that a query is always either pending or answered.
#[derive(Default)]
struct Table {
    pending: HashMap<QueryId, WeakShared<BoxFuture<'static, Outcome>>>,
    answers: Answers<QueryId, Arc<Download>>,
    /// The catalog of those answers.
    catalog: Weak<Catalog>,
}

/// How a request gets its answer.
pub(super) enum Source {
    /// It has arrived in the meantime.
    Here,
    /// Another request has sent the same query.
    Other(Pending),
    Own(Pending),
}

impl Queries {
    pub fn new(client: Client, config: &Config, journal: Arc<Journal>) -> Self {
        let (to_finish, unfinished) = mpsc::unbounded_channel();
        Self {
            client,
            journal,
            table: Mutex::default(),
            turns: Semaphore::new(config.parallel_queries.get().into()),
            max_total: config.max_total,
            spent: Mutex::new(0),
            to_finish,
            unfinished: unfinished.into(),
        }
    }

    /// Drives every query to its end, for ever. A query that ended with its request would show the
    /// server when a user gave up, and which sizes or kinds of file a program gives up on.
    pub async fn run(&self) {
        let mut unfinished = self.unfinished.lock().await;
        let mut running = JoinSet::new();
        loop {
            tokio::select! {
                Some(query) = unfinished.recv() => drop(running.spawn(query.map(drop))),
                Some(_) = running.join_next() => {}
            }
        }
    }

    pub fn has_answer(&self, query: QueryId) -> bool {
        lock(&self.table).answers.has(query)
    }

    /// Whether the answer to `query` is held. If so, it is held anew.
    pub fn renew_answer(&self, query: QueryId) -> bool {
        lock(&self.table).answers.renew(query, Instant::now())
    }

    pub fn hold_answer(&self, download: &Arc<Download>) {
        let query = download.quote().query_id;
        let catalog = self.client.last_catalog().as_ref().map(Arc::downgrade).unwrap_or_default();
        let mut table = lock(&self.table);
        // The client uses no answer of an earlier catalog, and each would keep its catalog alive.
        if !table.catalog.ptr_eq(&catalog) {
            table.answers = Answers::default();
            table.catalog = catalog;
        }
        table.answers.add(query, Arc::clone(download), Instant::now());
    }

    pub fn forget_answer(&self, query: QueryId) {
        lock(&self.table).answers.forget(query);
    }

    pub fn forget_old(&self) {
        lock(&self.table).answers.forget_old(Instant::now());
    }

    /// Sends the query of `quote`, unless it is on its way or answered.
    pub fn source(self: &Arc<Self>, fetch: Fetch, quote: Quote) -> Result<Source, Failure> {
        let id = quote.query_id;
        let mut table = lock(&self.table);
        if table.answers.has(id) {
            return Ok(Source::Here);
        }
        if let Some(pending) = table.pending.get(&id).and_then(WeakShared::upgrade) {
            return Ok(Source::Other(pending));
        }
        if table.pending.len() >= MAX_PENDING_QUERIES {
            return Err(Failure::Busy);
        }
        let queries = Arc::clone(self);
        let pending = async move {
            let outcome = queries.send_within_budget(fetch, &quote).await;
            lock(&queries.table).pending.remove(&id);
            outcome
        };
        let pending = pending.boxed().shared();
        table.pending.extend(pending.downgrade().map(|weak| (id, weak)));
        // The receiver is in `self`, so it cannot be gone.
        let _ = self.to_finish.send(pending.clone());
        Ok(Source::Own(pending))
    }

    async fn send_within_budget(&self, fetch: Fetch, quote: &Quote) -> Outcome {
        let _turn = self.turns.acquire().await;
        // The size is the whole set's, so the budget refuses every member alike.
        self.reserve(quote.expected_bytes)?;
        let received = AtomicU64::new(0);
        let outcome = self.send(fetch, &received).await;
        let bytes = outcome.as_ref().map_or(received.into_inner(), |got| got.answer_bytes());
        let mut spent = lock(&self.spent);
        *spent = spent.saturating_sub(quote.expected_bytes).saturating_add(bytes);
        outcome
    }

    fn reserve(&self, bytes: u64) -> Result<(), Failure> {
        let mut spent = lock(&self.spent);
        let total = spent.saturating_add(bytes);
        if total > self.max_total {
            return Err(Failure::OverBudget { total, limit: self.max_total });
        }
        *spent = total;
        Ok(())
    }

    async fn send(&self, fetch: Fetch, received: &AtomicU64) -> Outcome {
        let time = SystemTime::now();
        let sent = Mutex::new(None);
        // This runs while the connection is open, so it must not touch the name.
        let report = |event: Event<'_>| match event {
            Event::Sending(quote) => *lock(&sent) = Some(quote.clone()),
            Event::Received(bytes) => received.store(bytes, Ordering::Relaxed),
            _ => {}
        };
        let result = self.client.download(&fetch, &report).await.map(Arc::new);
        if let Ok(download) = &result {
            self.hold_answer(download);
        }
        let Some(quote) = lock(&sent).take() else {
            // A visit that found the name gone is still a visit, so no redirect may follow it.
            return result.map_err(|error| match Failure::before_asking(error) {
                Failure::Unknown => Failure::Removed,
                failure => failure,
            });
        };
        let outcome = result.as_ref().map(|download| download.answer_bytes());
        self.journal.note_query(Query {
            time,
            name: fetch.name,
            quote,
            may_be_related: !fetch.already_held.is_empty(),
            outcome: outcome.map_err(ToString::to_string),
        });
        result.map_err(Failure::after_asking)
    }
}
