//! Messages, framing, size limits, addresses, the format of a static site, and QUIC and TLS settings.
//!
//! Most programs need only the [`Address`] of a server. It usually pins the server's key, so that
//! no certificate authority is needed:
//!
//! ```
//! use lwpir_protocol::Address;
//!
//! let printed = format!("lwpir://{}@files.example:5977", "ab".repeat(32));
//! let address: Address = printed.parse()?;
//! assert_eq!((address.host(), address.port()), ("files.example", 5977));
//! assert!(address.fingerprint().is_some());
//! # Ok::<(), lwpir_protocol::AddressError>(())
//! ```
//!
//! A [`Refusal`] says why a server did not answer, and a [`Close`] why it ended a connection.
//!
//! The bytes on the wire are stable, and `docs/protocol.md` describes them. The items that read and
//! write them serve the other lwpir crates alone. They are hidden from this documentation, and may
//! change in any release.

mod address;
mod catalog;
mod frame;
mod message;
#[doc(hidden)]
pub mod parts;
#[doc(hidden)]
pub mod quic;
#[doc(hidden)]
pub mod site;

pub use address::{Address, AddressError, Fingerprint};
pub use catalog::CatalogError;
pub use message::{Close, Refusal};
#[doc(hidden)]
pub use {
    catalog::{CatalogVersion, PackedCatalog, Unpacked},
    frame::{Frame, FrameError, FrameReader},
    message::{Control, Indices, Query, Request, Resume, Set, Version, Welcome},
};
