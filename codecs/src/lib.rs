//! Lossless and lossy compressors: bytes to fewer bytes and back. This crate knows nothing of
//! privacy.
//!
//! Items that are hidden from this documentation serve the other lwpir crates alone, and may change
//! in any release.

mod codec;
mod correction;
mod error;
#[doc(hidden)]
pub mod leb128;
pub mod media;
#[doc(hidden)]
pub mod piece;
#[doc(hidden)]
pub mod polar;
pub mod pool;
#[cfg(feature = "media")]
mod sample_picture;
mod table;
mod whiten;

pub use codec::Codec;
pub use correction::wrong_bits;
pub use error::DecodeError;
pub use polar::Level;
pub use table::{Table, TableError};

/// What a codec costs on uniform bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    /// Mean encoded bits for each source bit.
    pub rate: f64,
    /// Mean share of bits that come back wrong.
    pub distortion: f64,
}
