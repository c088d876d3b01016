//! A collection in a folder. Paths are opened one part at a time and no link is followed, so
//! nothing outside the folder can be reached, even if a file is swapped for a link after the scan.

mod file;
mod growing;
mod link;
mod walk;

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use file::{FolderFile, open_file};
use growing::{GrowingFile, RecentFiles};
use link::Target;

use super::{OpenFile, Scan, Source};
use crate::Error;
use crate::error::Fault;

pub(crate) struct Folder {
    root: PathBuf,
    last_scan: Mutex<Arc<ScanRecord>>,
}

#[derive(Default)]
struct ScanRecord {
    number: u64,
    recent: RecentFiles,
}

impl Folder {
    pub fn new(root: &Path) -> Self {
        Self { root: root.to_owned(), last_scan: Mutex::default() }
    }

    fn last_scan(&self) -> MutexGuard<'_, Arc<ScanRecord>> {
        self.last_scan.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn walk(&self) -> io::Result<(Scan, RecentFiles)> {
        let Some(target) = Target::of(&self.root)? else {
            return walk::walk(&file::open_root(&self.root)?);
        };
        let (mut scan, recent) = walk::walk(&file::open_root(target.path())?)?;
        scan.versions.iter_mut().for_each(|version| *version = target.version(*version));
        Ok((scan, recent))
    }

    /// The open `file`, if it can be served at the `size` that a scan listed.
    fn serve(
        &self,
        name: &str,
        size: u64,
        file: File,
        metadata: Metadata,
    ) -> Result<Box<dyn OpenFile>, Fault> {
        let scan = Arc::clone(&self.last_scan());
        let version = file::version(name, &metadata, scan.number);
        // Once a file has stopped growing, a reload brings the catalog up to date for good.
        let may_be_growing =
            metadata.len() == size || (metadata.len() > size && !file::is_settled(&metadata));
        let recent = scan.recent.get(name).filter(|recent| recent.inode == metadata.ino());
        match recent.and_then(|recent| recent.hashed.clone()) {
            Some(hashed) if may_be_growing && hashed.covers(size) => {
                Ok(Box::new(GrowingFile { file, hashed, version }))
            }
            _ if metadata.len() == size => Ok(Box::new(FolderFile::new(file, metadata, version))),
            _ => Err(Fault::Changed),
        }
    }
}

impl Source for Folder {
    fn scan(&self) -> Result<Scan, Error> {
        let (mut scan, mut recent) =
            self.walk().map_err(Error::at("list the folder", &self.root))?;

        let before = Arc::clone(&self.last_scan());
        let open = |name: &str| open_file(&self.root, name).ok().map(|(file, _)| file);
        growing::hash_grown(&mut recent, &before.recent, open);
        let growing = recent.iter().filter(|(_, file)| file.hashed.is_some());
        let mut growing: Vec<_> = growing.map(|(name, _)| name).collect();
        growing.sort_unstable();
        for name in growing {
            scan.notices
                .add(name, "has grown; while it grows, it is served at the catalog's length");
        }
        *self.last_scan() = Arc::new(ScanRecord { number: before.number + 1, recent });
        Ok(scan)
    }

    fn open(&self, name: &str, size: u64) -> Result<Box<dyn OpenFile>, Fault> {
        let (file, metadata) = open_file(&self.root, name)?;
        self.serve(name, size, file, metadata)
    }

    fn open_version(
        &self,
        name: &str,
        size: u64,
        version: u64,
    ) -> Result<Box<dyn OpenFile>, Fault> {
        // A file's ctime never goes back, but a link can be pointed back at its earlier folder.
        let Some(target) = Target::of(&self.root).map_err(|_| Fault::Changed)? else {
            return self.open(name, size);
        };
        let (file, metadata) = open_file(target.path(), name)?;
        let status = rustix::fs::fstat(&file).map_err(io::Error::from)?;
        // One that has grown is checked against the hash of what was listed.
        if metadata.len() == size && target.version(walk::version_from(&status)) != version {
            return Err(Fault::Changed);
        }
        self.serve(name, size, file, metadata)
    }

    fn read_start(&self, name: &str, _: u64, bytes: u64) -> Result<Vec<u8>, Fault> {
        file::read_range(&open_file(&self.root, name)?.0, 0..bytes)
    }

    fn is_remote(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{create_dir, remove_dir_all, rename, write};
    use std::os::unix::fs::{FileExt, symlink};

    use super::*;

    #[test]
    fn a_scan_sorts_by_whole_name_and_leaves_out_links_and_hidden_files() {
        let root = tempfile::tempdir().unwrap();
        let outside = tempfile::tempdir().unwrap();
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
        let root = tempfile::tempdir().unwrap();
        let outside = tempfile::tempdir().unwrap();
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
    fn two_folders_behind_one_link_share_no_version_even_if_their_times_are_equal() {
        let base = tempfile::tempdir().unwrap();
        let [one, two, link] = ["one", "two", "link"].map(|name| base.path().join(name));
        [&one, &two].iter().for_each(|folder| create_dir(folder).unwrap());
        write(one.join("f"), "old").unwrap();
        // Nothing else gives two paths the same ctime for certain.
        std::fs::hard_link(one.join("f"), two.join("f")).unwrap();
        symlink(&one, &link).unwrap();
        let folder = Folder::new(&link.join(""));
        let before = folder.scan().unwrap().versions[0];
        assert!(folder.open_version("f", 3, before).is_ok());

        std::fs::remove_file(&link).unwrap();
        symlink(&two, &link).unwrap();
        assert_eq!(folder.open_version("f", 3, before).err(), Some(Fault::Changed));
        assert_ne!(folder.scan().unwrap().versions[0], before);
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

    #[test]
    fn a_growing_file_is_served_at_each_listed_length_but_a_rewritten_one_is_not() {
        const MIB: u64 = 1 << 20;
        let root = tempfile::tempdir().unwrap();
        let file = File::create(root.path().join("f")).unwrap();
        let folder = Folder::new(root.path());
        let content: Vec<u8> = (0..3 * MIB).map(|index| (index % 251) as u8).collect();
        let grow_to = |size: u64| file.write_all_at(&content[..size as usize], 0).unwrap();
        let listed_sizes = [10, 20, MIB, 2 * MIB + 5];
        for size in listed_sizes {
            grow_to(size);
            folder.scan().unwrap();
        }
        grow_to(3 * MIB);
        // The file had not been seen to grow when it had its first size.
        assert_eq!(folder.open("f", 10).err(), Some(Fault::Changed));
        for &size in &listed_sizes[1..] {
            let read = folder.open("f", size).unwrap().read(7..size).unwrap();
            assert!(read == content[7..size as usize]);
        }

        file.write_all_at(b"other", 100).unwrap();
        assert_eq!(folder.open("f", MIB).unwrap().read(0..MIB), Err(Fault::Changed));
        folder.scan().unwrap();
        assert_eq!(folder.open("f", MIB).err(), Some(Fault::Changed));
        assert_eq!(folder.open("f", 3 * MIB).unwrap().read(100..105).unwrap(), b"other");
    }
}
