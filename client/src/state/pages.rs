//! The heads and pages of sites of records, each as it was sent. This is only a cache: whoever reads
//! a page checks its hash, and one that cannot be read or written is downloaded again.

use std::fs;
use std::io::Write;
use std::time::SystemTime;

use lwpir_disk::Durability;

use super::{State, read_at_most, sweep};

const PAGES: &str = "pages";
/// A small file takes a whole block of the disk.
const DISK_BLOCK_BYTES: u64 = 4096;

impl State {
    pub(crate) fn kept_page(&self, id: &blake3::Hash, bytes: u64) -> Option<Vec<u8>> {
        read_at_most(&self.folder(PAGES)?.join(id.to_string()), bytes).ok()
    }

    pub(crate) fn keep_page(&self, id: &blake3::Hash, page: &[u8]) {
        let Some(folder) = self.folder(PAGES) else { return };
        let path = folder.join(id.to_string());
        let _ = lwpir_disk::replace(&path, Durability::Cached, |file| file.write_all(page));
    }

    /// Deletes the oldest pages, until the others fit into `room`.
    pub(crate) fn trim_pages(&self, mut room: u64) {
        let Some(folder) = self.folder(PAGES) else { return };
        sweep(&folder);
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut files = Vec::from_iter(
            entries.filter_map(|entry| Some((entry.metadata().ok()?, entry.path()))),
        );
        files.sort_by_key(|(file, _)| file.modified().unwrap_or(SystemTime::UNIX_EPOCH));
        for (file, path) in files.into_iter().rev() {
            match room.checked_sub(file.len().next_multiple_of(DISK_BLOCK_BYTES)) {
                Some(left) => room = left,
                None => drop(fs::remove_file(path)),
            }
        }
    }
}
