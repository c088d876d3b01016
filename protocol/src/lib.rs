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
//! write them serve the other lwpir crates alone. They are in the module `internal`, which is
//! hidden from this documentation, and may change in any release.

mod address;
mod catalog;
mod frame;
#[doc(hidden)]
pub mod internal;
mod message;
mod parts;
mod quic;
mod site;

pub use address::{Address, AddressError, Fingerprint};
pub use catalog::CatalogError;
use internal::{CatalogVersion, Version};
pub use message::{Close, Refusal};
