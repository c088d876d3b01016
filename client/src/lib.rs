//! The lwpir client: private fetches, and the state that keeps them private when repeated.
//!
//! Make a [`Client`], [`download`](Client::download) a [`Fetch`], and [`save`](Download::save) it:
//!
//! ```no_run
//! use lwpir_client::{Client, Destination, Fetch, Goal, Settings, State};
//!
//! # async fn example(printed_address: &str) -> Result<(), Box<dyn std::error::Error>> {
//! // The state remembers what the server has seen. Use the same folder for every fetch.
//! let state = State::on_disk("lwpir-state");
//! let client = Client::new(printed_address.parse()?, state, Settings::default())?;
//!
//! // An exact copy, which the server can guess one time in eight at best.
//! let fetch = Fetch::new("cats/tom.png", Goal::exact(1.0 / 8.0));
//! // Check the output first, so that no query is sent in vain.
//! let destination = Destination::file(&fetch, "tom.png", false)?;
//! let download = client.download(&fetch, &|_| {}).await?;
//! println!("leakage {}", download.quote().leakage);
//! download.save(&destination).await?;
//! # Ok(())
//! # }
//! ```
//!
//! A [`Goal`] can also allow some distortion, and so download less. [`Client::quote`] gives the
//! cost of a fetch without sending its query. Every call needs a tokio runtime.
//!
//! A fetch [with needs](Fetch::with_needs) gets a file and all that it needs in one query. A program
//! that serves those files can [open](Download::open) them as a [`Task`], and need not save them.
//!
//! The [`Address`] may name a daemon or a static site, and a site can be reached through a [`Proxy`].
//!
//! A [`RecordClient`] looks keys up on a site of records, which needs no catalog.
//!
//! What a program does after a fetch can tell the server more than the fetch did. If it asks again
//! after some results and not after others, read `docs/threat-model.md` first.
//!
//! To decode pictures and signals, also depend on `lwpir-codecs` with its default features.

mod answer;
mod choose;
mod client;
mod destination;
mod download;
mod error;
mod fetch;
mod file_format;
mod known_catalog;
mod proxy;
mod quote;
mod receiver;
mod records;
mod replacement;
mod retry;
mod settings;
mod state;
mod task;
mod transport;
mod unsupported;
mod working_folder;

pub use client::{Client, Event};
pub use destination::Destination;
pub use download::{Download, Written};
pub use error::Error;
pub use fetch::{Fetch, Goal};
pub use lwpir_codecs::Codec;
pub use lwpir_codecs::media::{Decibels, Kind};
pub use lwpir_planner::Error as PlanError;
pub use lwpir_protocol::{Address, AddressError, CatalogError, Close, Fingerprint, Refusal};
pub use lwpir_schemes::{
    Catalog, DrawError, FormatError, Guarantee, History, Listing, Prior, PriorMatch,
    ReconstructError, SavedSet, Scheme, SheetError, Target,
};
pub use proxy::{Proxy, ProxyError};
pub use quote::{Decoys, QueryId, Quote};
pub use records::{Found, Lookup, RecordClient};
pub use settings::Settings;
pub use state::{KeptGroup, State};
pub use task::{FileReader, Task};
pub use transport::{RedirectHost, RedirectHostError, SiteError};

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
