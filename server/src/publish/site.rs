//! The place that a site is written to.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;
use std::{fmt, io};

use lwpir_protocol::internal::site::{DATA_FOLDER, INDEX_PATH, SiteFile};

use super::folder::SiteFolder;
use crate::{Error, Location};

/// A folder, or a prefix in a bucket. Paths start from there.
pub(crate) trait Storage: Send + Sync {
    /// Visits the files below `folder`, which ends in a slash.
    fn list(&self, folder: &str, visit: &mut dyn FnMut(Entry)) -> io::Result<()>;

    /// At most `max_bytes` from the start of a file, or `None` if there is no such file.
    fn read(&self, path: &str, max_bytes: u64) -> io::Result<Option<Vec<u8>>>;

    /// Makes or replaces a file, whole or not at all.
    fn write(&self, path: &str, content: &[u8]) -> io::Result<()>;

    /// Writes the index if it still holds `expected`, or with `None` if there is none, and returns
    /// whether it did. All that was written before it outlasts any power cut that the index does.
    fn replace_index(&self, expected: Option<&[u8]>, content: &[u8]) -> io::Result<bool>;

    /// Lets anyone read these files, or warns that it cannot.
    fn restore_access(&self, paths: &mut dyn Iterator<Item = String>);

    fn delete(&self, paths: &[String]) -> io::Result<()>;
}

pub(crate) struct Entry {
    pub path: String,
    pub bytes: u64,
    pub written: SystemTime,
}

pub(super) struct Site {
    location: Location,
    storage: Box<dyn Storage>,
    /// What it held when it was opened and what has been added, and when each file was written.
    files: Mutex<HashMap<SiteFile, SystemTime>>,
    written_bytes: AtomicU64,
}

impl Site {
    pub fn open(location: &Location) -> Result<Self, Error> {
        let storage: Box<dyn Storage> = match location {
            Location::Folder(root) => Box::new(SiteFolder::open(root)?),
            #[cfg(feature = "s3")]
            Location::Bucket(url) => Box::new(crate::bucket::Bucket::open(url)?),
            #[cfg(not(feature = "s3"))]
            Location::Bucket(_) => return Err(Error::lacks_feature("s3")),
        };
        let files = Mutex::new(list_files(&*storage).map_err(failure("list", location))?);
        Ok(Self { location: location.clone(), storage, files, written_bytes: AtomicU64::new(0) })
    }

    pub fn files(&self) -> MutexGuard<'_, HashMap<SiteFile, SystemTime>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The files that it holds now, after whatever another publisher has done.
    pub fn list_again(&self) -> Result<HashMap<SiteFile, SystemTime>, Error> {
        list_files(&*self.storage).map_err(failure("list", self))
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.location, Location::Bucket(_))
    }

    pub fn has(&self, file: &SiteFile) -> bool {
        self.files().contains_key(file)
    }

    /// Stores `content` under its hash, unless it is there. After an error, the site must be dropped.
    pub fn add(&self, content: &[u8]) -> Result<SiteFile, Error> {
        let file = SiteFile::of(content);
        self.add_as(file, content).map(|()| file)
    }

    /// As [`Self::add`], for a `file` that is named by another hash of `content`.
    pub fn add_as(&self, file: SiteFile, content: &[u8]) -> Result<(), Error> {
        let is_new = self.files().insert(file, SystemTime::now()).is_none();
        if is_new { self.write(&file.path(), content) } else { Ok(()) }
    }

    pub fn write(&self, path: &str, content: &[u8]) -> Result<(), Error> {
        self.written_bytes.fetch_add(content.len() as u64, Ordering::Relaxed);
        self.storage.write(path, content).map_err(failure("write to", self))
    }

    pub fn written_bytes(&self) -> u64 {
        self.written_bytes.load(Ordering::Relaxed)
    }

    pub fn paths_below(&self, folder: &str) -> Result<Vec<String>, Error> {
        let mut paths = Vec::new();
        let listed = self.storage.list(folder, &mut |entry| paths.push(entry.path));
        listed.map(|()| paths).map_err(failure("list", self))
    }

    pub fn read(&self, path: &str, max_bytes: u64) -> Result<Option<Vec<u8>>, Error> {
        self.storage.read(path, max_bytes).map_err(failure("read", self))
    }

    pub fn replace_index(&self, expected: Option<&[u8]>, content: &[u8]) -> Result<bool, Error> {
        self.written_bytes.fetch_add(content.len() as u64, Ordering::Relaxed);
        self.storage.replace_index(expected, content).map_err(failure("write to", self))
    }

    /// Mends the permissions of its files, its index and its `notes`, and of nobody else's files.
    pub fn restore_access(&self, notes: impl Iterator<Item = String>) {
        let files = self.files();
        let paths = files.keys().map(SiteFile::path).chain([INDEX_PATH.to_owned()]);
        self.storage.restore_access(&mut paths.chain(notes));
    }

    pub fn delete(&self, paths: &[String]) -> Result<(), Error> {
        self.storage.delete(paths).map_err(failure("delete from", self))
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.location.fmt(f)
    }
}

fn list_files(storage: &dyn Storage) -> io::Result<HashMap<SiteFile, SystemTime>> {
    let mut files = HashMap::new();
    storage.list(DATA_FOLDER, &mut |Entry { path, bytes, written }| {
        files.extend(SiteFile::at(&path, bytes).map(|file| (file, written)));
    })?;
    Ok(files)
}

fn failure(verb: &str, site: &impl fmt::Display) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Io { action: format!("{verb} the site {site}"), cause }
}
