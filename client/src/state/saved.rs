//! What a client must never lose: each file's drawn decoys, and the sets of groups that it has sent.
//! Both are found by the file's name, whatever the server.

use std::cell::OnceCell;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use lwpir_disk::{if_there, make_private_folder};
use lwpir_schemes::History;
use lwpir_schemes::internal::groups::{self, TableError};

use super::histories::{self, HistoryNames, NamesByFile};
use super::{DECOYS, Memory, State, Storage, database, lock};
use crate::{Error, system_rng};

const SETS: &str = "sets";

/// The saved decoys and sets, which no other thread or process can change until this is dropped.
pub(crate) struct Saved<'a> {
    place: Place<'a>,
    history_names: OnceCell<HistoryNames>,
    /// A change to the sets has failed half way, so none of them may last.
    has_failed: bool,
}

enum Place<'a> {
    // Fields are dropped in order, so the database is closed before the lock is given up.
    Disk { sets: groups::Memory, folder: PathBuf, names: &'a Mutex<NamesByFile>, _lock: File },
    Memory(MutexGuard<'a, Memory>),
}

impl State {
    pub(crate) fn lock(&self) -> Result<Saved<'_>, Error> {
        let place = match &*self.0 {
            Storage::Memory(memory) => Place::Memory(lock(memory)),
            Storage::Disk { root, names } => {
                let folder = root.join(DECOYS);
                let _lock = lock_folder(&folder).map_err(Error::at("keep decoys in", &folder))?;
                let sets = database::open(&folder.join(SETS)).map_err(explain(&folder))?;
                Place::Disk { sets, folder, names, _lock }
            }
        };
        Ok(Saved { place, history_names: OnceCell::new(), has_failed: false })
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
        let paths = histories::paths(&folder)?;
        let mut all: Vec<_> = paths.iter().filter_map(|p| histories::load(p).transpose()).collect();
        all.sort_by_cached_key(|history| {
            history.as_ref().map(|history| history.name().to_owned()).map_err(Error::to_string)
        });
        Ok(all)
    }

    /// What `read` finds in the saved sets. A state that has none is left as it is.
    pub(super) fn read_sets<T: Default>(
        &self,
        read: impl FnOnce(&groups::Memory) -> Result<T, TableError>,
    ) -> Result<T, Error> {
        let file = self.folder(DECOYS).map(|folder| folder.join(SETS));
        if file.is_some_and(|file| file.try_exists().is_ok_and(|exists| !exists)) {
            return Ok(T::default());
        }
        let saved = self.lock()?;
        read(saved.sets()).map_err(saved.explain())
    }
}

impl Saved<'_> {
    pub fn new_history(&mut self, name: &str) -> Result<History, Error> {
        if let Place::Memory(memory) = &mut self.place
            && let Some(rng) = &mut memory.rng
        {
            return Ok(History::new(name, rng));
        }
        Ok(History::new(name, &mut system_rng()?))
    }

    /// The history that is saved under exactly `name`.
    pub fn history(&self, name: &str) -> Result<Option<History>, Error> {
        match &self.place {
            Place::Disk { folder, .. } => histories::load(&histories::path_of(folder, name)),
            Place::Memory(memory) => Ok(memory.histories.get(name).cloned()),
        }
    }

    /// The names of all histories, and of those that were deleted under this lock.
    pub fn history_names(&self) -> Result<&HistoryNames, Error> {
        if let Some(names) = self.history_names.get() {
            return Ok(names);
        }
        let names = match &self.place {
            Place::Disk { folder, names, .. } => HistoryNames::read(folder, &mut lock(names))?,
            Place::Memory(memory) => {
                let mut names = HistoryNames::default();
                memory.histories.keys().for_each(|name| names.insert(name));
                names
            }
        };
        Ok(self.history_names.get_or_init(|| names))
    }

    /// Has `history` on disk before it returns. It was saved as `earlier_name` until now.
    pub fn save_history(&mut self, history: History, earlier_name: &str) -> Result<(), Error> {
        let is_renamed = history.name() != earlier_name;
        if let Some(names) = self.history_names.get_mut() {
            names.insert(history.name());
        }
        match &mut self.place {
            Place::Disk { folder, .. } => histories::store(folder, &history)?,
            Place::Memory(memory) => drop(memory.histories.insert(history.name().into(), history)),
        }
        if is_renamed { self.remove_history(earlier_name).map(drop) } else { Ok(()) }
    }

    /// Deletes a history, also a damaged one, and returns whether there was one.
    pub fn remove_history(&mut self, name: &str) -> Result<bool, Error> {
        match &mut self.place {
            Place::Memory(memory) => Ok(memory.histories.remove(name).is_some()),
            Place::Disk { folder, .. } => {
                let path = histories::path_of(folder, name);
                let removed = if_there(fs::remove_file(&path));
                Ok(removed.map_err(Error::at("delete", &path))?.is_some())
            }
        }
    }

    pub fn sets(&self) -> &groups::Memory {
        match &self.place {
            Place::Disk { sets, .. } => sets,
            Place::Memory(memory) => &memory.sets,
        }
    }

    /// What `change` does lasts once it is [committed](Self::commit).
    pub fn change_sets<T>(
        &mut self,
        change: impl FnOnce(&mut groups::Memory) -> Result<T, TableError>,
    ) -> Result<T, Error> {
        let result = match &mut self.place {
            Place::Disk { sets, .. } => change(sets),
            Place::Memory(memory) => change(&mut memory.sets),
        };
        self.has_failed |= result.is_err();
        result.map_err(self.explain())
    }

    /// Has the changed sets on disk before it returns, unless a change has failed.
    pub fn commit(mut self) -> Result<(), Error> {
        if self.has_failed { Ok(()) } else { self.change_sets(groups::Memory::commit) }
    }

    /// For `map_err`: a failure of the saved sets.
    pub fn explain(&self) -> impl FnOnce(TableError) -> Error {
        explain(match &self.place {
            Place::Disk { folder, .. } => folder,
            Place::Memory(_) => Path::new(""),
        })
    }
}

fn explain(folder: &Path) -> impl FnOnce(TableError) -> Error {
    move |error| {
        let path = folder.join(SETS);
        match error {
            TableError::Io(cause) => Error::at("use the saved sets in", &path)(cause),
            TableError::Damaged(cause) => Error::DamagedSets { path, cause },
        }
    }
}

fn lock_folder(folder: &Path) -> io::Result<File> {
    make_private_folder(folder)?;
    let lock = File::options().append(true).create(true).mode(0o600).open(folder.join("lock"))?;
    lock.lock().map(|()| lock)
}
