//! The forms of a key, and its place in the tree.

use std::borrow::Cow;

use lwpir_schemes::internal::names::composed;

use super::{MAX_KEY_BYTES, sha256};

/// Text that no site can have as a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a key must have from 1 to {MAX_KEY_BYTES} bytes, and this one has {0}")]
pub struct InvalidKey(usize);

/// Refuses a key that is empty or too long.
pub fn check_key(key: &str) -> Result<(), InvalidKey> {
    match composed(key).len() {
        1..=MAX_KEY_BYTES => Ok(()),
        bytes => Err(InvalidKey(bytes)),
    }
}

/// The form in which a block holds `key`.
pub fn stored_form(key: &str, folds_case: bool) -> Cow<'_, str> {
    if folds_case { folded(key).into() } else { composed(key) }
}

fn folded(key: &str) -> String {
    if key.is_ascii() {
        return key.to_ascii_lowercase();
    }
    composed(&composed(key).to_lowercase().replace('ς', "σ")).into_owned()
}

/// The first 64 bits of a key's hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyHash(pub u64);

impl KeyHash {
    /// It is of the folded form on every site. If a site could choose the form, it could switch,
    /// and learn the first bits of two hashes.
    pub fn of(key: &str) -> Self {
        let hash = sha256(folded(key).as_bytes());
        Self(u64::from_be_bytes(*hash.first_chunk().expect("a hash has 32 bytes")))
    }

    /// The half of a node at `depth` that holds the key: 0 or 1.
    pub fn half_at(self, depth: u8) -> usize {
        (self.0 >> (63 - depth) & 1) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_the_sha_256_of_the_folded_key() {
        // FIPS 180-2 gives the hash of "abc".
        assert_eq!(KeyHash::of("ABc"), KeyHash(0xba78_16bf_8f01_cfea));
        assert_eq!([0, 1, 2].map(|depth| KeyHash::of("abc").half_at(depth)), [1, 0, 1]);
    }

    #[test]
    fn unicode_forms_always_match_and_cases_only_if_folded() {
        assert_eq!(stored_form("E\u{301}", false), "É");
        assert_eq!(stored_form("E\u{301}", true), "é");
        assert_eq!(stored_form("ΟΔΟΣ", true), stored_form("οδοσ", true));
    }
}
