//! The server as its operator meets it: the real binary, over loopback.

#[cfg(feature = "s3")]
mod bucket_sites;
#[cfg(feature = "s3")]
mod buckets;
mod cache;
mod folders;
mod groups;
mod helpers;
mod limits;
#[cfg(feature = "s3")]
mod mock_store;
mod raw;
mod settings;
#[path = "../support/mod.rs"]
mod support;
mod updates;
