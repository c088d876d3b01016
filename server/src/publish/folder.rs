//! A site in a folder. Its files get the usual permissions, so that a web server can read them.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use lwpir_protocol::site::INDEX_PATH;

use super::site::{Entry, Storage};
use crate::Error;

/// Holds files until they are whole.
const INCOMING: &str = ".lwpir-incoming";

pub(super) struct SiteFolder {
    root: PathBuf,
    /// The folder itself, which holds the lock.
    opened: File,
    writes: AtomicU64,
}

impl SiteFolder {
    /// Makes the folder if need be, and keeps other publishers out until it is dropped.
    pub fn open(root: &Path) -> Result<Self, Error> {
        let opened = fs::create_dir_all(root).and_then(|()| File::open(root));
        let opened = opened.map_err(Error::at("make the folder", root))?;
        // Some network file systems cannot lock a folder. They are then as safe as a bucket.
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
        let (number, process) = (self.writes.fetch_add(1, Ordering::Relaxed), std::process::id());
        let incoming = self.root.join(INCOMING).join(format!("{process}-{number}"));
        let mut file = with_parent(&incoming, |path| File::create(path))?;
        file.write_all(content)?;
        // To sync every file alone would take longer than all the rest.
        let is_index = path == INDEX_PATH;
        if is_index {
            file.sync_all()?;
        }
        with_parent(&self.root.join(path), |path| fs::rename(&incoming, path))?;
        if is_index { self.opened.sync_all() } else { Ok(()) }
    }

    fn sync(&self) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        rustix::fs::syncfs(&self.opened)?;
        #[cfg(not(target_os = "linux"))]
        rustix::fs::sync();
        Ok(())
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
        (None, parent) => parent.map_or(Ok(()), fs::create_dir_all).and_then(|()| make(path)),
    }
}

fn if_there<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
