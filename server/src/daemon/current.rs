use std::sync::Arc;
use std::time::{Instant, SystemTime};

use lwpir_planner::internal::groups::Scan;
use lwpir_protocol::internal::Version;
use tokio::sync::{Mutex, watch};

use super::blocking;
use crate::Error;
use crate::snapshot::Snapshot;

/// The catalog that new connections get.
pub(super) struct Current {
    snapshot: watch::Sender<Arc<Snapshot>>,
    /// As the last scan found it. That scan's snapshot is dropped if its catalog is not new.
    missing_since: watch::Sender<Option<SystemTime>>,
    /// Holding the lock is the right to scan.
    scanned: Arc<Mutex<LastScan>>,
}

/// The last scan that succeeded.
struct LastScan {
    started: Instant,
    scan: Scan,
}

impl Current {
    pub fn new(snapshot: Snapshot) -> Self {
        Self {
            missing_since: watch::Sender::new(snapshot.missing_since),
            snapshot: watch::Sender::new(Arc::new(snapshot)),
            scanned: Arc::new(Mutex::new(LastScan {
                started: Instant::now(),
                scan: Scan::Requested,
            })),
        }
    }

    pub fn get(&self) -> Arc<Snapshot> {
        Arc::clone(&self.snapshot.borrow())
    }

    pub fn has_missing_members(&self) -> bool {
        self.missing_since.borrow().is_some()
    }

    /// Waits until members of groups are missing, and returns since when they have been.
    pub async fn missing_since(&self) -> SystemTime {
        let mut watching = self.missing_since.subscribe();
        let since = watching.wait_for(Option::is_some).await.ok().and_then(|since| *since);
        since.expect("the sender lives as long as self, and the wait was for a time")
    }

    /// Returns once the catalog comes from a scan that started after this call. Callers that wait
    /// together share one scan.
    pub async fn replace(
        &self,
        scan: Scan,
        take: impl FnOnce() -> Result<Snapshot, Error> + Send + 'static,
    ) -> Result<(), Error> {
        let asked = Instant::now();
        let mut last = Arc::clone(&self.scanned).lock_owned().await;
        // An automatic scan merges no groups, so it cannot stand in for one that was requested.
        if last.started > asked && (last.scan == scan || last.scan == Scan::Requested) {
            return Ok(());
        }
        // The scan holds the lock and publishes by itself, because its caller may be a client
        // that leaves meanwhile.
        let current = self.snapshot.clone();
        let missing_since = self.missing_since.clone();
        blocking(move || {
            let started = Instant::now();
            let snapshot = take()?;
            *last = LastScan { started, scan };
            missing_since.send_replace(snapshot.missing_since);
            let files = snapshot.catalog.files.len();
            let is_new =
                Version::ALL.iter().any(|&v| snapshot.version(v) != current.borrow().version(v));
            if is_new {
                current.send_replace(Arc::new(snapshot));
            }
            tracing::info!(files, is_new, took = ?started.elapsed(), "reloaded the catalog");
            Ok(())
        })
        .await
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;
    use crate::Config;
    use crate::answer::AnswerContext;

    const DEADLINE: Duration = Duration::from_secs(300);

    #[tokio::test]
    async fn a_scan_whose_caller_has_left_is_still_published_and_is_the_only_one() {
        let folder = tempfile::tempdir().unwrap();
        let state = tempfile::tempdir().unwrap();
        let config = Config::new(folder.path(), state.path());
        let take = move || Snapshot::take(&AnswerContext::open(&config)?, &config);
        let current = Current::new(take().unwrap());
        std::fs::write(folder.path().join("new"), "x").unwrap();

        let (finish, finished) = mpsc::channel();
        let slow_scan = current.replace(Scan::Automatic, move || {
            finished.recv_timeout(DEADLINE).map(|()| take()).unwrap()
        });
        assert!(tokio::time::timeout(Duration::ZERO, slow_scan).await.is_err());
        assert!(current.scanned.try_lock().is_err());
        finish.send(()).unwrap();
        drop(tokio::time::timeout(DEADLINE, current.scanned.lock()).await.unwrap());
        assert_eq!(current.get().catalog.files.len(), 1);
    }
}
