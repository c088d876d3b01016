//! A collection in a folder. Paths are opened one part at a time and no link is followed, so
//! nothing outside the folder can be reached, even if a file is swapped for a link after the scan.

use std::ffi::{CStr, OsStr, OsString};
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rustix::fs::{self, Access, AtFlags, Dir, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::{COARSEST_CLOCK, FileStatus, OpenFile, Scan, Source, version_of};
use crate::Error;
use crate::error::Fault;

/// File times move in ticks of up to 10 ms. Two writes within a tick look like one.
const CLOCK_TICKS: Duration = Duration::from_millis(20);
/// Bounds the scan's stack and open descriptors.
const MAX_DEPTH: usize = 200;
/// Without `NONBLOCK`, opening a named pipe would wait for a writer.
const READ_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::CLOEXEC).union(OFlags::NONBLOCK);

pub(crate) struct Folder {
    root: PathBuf,
}

impl Folder {
    pub fn new(root: &Path) -> Self {
        Self { root: root.to_owned() }
    }

    /// The root may itself be a link, which an operator can point at a new release.
    fn open_root(&self) -> Result<OwnedFd, Errno> {
        fs::open(&self.root, READ_FLAGS | OFlags::DIRECTORY, Mode::empty())
    }

    fn open_file(&self, name: &str) -> Result<(File, Metadata), Fault> {
        let opened = self.open_root().and_then(|root| {
            name.split('/').try_fold(root, |folder, part| open_below(&folder, part))
        });
        let file = match opened {
            Ok(descriptor) => File::from(descriptor),
            Err(error) if is_gone(error) => return Err(Fault::Changed),
            Err(error) => return Err(io::Error::from(error).into()),
        };
        let metadata = file.metadata()?;
        metadata.is_file().then_some((file, metadata)).ok_or(Fault::Changed)
    }
}

fn open_below(folder: &OwnedFd, name: &str) -> Result<OwnedFd, Errno> {
    fs::openat(folder, name, READ_FLAGS | OFlags::NOFOLLOW, Mode::empty())
}

/// Whether the error means that a path is no longer what a scan would list.
fn is_gone(error: Errno) -> bool {
    use Errno as E;
    [E::NOENT, E::NOTDIR, E::LOOP, E::ACCESS, E::PERM, E::NXIO, E::NAMETOOLONG].contains(&error)
}

impl Source for Folder {
    fn scan(&self) -> Result<Scan, Error> {
        let mut walk = Walk::default();
        let root = self.open_root().map_err(io::Error::from);
        root.and_then(|root| walk.visit(&root, "", 0))
            .map_err(Error::at("list the folder", &self.root))?;
        Ok(walk.scan)
    }

    fn open(&self, name: &str, size: u64) -> Result<Box<dyn OpenFile>, Fault> {
        let (file, opened_as) = self.open_file(name)?;
        if opened_as.len() != size {
            return Err(Fault::Changed);
        }
        let age = age_of(&opened_as);
        std::thread::sleep(CLOCK_TICKS.saturating_sub(age));

        let mut version = blake3::Hasher::new();
        version.update(name.as_bytes());
        for field in [opened_as.dev(), opened_as.ino(), opened_as.len()] {
            version.update(&field.to_le_bytes());
        }
        for field in [modified(&opened_as), changed(&opened_as)].as_flattened() {
            version.update(&field.to_le_bytes());
        }
        let is_settled = age > COARSEST_CLOCK;
        let status = FileStatus { version: version.finalize(), is_settled };
        Ok(Box::new(FolderFile { file, opened_as, status }))
    }

    fn read_start(&self, name: &str, _: u64, bytes: u64) -> Result<Vec<u8>, Fault> {
        read_range(&self.open_file(name)?.0, 0..bytes)
    }

    fn is_remote(&self) -> bool {
        false
    }
}

/// A scan under way.
#[derive(Default)]
struct Walk {
    scan: Scan,
}

/// A file or a folder. A folder's name ends with a slash, so that it sorts where the names of its
/// files will.
struct Entry {
    name: Box<str>,
    size: u64,
    version: u64,
}

impl Walk {
    fn visit(&mut self, folder: &OwnedFd, prefix: &str, depth: usize) -> io::Result<()> {
        for entry in self.sorted_entries(folder, prefix)? {
            let name = format!("{prefix}{}", entry.name);
            match entry.name.strip_suffix('/').map(|entry| open_below(folder, entry)) {
                None => self.scan.push(&name, entry.size, entry.version),
                Some(Ok(_)) if depth == MAX_DEPTH => {
                    self.scan.notices.left_out(&name, "it is nested too deep");
                }
                Some(Ok(below)) => self.visit(&below, &name, depth + 1)?,
                Some(Err(error)) => self.leave_out_unreadable(name.as_ref(), error)?,
            }
        }
        Ok(())
    }

    fn sorted_entries(&mut self, folder: &OwnedFd, prefix: &str) -> io::Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for entry in Dir::read_from(folder)? {
            entries.extend(self.examine(folder, prefix, entry?.file_name())?);
        }
        entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        // A file that is replaced during the listing can appear twice.
        entries.dedup_by(|a, b| a.name == b.name);
        Ok(entries)
    }

    /// The entry called `name`, unless it is left out.
    fn examine(
        &mut self,
        folder: &OwnedFd,
        prefix: &str,
        name: &CStr,
    ) -> io::Result<Option<Entry>> {
        let path = || OsString::from_vec([prefix.as_bytes(), name.to_bytes()].concat());
        if name.to_bytes().starts_with(b".") {
            if name != c"." && name != c".." {
                self.scan.notices.hidden(&path());
            }
            return Ok(None);
        }
        let status = match fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(status) => status,
            Err(error) => return self.leave_out_unreadable(&path(), error).map(|()| None),
        };
        let reason = match (FileType::from_raw_mode(status.st_mode), name.to_str()) {
            (FileType::Symlink, _) => "it is a link",
            (kind @ (FileType::RegularFile | FileType::Directory), Ok(text)) => {
                // This call follows links, so it comes only after they are ruled out.
                if let Err(error) = fs::accessat(folder, name, Access::READ_OK, AtFlags::empty()) {
                    return self.leave_out_unreadable(&path(), error).map(|()| None);
                }
                let slash = if kind == FileType::Directory { "/" } else { "" };
                let (name, size) = ([text, slash].concat().into(), status.st_size as u64);
                return Ok(Some(Entry { name, size, version: version_from(&status) }));
            }
            (_, Ok(_)) => "it is a pipe, a socket or a device",
            (_, Err(_)) => "its name is not UTF-8",
        };
        self.scan.notices.left_out(&path(), reason);
        Ok(None)
    }

    /// Fails if the trouble is not the entry's own, such as a lack of descriptors or a failing disk.
    /// Leaving files out for that would cost clients their decoys.
    fn leave_out_unreadable(&mut self, path: &OsStr, error: Errno) -> io::Result<()> {
        if !is_gone(error) {
            return Err(io::Error::new(error.kind(), format!("{path:?}: {error}")));
        }
        if error != Errno::NOENT {
            self.scan.notices.left_out(path, format_args!("it cannot be read: {error}"));
        }
        Ok(())
    }
}

/// The device and the inode are no part of it, because they can change when a disk is mounted again.
#[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
fn version_from(status: &Stat) -> u64 {
    let times = [
        status.st_mtime as i64,
        status.st_mtime_nsec as i64,
        status.st_ctime as i64,
        status.st_ctime_nsec as i64,
    ];
    version_of(status.st_size as u64, times.map(i64::to_le_bytes).as_flattened())
}

struct FolderFile {
    file: File,
    opened_as: Metadata,
    status: FileStatus,
}

impl OpenFile for FolderFile {
    fn status(&self) -> FileStatus {
        self.status
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
        let bytes = read_range(&self.file, range)?;
        let (now, before) = (self.file.metadata()?, &self.opened_as);
        // Replacing a file by rename touches the old one, but leaves its bytes whole and readable.
        let is_same = (now.len(), modified(&now)) == (before.len(), modified(before))
            && (changed(&now) == changed(before) || now.nlink() != before.nlink());
        is_same.then_some(bytes).ok_or(Fault::Changed)
    }
}

fn read_range(file: &File, range: Range<u64>) -> Result<Vec<u8>, Fault> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    match file.read_exact_at(&mut bytes, range.start) {
        Ok(()) => Ok(bytes),
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(Fault::Changed),
        Err(error) => Err(error.into()),
    }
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

#[cfg(test)]
mod tests {
    use std::fs::{create_dir, remove_dir_all, rename, write};
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn a_scan_sorts_by_whole_name_and_leaves_out_links_and_hidden_files() {
        let (root, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        write(outside.path().join("secret"), "x").unwrap();
        for folder in ["a", ".git"] {
            create_dir(root.path().join(folder)).unwrap();
        }
        for file in ["a/z", "a.txt", "a0", ".env", "a/.x", ".git/config"] {
            write(root.path().join(file), file).unwrap();
        }
        symlink(outside.path(), root.path().join("door")).unwrap();
        symlink(outside.path().join("secret"), root.path().join("window")).unwrap();
        let files = Folder::new(root.path()).scan().unwrap().listing;
        assert_eq!(files.iter().collect::<Vec<_>>(), [("a.txt", 5), ("a/z", 3), ("a0", 2)]);
    }

    #[test]
    fn a_folder_that_became_a_link_is_not_followed() {
        let (root, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        create_dir(root.path().join("a")).unwrap();
        write(root.path().join("a/b"), "public").unwrap();
        write(outside.path().join("b"), "secret").unwrap();
        let folder = Folder::new(root.path());
        assert!(folder.open("a/b", 6).is_ok());
        remove_dir_all(root.path().join("a")).unwrap();
        symlink(outside.path(), root.path().join("a")).unwrap();
        assert_eq!(folder.open("a/b", 6).err(), Some(Fault::Changed));
    }

    #[test]
    fn an_open_file_outlives_its_replacement_but_not_a_write() {
        let root = tempfile::tempdir().unwrap();
        let (path, folder) = (root.path().join("f"), Folder::new(root.path()));
        write(&path, "old").unwrap();
        let file = folder.open("f", 3).unwrap();
        write(root.path().join(".next"), "new").unwrap();
        rename(root.path().join(".next"), &path).unwrap();
        assert_eq!(file.read(0..3).unwrap(), b"old");

        let file = folder.open("f", 3).unwrap();
        write(&path, "wen").unwrap();
        assert_eq!(file.read(0..3), Err(Fault::Changed));
    }
}
