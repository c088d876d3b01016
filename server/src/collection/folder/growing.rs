//! Serves a file that keeps growing, such as a log, at the length that the catalog has.
//!
//! Metadata cannot tell a file that was added to from one that was rewritten at greater length,
//! whose start would be a wrong answer. So a scan that sees a file grow hashes it, and each read is
//! checked against those hashes.

use std::collections::HashMap;
use std::fs::File;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::file::read_range;
use crate::collection::{FileStatus, Lifetime, OpenFile};
use crate::error::Fault;

const BLOCK_BYTES: u64 = 1 << 20;
/// Bounds what growing files add to the time of a scan.
const MAX_HASHED_BYTES_PER_SCAN: u64 = 4 << 30;

/// The files that had just been written at the last scan, by name.
pub(super) type RecentFiles = HashMap<Box<str>, RecentFile>;

pub(super) struct RecentFile {
    pub inode: u64,
    pub size: u64,
    /// There once the file has been seen to grow.
    pub hashed: Option<Arc<HashedStart>>,
}

/// What a growing file held at the last scan.
pub(super) struct HashedStart {
    /// From its size when it was first hashed, to its size at the last scan. Connections that hold
    /// an earlier catalog ask for an earlier size.
    sizes: RangeInclusive<u64>,
    blocks: Vec<blake3::Hash>,
    /// A read has found other bytes, so the file does more than grow.
    is_outdated: AtomicBool,
}

/// Hashes those of `now` that have grown since `before`.
pub(super) fn hash_grown(
    now: &mut RecentFiles,
    before: &RecentFiles,
    open: impl Fn(&str) -> Option<File>,
) {
    let mut budget = MAX_HASHED_BYTES_PER_SCAN;
    for (name, file) in now {
        let Some(earlier) = before.get(name).filter(|earlier| earlier.inode == file.inode) else {
            continue;
        };
        let known = earlier.hashed.as_deref();
        let known = known.filter(|known| !known.is_outdated.load(Ordering::Relaxed));
        let is_growing = file.size > earlier.size || (file.size == earlier.size && known.is_some());
        let new_bytes = file.size.saturating_sub(known.map_or(0, HashedStart::size));
        if is_growing && new_bytes <= budget {
            budget -= new_bytes;
            let hashed = open(name).and_then(|open| HashedStart::new(&open, file.size, known).ok());
            file.hashed = hashed.map(Arc::new);
        }
    }
}

impl HashedStart {
    /// Hashes the first `size` bytes of `file`, going on from what is `known` of it.
    fn new(file: &File, size: u64, known: Option<&Self>) -> Result<Self, Fault> {
        let mut blocks = known.map_or(Vec::new(), |known| known.blocks.clone());
        // The last block that is known may have been a part of one.
        let mut last_known = known.zip(blocks.pop());
        for start in (blocks.len() as u64 * BLOCK_BYTES..size).step_by(BLOCK_BYTES as usize) {
            let block = read_range(file, start..size.min(start + BLOCK_BYTES))?;
            if let Some((known, hash)) = last_known.take()
                && blake3::hash(&block[..(known.size() - start) as usize]) != hash
            {
                return Err(Fault::Changed);
            }
            blocks.push(blake3::hash(&block));
        }
        let first_size = known.map_or(size, |known| *known.sizes.start());
        Ok(Self { sizes: first_size..=size, blocks, is_outdated: AtomicBool::new(false) })
    }

    fn size(&self) -> u64 {
        *self.sizes.end()
    }

    /// Whether the file, when it had `size` bytes, was the start of what is hashed here.
    pub fn covers(&self, size: u64) -> bool {
        self.sizes.contains(&size)
    }
}

pub(super) struct GrowingFile {
    pub file: File,
    pub hashed: Arc<HashedStart>,
    pub version: blake3::Hash,
}

impl OpenFile for GrowingFile {
    fn status(&self) -> FileStatus {
        FileStatus { version: self.version, lifetime: Lifetime::ThisRead }
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
        let first_block = range.start / BLOCK_BYTES;
        let start = first_block * BLOCK_BYTES;
        let end = range.end.next_multiple_of(BLOCK_BYTES).min(self.hashed.size());
        let mut bytes = read_range(&self.file, start..end)?;
        let expected = &self.hashed.blocks[first_block as usize..];
        if bytes
            .chunks(BLOCK_BYTES as usize)
            .zip(expected)
            .any(|(b, hash)| blake3::hash(b) != *hash)
        {
            self.hashed.is_outdated.store(true, Ordering::Relaxed);
            return Err(Fault::Changed);
        }
        bytes.truncate((range.end - start) as usize);
        bytes.drain(..(range.start - start) as usize);
        Ok(bytes)
    }
}
