//! Several queries of one call, under way at once.
//!
//! When a query starts follows from a random order, from the sizes of the sets before it, and from
//! the server's own speed. None of those depends on which member of a set is wanted.

use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::Semaphore;

use super::Client;
use super::call::Call;
use super::one_query::Received;
use crate::choose::Prepared;
use crate::receiver::Report;
use crate::{Error, Event, Fetch};

/// A query counts once for each so many bytes that its answer may have. A long answer fills the link
/// by itself, and would only add its buffers to the others'.
const BYTES_FOR_A_PLACE: u64 = 1 << 20;

/// The fetches that share one query.
pub(super) struct Batch {
    /// Where they stand among the call's fetches.
    pub fetches: Vec<usize>,
    /// The longest answer that the query's files can give, if that is known yet.
    possible_bytes: Option<u64>,
}

impl Client {
    /// Gets the answer for the first fetch of each batch, starting them in order. The first failure
    /// ends them all.
    pub(super) async fn receive_all(
        &self,
        fetches: &[Fetch],
        batches: &[Batch],
        call: &Call,
        report: Report<'_>,
    ) -> Result<Vec<Received>, Error> {
        let places = self.server.settings.parallel_queries.max(1);
        let free = &Semaphore::new(places.into());
        let progress = &Progress { report, announced: AtomicUsize::new(0) };
        let under_way = FuturesUnordered::new();
        for (number, batch) in batches.iter().enumerate() {
            under_way.push(async move {
                let _places = free.acquire_many(batch.places_out_of(places)).await;
                let report = |event: Event<'_>| progress.report(number, event);
                let mut received = self.receive(&fetches[batch.fetches[0]], call, &report).await?;
                if fetches.len() > 1 {
                    call.park(&mut received.answer).await?;
                }
                Ok::<_, Error>((number, received))
            });
        }
        let mut all: Vec<_> = under_way.try_collect().await?;
        all.sort_unstable_by_key(|(number, _)| *number);
        Ok(all.into_iter().map(|(_, received)| received).collect())
    }
}

impl Batch {
    /// The fetch at `place`, whose query is not known yet.
    pub fn alone(place: usize) -> Self {
        Self { fetches: vec![place], possible_bytes: None }
    }

    /// A batch for `query` that has no fetches yet.
    pub fn of(query: &Prepared) -> Self {
        Self { fetches: Vec::new(), possible_bytes: Some(query.possible_bytes()) }
    }

    fn places_out_of(&self, places: u8) -> u32 {
        let needed = self.possible_bytes.unwrap_or(u64::MAX).div_ceil(BYTES_FOR_A_PLACE);
        needed.clamp(1, places.into()) as u32
    }
}

/// Passes on the bytes of only the query that was announced last.
struct Progress<'a> {
    report: Report<'a>,
    announced: AtomicUsize,
}

impl Progress<'_> {
    fn report(&self, query: usize, event: Event<'_>) {
        match event {
            Event::Received(_) if self.announced.load(Ordering::Relaxed) != query => return,
            Event::Sending(_) => self.announced.store(query, Ordering::Relaxed),
            _ => {}
        }
        (self.report)(event);
    }
}
