//! Lists a folder and all below it.

use std::ffi::{CStr, OsStr, OsString};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::time::{Duration, SystemTime};

use rustix::fs::{self, Access, AtFlags, Dir, FileType, Stat};
use rustix::io::Errno;

use super::file::{is_gone, open_below};
use super::growing::{RecentFile, RecentFiles};
use crate::collection::{Scan, version_of};

/// Bounds the scan's stack and open descriptors.
const MAX_DEPTH: usize = 200;
/// A file that was written this lately may still be growing.
const RECENT: Duration = Duration::from_secs(60);
const MAX_RECENT_FILES: usize = 4096;

/// The files below `root`, and those of them that have just been written.
pub(super) fn walk(root: &OwnedFd) -> io::Result<(Scan, RecentFiles)> {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(RECENT);
    let mut walk = Walk { recent_since: since.as_secs(), ..Walk::default() };
    walk.visit(root, "", 0)?;
    Ok((walk.scan, walk.recent))
}

/// A scan under way.
#[derive(Default)]
struct Walk {
    scan: Scan,
    recent: RecentFiles,
    /// In seconds since 1970.
    recent_since: u64,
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
                if kind == FileType::RegularFile {
                    self.note_if_recent(prefix, text, &status);
                }
                let slash = if kind == FileType::Directory { "/" } else { "" };
                let name = [text, slash].concat().into();
                let size = status.st_size as u64;
                return Ok(Some(Entry { name, size, version: version_from(&status) }));
            }
            (_, Ok(_)) => "it is a pipe, a socket or a device",
            (_, Err(_)) => "its name is not UTF-8",
        };
        self.scan.notices.left_out(&path(), reason);
        Ok(None)
    }

    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
    fn note_if_recent(&mut self, prefix: &str, name: &str, status: &Stat) {
        if status.st_ctime as u64 >= self.recent_since && self.recent.len() < MAX_RECENT_FILES {
            let inode = status.st_ino as u64;
            let size = status.st_size as u64;
            self.recent
                .insert([prefix, name].concat().into(), RecentFile { inode, size, hashed: None });
        }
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
pub(super) fn version_from(status: &Stat) -> u64 {
    let times = [
        status.st_mtime as i64,
        status.st_mtime_nsec as i64,
        status.st_ctime as i64,
        status.st_ctime_nsec as i64,
    ];
    version_of(status.st_size as u64, times.map(i64::to_le_bytes).as_flattened())
}
