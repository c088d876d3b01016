//! Remembers the hash of a part of a file, so that a piece can be found in the cache without
//! reading the file.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Key;

/// They take 64 bytes each, in a table of at most 8 MiB.
const MAX_HASHES: usize = 100_000;

/// Hashes that must not outlive the process. Those that may are entries of the cache.
#[derive(Default)]
pub(crate) struct ContentHashes(Mutex<HashMap<Key, blake3::Hash>>);

impl ContentHashes {
    pub fn get(&self, key: Key) -> Option<blake3::Hash> {
        self.lock().get(&key).copied()
    }

    pub fn put(&self, key: Key, content: blake3::Hash) {
        let mut hashes = self.lock();
        // Forgetting costs only a read of the file, and it also clears out the keys of old scans.
        if hashes.len() >= MAX_HASHES {
            hashes.clear();
        }
        hashes.insert(key, content);
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Key, blake3::Hash>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
