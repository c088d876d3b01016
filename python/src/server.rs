use std::ffi::OsString;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lwpir_server::Reloader;
use pyo3::prelude::*;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::runner::{Runner, ShowProgress};
use crate::{Failure, failure};

/// A server that answers on threads of its own until it is stopped or dropped.
#[pyclass(frozen)]
pub struct Server {
    /// The JSON that `lwpir serve` prints once it listens.
    #[pyo3(get)]
    ready: String,
    running: Mutex<Option<Running>>,
    /// The process that has its threads.
    owner: u32,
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
    #[pyo3(signature = (arguments, show))]
    fn new(py: Python<'_>, arguments: Vec<OsString>, show: ShowProgress<'_>) -> PyResult<Self> {
        let runner = Arc::new(Runner::new()?);
        let bound = runner.wait_for(py, lwpir::embedded::bind(arguments), show)?;
        let (server, ready) = bound.map_err(failure)?;
        let reloader = server.reloader();
        let (stop, stopped) = oneshot::channel();
        let task = runner.runtime().spawn(server.run(async { stopped.await.unwrap_or(()) }));
        let running = Mutex::new(Some(Running { reloader, stop, task, runner }));
        Ok(Self { ready, running, owner: std::process::id() })
    }

    #[pyo3(signature = (show))]
    fn reload(&self, py: Python<'_>, show: ShowProgress<'_>) -> PyResult<()> {
        if self.is_inherited() {
            let cause = "this process was forked; only the one that started a server can reload it";
            return Err(Failure::new_err(("usage", cause)));
        }
        let running = self.running();
        let Some(Running { reloader, runner, .. }) = &*running else {
            return Err(Failure::new_err(("usage", "the server has been stopped")));
        };
        let reloader = reloader.clone();
        let runner = Arc::clone(runner);
        // Other threads run during the wait, and may want to stop the server.
        drop(running);
        let reloaded = runner.wait_for(py, async move { reloader.reload().await }, show)?;
        reloaded.map_err(|error| Failure::new_err(("server", error.to_string())))
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        if self.is_inherited() {
            return Ok(());
        }
        let Some(Running { reloader, stop, task, runner }) = self.running().take() else {
            return Ok(());
        };
        // The reloader would keep the port open.
        drop(reloader);
        drop(stop);
        let _ = runner.wait_for(py, task, None)?;
        // The caller may want the port again at once.
        if let Some(runner) = Arc::into_inner(runner) {
            runner.shut_down(py);
        }
        Ok(())
    }
}

impl Server {
    fn running(&self) -> MutexGuard<'_, Option<Running>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A forked child has a copy of the server, but no thread that could do anything for it.
    fn is_inherited(&self) -> bool {
        self.owner != std::process::id()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.is_inherited() {
            // The child shares its parent's event queue, and must not take the sockets out of it.
            // `_forks.py` has closed its copies of them.
            let running = self.running.get_mut().unwrap_or_else(PoisonError::into_inner);
            std::mem::forget(running.take());
        }
    }
}
