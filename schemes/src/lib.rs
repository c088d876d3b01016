//! Schemes, choosing a query, response functions and reconstruction. Nothing here touches a file
//! or a socket.
//!
//! A [`Catalog`] is what a server offers. A [`Scheme`] gives a probability to each class of query,
//! and is the paper's P(Q|M) in short form. A [`Target`] is the distortion and leakage that a scheme
//! is planned for, and a [`Prior`] says how popular each file is. A client remembers its queries
//! in a [`History`] for drawn decoys, and in a [`SavedSet`] for groups.
//!
//! Schemes usually come from `lwpir-planner`. This one is written by hand:
//!
//! ```
//! use lwpir_codecs::{Codec, Cost};
//! use lwpir_schemes::{Class, Guarantee, Scheme, Target};
//!
//! // Half of the fetches hide an exact copy among two files, and half among four.
//! let exact = Cost { rate: 1.0, distortion: 0.0 };
//! let classes = vec![Class::new(0.5, 2, 0, exact), Class::new(0.5, 4, 0, exact)];
//! let target = Target::new(0.0, 0.375, Guarantee::Average);
//! let scheme = Scheme::new(16, 8 * 1024, target, vec![Codec::Exact], classes)?;
//! assert_eq!((scheme.leakage(), scheme.rate()), (0.375, 3.0));
//!
//! // These bytes are the file that `lwpir serve --scheme` takes.
//! assert_eq!(Scheme::from_bytes(&scheme.to_bytes())?, scheme);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The module `internal` is hidden from this documentation. It serves the other lwpir crates alone,
//! and may change in any release.

mod catalog;
mod choice;
pub mod codec_file;
mod drawn;
mod format;
mod groups;
#[doc(hidden)]
pub mod internal;
mod leakage;
mod listing;
mod names;
mod needs;
mod number;
mod prior;
mod reconstruct;
mod response;
mod scheme;
mod sheet;
mod target;
mod trace;

pub use catalog::Catalog;
pub use choice::DrawError;
pub use drawn::History;
pub use format::FormatError;
pub use groups::SavedSet;
use internal::{AnswerDigest, Choice, Needer, NeedsAsked, Response, leakage_is_within};
pub use listing::{InvalidListing, Listing};
pub use prior::{Prior, PriorMatch};
pub use reconstruct::ReconstructError;
pub use scheme::{Class, InvalidScheme, Scheme};
pub use sheet::SheetError;
pub use target::{Guarantee, Target};
pub use trace::Trace;
