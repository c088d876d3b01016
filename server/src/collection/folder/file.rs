//! Opens a file without following links, and reads one version of it.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::buffer::spare_capacity;
use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use crate::collection::{FileStatus, Lifetime, OpenFile};
use crate::error::Fault;

/// File times move in ticks of up to 10 ms. Two writes within a tick look like one.
const CLOCK_TICKS: Duration = Duration::from_millis(20);
/// Some file systems keep times to two seconds. A younger file could change again and keep them.
const COARSEST_CLOCK: Duration = Duration::from_secs(2);
/// Without `NONBLOCK`, opening a named pipe would wait for a writer.
const READ_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::CLOEXEC).union(OFlags::NONBLOCK);

/// The root may itself be a link, which an operator can point at an updated folder.
pub(super) fn open_root(root: &Path) -> Result<OwnedFd, Errno> {
    fs::open(root, READ_FLAGS | OFlags::DIRECTORY, Mode::empty())
}

pub(super) fn open_below(folder: &OwnedFd, name: &str) -> Result<OwnedFd, Errno> {
    fs::openat(folder, name, READ_FLAGS | OFlags::NOFOLLOW, Mode::empty())
}

/// Whether the error means that a path is no longer what a scan would list.
pub(super) fn is_gone(error: Errno) -> bool {
    use Errno as E;
    [E::NOENT, E::NOTDIR, E::LOOP, E::ACCESS, E::PERM, E::NXIO, E::NAMETOOLONG].contains(&error)
}

pub(super) fn open_file(root: &Path, name: &str) -> Result<(File, Metadata), Fault> {
    let opened = open_root(root)
        .and_then(|root| name.split('/').try_fold(root, |folder, part| open_below(&folder, part)));
    let file = match opened {
        Ok(descriptor) => File::from(descriptor),
        Err(error) if is_gone(error) => return Err(Fault::Changed),
        Err(error) => return Err(io::Error::from(error).into()),
    };
    let metadata = file.metadata()?;
    metadata.is_file().then_some((file, metadata)).ok_or(Fault::Changed)
}

/// Names a file as it is now, until the scan after the one numbered `scan`.
pub(super) fn version(name: &str, file: &Metadata, scan: u64) -> blake3::Hash {
    let mut version = blake3::Hasher::new();
    version.update(name.as_bytes());
    for field in [scan, file.dev(), file.ino(), file.len()] {
        version.update(&field.to_le_bytes());
    }
    for field in [modified(file), changed(file)].as_flattened() {
        version.update(&field.to_le_bytes());
    }
    version.finalize()
}

/// Whether nothing has written the file for a while.
pub(super) fn is_settled(file: &Metadata) -> bool {
    age_of(file) > COARSEST_CLOCK
}

pub(super) struct FolderFile {
    file: File,
    opened_as: Metadata,
    status: FileStatus,
}

impl FolderFile {
    /// It waits, if need be, until another write would change the file's times.
    pub fn new(file: File, opened_as: Metadata, version: blake3::Hash) -> Self {
        let lifetime =
            if is_settled(&opened_as) { Lifetime::UntilNextScan } else { Lifetime::ThisRead };
        std::thread::sleep(CLOCK_TICKS.saturating_sub(age_of(&opened_as)));
        Self { file, opened_as, status: FileStatus { version, lifetime } }
    }
}

impl OpenFile for FolderFile {
    fn status(&self) -> FileStatus {
        self.status
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
        let bytes = read_range(&self.file, range)?;
        let now = self.file.metadata()?;
        let before = &self.opened_as;
        // Replacing a file by rename touches the old one, but leaves its bytes whole and readable.
        let is_same = (now.len(), modified(&now)) == (before.len(), modified(before))
            && (changed(&now) == changed(before) || now.nlink() != before.nlink());
        is_same.then_some(bytes).ok_or(Fault::Changed)
    }
}

pub(super) fn read_range(file: &File, range: Range<u64>) -> Result<Vec<u8>, Fault> {
    let length = (range.end - range.start) as usize;
    // Reading into spare capacity saves clearing it first.
    let mut bytes = Vec::with_capacity(length);
    while bytes.len() < length {
        let offset = range.start + bytes.len() as u64;
        match rustix::io::pread(file, spare_capacity(&mut bytes), offset) {
            Ok(0) => return Err(Fault::Changed),
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(io::Error::from(error).into()),
        }
    }
    bytes.truncate(length);
    Ok(bytes)
}

fn modified(file: &Metadata) -> [i64; 2] {
    [file.mtime(), file.mtime_nsec()]
}

/// Unlike the time of modification, no program can set this one back.
fn changed(file: &Metadata) -> [i64; 2] {
    [file.ctime(), file.ctime_nsec()]
}

fn age_of(file: &Metadata) -> Duration {
    let [seconds, nanos] = changed(file);
    let changed = SystemTime::UNIX_EPOCH + Duration::new(seconds.max(0) as u64, nanos as u32);
    // A time in the future comes from another machine's clock. The file is then neither waited
    // for nor taken as settled.
    changed.elapsed().unwrap_or(CLOCK_TICKS)
}
