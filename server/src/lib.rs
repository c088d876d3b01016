//! The lwpir server: a collection, an answer cache, and the daemon that joins them to QUIC.
//!
//! Describe a server with a [`Config`], [`Server::bind`] it, and [`Server::run`] it.

mod answer;
#[cfg(feature = "s3")]
mod bucket;
mod cache;
mod collection;
mod config;
mod daemon;
mod encoder;
mod error;
mod key;
mod metrics;
mod prepare;
#[allow(dead_code, reason = "the file of groups, which will use it, is not written yet")]
mod shared_file;
mod snapshot;
mod storage;
mod thread_limit;

pub use collection::{Location, Measure, Survey};
pub use config::{Config, Limits};
pub use daemon::{Observation, Reloader, Server};
pub use error::Error;
pub use lwpir_protocol::Address;
pub use prepare::{Prepared, prepare};
pub use storage::survey;
#[doc(hidden)]
pub use storage::survey_location;
