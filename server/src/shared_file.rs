//! A small file that replicas share, on a disk or in a bucket. Every call here blocks.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use lwpir_disk::{Durability, Incoming};

#[cfg(feature = "s3")]
use crate::bucket::SharedObject;
use crate::{Error, Location};

/// A file that is replaced whole, and only by a writer that has seen its latest version.
pub(crate) struct SharedFile {
    location: Location,
    storage: Storage,
}

enum Storage {
    Disk(PathBuf),
    #[cfg(feature = "s3")]
    Bucket(SharedObject),
}

/// One content of a [`SharedFile`]: its hash on a disk, and its ETag in a bucket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Version(String);

impl SharedFile {
    /// Opens a local path or `s3://bucket/key`, which need not exist yet. For a bucket, it must be
    /// called where a tokio runtime is current.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let location = Location::from(path);
        let storage = match &location {
            Location::Folder(path) => Storage::Disk(path.clone()),
            #[cfg(feature = "s3")]
            Location::Bucket(url) => Storage::Bucket(SharedObject::open(url)?),
            #[cfg(not(feature = "s3"))]
            Location::Bucket(_) => return Err(Error::lacks_feature("s3")),
        };
        Ok(Self { location, storage })
    }

    /// The content and its version, or `None` if there is no file. More than `limit` bytes are an
    /// error.
    pub fn read(&self, limit: u64) -> Result<Option<(Vec<u8>, Version)>, Error> {
        let max_bytes = limit.saturating_add(1);
        let found = match &self.storage {
            Storage::Disk(path) => read_on_disk(path, max_bytes),
            #[cfg(feature = "s3")]
            Storage::Bucket(object) => object.read(max_bytes).map_err(io::Error::other),
        };
        let Some((bytes, version)) = found.map_err(|cause| self.error("read", cause))? else {
            return Ok(None);
        };
        if bytes.len() as u64 > limit {
            let cause = io::Error::other(format!("it is longer than {limit} bytes"));
            return Err(self.error("read", cause));
        }
        Ok(Some((bytes, Version(version))))
    }

    /// Writes `bytes` if the file is at the `expected` version, or with `None` if there is no file.
    /// Otherwise it returns false, and the caller should read again. It may then find its own
    /// bytes, if a bucket's reply was lost and the request was repeated.
    pub fn replace(&self, expected: Option<&Version>, bytes: &[u8]) -> Result<bool, Error> {
        let expected = expected.map(|version| version.0.as_str());
        let replaced = match &self.storage {
            Storage::Disk(path) => replace_on_disk(path, expected, bytes),
            #[cfg(feature = "s3")]
            Storage::Bucket(object) => object.replace(expected, bytes).map_err(io::Error::other),
        };
        replaced.map_err(|cause| self.error("write", cause))
    }

    fn error(&self, verb: &str, cause: io::Error) -> Error {
        Error::Io { action: format!("{verb} {self}"), cause }
    }
}

impl fmt::Display for SharedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.location.fmt(f)
    }
}

fn open_if_there(path: &Path) -> io::Result<Option<File>> {
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => File::open(path).map(Some),
        Ok(_) => Err(io::Error::other("it is not a regular file")),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

fn read_on_disk(path: &Path, max_bytes: u64) -> io::Result<Option<(Vec<u8>, String)>> {
    let Some(file) = open_if_there(path)? else { return Ok(None) };
    let mut bytes = Vec::new();
    file.take(max_bytes).read_to_end(&mut bytes)?;
    let version = blake3::hash(&bytes).to_string();
    Ok(Some((bytes, version)))
}

fn replace_on_disk(path: &Path, expected: Option<&str>, bytes: &[u8]) -> io::Result<bool> {
    // Servers that reach the file through different links must take the same lock.
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
        return Err(io::Error::other("it is not a file's name"));
    };
    fs::create_dir_all(folder)?;
    let beside = |suffix: &str| folder.join(format!(".{}.{suffix}", name.display()));
    // The file itself cannot hold the lock, because the rename replaces it.
    let lock = File::options().append(true).create(true).open(beside("lock"))?;
    lock.lock()?;

    let current = open_if_there(&path)?;
    let hash = |file| Ok::<_, io::Error>(blake3::Hasher::new().update_reader(file)?.finalize());
    let version = current.as_ref().map(hash).transpose()?.map(|hash| hash.to_string());
    if version.as_deref() != expected {
        return Ok(false);
    }
    let incoming = Incoming::at(&beside("incoming"), 0o666, &path)?;
    if let Some(current) = current {
        incoming.file().set_permissions(current.metadata()?.permissions())?;
    }
    incoming.file().write_all(bytes)?;
    incoming.replace(Durability::Synced)?;
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_writer_that_saw_the_latest_version_replaces_it() {
        let folder = tempfile::tempdir().unwrap();
        let file = SharedFile::open(&folder.path().join("new/groups")).unwrap();
        assert_eq!(file.read(9).unwrap(), None);
        assert!(file.replace(None, b"one").unwrap());
        assert!(!file.replace(None, b"lost").unwrap());
        let (bytes, first) = file.read(3).unwrap().unwrap();
        assert_eq!(bytes, b"one");
        assert!(file.replace(Some(&first), b"three").unwrap());
        assert!(!file.replace(Some(&first), b"lost").unwrap());
        assert_eq!(file.read(5).unwrap().unwrap().0, b"three");
        assert!(file.read(4).unwrap_err().to_string().ends_with("it is longer than 4 bytes"));
    }

    #[test]
    fn racing_writers_lose_no_update() {
        let folder = tempfile::tempdir().unwrap();
        let open = || SharedFile::open(&folder.path().join("groups")).unwrap();
        let append = |file: &SharedFile, byte| {
            let (bytes, version) = file.read(99).unwrap().unzip();
            file.replace(version.as_ref(), &[bytes.unwrap_or_default(), vec![byte]].concat())
        };
        std::thread::scope(|scope| {
            for byte in 0..8 {
                scope.spawn(move || while !append(&open(), byte).unwrap() {});
            }
        });
        let mut bytes = open().read(99).unwrap().unwrap().0;
        bytes.sort_unstable();
        assert_eq!(bytes, [0, 1, 2, 3, 4, 5, 6, 7]);
    }
}
