//! The `lwpir` command line: arguments in, a call, text or JSON out.
//!
//! It is a library only so that the Python package can run the same commands. Rust programs should
//! use `lwpir-client`, `lwpir-server`, `lwpir-planner` and `lwpir-lab`.

mod arguments;
mod commands;
#[doc(hidden)]
pub mod embedded;
mod failure;
mod files;
mod output;
mod suggestions;
mod values;

use std::ffi::OsString;

use anyhow::Result;
use commands::Cli;
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};

/// Runs a command line, which starts with the program's name, and returns its exit status.
#[doc(hidden)]
pub fn main(words: Vec<OsString>) -> u8 {
    // Arguments that do not parse are an error too, so this cannot wait for the parser.
    let json = words.iter().take_while(|word| *word != "--").any(|word| word == "--json");
    match arguments::parse(&words) {
        Ok(cli) => run(cli, json).unwrap_or_else(|error| failure::report(&error, json)),
        Err(error) => failure::report_arguments(&error, json),
    }
}

fn run(cli: Cli, json: bool) -> Result<u8> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(async {
        let mut interrupt = signal(SignalKind::interrupt())?;
        // With a handler, a write past the limit on file sizes is an error and not sudden death.
        let _file_too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
        // Dropping the command's future removes its temporary files.
        tokio::select! {
            result = cli.run() => result.map(|()| failure::SUCCEEDED),
            _ = interrupt.recv() => Ok(failure::report_interrupt(json)),
        }
    });
    // Work on other threads is safe to abandon: every file is written whole or not at all.
    runtime.shutdown_background();
    result
}
