//! Where a site keeps needs. Many groups need the same large files, so each of those is stored once,
//! and a table of contents puts a group's needs together.

use lwpir_schemes::FormatError;
use lwpir_schemes::internal::format::Container;
use serde::{Deserialize, Serialize};

use super::SiteFile;

const CONTENTS_FILE: Container = Container::new("table of contents", *b"LWPIRtoc", 1);

/// The needs of one group, or the common files, under one codec.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum StoredNeeds {
    /// This file holds all of them.
    Whole(SiteFile),
    /// This file is a table of contents, which names the files that hold them end to end.
    Listed(SiteFile),
}

impl StoredNeeds {
    /// The longest table of contents.
    pub const MAX_CONTENTS_BYTES: usize = 32 << 20;

    /// The file that the catalog names.
    pub fn file(self) -> SiteFile {
        let (Self::Whole(file) | Self::Listed(file)) = self;
        file
    }

    /// The table of contents that names `files`.
    pub fn write_contents(files: &[SiteFile]) -> Vec<u8> {
        CONTENTS_FILE.seal(&files)
    }

    /// The files that a table of contents names.
    pub fn read_contents(table: &[u8]) -> Result<Vec<SiteFile>, FormatError> {
        let files = CONTENTS_FILE.open::<Vec<SiteFile>, { 2 * Self::MAX_CONTENTS_BYTES }>(table)?;
        // An empty file would let a site make a client send requests that bring nothing.
        match files.iter().all(|file| file.bytes > 0) {
            true => Ok(files),
            false => Err(FormatError::Damaged("it names an empty file".to_owned())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_of_contents_of_version_1_has_these_bytes() {
        let files = [SiteFile { hash: [8; 32], bytes: 9 }];
        let body = [&[1][..], &[8; 32], &[9]].concat();
        let mut table = [&b"LWPIRtoc\x01\x00"[..], &34u64.to_le_bytes(), &body].concat();
        table.extend(&blake3::hash(&table).as_bytes()[..16]);
        assert_eq!(StoredNeeds::write_contents(&files), table);
        assert_eq!(StoredNeeds::read_contents(&table), Ok(files.to_vec()));

        let empty = StoredNeeds::write_contents(&[SiteFile::of(b"")]);
        assert!(StoredNeeds::read_contents(&empty).is_err());
    }
}
