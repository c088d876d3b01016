//! Schemes, query sampling, response functions and reconstruction. No files, sockets or async.
//!
//! A [`Scheme`] is P(Q|M) in short form, a [`Catalog`] is what a server offers, and a [`History`] is
//! what a client has drawn for one file. Items that are hidden from this documentation serve the
//! other lwpir crates alone, and may change in any release.

mod catalog;
pub mod codec_file;
mod decoys;
mod draw;
#[doc(hidden)]
pub mod format;
mod history;
#[doc(hidden)]
pub mod number;
mod prior;
mod reconstruct;
mod response;
mod scheme;
#[doc(hidden)]
pub mod sheet;
mod target;

pub use catalog::{Catalog, InvalidListing, Listing};
pub use draw::DrawError;
pub use format::FormatError;
pub use history::History;
pub use prior::{Prior, PriorMatch};
pub use reconstruct::ReconstructError;
pub use scheme::{Class, InvalidScheme, Scheme};
pub use sheet::SheetError;
pub use target::{Guarantee, Target};
#[doc(hidden)]
pub use {
    draw::{Aim, Choice, Draw},
    lwpir_codecs::leb128::write as write_length,
    reconstruct::reconstruct,
    response::{AnswerDigest, Piece, Response, TableSettings},
    target::leakage_is_within,
};
