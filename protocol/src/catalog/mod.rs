//! A catalog as it is sent and cached: encoded as its protocol version says, and then compressed.

mod changes;
mod needs;
#[cfg(test)]
mod tests;
mod version_2;

use std::io::Read;

use bytes::Bytes;
use lwpir_schemes::Catalog;
use lwpir_schemes::internal::format::{self, FormatError};
use serde::{Deserialize, Serialize};

use crate::Version;
use crate::site::Answers;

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
/// A catalog is at least so many times its changes. A new client downloads those on top of the base.
const CATALOG_OVER_CHANGES: usize = 4;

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
    /// In a site's catalog, the answers of the codec at each position. A daemon's has none.
    pub answers: Vec<Answers>,
}

impl PackedCatalog {
    /// Packs `catalog` for clients of `protocol`. Equal catalogs get equal versions on every machine.
    pub fn new(catalog: &Catalog, protocol: Version) -> (Self, CatalogVersion) {
        Self::of_encoded(&match protocol {
            Version::One => format::encode(catalog),
            Version::Two => version_2::encode(catalog, &[]),
        })
    }

    /// Packs the catalog of a site, with the `answers` of each of its codecs.
    pub fn of_site(catalog: &Catalog, answers: &[Answers]) -> (Self, CatalogVersion) {
        Self::of_encoded(&version_2::encode(catalog, answers))
    }

    /// Packs bytes that are already encoded.
    pub fn of_encoded(encoded: &[u8]) -> (Self, CatalogVersion) {
        (Self(compress(encoded)), CatalogVersion(blake3::hash(encoded).into()))
    }

    /// Names it as a base.
    pub fn hash(&self) -> [u8; 32] {
        blake3::hash(&self.0).into()
    }

    /// Reads a catalog of `protocol`, if it unpacks to at most `limit` bytes.
    pub fn unpack(&self, protocol: Version, limit: u64) -> Result<Unpacked, CatalogError> {
        let encoded = decompress(&self.0, limit)?;
        // A size takes one byte here and eight in memory, so the decoder needs a limit too.
        Ok(match limit <= USUAL_DECODED_BYTES as u64 {
            true => decode::<USUAL_DECODED_BYTES>(&encoded, protocol)?,
            false => decode::<MAX_DECODED_BYTES>(&encoded, protocol)?,
        })
    }

    /// What turns `base` into this catalog, both being of protocol 2. `None` means that too much
    /// has changed, and that this catalog should be the next base.
    pub fn changes_since(&self, base: &Self) -> Option<Bytes> {
        let encoded = |catalog: &Self| decompress(&catalog.0, MAX_DECODED_BYTES as u64).ok();
        let changes = changes::between(&encoded(base)?, &encoded(self)?).ok()?;
        let changes = (changes.len() <= changes::MAX_BYTES).then(|| compress(&changes))?;
        (changes.len() <= self.0.len() / CATALOG_OVER_CHANGES).then_some(changes)
    }

    /// The catalog that `changes` make of this base, if it unpacks to at most `limit` bytes.
    pub fn with_changes(&self, changes: &[u8], limit: u64) -> Result<Self, CatalogError> {
        let changes = decompress(changes, changes::MAX_BYTES as u64)
            .map_err(|_| damaged("its changes do not unpack"))?;
        let base = decompress(&self.0, limit)?;
        let encoded = match limit <= USUAL_DECODED_BYTES as u64 {
            true => changes::apply::<USUAL_DECODED_BYTES>(&base, &changes, limit)?,
            false => changes::apply::<MAX_DECODED_BYTES>(&base, &changes, limit)?,
        };
        Ok(Self(compress(&encoded)))
    }
}

fn compress(encoded: &[u8]) -> Bytes {
    let is_small = encoded.len() <= MAX_SMALL_BYTES;
    let level = if is_small { ZSTD_LEVEL_WHEN_SMALL } else { ZSTD_LEVEL_WHEN_LARGE };
    let mut packed = zstd::bulk::compress(encoded, level).expect("the level is valid");
    packed.shrink_to_fit();
    packed.into()
}

fn decompress(packed: &[u8], limit: u64) -> Result<Vec<u8>, CatalogError> {
    let mut encoded = Vec::new();
    zstd::Decoder::with_buffer(packed)
        .and_then(|mut decoder| {
            decoder.window_log_max(MAX_WINDOW_LOG)?;
            // One byte past the limit is enough to tell, however much more the frame holds.
            decoder.take(limit.saturating_add(1)).read_to_end(&mut encoded)
        })
        .map_err(|_| damaged("it does not unpack"))?;
    if encoded.len() as u64 > limit { Err(CatalogError::TooLarge(limit)) } else { Ok(encoded) }
}

fn decode<const LIMIT: usize>(encoded: &[u8], protocol: Version) -> Result<Unpacked, FormatError> {
    let (catalog, codec_slots, answers) = match protocol {
        Version::One => {
            let catalog = format::decode::<Catalog, LIMIT>(encoded)?;
            let slots = (0..catalog.codecs.len() as u16).collect();
            (catalog, slots, Vec::new())
        }
        Version::Two => version_2::decode::<LIMIT>(encoded)?,
    };
    let version = CatalogVersion(blake3::hash(encoded).into());
    Ok(Unpacked { catalog, version, codec_slots, answers })
}

fn damaged(cause: &str) -> FormatError {
    FormatError::Damaged(cause.to_owned())
}
