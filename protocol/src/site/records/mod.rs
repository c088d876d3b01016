//! The format of a site of records, which `docs/records-format.md` describes.
//!
//! A signed [`Index`] holds the top of a tree of [`Node`]s. A [`Link`] names a further page of that
//! tree, and a [`Group`] names a [`Block`] of records.

mod block;
mod fields;
mod index;
mod key;
mod tree;

pub use block::{Block, Entry, Packer, write_entry};
pub use index::{Head, Index};
pub use key::{InvalidKey, KeyHash, check_key, stored_form};
use ring::digest::{SHA256, digest};
pub use tree::{Group, Kind, Link, Node};

/// The deepest node, and so the most bits that a lookup can show.
pub const MAX_DEPTH: u8 = 48;
/// The longest key, in its composed form.
pub const MAX_KEY_BYTES: usize = 1024;
/// The longest record.
pub const MAX_RECORD_BYTES: usize = 256 << 10;
/// The longest block or head, both packed and unpacked.
pub const MAX_BLOCK_BYTES: usize = 16 << 20;
const MAX_PAGE_BYTES: usize = 64 << 10;
const MAX_FILE_BYTES: usize = 32 << 20;

/// The hash that names a page or the head.
pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    digest(&SHA256, bytes).as_ref().try_into().expect("SHA-256 has 32 bytes")
}

/// Whether a host that is left with so many `suspects` guesses right at most `leakage` of the time.
pub fn keeps(suspects: u64, leakage: f64) -> bool {
    // Without the slack, 49 suspects would miss 1/49 by rounding.
    suspects as f64 * leakage >= 1.0 - 1e-9
}
