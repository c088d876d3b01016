//! Cache entries as files. Processes share the folder through one locked file, which holds the
//! bytes in use. So there is no index to hold in memory, or to rebuild on start.

use std::fs::{self, DirEntry, File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use lwpir_disk::{Durability, Incoming};

use super::{MAX_ENTRY_BYTES, OldestEntries, Store};

/// A file takes whole blocks.
const BLOCK_BYTES: u64 = 4096;
/// A hit renews an entry's age at most this often.
const RENEWAL: Duration = Duration::from_secs(60);

pub(crate) struct DiskStore {
    folder: PathBuf,
    entries: PathBuf,
    budget: u64,
}

impl DiskStore {
    /// Opens the cache in `folder`, and trims it if it is over `budget`.
    pub fn open(folder: &Path, budget: u64) -> io::Result<Self> {
        let store = Self { folder: folder.to_owned(), entries: folder.join("entries"), budget };
        store.reserve(0)?;
        Ok(store)
    }

    /// Makes room for `bytes`, and returns the lock that the writer must hold. The bytes count
    /// before they are written, so a crash can only make the count too high.
    fn reserve(&self, bytes: u64) -> io::Result<File> {
        if !self.entries.is_dir() {
            lwpir_disk::make_private_folder(&self.entries)?;
        }
        let mut options = File::options();
        let usage = options.read(true).write(true).create(true).open(self.folder.join("usage"))?;
        usage.lock()?;
        let used = match read_count(&usage) {
            Some(used) if used.saturating_add(bytes) <= self.budget => used,
            _ => self.evict_for(bytes)?,
        };
        let count = used + bytes;
        usage.write_all_at([count.to_le_bytes(), (!count).to_le_bytes()].as_flattened(), 0)?;
        Ok(usage)
    }

    /// Counts the entries, evicts if `bytes` do not fit, and returns the bytes in use.
    fn evict_for(&self, bytes: u64) -> io::Result<u64> {
        let mut used: u64 = self.list()?.map(|(_, file)| on_disk(file.len())).sum();
        if used + bytes <= self.budget {
            return Ok(used);
        }
        // Going a tenth further spreads the cost of listing over many writes.
        let mut oldest = OldestEntries::new(used + bytes - self.budget + self.budget / 10);
        for (entry, file) in self.list()? {
            oldest.offer(file.modified()?, on_disk(file.len()), entry.file_name());
        }
        for (name, freed) in oldest.into_entries() {
            match fs::remove_file(self.entries.join(name)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => used = used.saturating_sub(freed),
            }
        }
        Ok(used)
    }

    fn list(&self) -> io::Result<impl Iterator<Item = (DirEntry, Metadata)>> {
        let with_metadata = |entry: DirEntry| entry.metadata().ok().map(|file| (entry, file));
        Ok(fs::read_dir(&self.entries)?.flatten().filter_map(with_metadata))
    }
}

/// The count is stored with its complement, so that a damaged one is counted again.
fn read_count(usage: &File) -> Option<u64> {
    let mut fields = [[0; 8]; 2];
    usage.read_exact_at(fields.as_flattened_mut(), 0).ok()?;
    let [count, complement] = fields.map(u64::from_le_bytes);
    (count == !complement).then_some(count)
}

fn on_disk(bytes: u64) -> u64 {
    bytes.max(1).next_multiple_of(BLOCK_BYTES)
}

impl Store for DiskStore {
    fn get(&self, name: &str) -> Option<Bytes> {
        let file = File::open(self.entries.join(name)).ok()?;
        let status = file.metadata().ok().filter(|status| status.len() <= MAX_ENTRY_BYTES)?;
        if status.modified().ok()?.elapsed().is_ok_and(|age| age > RENEWAL) {
            // An entry that cannot be renewed is only evicted sooner.
            let _ = file.set_modified(SystemTime::now());
        }
        let mut entry = Vec::with_capacity(status.len() as usize);
        file.take(status.len()).read_to_end(&mut entry).ok()?;
        Some(entry.into())
    }

    fn put(&self, name: &str, entry: Vec<u8>) -> io::Result<()> {
        let bytes = on_disk(entry.len() as u64);
        if bytes > self.budget {
            return Ok(());
        }
        let _lock = self.reserve(bytes)?;
        let incoming =
            Incoming::at(&self.entries.join("incoming"), 0o666, &self.entries.join(name))?;
        incoming.file().write_all(&entry)?;
        incoming.replace(Durability::Cached)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_writers_stay_within_one_budget_and_the_used_entry_survives() {
        let folder = tempfile::tempdir().unwrap();
        let budget = 20 * BLOCK_BYTES;
        let stores = [(); 2].map(|()| DiskStore::open(folder.path(), budget).unwrap());
        let age = |name: &str, hours: u64| {
            let then = SystemTime::now() - Duration::from_secs(3600 * hours);
            File::open(stores[0].entries.join(name)).unwrap().set_modified(then).unwrap();
        };
        stores[0].put("used", vec![0; 5000]).unwrap();
        age("used", 1000);
        assert!(stores[1].get("used").is_some());
        for index in 0..100 {
            stores[index % 2].put(&index.to_string(), vec![0; 5000]).unwrap();
            age(&index.to_string(), 200 - index as u64);
            let used: u64 = stores[0].list().unwrap().map(|(_, file)| on_disk(file.len())).sum();
            assert!(used <= budget);
        }
        let is_kept = |name| stores[0].get(name).is_some();
        assert_eq!(["used", "0", "99"].map(is_kept), [true, false, true]);

        let smaller = DiskStore::open(folder.path(), 4 * BLOCK_BYTES).unwrap();
        assert!(smaller.list().unwrap().count() <= 2);
    }
}
