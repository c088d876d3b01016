//! A collection whose path leads through a link, which an operator can point at another folder.

use std::io;
use std::path::{Path, PathBuf};

use crate::collection::version_of;

/// The folder that the path leads to at one moment.
pub(super) struct Target(PathBuf);

impl Target {
    /// `None` if no part of `root` is a link.
    pub fn of(root: &Path) -> io::Result<Option<Self>> {
        // With a final slash, the last link would be followed and go unseen.
        let root = PathBuf::from_iter(root.components());
        match root.ancestors().any(Path::is_symlink) {
            true => Ok(Some(Self(root.canonicalize()?))),
            false => Ok(None),
        }
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The version of a file in this folder, whose metadata gives `version`. Two folders that were
    /// unpacked together, or that come from images, can have equal sizes and times for other bytes.
    pub fn version(&self, version: u64) -> u64 {
        version_of(version, self.0.as_os_str().as_encoded_bytes())
    }
}
