//! What a codec is: the one place that answers every question about one.
//!
//! Other crates ask these methods, and do not match on the variants. Every match here names every
//! variant, so a new codec does not compile until it has answered each question.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::media::{self, Decibels, Kind};
use crate::piece::{Coding, Context, PIECE_BYTES};
use crate::{Cost, Level, Table};

/// Records up to this length fill neither a block nor a Huffman group well on their own.
const SHORT_RECORD_BITS: u64 = 256;
/// Bounds the memory of a joint piece, which is shuffled bit by bit.
const MAX_JOINED_RECORDS: u64 = 4096;

/// Raise one of these when its encoder is corrected, so that no server goes on sending what it
/// cached before. The first encoders had no number.
const PICTURE_ENCODER_REVISION: u32 = 3;
const SIGNAL_ENCODER_REVISION: u32 = 2;
const WAVELET_ENCODER_REVISION: u32 = 2;

/// A compressor with a known rate and distortion, and its decoder.
// Catalogs and scheme files store a variant by its position, so new ones go at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Codec {
    /// Downloads nothing; the result is a guess.
    Empty,
    /// The bytes, or zstd where that is smaller.
    Exact,
    /// A map on short blocks.
    Table(Table),
    /// A polar quantiser that keeps every file within a share of wrong bits.
    Polar(Level),
    /// Pictures in AV1, each within a PSNR. Every release decodes it, but it is slow.
    Image(Decibels),
    /// Sound and arrays, each within an SNR.
    Signal(Decibels),
    /// Pictures as wavelets, each within a PSNR. Clients of protocol 1 do not know it.
    Wavelet(Decibels),
}

impl Codec {
    /// The codec for `kind` at `level` that every release knows.
    pub fn for_media(kind: Kind, level: Decibels) -> Self {
        match kind {
            Kind::Image => Self::Image(level),
            Kind::Signal => Self::Signal(level),
        }
    }

    /// The best codec for `kind` at `level`. A client takes it wherever it is offered.
    pub fn best_for_media(kind: Kind, level: Decibels) -> Self {
        match kind {
            Kind::Image => Self::Wavelet(level),
            Kind::Signal => Self::Signal(level),
        }
    }

    /// The name that files, logs and JSON hold, such as `exact`, `polar-0.05` or `image-35dB`. It
    /// is the same in every release.
    pub fn name(&self) -> String {
        match self {
            Self::Empty => "empty".to_owned(),
            Self::Exact => "exact".to_owned(),
            Self::Table(table) => table.name().to_owned(),
            Self::Polar(level) => format!("polar-{}", level.distortion()),
            Self::Image(level) => format!("image-{}dB", level.get()),
            Self::Signal(level) => format!("signal-{}dB", level.get()),
            Self::Wavelet(level) => format!("wavelet-{}dB", level.get()),
        }
    }

    /// The kind of file that it suits and its level, if this is a media codec. The others take any
    /// file as bits.
    pub fn media(&self) -> Option<(Kind, Decibels)> {
        match *self {
            Self::Image(level) | Self::Wavelet(level) => Some((Kind::Image, level)),
            Self::Signal(level) => Some((Kind::Signal, level)),
            Self::Empty | Self::Exact | Self::Table(_) | Self::Polar(_) => None,
        }
    }

    /// Whether every file comes back byte for byte.
    pub fn is_exact(&self) -> bool {
        match self {
            Self::Exact => true,
            Self::Empty
            | Self::Table(_)
            | Self::Polar(_)
            | Self::Image(_)
            | Self::Signal(_)
            | Self::Wavelet(_) => false,
        }
    }

    /// Whether its queries name no files, so that nothing is downloaded and nothing leaks.
    pub fn names_no_files(&self) -> bool {
        match self {
            Self::Empty => true,
            Self::Exact
            | Self::Table(_)
            | Self::Polar(_)
            | Self::Image(_)
            | Self::Signal(_)
            | Self::Wavelet(_) => false,
        }
    }

    /// Whether, under the `average` guarantee, `file_count` files of `file_bits` each are coded as
    /// one string.
    pub fn spans(&self, file_count: u64, file_bits: u64) -> bool {
        self.joining_table().is_some()
            && file_bits <= SHORT_RECORD_BITS
            && (2..=MAX_JOINED_RECORDS).contains(&file_count)
    }

    /// The cost for each file of a query for `file_count` files. Media codecs have none that holds
    /// for all files.
    pub fn cost(&self, file_count: u64, file_bits: u64) -> Option<Cost> {
        match self {
            Self::Empty => Some(Cost { rate: 0.0, distortion: 0.5 }),
            Self::Exact => Some(Cost { rate: 1.0, distortion: 0.0 }),
            Self::Table(table) if self.spans(file_count, file_bits) => {
                Some(table.cost(file_count * file_bits))
            }
            Self::Table(table) => Some(table.cost(file_bits)),
            Self::Polar(level) => Some(level.cost(file_bits)),
            Self::Image(_) | Self::Signal(_) | Self::Wavelet(_) => None,
        }
    }
}

/// What the code that makes and reads answers must know of a codec.
pub trait CodecDetails {
    /// Whether a catalog of protocol 1 may name it. Its clients refuse a catalog
    /// with any other codec.
    fn is_in_protocol_1(&self) -> bool;

    /// The name under which a server caches pieces. Unlike [`Codec::name`], it changes when the
    /// encoder is corrected.
    fn cache_name(&self) -> String;

    /// Whether each query brings a seed for it. Its pieces then serve that query alone, so they
    /// cannot be cached.
    fn needs_seed(&self) -> bool;

    /// The table with which it can code several short files as one string, if it has one.
    fn joining_table(&self) -> Option<&Table>;

    /// The length of the pieces into which it cuts a file of `file_bytes`. The last may be shorter.
    fn piece_bytes(&self, file_bytes: u64) -> u64;

    /// How it codes the piece that `context` describes.
    fn coding<'a>(&'a self, context: Context<'a>) -> Coding<'a>;
}

impl CodecDetails for Codec {
    fn is_in_protocol_1(&self) -> bool {
        match self {
            Self::Empty
            | Self::Exact
            | Self::Table(_)
            | Self::Polar(_)
            | Self::Image(_)
            | Self::Signal(_) => true,
            Self::Wavelet(_) => false,
        }
    }

    fn cache_name(&self) -> String {
        let name = self.name();
        match self {
            Self::Empty | Self::Exact | Self::Table(_) | Self::Polar(_) => name,
            Self::Image(_) => format!("{name} revision {PICTURE_ENCODER_REVISION}"),
            Self::Signal(_) => format!("{name} revision {SIGNAL_ENCODER_REVISION}"),
            Self::Wavelet(_) => format!("{name} revision {WAVELET_ENCODER_REVISION}"),
        }
    }

    fn needs_seed(&self) -> bool {
        match self {
            Self::Table(_) => true,
            Self::Empty
            | Self::Exact
            | Self::Polar(_)
            | Self::Image(_)
            | Self::Signal(_)
            | Self::Wavelet(_) => false,
        }
    }

    fn joining_table(&self) -> Option<&Table> {
        match self {
            Self::Table(table) => Some(table),
            Self::Empty
            | Self::Exact
            | Self::Polar(_)
            | Self::Image(_)
            | Self::Signal(_)
            | Self::Wavelet(_) => None,
        }
    }

    fn piece_bytes(&self, file_bytes: u64) -> u64 {
        match self {
            Self::Empty | Self::Exact | Self::Table(_) | Self::Polar(_) => PIECE_BYTES,
            Self::Image(_) | Self::Signal(_) | Self::Wavelet(_)
                if file_bytes > media::MAX_FILE_BYTES =>
            {
                PIECE_BYTES
            }
            Self::Image(_) | Self::Signal(_) | Self::Wavelet(_) => file_bytes.max(1),
        }
    }

    fn coding<'a>(&'a self, context: Context<'a>) -> Coding<'a> {
        let Context { is_whole_file, key, stream, allowed_wrong_bits } = context;
        match self {
            Self::Empty | Self::Exact => Coding::Exact,
            Self::Table(table) => Coding::Table { table, key, stream, allowed_wrong_bits },
            Self::Polar(level) => Coding::Polar(*level),
            // A part of a picture or signal is neither.
            Self::Image(_) | Self::Signal(_) | Self::Wavelet(_) if !is_whole_file => Coding::Exact,
            Self::Image(level) => Coding::Media(Kind::Image, *level),
            Self::Signal(level) => Coding::Media(Kind::Signal, *level),
            Self::Wavelet(level) => Coding::Wavelet(*level),
        }
    }
}

/// Shows the codec to a person. Whatever is stored or compared uses [`Codec::name`].
impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one_of_each() -> [Codec; 6] {
        let level = Decibels::at_least(35.0).unwrap();
        [
            Codec::Empty,
            Codec::Exact,
            Codec::Table(Table::linear("majority-3", 3, vec![3]).unwrap()),
            Codec::Polar(Level::at_most(0.05).unwrap()),
            Codec::Image(level),
            Codec::Signal(level),
        ]
    }

    #[test]
    fn names_are_those_that_the_first_release_stored() {
        let names = ["empty", "exact", "majority-3", "polar-0.05", "image-35dB", "signal-35dB"];
        assert_eq!(one_of_each().map(|codec| codec.name()), names);
    }

    #[test]
    fn of_the_first_release_s_cache_only_pictures_and_signals_are_left_behind() {
        let is_kept = one_of_each().map(|codec| codec.cache_name() == codec.name());
        assert_eq!(is_kept, [true, true, true, true, false, false]);
    }

    /// Those pieces have lines across smooth pictures, and larger drawings.
    #[test]
    fn pictures_that_a_release_cached_or_published_are_coded_anew() {
        let level = Decibels::at_least(35.0).unwrap();
        assert_ne!(Codec::Wavelet(level).cache_name(), "wavelet-35dB revision 1");
        assert_ne!(Codec::Image(level).cache_name(), "image-35dB revision 2");
    }

    #[test]
    fn only_a_media_file_within_the_limit_is_one_long_piece() {
        let [_, exact, .., signal] = one_of_each();
        assert_eq!(exact.piece_bytes(64 << 20), 1 << 20);
        assert_eq!(signal.piece_bytes(64 << 20), 64 << 20);
        assert_eq!(signal.piece_bytes((64 << 20) + 1), 1 << 20);
        assert_eq!(signal.piece_bytes(0), 1);
    }
}
