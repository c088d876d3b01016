use std::ffi::OsString;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lwpir_server::Reloader;
use pyo3::prelude::*;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::runner::Runner;
use crate::{Failure, failure};

/// A server that answers on threads of its own until it is stopped or dropped.
#[pyclass(frozen)]
pub struct Server {
    /// The JSON that `lwpir serve` prints once it listens.
    #[pyo3(get)]
    ready: String,
    running: Mutex<Option<Running>>,
}

struct Running {
    reloader: Reloader,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
    runner: Arc<Runner>,
}

#[pymethods]
impl Server {
    #[new]
    fn new(py: Python<'_>, arguments: Vec<OsString>) -> PyResult<Self> {
        let runner = Arc::new(Runner::new()?);
        let (server, ready) =
            runner.wait_for(py, lwpir::embedded::bind(arguments))?.map_err(failure)?;
        let (reloader, (stop, stopped)) = (server.reloader(), oneshot::channel());
        let task = runner.runtime().spawn(server.run(async { stopped.await.unwrap_or(()) }));
        Ok(Self { ready, running: Mutex::new(Some(Running { reloader, stop, task, runner })) })
    }

    fn reload(&self, py: Python<'_>) -> PyResult<()> {
        let handles = self.running().as_ref().map(|r| (r.reloader.clone(), Arc::clone(&r.runner)));
        let (reloader, runner) =
            handles.ok_or_else(|| Failure::new_err(("usage", "the server has been stopped")))?;
        let reloaded = runner.wait_for(py, async move { reloader.reload().await })?;
        reloaded.map_err(|error| Failure::new_err(("server", error.to_string())))
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        let Some(Running { reloader, stop, task, runner }) = self.running().take() else {
            return Ok(());
        };
        drop((reloader, stop));
        runner.wait_for(py, task).map(drop)
    }
}

impl Server {
    fn running(&self) -> MutexGuard<'_, Option<Running>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
