//! The one way in which lwpir puts a file at a path that the user chose: whole or not at all.
//!
//! The new content is written beside the old, and then renamed over it. On Linux it has no name
//! until it is complete, so a killed process leaves nothing. Elsewhere it has a hidden name and is
//! locked, and the next run in that folder removes such files if nobody holds their lock.

use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use lwpir_disk::folder_of;
use tempfile::{Builder, TempPath};

const PREFIX: &str = ".lwpir-";
const RANDOM_LETTERS: usize = 12;
const SUFFIX: &str = ".tmp";
/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// A temporary file that [`commit`](Self::commit) moves to its path. Dropping it removes it.
#[derive(Debug)]
pub(crate) struct Replacement {
    file: File,
    /// `None` while the file has no name.
    name: Option<TempPath>,
    target: PathBuf,
    /// The file that was at `target`, whose owner and mode the new one takes.
    old: Option<Box<Metadata>>,
}

impl Replacement {
    /// Starts a file for `path`. If that is a symbolic link, the file is for what it leads to.
    pub fn begin(path: &Path) -> io::Result<Self> {
        let target = follow_links(path)?;
        let folder = folder_of(&target);
        let old = fs::metadata(&target).ok().map(Box::new);
        // A new file gets what the umask allows. Any other is private until it has the old mode.
        let mode = if old.is_some() { 0o600 } else { 0o666 };
        remove_abandoned_once(folder);
        let (file, name) = match unnamed::create(folder, mode) {
            Some(file) => (file, None),
            None => create_named(folder, mode).map(|(file, name)| (file, Some(name)))?,
        };
        Ok(Self { file, name, target, old })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Unless `replace`, a file that is at the path by now gives an `AlreadyExists` error.
    pub fn commit(self, replace: bool) -> io::Result<()> {
        let Self { file, name, target, old } = self;
        // Otherwise a crash could leave the new name on content that never reached the disk.
        file.sync_data()?;
        let name = match name {
            Some(name) => name,
            None => {
                // Once it has a name, another run would take it for abandoned without the lock.
                lock(&file);
                let link = |name: &Path| unnamed::link(&file, name);
                hidden_name().make_in(folder_of(&target), link)?.into_temp_path()
            }
        };
        if let Some(old) = old {
            take_owner_and_mode(&file, &old);
        }
        let moved = if replace { name.persist(target) } else { name.persist_noclobber(target) };
        moved.map_err(|failure| failure.error)
    }
}

/// Where the symbolic links at `path` end. Unlike `canonicalize`, it needs no file to be there.
pub(crate) fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(next) => path = folder_of(&path).join(next),
            Err(_) => return Ok(path),
        }
    }
    Err(rustix::io::Errno::LOOP.into())
}

fn hidden_name() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(PREFIX).rand_bytes(RANDOM_LETTERS).suffix(SUFFIX);
    builder
}

fn is_hidden_name(name: &str) -> bool {
    let random = name.strip_prefix(PREFIX).and_then(|rest| rest.strip_suffix(SUFFIX));
    random.is_some_and(|letters| {
        letters.len() == RANDOM_LETTERS && letters.bytes().all(|c| c.is_ascii_alphanumeric())
    })
}

fn create_named(folder: &Path, mode: u32) -> io::Result<(File, TempPath)> {
    // Its own error is plainer than tempfile's, which names a file that the user never chose.
    fs::metadata(folder)?;
    loop {
        let created = hidden_name().permissions(Permissions::from_mode(mode)).tempfile_in(folder);
        let (file, name) = created.map_err(|error| io::Error::from(error.kind()))?.into_parts();
        lock(&file);
        // Another run may have taken it for abandoned, just before it was locked.
        if name.try_exists()? {
            return Ok((file, name));
        }
    }
}

/// Where a file system has no locks, no other run can take one either, so the file is safe.
fn lock(file: &File) {
    let _ = file.lock();
}

/// Only root can give a file away, and some file systems have no modes, so neither is an error.
fn take_owner_and_mode(file: &File, old: &Metadata) {
    // Set-user-ID and its like are not passed on to new content.
    let mut mode = old.mode() & 0o777;
    if fchown(file, None, Some(old.gid())).is_err() {
        // Another group must not get what was meant for the old one.
        mode &= 0o707 | (mode & 0o007) << 3;
    }
    let _ = file.set_permissions(Permissions::from_mode(mode));
    let _ = fchown(file, Some(old.uid()), None);
}

/// Listing a large folder again for each of a thousand files would be slow.
fn remove_abandoned_once(folder: &Path) {
    static LAST_FOLDER: Mutex<Option<PathBuf>> = Mutex::new(None);
    let last = LAST_FOLDER.lock().ok().and_then(|mut last| last.replace(folder.to_owned()));
    if last.as_deref() != Some(folder) {
        remove_abandoned(folder);
    }
}

/// What cannot be removed only takes up room, so nothing is reported.
fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(is_hidden_name)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::open(entry.path())
            && file.try_lock_shared().is_ok()
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, PathBuf, io};

    /// `None` if the file system has no `O_TMPFILE`, or there is no `/proc` to name the file by.
    pub fn create(folder: &Path, mode: u32) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(mode)).ok()?);
        in_proc(&file).exists().then_some(file)
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, in_proc(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }

    fn in_proc(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{File, Path, io};

    pub fn create(_folder: &Path, _mode: u32) -> Option<File> {
        None
    }

    pub fn link(_file: &File, _name: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{ErrorKind, Write};

    use super::*;

    #[test]
    fn only_our_own_files_that_nobody_holds_are_removed() {
        let folder = tempfile::tempdir().unwrap();
        let (_file, held) = create_named(folder.path(), 0o600).unwrap();
        let [abandoned, users] = [".lwpir-0123456789ab.tmp", ".lwpir-config"].map(|name| {
            fs::write(folder.path().join(name), "x").unwrap();
            folder.path().join(name)
        });
        remove_abandoned(folder.path());
        assert!(is_hidden_name(held.file_name().unwrap().to_str().unwrap()));
        assert!(held.exists());
        assert!(!abandoned.exists());
        assert!(users.exists());
    }

    #[test]
    fn a_file_that_appears_meanwhile_is_replaced_only_if_asked() {
        let folder = tempfile::tempdir().unwrap();
        let target = folder.path().join("out");
        for (is_named, replace) in [(false, false), (false, true), (true, false), (true, true)] {
            let mut new = Replacement::begin(&target).unwrap();
            if is_named {
                let (file, name) = create_named(folder.path(), 0o666).unwrap();
                new.file = file;
                new.name = Some(name);
            }
            new.file().write_all(b"new").unwrap();
            fs::write(&target, "old").unwrap();
            let refusal = new.commit(replace).err().map(|error| error.kind());
            assert_eq!(refusal, (!replace).then_some(ErrorKind::AlreadyExists));
            assert_eq!(fs::read(&target).unwrap(), if replace { b"new" } else { b"old" });
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
            fs::remove_file(&target).unwrap();
        }
    }
}
