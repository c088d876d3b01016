//! The lwpir client: private fetches, and the saved decoys that keep them private when repeated.
//!
//! Make a [`Client`], [`download`](Client::download) a [`Fetch`], and [`save`](Download::save) it.

mod client;
mod connection;
mod destination;
mod download;
mod error;
mod fetch;
mod patience;
mod quote;
mod replacement;
mod settings;
mod state;

pub use client::{Client, Event};
pub use destination::Destination;
pub use download::{Download, Written};
pub use error::Error;
pub use fetch::{Fetch, Goal};
pub use lwpir_protocol::Address;
pub use quote::Quote;
pub use settings::Settings;
pub use state::State;

/// ChaCha, seeded by the operating system.
fn system_rng() -> Result<rand_chacha::ChaCha20Rng, Error> {
    rand::SeedableRng::try_from_rng(&mut rand::rngs::SysRng).map_err(|error| Error::Io {
        action: "get randomness from the system".to_owned(),
        cause: std::io::Error::other(error),
    })
}

/// Runs disk and CPU work off the async runtime.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this future too.
        Err(Err(_)) => std::future::pending().await,
    }
}
