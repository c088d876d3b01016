//! What a server and a gateway share: work on threads of its own, until it is stopped or dropped.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::runner::Runner;

/// `H` is what its owner uses to reach the work while that runs.
pub struct Background<H> {
    running: Mutex<Option<Running<H>>>,
    /// The process that has its threads.
    owner: u32,
}

struct Running<H> {
    handle: H,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
    runner: Arc<Runner>,
}

/// Tells the work when to end.
pub struct Stop(oneshot::Receiver<()>);

impl Stop {
    pub async fn wait(self) {
        let _ = self.0.await;
    }
}

impl<H> Background<H> {
    pub fn start<F>(runner: Runner, handle: H, work: impl FnOnce(Stop) -> F) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (stop, stopped) = oneshot::channel();
        let task = runner.runtime().spawn(work(Stop(stopped)));
        let running = Running { handle, stop, task, runner: Arc::new(runner) };
        Self { running: Mutex::new(Some(running)), owner: std::process::id() }
    }

    /// It is `None` once the work has been stopped. These are copies, because other threads run
    /// during a wait, and may want to stop it.
    pub fn handle_and_runner(&self) -> Option<(H, Arc<Runner>)>
    where
        H: Clone,
    {
        let running = self.running();
        running.as_ref().map(|running| (running.handle.clone(), Arc::clone(&running.runner)))
    }

    pub fn stop(&self, py: Python<'_>) -> PyResult<()> {
        if self.is_inherited() {
            return Ok(());
        }
        let Some(Running { handle, stop, task, runner }) = self.running().take() else {
            return Ok(());
        };
        // The handle would keep the port open.
        drop(handle);
        drop(stop);
        let _ = runner.wait_for(py, task, None)?;
        // The caller may want the port again at once.
        if let Some(runner) = Arc::into_inner(runner) {
            runner.shut_down(py);
        }
        Ok(())
    }

    /// A forked child has a copy of the work, but no thread that could do anything for it.
    pub fn is_inherited(&self) -> bool {
        self.owner != std::process::id()
    }

    fn running(&self) -> MutexGuard<'_, Option<Running<H>>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<H> Drop for Background<H> {
    fn drop(&mut self) {
        if self.is_inherited() {
            // The child shares its parent's event queue, and must not take the sockets out of it.
            // `_forks.py` has closed its copies of them.
            let running = self.running.get_mut().unwrap_or_else(PoisonError::into_inner);
            std::mem::forget(running.take());
        }
    }
}
