//! Commands that run inside another program. They take the same words, but touch neither its
//! standard output nor its signals.

use std::ffi::OsString;

use lwpir_gateway::Gateway;
use lwpir_server::Server;

use crate::commands::Cli;
pub use crate::output::{Capture, Progress};
use crate::{arguments, failure};

/// The error that `--json` would print.
#[derive(Debug)]
pub struct Failure {
    /// A word that keeps its meaning from release to release.
    pub kind: &'static str,
    /// The cause, and the way out.
    pub message: String,
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        let error = error.into();
        Self { kind: failure::kind(&error), message: failure::message(&error) }
    }
}

/// Runs any command but `serve` and `gateway`. Call it on a [`Capture::runtime`], which gets what
/// it prints.
///
/// # Errors
/// If the words do not parse, or the command fails.
pub async fn run(words: Vec<OsString>) -> Result<(), Failure> {
    Ok(parse(words)?.run().await?)
}

/// Opens the server that the words of a `serve` command describe. It also returns the JSON that
/// the command would print.
///
/// # Errors
/// If the words do not parse, or the server cannot start.
pub async fn bind(words: Vec<OsString>) -> Result<(Server, String), Failure> {
    Ok(parse(words)?.bind().await?)
}

/// As [`bind`], for the words of a `gateway` command.
///
/// # Errors
/// If the words do not parse, or the gateway cannot start.
pub async fn bind_gateway(words: Vec<OsString>) -> Result<(Gateway, String), Failure> {
    Ok(parse(words)?.bind_gateway().await?)
}

fn parse(words: Vec<OsString>) -> Result<Cli, failure::Usage> {
    arguments::parse(&words).map_err(|error| failure::Usage(failure::first_paragraph(&error)))
}
