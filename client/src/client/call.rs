//! What the queries of one call share.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use tokio::sync::Mutex;

use crate::Error;
use crate::answer::Answer;
use crate::state::ClosedSpools;

/// Past so many waiting answers, their files are closed, so that no limit on open files is reached.
const MAX_OPEN_ANSWERS: usize = 16;

#[derive(Default)]
pub(super) struct Call {
    /// The bytes of all its answers so far.
    pub spent: AtomicU64,
    /// Held while a set is chosen, and through any wait that hides how long that took. Otherwise the
    /// time would show in the query that chooses next.
    pub choosing: Mutex<()>,
    /// Whether an earlier session has shown that the server's address is right.
    pub has_reached_server: bool,
    parked_answers: AtomicUsize,
    closed_spools: ClosedSpools,
}

impl Call {
    pub fn new(fetches: usize) -> Self {
        // Several fetches are first checked against the catalog, in a session of its own.
        Self { has_reached_server: fetches > 1, ..Self::default() }
    }

    /// Puts a whole answer aside until the call's others have arrived.
    pub async fn park(&self, answer: &mut Answer) -> Result<(), Error> {
        answer.park().await?;
        if self.parked_answers.fetch_add(1, Ordering::Relaxed) >= MAX_OPEN_ANSWERS {
            answer.close_into(&self.closed_spools)?;
        }
        Ok(())
    }
}
