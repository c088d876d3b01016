//! Keeping the kept groups within their budget, without listing them for every answer.
//!
//! A small file beside their folder holds at least the bytes that they take. They are listed only
//! when that passes the budget, or the file is missing or damaged.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use lwpir_schemes::internal::format::Container;

const COUNT_FILE: Container = Container::new("kept bytes", *b"LWPIRkpb", 1);
const MAX_COUNT_BYTES: usize = 64;
/// A file takes whole blocks of the disk.
const BLOCK_BYTES: u64 = 4096;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    last_used: SystemTime,
    /// Its room on disk.
    pub bytes: u64,
    pub path: PathBuf,
}

pub(super) fn entries_of(folder: &Path) -> Vec<Entry> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(describe).collect()
}

fn describe(entry: fs::DirEntry) -> Option<Entry> {
    let file = entry.metadata().ok()?;
    Some(Entry { last_used: file.modified().ok()?, bytes: on_disk(file.len()), path: entry.path() })
}

pub(super) fn on_disk(bytes: u64) -> u64 {
    bytes.next_multiple_of(BLOCK_BYTES)
}

/// Notes that `folder` has grown by `added` bytes, and evicts if it is over `budget`.
pub(super) fn make_room(folder: &Path, added: u64, budget: u64) {
    // A disk that is too full for the count needs the eviction all the more.
    if count_and_evict(folder, added, budget).is_err() {
        evict(folder, budget);
    }
}

fn count_and_evict(folder: &Path, added: u64, budget: u64) -> io::Result<()> {
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(false).mode(0o600);
    // It is changed in place, since it is also the lock. Its checksum catches a torn write.
    let file = options.open(folder.with_extension("bytes"))?;
    file.lock()?;
    let mut stored = Vec::new();
    (&file).take(MAX_COUNT_BYTES as u64).read_to_end(&mut stored)?;
    let counted = COUNT_FILE.open::<u64, MAX_COUNT_BYTES>(&stored).ok();
    let used = match counted.map(|counted| counted.saturating_add(added)) {
        Some(used) if used <= budget => used,
        _ => evict(folder, budget),
    };
    let count = COUNT_FILE.seal(&used);
    file.write_all_at(&count, 0)?;
    file.set_len(count.len() as u64)
}

/// Deletes the sets that were used longest ago, and returns the bytes that are left.
fn evict(folder: &Path, budget: u64) -> u64 {
    let mut entries = entries_of(folder);
    entries.sort_unstable();
    let mut used: u64 = entries.iter().map(|entry| entry.bytes).sum();
    // Some room to spare, or a full folder would be listed for every answer after all.
    let aim = if used > budget { budget - budget / 8 } else { budget };
    // The groups of a set have one time, so they go together.
    let mut sets = entries.chunk_by(|a, b| a.last_used == b.last_used).peekable();
    while let Some(set) = sets.next() {
        let is_newest = sets.peek().is_none();
        if used <= if is_newest { budget } else { aim } {
            break;
        }
        for entry in set {
            used -= fs::remove_file(&entry.path).map_or(0, |()| entry.bytes);
        }
    }
    used
}
