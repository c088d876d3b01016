use std::ffi::OsString;

use pyo3::prelude::*;

use crate::background::Background;
use crate::failure;
use crate::runner::Runner;

/// A gateway that answers on threads of its own until it is stopped or dropped.
#[pyclass(frozen)]
pub struct Gateway {
    /// The JSON that `lwpir gateway` prints once it listens.
    #[pyo3(get)]
    ready: String,
    /// The warnings of its start.
    #[pyo3(get)]
    notes: Vec<String>,
    background: Background<()>,
}

#[pymethods]
impl Gateway {
    #[new]
    fn new(py: Python<'_>, arguments: Vec<OsString>) -> PyResult<Self> {
        let runner = Runner::new()?;
        let bound = runner.wait_for(py, lwpir::embedded::bind_gateway(arguments), None)?;
        let (gateway, ready) = bound.map_err(failure)?;
        let notes = runner.capture.take_notes();
        let background = Background::start(runner, (), |stop| gateway.run(stop.wait()));
        Ok(Self { ready, notes, background })
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        self.background.stop(py)
    }
}
