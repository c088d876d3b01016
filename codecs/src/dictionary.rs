//! Exact pieces of groups, compressed with a dictionary that a whole collection shares.
//!
//! A group's answer is the same for everyone and is cached, so it is worth far more effort than the
//! exact piece of one query.

use std::borrow::Cow;

use zstd::zstd_safe::{CCtx, CDict};

use crate::DecodeError;
use crate::piece::{self, Coding, Decoded};

/// Starts a piece that is a zstd frame under the dictionary. It follows the marks of [`piece`].
const WITH_DICTIONARY: u8 = 4;
const LEVEL: i32 = 17;
/// A longer piece gains little from a dictionary, and would take too long at this level.
pub const MAX_PIECE_BYTES: usize = 256 << 10;
/// A longer piece that quick compression cannot shorten at all is noise.
const MAX_DOUBTFUL_BYTES: usize = 4 << 10;

/// Encodes pieces with one dictionary, which may be empty.
pub struct Compressor(Option<CDict<'static>>);

impl Compressor {
    /// Prepares `dictionary`, which takes some milliseconds and a few MiB.
    pub fn new(dictionary: &[u8]) -> Self {
        Self((!dictionary.is_empty()).then(|| CDict::try_create(dictionary, LEVEL)).flatten())
    }

    /// Encodes `source` exactly, in at most one byte more than its length.
    pub fn encode(&self, source: &[u8]) -> Vec<u8> {
        let plain = piece::encode(source, Coding::Exact);
        let is_noise = piece::is_raw(&plain) && source.len() > MAX_DOUBTFUL_BYTES;
        if is_noise || source.len() > MAX_PIECE_BYTES {
            return plain;
        }
        // A frame that does not fit here would be no gain.
        let mut frame = vec![0; plain.len().saturating_sub(2)];
        let length = match &self.0 {
            Some(dictionary) => {
                CCtx::create().compress_using_cdict(&mut frame[..], source, dictionary)
            }
            None => CCtx::create().compress(&mut frame[..], source, LEVEL),
        };
        length.map_or(plain, |length| [&[WITH_DICTIONARY], &frame[..length]].concat())
    }
}

/// Decodes what [`Compressor::encode`] made of `len` bytes. Both inputs may be hostile.
pub fn decode<'a>(
    encoded: &'a [u8],
    len: usize,
    dictionary: &[u8],
) -> Result<Decoded<'a>, DecodeError> {
    let [WITH_DICTIONARY, frame @ ..] = encoded else {
        return piece::decode(encoded, len, Coding::Exact);
    };
    zstd::bulk::Decompressor::with_dictionary(dictionary)
        .and_then(|mut decompressor| decompressor.decompress(frame, len))
        .ok()
        .filter(|bytes| bytes.len() == len)
        .map(|bytes| Decoded::Bytes(Cow::Owned(bytes)))
        .ok_or_else(|| DecodeError::new("a zstd frame does not decode"))
}

/// A dictionary of at most `max_bytes` for files like `samples`, or `None` if they are too few.
pub fn train(samples: &[Vec<u8>], max_bytes: usize) -> Option<Vec<u8>> {
    zstd::dict::from_samples(samples, max_bytes).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_files_share_is_left_out_and_only_their_dictionary_brings_it_back() {
        let mut shared = vec![0; 2000];
        blake3::Hasher::new().finalize_xof().fill(&mut shared);
        let page = |number: u32| [&shared[..], number.to_string().as_bytes()].concat();
        let dictionary = train(&Vec::from_iter((0..200).map(page)), 4096).unwrap();
        let source = page(777);
        let compressor = Compressor::new(&dictionary);
        let encoded = compressor.encode(&source);
        assert!(encoded.len() < 200, "{}", encoded.len());
        let decoded = decode(&encoded, source.len(), &dictionary).unwrap();
        assert!(matches!(decoded, Decoded::Bytes(bytes) if *bytes == source));
        assert!(decode(&encoded, source.len(), &[]).is_err());
        assert!(decode(&encoded, source.len() + 1, &dictionary).is_err());
        assert_eq!(Compressor::new(&[]).encode(&source), piece::raw(&source));
    }
}
