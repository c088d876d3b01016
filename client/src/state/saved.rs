//! What a client must never lose: each file's drawn decoys, and the sets of groups that it has sent.
//! Both are found by the file's name, whatever the server.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::MutexGuard;

use lwpir_schemes::groups::SavedSets;
use lwpir_schemes::{FormatError, History};

use super::{
    DECOYS, Memory, State, Storage, ignore_missing, lock, make_private_folder, read_at_most,
};
use crate::{Error, system_rng};

const EXTENSION: &str = "decoys";
const SETS: &str = "sets";

/// The wanted name of each file of decoys that has been read. A file is named by a hash of that.
pub(super) type NamesByFile = HashMap<OsString, String>;

/// The saved decoys and sets, which no other thread or process can change until this is dropped.
pub(crate) enum Saved<'a> {
    Disk { folder: PathBuf, names: MutexGuard<'a, NamesByFile>, _lock: File },
    Memory(MutexGuard<'a, Memory>),
}

impl State {
    pub(crate) fn lock(&self) -> Result<Saved<'_>, Error> {
        match &*self.0 {
            Storage::Memory(memory) => Ok(Saved::Memory(lock(memory))),
            Storage::Disk { root, names } => {
                let (folder, names) = (root.join(DECOYS), lock(names));
                let _lock = lock_folder(&folder).map_err(Error::at("keep decoys in", &folder))?;
                Ok(Saved::Disk { folder, names, _lock })
            }
        }
    }

    /// Every saved history by name, and then an error for each one that is damaged.
    ///
    /// # Errors
    ///
    /// If the state's folder cannot be listed.
    pub fn histories(&self) -> Result<Vec<Result<History, Error>>, Error> {
        let folder = match &*self.0 {
            Storage::Disk { root, .. } => root.join(DECOYS),
            Storage::Memory(memory) => {
                return Ok(lock(memory).histories.values().cloned().map(Ok).collect());
            }
        };
        let paths = history_paths(&folder)?;
        let mut histories: Vec<_> = paths.iter().filter_map(|p| load(p).transpose()).collect();
        histories.sort_by_cached_key(|history| {
            history.as_ref().map(|history| history.name().to_owned()).map_err(Error::to_string)
        });
        Ok(histories)
    }

    pub(super) fn read_sets(&self) -> Result<SavedSets, Error> {
        match &*self.0 {
            Storage::Disk { root, .. } => load_sets(&root.join(DECOYS)),
            Storage::Memory(memory) => Ok(lock(memory).sets.clone()),
        }
    }
}

impl Saved<'_> {
    pub fn new_history(&mut self, name: &str) -> Result<History, Error> {
        if let Self::Memory(memory) = self
            && let Some(rng) = &mut memory.rng
        {
            return Ok(History::new(name, rng));
        }
        Ok(History::new(name, &mut system_rng()?))
    }

    /// The history that is saved under exactly `name`.
    pub fn history(&self, name: &str) -> Result<Option<History>, Error> {
        match self {
            Self::Disk { folder, .. } => load(&path_of(folder, name)),
            Self::Memory(memory) => Ok(memory.histories.get(name).cloned()),
        }
    }

    /// The sorted names of the histories that `matches` accepts. A damaged one has no name.
    pub fn history_names(&mut self, matches: impl Fn(&str) -> bool) -> Result<Vec<String>, Error> {
        let (folder, names) = match self {
            Self::Disk { folder, names, .. } => (folder, names),
            Self::Memory(memory) => {
                return Ok(memory.histories.keys().filter(|name| matches(name)).cloned().collect());
            }
        };
        let mut found = Vec::new();
        for path in history_paths(folder)? {
            let file = path.file_name().unwrap_or_default();
            if !names.contains_key(file)
                && let Ok(Some(history)) = load(&path)
            {
                names.insert(file.to_owned(), history.name().to_owned());
            }
            found.extend(names.get(file).filter(|name| matches(name)).cloned());
        }
        found.sort_unstable();
        Ok(found)
    }

    /// Has `history` on disk before it returns. It was saved as `earlier_name` until now.
    pub fn save_history(&mut self, history: History, earlier_name: &str) -> Result<(), Error> {
        let is_renamed = history.name() != earlier_name;
        match self {
            Self::Disk { folder, .. } => {
                let path = path_of(folder, history.name());
                store(folder, &path, &history.to_bytes())?;
            }
            Self::Memory(memory) => drop(memory.histories.insert(history.name().into(), history)),
        }
        if is_renamed { self.remove_history(earlier_name).map(drop) } else { Ok(()) }
    }

    /// Deletes a history, also a damaged one, and returns whether there was one.
    pub fn remove_history(&mut self, name: &str) -> Result<bool, Error> {
        match self {
            Self::Memory(memory) => Ok(memory.histories.remove(name).is_some()),
            Self::Disk { folder, .. } => {
                let path = path_of(folder, name);
                let removed = ignore_missing(fs::remove_file(&path));
                Ok(removed.map_err(Error::at("delete", &path))?.is_some())
            }
        }
    }

    pub fn sets(&self) -> Result<SavedSets, Error> {
        match self {
            Self::Disk { folder, .. } => load_sets(folder),
            Self::Memory(memory) => Ok(memory.sets.clone()),
        }
    }

    /// Has `sets` on disk before it returns.
    pub fn save_sets(&mut self, sets: SavedSets) -> Result<(), Error> {
        match self {
            Self::Disk { folder, .. } => store(folder, &folder.join(SETS), &sets.to_bytes())?,
            Self::Memory(memory) => memory.sets = sets,
        }
        Ok(())
    }
}

fn path_of(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{}.{EXTENSION}", blake3::hash(name.as_bytes())))
}

fn history_paths(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let entries = ignore_missing(fs::read_dir(folder)).map_err(Error::at("list", folder))?;
    let paths = entries.into_iter().flatten().map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>().map_err(Error::at("list", folder))?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == EXTENSION));
    Ok(paths)
}

fn create_private(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(true).mode(0o600).open(path)
}

fn lock_folder(folder: &Path) -> io::Result<File> {
    make_private_folder(folder)?;
    let lock = create_private(&folder.join("lock"))?;
    lock.lock().map(|()| lock)
}

fn read(path: &Path, limit: usize) -> Result<Option<Vec<u8>>, Error> {
    let read = ignore_missing(read_at_most(path, limit as u64));
    read.map_err(Error::at("read the saved decoys in", path))
}

fn load(path: &Path) -> Result<Option<History>, Error> {
    let Some(bytes) = read(path, History::MAX_FILE_BYTES)? else { return Ok(None) };
    let damaged = |cause| Error::DamagedState { path: path.to_owned(), cause };
    let history = History::from_bytes(&bytes).map_err(damaged)?;
    if path_of(Path::new(""), history.name()).file_name() != path.file_name() {
        return Err(damaged(FormatError::Damaged("it belongs to another name".to_owned())));
    }
    Ok(Some(history))
}

fn load_sets(folder: &Path) -> Result<SavedSets, Error> {
    let path = folder.join(SETS);
    let Some(bytes) = read(&path, SavedSets::MAX_FILE_BYTES)? else {
        return Ok(SavedSets::default());
    };
    SavedSets::from_bytes(&bytes).map_err(|cause| Error::DamagedSets { path, cause })
}

/// The folder must be locked. Both syncs matter: decoys that a power cut loses after the query has
/// left would be drawn again.
fn store(folder: &Path, path: &Path, bytes: &[u8]) -> Result<(), Error> {
    let write = || {
        let incoming = folder.join("incoming");
        let mut file = create_private(&incoming)?;
        file.write_all(bytes)?;
        file.sync_data()?;
        fs::rename(incoming, path)?;
        File::open(folder)?.sync_all()
    };
    write().map_err(Error::at("save the decoys in", path))
}
