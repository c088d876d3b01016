//! Checking the catalog on a timer. No request reaches this timer, so its visits say nothing of use.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use lwpir_client::{Catalog, Client, Error};
use tokio::time::{MissedTickBehavior, interval, sleep};

use crate::lock;

/// The pauses between tries while there is no catalog at all. Each is twice the last.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub(crate) struct Refresher {
    client: Client,
    /// Why the last check failed, if it did.
    trouble: Mutex<Option<String>>,
}

impl Refresher {
    /// Makes the first check.
    pub async fn start(client: Client) -> Result<Self, Error> {
        let refresher = Self { client, trouble: Mutex::new(None) };
        match refresher.client.catalog().await {
            Err(error) if matches!(error.kind(), "untrusted" | "unsupported" | "limit") => {
                return Err(error);
            }
            result => refresher.note(result),
        }
        Ok(refresher)
    }

    /// The newest catalog that a check or a query has seen. It sends nothing.
    pub fn current(&self) -> Option<Arc<Catalog>> {
        self.client.last_catalog()
    }

    pub fn trouble(&self) -> Option<String> {
        lock(&self.trouble).clone()
    }

    /// Checks once in each `period`, for ever.
    pub async fn run(&self, period: Duration) {
        let mut pause = FIRST_PAUSE;
        while self.current().is_none() {
            sleep(pause.min(period)).await;
            self.note(self.client.catalog().await);
            pause = LONGEST_PAUSE.min(2 * pause);
        }
        let mut timer = interval(period.max(Duration::from_millis(1)));
        timer.set_missed_tick_behavior(MissedTickBehavior::Skip);
        // The first tick comes at once.
        timer.tick().await;
        loop {
            timer.tick().await;
            self.note(self.client.catalog().await);
        }
    }

    /// Logs only a change, since an outage may last for days.
    fn note(&self, result: Result<Arc<Catalog>, Error>) {
        let trouble = result.err().map(|error| error.to_string());
        let before = std::mem::replace(&mut *lock(&self.trouble), trouble.clone());
        match (before, trouble) {
            (None, Some(cause)) => {
                tracing::warn!(?cause, "cannot get the catalog; the gateway will go on trying");
            }
            (Some(_), None) => tracing::info!("the server answers again"),
            _ => {}
        }
    }
}
