//! Small files as they were last sent, which saves decoding and cleaning them again.
//!
//! A key holds a file's tag, and only a task that has the file can give that. So this cache is
//! reached after the rules and after the query, and can spare nobody a query.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;

use super::{Description, Purpose};
use crate::tasks::Tag;

const MAX_BYTES: usize = 32 << 20;
/// What an entry takes beside its name and its file, near enough.
const ENTRY_BYTES: usize = 512;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub tag: Tag,
    pub name: String,
    pub purpose: Purpose,
}

#[derive(Default)]
pub(super) struct Cache {
    files: HashMap<Key, (Description, Bytes)>,
    oldest_first: VecDeque<Key>,
    bytes: usize,
}

impl Cache {
    pub fn get(&self, key: &Key) -> Option<(Description, Bytes)> {
        self.files.get(key).cloned()
    }

    pub fn add(&mut self, key: Key, description: Description, content: Bytes) {
        if self.files.contains_key(&key) {
            return;
        }
        self.bytes += cost(&key, &content);
        self.oldest_first.push_back(key.clone());
        self.files.insert(key, (description, content));
        while self.bytes > MAX_BYTES
            && let Some(oldest) = self.oldest_first.pop_front()
            && let Some((_, content)) = self.files.remove(&oldest)
        {
            self.bytes -= cost(&oldest, &content);
        }
    }
}

fn cost(key: &Key, content: &Bytes) -> usize {
    ENTRY_BYTES + 2 * key.name.len() + content.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: u8) -> Key {
        Key { tag: [number; 16], name: "a".to_owned(), purpose: Purpose::Load }
    }

    #[test]
    fn the_oldest_files_make_room() {
        let mut cache = Cache::default();
        let content = Bytes::from(vec![0; 1 << 20]);
        for number in 0..100 {
            cache.add(key(number), Description::default(), content.clone());
            cache.add(key(number), Description::default(), content.clone());
        }
        let held = Vec::from_iter((0..100).filter(|&number| cache.get(&key(number)).is_some()));
        // A 32nd MiB has no room beside the entries' own bytes.
        assert_eq!(held, Vec::from_iter(69..100));
    }
}
