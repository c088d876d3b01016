//! The format of a static site, which `docs/sites.md` describes.
//!
//! A signed [`Index`] names the catalog, and the catalog names each group's [`Answers`]. Everything
//! but the index is a [`SiteFile`], which is named by its content.

mod answers;
mod index;
mod needs;
pub mod records;

pub use answers::Answers;
pub use index::{Index, IndexError};
pub use needs::StoredNeeds;
use serde::{Deserialize, Serialize};

/// The path of the index in a site.
pub const INDEX_PATH: &str = "index.lwpir";
/// The folder of a site that holds every [`SiteFile`].
pub const DATA_FOLDER: &str = "data/";
/// By this ending, web servers and CDNs know to leave a file as it is, and to cache it.
const EXTENSION: &str = ".bin";

/// A file of a site that never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SiteFile {
    /// The BLAKE3 hash of its content.
    pub hash: [u8; 32],
    /// Its length.
    pub bytes: u64,
}

impl SiteFile {
    /// The file that holds `content`.
    pub fn of(content: &[u8]) -> Self {
        Self { hash: blake3::hash(content).into(), bytes: content.len() as u64 }
    }

    /// Its path in a site. Two digits name a folder, so that none grows too large.
    pub fn path(&self) -> String {
        let hex = blake3::Hash::from(self.hash).to_hex();
        format!("{DATA_FOLDER}{}/{}{EXTENSION}", &hex[..2], &hex[2..])
    }

    /// The file of `bytes` whose [path](Self::path) is `path`, if that is one.
    pub fn at(path: &str, bytes: u64) -> Option<Self> {
        let hex = path.strip_prefix(DATA_FOLDER)?.strip_suffix(EXTENSION)?.replacen('/', "", 1);
        let file = Self { hash: blake3::Hash::from_hex(hex).ok()?.into(), bytes };
        (file.path() == path).then_some(file)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_named_by_its_hash_and_no_other_path_is_taken_for_one() {
        // The hash of no bytes, from BLAKE3's test vectors.
        let path = "data/af/1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262.bin";
        assert_eq!(SiteFile::of(b"").path(), path);
        assert_eq!(SiteFile::at(path, 0), Some(SiteFile::of(b"")));
        for other in [path.replace("af/1", "a/f1"), path.replace("af", "AF"), "data/x.bin".into()] {
            assert_eq!(SiteFile::at(&other, 0), None);
        }
    }
}
