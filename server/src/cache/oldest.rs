use std::collections::BinaryHeap;
use std::time::SystemTime;

/// Picks what to evict from entries that pass by once. It holds only the entries to evict, so its
/// memory does not grow with the cache.
pub(crate) struct OldestEntries<T> {
    bytes_to_free: u64,
    held_bytes: u64,
    newest_first: BinaryHeap<(SystemTime, u64, T)>,
}

impl<T: Ord> OldestEntries<T> {
    pub fn new(bytes_to_free: u64) -> Self {
        Self { bytes_to_free, held_bytes: 0, newest_first: BinaryHeap::new() }
    }

    pub fn offer(&mut self, used: SystemTime, bytes: u64, entry: T) {
        self.newest_first.push((used, bytes, entry));
        self.held_bytes += bytes;
        while let Some(&(_, bytes, _)) = self.newest_first.peek()
            && self.held_bytes - bytes >= self.bytes_to_free
        {
            self.held_bytes -= bytes;
            self.newest_first.pop();
        }
    }

    /// The fewest oldest entries that free enough, with their sizes.
    pub fn into_entries(self) -> impl Iterator<Item = (T, u64)> {
        self.newest_first.into_iter().map(|(_, bytes, entry)| (entry, bytes))
    }
}
