//! The answer cache. An entry is a format byte, a checksum, a hash and a payload. It is read whole
//! and checked before use, so a damaged one is only a miss.

mod content_hashes;
mod disk;
mod oldest;

use std::io;
use std::ops::Range;

use bytes::Bytes;
pub(crate) use content_hashes::ContentHashes;
pub(crate) use disk::DiskStore;
use lwpir_codecs::internal::CodecDetails;
use lwpir_codecs::{Codec, media};
pub(crate) use oldest::OldestEntries;

const FORMAT: u8 = 1;
/// An entry with no payload has a format of its own. A server that knows only the first may share
/// the cache, and would send the empty payload as a piece.
const FORMAT_WITHOUT_PAYLOAD: u8 = 2;
const HEADER_BYTES: usize = 1 + size_of::<u32>() + blake3::OUT_LEN;
/// The largest piece is a whole picture or signal, and the byte that names its encoding.
pub(crate) const MAX_ENTRY_BYTES: u64 = HEADER_BYTES as u64 + media::MAX_FILE_BYTES + 1;

/// Keeps entries by name, within a budget. Every call blocks.
pub(crate) trait Store: Send + Sync {
    fn get(&self, name: &str) -> Option<Bytes>;

    fn put(&self, name: &str, entry: Vec<u8>) -> io::Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key(blake3::Hash);

impl Key {
    /// Leads to the encoding of a piece whose source has the hash `content`.
    pub fn of_piece(content: &blake3::Hash, codec: &Codec) -> Self {
        Self::new(content, format!("piece {}", codec.cache_name()))
    }

    /// Leads to the exact encoding of a piece of a group, under the dictionary with that hash.
    pub fn of_group_piece(content: &blake3::Hash, dictionary: &blake3::Hash) -> Self {
        Self::new(content, format!("group {dictionary}"))
    }

    /// Leads to the hash of a part of one version of a file, so that a hit need not read the file.
    pub fn of_content(version: &blake3::Hash, range: &Range<u64>) -> Self {
        Self::new(version, format!("content {} {}", range.start, range.end))
    }

    /// Leads to the base of a collection's catalog.
    pub fn of_catalog_base(collection: &blake3::Hash, has_groups: bool) -> Self {
        Self::new(collection, format!("catalog base {has_groups}"))
    }

    fn new(subject: &blake3::Hash, purpose: String) -> Self {
        Self(blake3::keyed_hash(subject.as_bytes(), purpose.as_bytes()))
    }

    pub fn with_codec(self, codec: &Codec) -> Self {
        Self::of_piece(&self.0, codec)
    }
}

/// Bytes with their hash.
#[derive(Clone, Debug)]
pub(crate) struct Hashed {
    pub bytes: Bytes,
    pub hash: blake3::Hash,
}

impl Hashed {
    pub fn new(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        Self { hash: blake3::hash(&bytes), bytes }
    }
}

pub(crate) struct Cache(pub Box<dyn Store>);

impl Cache {
    pub fn get(&self, key: Key) -> Option<Hashed> {
        let entry = self.0.get(&key.0.to_hex())?;
        let stored = entry.get(HEADER_BYTES - blake3::OUT_LEN..HEADER_BYTES);
        let payload = stored
            .and_then(|hash| blake3::Hash::from_slice(hash).ok())
            .map(|hash| Hashed { bytes: entry.slice(HEADER_BYTES..), hash })
            .filter(|payload| entry.starts_with(&header(key, payload)));
        if payload.is_none() {
            tracing::warn!("an entry of the answer cache is damaged, and is being rebuilt");
        }
        payload
    }

    pub fn put(&self, key: Key, payload: &Hashed) -> io::Result<()> {
        self.0.put(&key.0.to_hex(), [&header(key, payload)[..], &payload.bytes].concat())
    }
}

/// A CRC finds damage several times faster than hashing again would. It covers the key, so an entry
/// under the wrong name fails too.
fn header(key: Key, payload: &Hashed) -> Vec<u8> {
    let mut crc = crc32fast::Hasher::new();
    for part in [key.0.as_bytes(), payload.hash.as_bytes(), &payload.bytes[..]] {
        crc.update(part);
    }
    let format = if payload.bytes.is_empty() { FORMAT_WITHOUT_PAYLOAD } else { FORMAT };
    [&[format][..], &crc.finalize().to_le_bytes(), payload.hash.as_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_of_version_1_opens_and_no_damaged_one_does() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache(Box::new(DiskStore::open(folder.path(), 1 << 20).unwrap()));
        let content = blake3::hash(b"source");
        let name = blake3::keyed_hash(content.as_bytes(), b"piece exact");
        let body = [blake3::hash(b"payload").as_bytes(), &b"payload"[..]].concat();
        let checksum = crc32fast::hash(&[name.as_bytes(), &body[..]].concat());
        let entry = [&[1][..], &checksum.to_le_bytes(), &body].concat();
        let read_back = |entry: &[u8]| {
            cache.0.put(&name.to_hex(), entry.to_vec()).unwrap();
            cache.get(Key::of_piece(&content, &Codec::Exact)).map(|payload| payload.bytes)
        };
        assert_eq!(read_back(&entry).unwrap(), &b"payload"[..]);
        for at in 0..entry.len() {
            let mut flipped = entry.clone();
            flipped[at] ^= 1;
            assert_eq!((read_back(&flipped), read_back(&entry[..at])), (None, None));
        }
    }

    #[test]
    fn an_entry_without_a_payload_has_format_2() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache(Box::new(DiskStore::open(folder.path(), 1 << 20).unwrap()));
        let key = Key(blake3::hash(b"key"));
        let hash = blake3::hash(b"");
        cache.put(key, &Hashed::new(Vec::new())).unwrap();
        let checksum = crc32fast::hash(&[*key.0.as_bytes(), *hash.as_bytes()].concat());
        let entry = [&[2][..], &checksum.to_le_bytes(), hash.as_bytes()].concat();
        assert_eq!(cache.0.get(&key.0.to_hex()).unwrap(), entry);
        assert!(cache.get(key).unwrap().bytes.is_empty());
    }
}
