use std::sync::Arc;
use std::time::Instant;

use lwpir_protocol::Version;
use tokio::sync::{Mutex, watch};

use super::blocking;
use crate::Error;
use crate::snapshot::Snapshot;

/// The catalog that new connections get.
pub(super) struct Current {
    snapshot: watch::Sender<Arc<Snapshot>>,
    /// When the last good scan started. Holding the lock is the right to scan.
    scanned: Arc<Mutex<Instant>>,
}

impl Current {
    pub fn new(snapshot: Snapshot) -> Self {
        let scanned = Arc::new(Mutex::new(Instant::now()));
        Self { snapshot: watch::Sender::new(Arc::new(snapshot)), scanned }
    }

    pub fn get(&self) -> Arc<Snapshot> {
        Arc::clone(&self.snapshot.borrow())
    }

    /// Returns once the catalog comes from a scan that started after this call. Callers that wait
    /// together share one scan.
    pub async fn replace(
        &self,
        scan: impl FnOnce() -> Result<Snapshot, Error> + Send + 'static,
    ) -> Result<(), Error> {
        let asked = Instant::now();
        let mut scanned = Arc::clone(&self.scanned).lock_owned().await;
        if *scanned > asked {
            return Ok(());
        }
        // The scan holds the lock and publishes by itself, because its caller may be a client
        // that leaves meanwhile.
        let current = self.snapshot.clone();
        blocking(move || {
            let started = Instant::now();
            let snapshot = scan()?;
            *scanned = started;
            let (files, took) = (snapshot.catalog.files.len(), started.elapsed());
            let is_new =
                Version::ALL.iter().any(|&v| snapshot.version(v) != current.borrow().version(v));
            if is_new {
                current.send_replace(Arc::new(snapshot));
            }
            tracing::info!(files, is_new, ?took, "reloaded the catalog");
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

    #[tokio::test]
    async fn a_scan_whose_caller_has_left_is_still_published_and_is_the_only_one() {
        let (folder, state) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let config = Config::new(folder.path(), state.path());
        let take = move || Snapshot::take(&AnswerContext::open(&config)?, &config);
        let current = Current::new(take().unwrap());
        std::fs::write(folder.path().join("new"), "x").unwrap();

        let (finish, finished) = mpsc::channel();
        let slow_scan = current.replace(move || finished.recv().map(|()| take()).unwrap());
        assert!(tokio::time::timeout(Duration::ZERO, slow_scan).await.is_err());
        assert!(current.scanned.try_lock().is_err());
        finish.send(()).unwrap();
        drop(current.scanned.lock().await);
        assert_eq!(current.get().catalog.files.len(), 1);
    }
}
