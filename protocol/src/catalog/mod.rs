//! A catalog as it is sent and cached: encoded as its protocol version says, and then compressed.

#[cfg(test)]
mod tests;
mod version_2;

use std::io::Read;

use bytes::Bytes;
use lwpir_schemes::Catalog;
use lwpir_schemes::format::{self, FormatError};
use serde::{Deserialize, Serialize};

use crate::Version;

/// Every client downloads the catalog, so a small one is worth more effort. A large one would hold
/// up the server's start.
const ZSTD_LEVEL_WHEN_SMALL: i32 = 9;
const ZSTD_LEVEL_WHEN_LARGE: i32 = 3;
const MAX_SMALL_BYTES: usize = 8 << 20;
/// Those levels use windows of up to 4 MiB. A frame that asks for over 8 MiB is refused.
const MAX_WINDOW_LOG: u32 = 23;
/// A client's default limit on a catalog.
const USUAL_DECODED_BYTES: usize = 256 << 20;
/// No client setting can raise the limit on a catalog above this.
const MAX_DECODED_BYTES: usize = 1 << 30;

/// The BLAKE3 hash of an encoded catalog. A client computes it, so it can hold no tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CatalogVersion([u8; 32]);

/// Bytes that are no catalog.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CatalogError {
    /// It unpacks to more than the limit.
    #[error("the catalog is larger than the limit of {0} bytes")]
    TooLarge(u64),
    /// It does not unpack or decode.
    #[error("the catalog {0}")]
    Invalid(FormatError),
}

impl From<FormatError> for CatalogError {
    fn from(error: FormatError) -> Self {
        Self::Invalid(error)
    }
}

/// A compressed catalog.
#[derive(Clone, Debug)]
pub struct PackedCatalog(pub Bytes);

/// A catalog as a client has read it.
#[derive(Debug, PartialEq)]
pub struct Unpacked {
    /// It has only the codecs that this build knows.
    pub catalog: Catalog,
    /// The hash of all of it, with what was skipped.
    pub version: CatalogVersion,
    /// For each of its codecs, the position by which a query names it.
    pub codec_slots: Vec<u16>,
}

impl PackedCatalog {
    /// Packs `catalog` for clients of `protocol`. Equal catalogs get equal versions on every machine.
    pub fn new(catalog: &Catalog, protocol: Version) -> (Self, CatalogVersion) {
        Self::of_encoded(&match protocol {
            Version::One => format::encode(catalog),
            Version::Two => version_2::encode(catalog),
        })
    }

    /// Packs bytes that are already encoded.
    pub fn of_encoded(encoded: &[u8]) -> (Self, CatalogVersion) {
        let is_small = encoded.len() <= MAX_SMALL_BYTES;
        let level = if is_small { ZSTD_LEVEL_WHEN_SMALL } else { ZSTD_LEVEL_WHEN_LARGE };
        let mut packed = zstd::bulk::compress(encoded, level).expect("the level is valid");
        packed.shrink_to_fit();
        (Self(packed.into()), CatalogVersion(blake3::hash(encoded).into()))
    }

    /// Reads a catalog of `protocol`, if it unpacks to at most `limit` bytes.
    pub fn unpack(&self, protocol: Version, limit: u64) -> Result<Unpacked, CatalogError> {
        let mut encoded = Vec::new();
        zstd::Decoder::with_buffer(&self.0[..])
            .and_then(|mut decoder| {
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                decoder.take(limit.saturating_add(1)).read_to_end(&mut encoded)
            })
            .map_err(|_| FormatError::Damaged("it does not unpack".to_owned()))?;
        if encoded.len() as u64 > limit {
            return Err(CatalogError::TooLarge(limit));
        }
        // A size takes one byte here and eight in memory, so the decoder needs a limit too.
        let (catalog, codec_slots) = match limit <= USUAL_DECODED_BYTES as u64 {
            true => decode::<USUAL_DECODED_BYTES>(&encoded, protocol)?,
            false => decode::<MAX_DECODED_BYTES>(&encoded, protocol)?,
        };
        Ok(Unpacked {
            catalog,
            version: CatalogVersion(blake3::hash(&encoded).into()),
            codec_slots,
        })
    }
}

fn decode<const LIMIT: usize>(
    encoded: &[u8],
    protocol: Version,
) -> Result<(Catalog, Vec<u16>), FormatError> {
    match protocol {
        Version::One => {
            let catalog = format::decode::<Catalog, LIMIT>(encoded)?;
            let slots = (0..catalog.codecs.len() as u16).collect();
            Ok((catalog, slots))
        }
        Version::Two => version_2::decode::<LIMIT>(encoded),
    }
}
