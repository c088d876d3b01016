//! A site in a folder.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use lwpir_disk::if_there;
use lwpir_protocol::internal::site::{INDEX_PATH, Index};

use super::access;
use super::site::{Entry, Storage};
use crate::Error;

/// Holds files until they are whole.
const INCOMING: &str = ".lwpir-incoming";
/// An index whose time is further ahead than this was written under a wrong clock.
const MAX_TIME_AHEAD: Duration = Duration::from_secs(3600);

pub(super) struct SiteFolder {
    root: PathBuf,
    /// The folder itself, which holds the lock.
    opened: File,
    writes: AtomicU64,
}

impl SiteFolder {
    /// Makes the folder if need be, and keeps other publishers out until it is dropped.
    pub fn open(root: &Path) -> Result<Self, Error> {
        let opened = access::make_public_folder(root).and_then(|()| File::open(root));
        let opened = opened.map_err(Error::at("make the folder", root))?;
        // Some network file systems cannot lock a folder. There, the index is still compared
        // just before it is replaced.
        if let Err(TryLockError::WouldBlock) = opened.try_lock() {
            let cause = format!("another publisher is writing to {}", root.display());
            return Err(Error::Settings(cause));
        }
        let folder = Self { root: root.to_owned(), opened, writes: AtomicU64::new(0) };
        folder.clear_incoming();
        Ok(folder)
    }

    /// What stays only takes up room until the next run.
    fn clear_incoming(&self) {
        let _ = fs::remove_dir_all(self.root.join(INCOMING));
    }

    /// A new file with `content`, which is not yet in its place.
    fn write_incoming(&self, content: &[u8]) -> io::Result<(PathBuf, File)> {
        let number = self.writes.fetch_add(1, Ordering::Relaxed);
        let path = self.root.join(INCOMING).join(format!("{}-{number}", std::process::id()));
        let mut file = with_parent(&path, |path| File::create(path))?;
        file.write_all(content)?;
        access::let_anyone_read_new(&path);
        Ok((path, file))
    }

    /// To sync every file alone would take longer than all the rest.
    fn sync_file_system(&self) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        rustix::fs::syncfs(&self.opened)?;
        #[cfg(not(target_os = "linux"))]
        rustix::fs::sync();
        Ok(())
    }

    /// The time for a new index, if now would not be a later second than the old one's.
    ///
    /// rsync, and a web server's ETag, tell versions apart by their size and their second, and every
    /// index has about the same size.
    fn later_time_for_index(&self) -> Option<SystemTime> {
        let old = fs::metadata(self.root.join(INDEX_PATH)).ok()?.modified().ok()?;
        // Two seconds, because a file's time comes from a coarser clock than ours, and may lag it.
        let later = old.checked_add(Duration::from_secs(2))?;
        let ahead = later.duration_since(SystemTime::now()).ok()?;
        (ahead < MAX_TIME_AHEAD).then_some(later)
    }

    fn visit_below(&self, folder: &str, visit: &mut dyn FnMut(Entry)) -> io::Result<()> {
        for entry in if_there(fs::read_dir(self.root.join(folder)))?.into_iter().flatten() {
            let entry = entry?;
            let path = format!("{folder}{}", entry.file_name().display());
            match entry.metadata()? {
                // A site goes two folders deep. Anything below is someone else's.
                found if found.is_dir() && path.matches('/').count() < 2 => {
                    self.visit_below(&format!("{path}/"), visit)?;
                }
                found if found.is_file() => {
                    visit(Entry { path, bytes: found.len(), written: found.modified()? });
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Storage for SiteFolder {
    fn list(&self, folder: &str, visit: &mut dyn FnMut(Entry)) -> io::Result<()> {
        self.visit_below(folder, visit)
    }

    fn read(&self, path: &str, max_bytes: u64) -> io::Result<Option<Vec<u8>>> {
        let Some(file) = if_there(File::open(self.root.join(path)))? else { return Ok(None) };
        let mut content = Vec::new();
        file.take(max_bytes).read_to_end(&mut content)?;
        Ok(Some(content))
    }

    fn write(&self, path: &str, content: &[u8]) -> io::Result<()> {
        let (incoming, _) = self.write_incoming(content)?;
        with_parent(&self.root.join(path), |path| fs::rename(&incoming, path))
    }

    fn replace_index(&self, expected: Option<&[u8]>, content: &[u8]) -> io::Result<bool> {
        let (incoming, file) = self.write_incoming(content)?;
        if let Some(time) = self.later_time_for_index() {
            // A file system that keeps its own times must still get the index.
            let _ = file.set_modified(time);
        }
        // After a power cut, the index must not name a file that never reached the disk.
        self.sync_file_system()?;
        file.sync_all()?;
        if self.read(INDEX_PATH, Index::MAX_BYTES as u64)?.as_deref() != expected {
            return Ok(false);
        }
        fs::rename(incoming, self.root.join(INDEX_PATH))?;
        self.opened.sync_all()?;
        Ok(true)
    }

    fn restore_access(&self, paths: &mut dyn Iterator<Item = String>) {
        let mut folders = HashSet::new();
        let mut failure = None;
        for path in paths {
            let above = path.match_indices('/').map(|(slash, _)| &path[..slash]);
            for part in above.filter(|&folder| folders.insert(folder.to_owned())).chain([&*path]) {
                let part = self.root.join(part);
                if let Err(error) = if_there(access::let_anyone_read(&part)) {
                    failure = Some(format!("{}: {error}", part.display()));
                }
            }
        }
        if let Some(failure) = failure {
            tracing::warn!("a web server may be unable to read the site; cannot open up {failure}");
        }
        access::warn_if_private(&self.root);
    }

    fn delete(&self, paths: &[String]) -> io::Result<()> {
        paths.iter().try_for_each(|path| if_there(fs::remove_file(self.root.join(path))).map(drop))
    }
}

impl Drop for SiteFolder {
    fn drop(&mut self) {
        self.clear_incoming();
    }
}

/// Does `make`, and makes the folder of `path` first if that is needed.
fn with_parent<T>(path: &Path, make: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    match (if_there(make(path))?, path.parent()) {
        (Some(made), _) => Ok(made),
        (None, parent) => {
            parent.map_or(Ok(()), access::make_public_folder).and_then(|()| make(path))
        }
    }
}
