use std::ffi::OsString;

use lwpir_server::Reloader;
use pyo3::prelude::*;

use crate::background::Background;
use crate::runner::{Runner, ShowProgress};
use crate::{Failure, failure};

/// A server that answers on threads of its own until it is stopped or dropped.
#[pyclass(frozen)]
pub struct Server {
    /// The JSON that `lwpir serve` prints once it listens.
    #[pyo3(get)]
    ready: String,
    background: Background<Reloader>,
}

#[pymethods]
impl Server {
    #[new]
    #[pyo3(signature = (arguments, show))]
    fn new(py: Python<'_>, arguments: Vec<OsString>, show: ShowProgress<'_>) -> PyResult<Self> {
        let runner = Runner::new()?;
        let bound = runner.wait_for(py, lwpir::embedded::bind(arguments), show)?;
        let (server, ready) = bound.map_err(failure)?;
        let reloader = server.reloader();
        let background = Background::start(runner, reloader, |stop| server.run(stop.wait()));
        Ok(Self { ready, background })
    }

    #[pyo3(signature = (show))]
    fn reload(&self, py: Python<'_>, show: ShowProgress<'_>) -> PyResult<()> {
        if self.background.is_inherited() {
            let cause = "this process was forked; only the one that started a server can reload it";
            return Err(Failure::new_err(("usage", cause)));
        }
        let Some((reloader, runner)) = self.background.handle_and_runner() else {
            return Err(Failure::new_err(("usage", "the server has been stopped")));
        };
        let reloaded = runner.wait_for(py, async move { reloader.reload().await }, show)?;
        reloaded.map_err(|error| Failure::new_err(("server", error.to_string())))
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        self.background.stop(py)
    }
}
