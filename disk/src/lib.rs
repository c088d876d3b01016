//! How the lwpir client and server write their own state: in private, and whole or not at all.
//!
//! This crate serves the other lwpir crates alone, and may change in any release.
#![doc(hidden)]

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempPath};

/// What a power cut may do to a file that has just been put in place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// It may be lost or cut off. That is quick, and is enough for a cache with a checksum.
    Cached,
    /// Nothing.
    Synced,
}

/// The next content of a file. It is written beside that file, and then renamed over it.
/// Dropping it removes it.
#[derive(Debug)]
pub struct Incoming {
    file: NamedTempFile,
    target: PathBuf,
}

impl Incoming {
    /// Under a random name, so that several writers need no lock. Only its owner can read it.
    pub fn beside(target: &Path) -> io::Result<Self> {
        Ok(Self { file: NamedTempFile::new_in(folder_of(target))?, target: target.to_owned() })
    }

    /// At `path`, which the caller must have a lock for. With one name, killed writers leave nothing
    /// that can pile up. It has the permissions of `mode` that the umask allows.
    pub fn at(path: &Path, mode: u32, target: &Path) -> io::Result<Self> {
        // What a killed writer left may have other permissions, or another owner.
        if_there(fs::remove_file(path))?;
        let file = File::options().write(true).create_new(true).mode(mode).open(path)?;
        let file = NamedTempFile::from_parts(file, TempPath::try_from_path(path)?);
        Ok(Self { file, target: target.to_owned() })
    }

    /// The file to write to.
    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Puts it in the place of whatever is there.
    pub fn replace(self, durability: Durability) -> io::Result<()> {
        self.put_in_place(durability, |file, target| Ok(file.persist(target).map(drop)?))
    }

    /// Puts it in place, unless another writer has got there first.
    pub fn create_if_missing(self, durability: Durability) -> io::Result<()> {
        self.put_in_place(durability, |file, target| match file.persist_noclobber(target) {
            Err(lost) if lost.error.kind() != ErrorKind::AlreadyExists => Err(lost.error),
            _ => Ok(()),
        })
    }

    fn put_in_place(
        self,
        durability: Durability,
        rename: fn(NamedTempFile, &Path) -> io::Result<()>,
    ) -> io::Result<()> {
        let Self { file, target } = self;
        if durability == Durability::Cached {
            return rename(file, &target);
        }
        // Without the first sync, the name could lead to content that never reached the disk. Without
        // the second, the old file could come back.
        file.as_file().sync_all()?;
        rename(file, &target)?;
        File::open(folder_of(&target))?.sync_all()
    }
}

/// Gives `path` all that `write` writes, or leaves it as it was. It makes the folder if that is missing.
pub fn replace(
    path: &Path,
    durability: Durability,
    write: impl FnOnce(&mut &File) -> io::Result<()>,
) -> io::Result<()> {
    make_private_folder(folder_of(path))?;
    let incoming = Incoming::beside(path)?;
    write(&mut incoming.file())?;
    incoming.replace(durability)
}

/// Makes `folder` and any that are missing above it, so that only their owner can enter them.
pub fn make_private_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// `None` in place of the error that there is no such file.
pub fn if_there<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::fs::MetadataExt;

    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().join("state/file");
        replace(&path, Durability::Synced, |file| file.write_all(b"old")).unwrap();
        let failed = replace(&path, Durability::Cached, |file| {
            file.write_all(b"half")?;
            Err(ErrorKind::StorageFull.into())
        });
        assert_eq!(failed.unwrap_err().kind(), ErrorKind::StorageFull);
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder_of(&path)).unwrap().count(), 1);
        for private in [&path, folder_of(&path)] {
            assert_eq!(private.metadata().unwrap().mode() & 0o077, 0);
        }
    }

    #[test]
    fn what_a_killed_writer_left_is_no_part_of_the_next_file() {
        let root = tempfile::tempdir().unwrap();
        let [left, path] = ["incoming", "file"].map(|name| root.path().join(name));
        for content in ["first", "second"] {
            fs::write(&left, "a longer start").unwrap();
            let incoming = Incoming::at(&left, 0o600, &path).unwrap();
            incoming.file().write_all(content.as_bytes()).unwrap();
            incoming.create_if_missing(Durability::Synced).unwrap();
            assert_eq!(fs::read(&path).unwrap(), b"first");
            assert!(!left.exists());
        }
    }
}
