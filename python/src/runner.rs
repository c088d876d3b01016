use std::sync::Arc;
use std::time::Duration;

use lwpir::embedded::Capture;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use tokio::runtime::Runtime;
use tokio::time::timeout;

/// How soon Ctrl-C is noticed.
const SIGNAL_POLL: Duration = Duration::from_millis(50);
/// How long work that was interrupted gets to remove its temporary files.
const CLEAN_UP_TIME: Duration = Duration::from_secs(2);

/// The threads of one call or one server. None is shared, so a forked process can make its own.
pub struct Runner {
    /// It is `None` only while it is dropped.
    runtime: Option<Runtime>,
    pub capture: Arc<Capture>,
}

impl Runner {
    pub fn new() -> PyResult<Self> {
        let capture = Arc::<Capture>::default();
        Ok(Self { runtime: Some(capture.runtime()?), capture })
    }

    pub fn runtime(&self) -> &Runtime {
        self.runtime.as_ref().expect("it is not being dropped")
    }

    /// Runs `work` while other Python threads go on. Ctrl-C cancels it.
    pub fn wait_for<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl Future<Output = T> + Send + 'static,
    ) -> PyResult<T> {
        let mut task = self.runtime().spawn(work);
        let mut wait = |time| {
            py.detach(|| self.runtime().block_on(async { timeout(time, &mut task).await.ok() }))
        };
        let interrupt = loop {
            if let Some(ended) = wait(SIGNAL_POLL) {
                return ended.map_err(|error| PyRuntimeError::new_err(error.to_string()));
            } else if let Err(interrupt) = py.check_signals() {
                break interrupt;
            }
        };
        task.abort();
        py.detach(|| self.runtime().block_on(async { timeout(CLEAN_UP_TIME, task).await.is_ok() }));
        Err(interrupt)
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.capture.abandon();
        // Work on other threads is safe to abandon: every file is written whole or not at all.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
