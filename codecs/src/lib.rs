//! Lossless and lossy compressors: bytes to fewer bytes and back. This crate knows nothing of
//! privacy.
//!
//! A [`Codec`] names a compressor, and says what it [costs](Cost): its *rate* is the size of an
//! encoding over that of its source, and its *distortion* is the share of bits that come back wrong.
//! The planner chooses among codecs by those two figures.
//!
//! | to | use |
//! | --- | --- |
//! | get the codecs that a server offers | [`pool`] |
//! | code short blocks of bits, as the paper does | [`Table`] |
//! | name a distortion for long files of bits | [`Level`] |
//! | code pictures, sound and arrays | [`media`] |
//!
//! ```
//! use lwpir_codecs::{Codec, Level, Table, wrong_bits};
//!
//! // What does a file of 64 KiB cost, if a tenth of its bits may be wrong? The limit is 0.531.
//! let polar = Codec::Polar(Level::at_most(0.1).expect("0.1 is a level"));
//! let cost = polar.cost(1, 8 * 65_536).expect("only media codecs lack a cost");
//! assert_eq!(polar.name(), "polar-0.1");
//! assert!(0.531 < cost.rate && cost.rate < 0.54);
//!
//! // This table sends the majority of every three bits, so at most one of them comes back wrong.
//! let majority = Table::linear("majority-3", 3, vec![0b11])?;
//! let encoded = majority.encode(b"lwpir!");
//! let copy = majority.decode(&encoded, 6)?;
//! assert_eq!(encoded.len(), 2);
//! assert!(wrong_bits(b"lwpir!", &copy) <= 16);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The module `internal` is hidden from this documentation. It serves the other lwpir crates alone,
//! and may change in any release.

mod codec;
mod correction;
mod dictionary;
mod error;
#[doc(hidden)]
pub mod internal;
mod leb128;
pub mod media;
mod piece;
mod polar;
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
