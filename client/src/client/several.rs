//! Several queries of one call, under way at once.
//!
//! When a query starts follows from a random order, from the sizes of the sets before it, and from
//! the server's own speed. None of those depends on which member of a set is wanted.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{Mutex, Semaphore};

use super::Client;
use super::one_query::Received;
use crate::receiver::Report;
use crate::{Error, Event, Fetch};

/// Past so many waiting answers, their files are closed, so that no limit on open files is reached.
const MAX_OPEN_ANSWERS: usize = 16;
/// A query counts once for each so many bytes that its answer may have. A long answer fills the link
/// by itself, and would only add its buffers to the others'.
const BYTES_FOR_A_PLACE: u64 = 1 << 20;

/// The fetches that share one query.
pub(super) struct Batch {
    /// Where they stand among the call's fetches.
    pub fetches: Vec<usize>,
    /// The longest answer that the query's files can give, if that is known yet.
    pub possible_bytes: Option<u64>,
}

/// What the queries of one call share.
#[derive(Default)]
pub(super) struct Call {
    /// The bytes of all its answers so far.
    pub spent: AtomicU64,
    /// Held while a set is chosen, and through any wait that hides how long that took. Otherwise the
    /// time would show in the query that chooses next.
    pub choosing: Mutex<()>,
    /// Whether an earlier session has shown that the server's address is right.
    pub has_reached_server: bool,
}

impl Client {
    /// Gets the answer for the first fetch of each batch, starting them in order. `waiting` is the
    /// number of answers that the call has already. The first failure ends them all.
    pub(super) async fn receive_all(
        &self,
        fetches: &[Fetch],
        batches: &[Batch],
        (call, waiting): (&Call, usize),
        report: Report<'_>,
    ) -> Result<Vec<Received>, Error> {
        let places = self.server.settings.parallel_queries.max(1);
        let (free, announced) = (&Semaphore::new(places.into()), &AtomicUsize::new(0));
        let under_way = FuturesUnordered::new();
        for (number, batch) in batches.iter().enumerate() {
            under_way.push(async move {
                let needed = batch.possible_bytes.unwrap_or(u64::MAX).div_ceil(BYTES_FOR_A_PLACE);
                let _places = free.acquire_many(needed.clamp(1, places.into()) as u32).await;
                let report = |event: Event<'_>| match event {
                    Event::Received(_) if announced.load(Ordering::Relaxed) != number => {}
                    Event::Sending(_) => {
                        announced.store(number, Ordering::Relaxed);
                        report(event);
                    }
                    _ => report(event),
                };
                let mut received = self.receive(&fetches[batch.fetches[0]], call, &report).await?;
                if fetches.len() > 1 {
                    received.answer.park(waiting + number >= MAX_OPEN_ANSWERS).await?;
                }
                Ok::<_, Error>((number, received))
            });
        }
        let mut all: Vec<_> = under_way.try_collect().await?;
        all.sort_unstable_by_key(|(number, _)| *number);
        Ok(all.into_iter().map(|(_, received)| received).collect())
    }
}
