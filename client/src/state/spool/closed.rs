//! The spools whose files a call has closed.
//!
//! A closed file holds no lock, so another command could take it over and delete it. The call
//! therefore moves such files into a folder of its own, and locks that.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use lwpir_disk::if_there;

use super::{entries_of, file_name};
use crate::state::lock;

const FOLDER_PREFIX: &str = "closed-";

/// Clones share the folder, which is made for the first spool and released with the last clone.
#[derive(Clone, Default)]
pub(crate) struct ClosedSpools(Arc<Mutex<Option<LockedFolder>>>);

struct LockedFolder {
    path: PathBuf,
    _lock: File,
}

impl ClosedSpools {
    /// Moves the spool at `path` out of the reach of other calls, and returns its new path.
    pub(super) fn take_in(&self, path: &Path) -> io::Result<PathBuf> {
        let mut folder = lock(&self.0);
        let folder = match &mut *folder {
            Some(folder) => folder,
            None => folder.insert(LockedFolder::new_in(path.parent().ok_or(ErrorKind::NotFound)?)?),
        };
        let moved = folder.path.join(file_name(path));
        fs::rename(path, &moved)?;
        Ok(moved)
    }
}

impl LockedFolder {
    fn new_in(parent: &Path) -> io::Result<Self> {
        loop {
            let path = tempfile::Builder::new().prefix(FOLDER_PREFIX).tempdir_in(parent)?.keep();
            // Until it is locked, another call may take it for abandoned and remove it.
            let Some(opened) = if_there(File::open(&path))? else { continue };
            // Where locks fail, no other call can get one either, and so none takes the folder.
            let _ = opened.lock();
            if path.exists() {
                return Ok(Self { path, _lock: opened });
            }
        }
    }
}

impl Drop for LockedFolder {
    fn drop(&mut self) {
        release(&self.path);
    }
}

pub(super) fn is_folder_of_a_call(path: &Path) -> bool {
    file_name(path).starts_with(FOLDER_PREFIX)
}

/// If the call that made `folder` was killed, releases its spools and returns their new paths.
pub(super) fn release_if_abandoned(folder: &Path) -> Vec<PathBuf> {
    match File::open(folder) {
        Ok(opened) if opened.try_lock().is_ok() => release(folder),
        _ => Vec::new(),
    }
}

/// Moves the spools back, for a later call to go on from. What it cannot move is downloaded again.
fn release(folder: &Path) -> Vec<PathBuf> {
    let mut released = Vec::new();
    for spool in entries_of(folder) {
        let moved = folder.with_file_name(file_name(&spool));
        if fs::rename(&spool, &moved).is_ok() {
            released.push(moved);
        }
    }
    let _ = fs::remove_dir(folder);
    released
}
