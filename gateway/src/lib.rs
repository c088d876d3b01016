//! A local web server through which a browser, pip or curl can use an lwpir collection.
//!
//! The path of a request is a file's name. The gateway fetches that file with all that it needs in
//! one query, which is called a *task*, and serves the needs from the same answer.
//!
//! ```no_run
//! use lwpir_client::{Client, Goal, Settings, State};
//! use lwpir_gateway::{Config, Gateway};
//!
//! # async fn example(printed_address: &str) -> Result<(), Box<dyn std::error::Error>> {
//! let state = State::on_disk("lwpir-state");
//! let client = Client::new(printed_address.parse()?, state, Settings::default())?;
//! let gateway = Gateway::bind(client, Config::new(Goal::exact(1.0 / 8.0))).await?;
//! println!("{}", gateway.url());
//! gateway.run(std::future::pending()).await;
//! # Ok(())
//! # }
//! ```
//!
//! It reports its queries, warnings and refusals through `tracing`, and on its page `/.lwpir/sent`.

mod catalog;
mod clean;
mod config;
mod connection;
mod files;
mod gateway;
mod journal;
mod pages;
mod path;
mod reply;
mod request;
mod respond;
mod rules;
mod tasks;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use config::{Config, Scripts};
pub use gateway::{Error, Gateway};

/// Runs disk and CPU work off the async runtime.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this future too.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Every table is whole between two statements, so one request's panic need not fail the others.
fn lock<T>(table: &Mutex<T>) -> MutexGuard<'_, T> {
    table.lock().unwrap_or_else(PoisonError::into_inner)
}
