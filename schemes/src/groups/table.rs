//! The store under a client's [`Memory`](super::Memory): values by key, changed one at a time.

use std::collections::BTreeMap;
use std::io;

use crate::FormatError;

/// Why the saved sets could not be read or changed.
#[derive(Debug, thiserror::Error)]
pub enum TableError {
    /// The disk failed.
    #[error(transparent)]
    Io(io::Error),
    /// What was read is not what was written.
    #[error(transparent)]
    Damaged(#[from] FormatError),
}

/// A sorted map. The client keeps one on disk, and that one must notice damage.
pub trait Table: Send {
    /// The value of `key`.
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, TableError>;

    /// The sorted keys that start with `prefix`.
    fn keys(&self, prefix: &str) -> Result<Vec<String>, TableError>;

    /// Gives `key` a value, or deletes it.
    fn set(&mut self, key: &str, value: Option<Vec<u8>>) -> Result<(), TableError>;

    /// Makes all changes since the last call lasting, or none of them.
    fn commit(&mut self) -> Result<(), TableError>;
}

impl Table for BTreeMap<String, Vec<u8>> {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, TableError> {
        Ok(BTreeMap::get(self, key).cloned())
    }

    fn keys(&self, prefix: &str) -> Result<Vec<String>, TableError> {
        let from_prefix = self.range(prefix.to_owned()..).map(|(key, _)| key);
        Ok(from_prefix.take_while(|key| key.starts_with(prefix)).cloned().collect())
    }

    fn set(&mut self, key: &str, value: Option<Vec<u8>>) -> Result<(), TableError> {
        match value {
            Some(value) => self.insert(key.to_owned(), value),
            None => self.remove(key),
        };
        Ok(())
    }

    fn commit(&mut self) -> Result<(), TableError> {
        Ok(())
    }
}
