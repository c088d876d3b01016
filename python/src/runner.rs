use std::sync::Arc;
use std::time::Duration;

use lwpir::embedded::{Capture, Progress};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use tokio::runtime::Runtime;
use tokio::task::{JoinError, JoinHandle};
use tokio::time::timeout;

/// How soon Ctrl-C is noticed.
const SIGNAL_POLL: Duration = Duration::from_millis(50);
/// How long work that was interrupted gets to remove its temporary files.
const CLEAN_UP_TIME: Duration = Duration::from_secs(2);

/// A function that is told how far the work has come, many times a second.
pub type ShowProgress<'py> = Option<Bound<'py, PyAny>>;

/// The threads of one call or one server. None is shared, so a forked process can make its own.
pub struct Runner {
    /// It is `None` only at its end.
    runtime: Option<Runtime>,
    pub capture: Arc<Capture>,
}

impl Runner {
    pub fn new() -> PyResult<Self> {
        let capture = Arc::<Capture>::default();
        Ok(Self { runtime: Some(capture.runtime()?), capture })
    }

    pub fn runtime(&self) -> &Runtime {
        self.runtime.as_ref().expect("it has not ended")
    }

    /// Runs `work` while other Python threads go on. Ctrl-C cancels it.
    pub fn wait_for<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl Future<Output = T> + Send + 'static,
        show: ShowProgress<'_>,
    ) -> PyResult<T> {
        let mut task = self.runtime().spawn(work);
        let interrupt = loop {
            if let Some(ended) = self.wait_at_most(py, SIGNAL_POLL, &mut task) {
                return ended.map_err(|error| PyRuntimeError::new_err(error.to_string()));
            }
            // Ctrl-C may also come while Python draws the bar.
            if let Err(interrupt) = py.check_signals().and_then(|()| self.report(&show)) {
                break interrupt;
            }
        };
        task.abort();
        self.wait_at_most(py, CLEAN_UP_TIME, &mut task);
        Err(interrupt)
    }

    /// Unlike a drop, this waits until the threads have closed their sockets.
    pub fn shut_down(mut self, py: Python<'_>) {
        if let Some(runtime) = self.runtime.take() {
            py.detach(|| runtime.shutdown_timeout(CLEAN_UP_TIME));
        }
    }

    fn wait_at_most<T: Send>(
        &self,
        py: Python<'_>,
        time: Duration,
        task: &mut JoinHandle<T>,
    ) -> Option<Result<T, JoinError>> {
        py.detach(|| self.runtime().block_on(async { timeout(time, task).await.ok() }))
    }

    fn report(&self, show: &ShowProgress<'_>) -> PyResult<()> {
        let Some(show) = show else { return Ok(()) };
        let progress = self.capture.progress();
        let fields = progress
            .map(|Progress { activity, done, total, amount }| (activity, done, total, amount));
        show.call1((fields,)).map(drop)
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
