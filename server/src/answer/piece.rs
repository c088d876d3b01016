//! A piece as an answer sends it.

use bytes::Bytes;
use lwpir_codecs::internal::piece;

use crate::cache::Hashed;

/// The encoding is `head` and then `body`. They are apart so that a raw piece need not be copied
/// behind the byte that marks it as one.
#[derive(Clone)]
pub(crate) struct AnswerPiece {
    pub head: Vec<u8>,
    pub body: Bytes,
    /// The one that the answer's digest covers.
    pub hash: blake3::Hash,
}

impl AnswerPiece {
    pub fn new(encoding: impl Into<Bytes>, hash: blake3::Hash) -> Self {
        Self { head: Vec::new(), body: encoding.into(), hash }
    }

    /// An exact piece that does not compress, and the hash of its `source`.
    pub fn raw(source: Vec<u8>, hash: blake3::Hash) -> Self {
        Self { head: piece::raw(&[]), body: source.into(), hash }
    }

    pub fn encoded_bytes(&self) -> u64 {
        (self.head.len() + self.body.len()) as u64
    }
}

impl From<Hashed> for AnswerPiece {
    fn from(encoding: Hashed) -> Self {
        Self::new(encoding.bytes, encoding.hash)
    }
}
