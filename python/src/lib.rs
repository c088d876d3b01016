//! The native half of the Python package. `python/lwpir/_native.pyi` describes what it offers.
#![cfg(feature = "extension")]

mod background;
mod gateway;
mod pictures;
mod runner;
mod server;

use std::ffi::OsString;

use pyo3::prelude::*;

use crate::runner::{Runner, ShowProgress};

pyo3::create_exception!(_native, Failure, pyo3::exceptions::PyException, "A kind and a message.");

fn failure(lwpir::embedded::Failure { kind, message }: lwpir::embedded::Failure) -> PyErr {
    Failure::new_err((kind, message))
}

/// A command's JSON, its notes and warnings, and its failure if it had one.
type Ended = (Vec<String>, Vec<String>, Option<(&'static str, String)>);

/// A failure is returned, since a command may have results and warnings too.
#[pyfunction]
#[pyo3(signature = (arguments, show))]
fn run(py: Python<'_>, arguments: Vec<OsString>, show: ShowProgress<'_>) -> PyResult<Ended> {
    let runner = Runner::new()?;
    let failure = runner.wait_for(py, lwpir::embedded::run(arguments), show)?.err();
    let results = runner.capture.take_results();
    let notes = runner.capture.take_notes();
    Ok((results, notes, failure.map(|failure| (failure.kind, failure.message))))
}

#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| lwpir::main(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::gateway::Gateway;
    #[pymodule_export]
    use super::pictures::{pixels, save};
    #[pymodule_export]
    use super::server::Server;
    #[pymodule_export]
    use super::{Failure, main, run};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
