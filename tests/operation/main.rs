//! The server as its operator meets it: the real binary, over loopback.

mod cache;
mod helpers;
mod limits;
mod raw;
mod settings;
#[path = "../support/mod.rs"]
mod support;
mod updates;
