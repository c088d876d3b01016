//! The lwpir server, as a library. It serves a folder or an S3 bucket over QUIC, and answers each
//! query with all the files that the query names, so it never learns which of them was wanted.
//!
//! Describe a server with a [`Config`], open it with [`Server::bind`], and let it answer with
//! [`Server::run`]. It needs a tokio runtime.
//!
//! ```
//! use lwpir_server::{Config, Server};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (folder, state) = (tempfile::tempdir()?, tempfile::tempdir()?);
//! std::fs::write(folder.path().join("a.txt"), "first")?;
//!
//! // By default it listens on a free port of loopback. `state` gets its key and its cache.
//! let mut config = Config::new(folder.path(), state.path());
//! config.limits.cache_bytes = 256 << 20;
//! let server = Server::bind(config).await?;
//! println!("clients can fetch from {}", server.address());
//!
//! // A reload picks up files that were added, changed or removed, also while the server runs.
//! std::fs::write(folder.path().join("b.txt"), "second")?;
//! server.reloader().reload().await?;
//! assert_eq!(server.files(), 2);
//!
//! // It answers until the future that it is given completes. A real program would wait for a signal.
//! let stop = tokio::time::sleep(std::time::Duration::from_millis(10));
//! server.run(stop).await;
//! # Ok(())
//! # }
//! ```
//!
//! Three functions work without a server. [`survey()`] lists a folder as a server would,
//! [`prepare()`] fills the answer cache so that the first lossy fetches are fast too, and
//! [`publish()`] writes a static site that any web server can host. [`publish_records()`] writes
//! such a site of small records, which clients look up by key.
//!
//! The server logs through the `tracing` crate. The message of an [`Error`] holds its whole cause.
//!
//! | feature | adds |
//! | --- | --- |
//! | `media` | the codecs for pictures and signals |
//! | `s3` | collections in a bucket: see [`Location::Bucket`] |
//!
//! Both are on by default.

mod answer;
#[cfg(feature = "s3")]
mod bucket;
mod cache;
mod collection;
mod config;
mod daemon;
mod encoder;
mod error;
mod groups;
mod input_reader;
#[doc(hidden)]
pub mod internal;
mod key;
mod metrics;
mod prepare;
mod publish;
mod shared_file;
mod snapshot;
mod storage;
mod thread_limit;

pub use collection::{Location, Measure, Survey};
pub use config::{Config, Limits};
pub use daemon::{Observation, Reloader, Server};
pub use error::Error;
pub use groups::Grouping;
use input_reader::InputReader;
pub use lwpir_protocol::{Address, Fingerprint};
#[doc(inline)]
pub use lwpir_schemes::internal::sheet::records::Format as RecordFormat;
pub use prepare::{Prepared, prepare};
pub use publish::{
    LookupFigures, Published, PublishedRecords, Publishing, RecordPublishing, publish,
    publish_records,
};
pub use storage::survey;
