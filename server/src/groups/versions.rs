//! The files' versions, from which those of their groups follow.
//!
//! A client keeps a group for as long as the catalog gives it the same version. So a file must never
//! be sent with other bytes than its version stands for, if it could later get that version back.

use lwpir_codecs::internal::piece::PIECE_BYTES;

use crate::Survey;
use crate::collection::{Collection, OpenFile, side_by_side};
use crate::error::Fault;

/// One for each file of a scan.
pub(crate) enum Versions {
    OfMetadata(Vec<u64>),
    OfContents(Vec<u64>),
}

impl Versions {
    /// Reads every file. One that cannot be read just now keeps the version of its metadata.
    pub(super) fn of_contents(collection: &Collection, survey: &Survey) -> Self {
        let files = Vec::from_iter(0..survey.files.len());
        Self::OfContents(side_by_side(collection.is_remote(), &files, |&file| {
            let size = survey.files.size(file);
            let opened = collection.open(survey.files.name(file), size);
            let hash = opened.and_then(|opened| hash_of(&*opened, size));
            hash.unwrap_or(survey.versions[file as usize])
        }))
    }

    pub fn all(&self) -> &[u64] {
        let (Self::OfMetadata(all) | Self::OfContents(all)) = self;
        all
    }

    /// Opens the scan's `file`, which has this `name` and `size`, for the answer of a group.
    pub fn open(
        &self,
        collection: &Collection,
        file: u32,
        name: &str,
        size: u64,
    ) -> Result<Box<dyn OpenFile>, Fault> {
        match self {
            Self::OfMetadata(all) => collection.open_version(name, size, all[file as usize]),
            Self::OfContents(all) => {
                // Metadata would miss a write through a memory map, which is why contents are hashed.
                let opened = collection.open(name, size)?;
                let is_same = hash_of(&*opened, size)? == all[file as usize];
                is_same.then_some(opened).ok_or(Fault::Changed)
            }
        }
    }
}

fn hash_of(file: &dyn OpenFile, size: u64) -> Result<u64, Fault> {
    let mut hasher = blake3::Hasher::new();
    for start in (0..size).step_by(PIECE_BYTES as usize) {
        hasher.update(&file.read(start..size.min(start + PIECE_BYTES))?);
    }
    Ok(u64::from_le_bytes(lwpir_schemes::internal::format::start_of(hasher.finalize())))
}
