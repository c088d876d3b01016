//! What a client remembers: decoys and sets, catalogs, kept groups and unfinished answers. Every
//! call here blocks.

mod catalogs;
mod database;
mod histories;
mod kept;
mod kept_room;
mod pages;
mod saved;
mod serials;
mod spool;

use std::collections::BTreeMap;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use histories::NamesByFile;
pub use kept::KeptGroup;
pub(crate) use kept::{KeptPlaces, KeptSet};
use lwpir_disk::if_there;
use lwpir_schemes::internal::groups;
use lwpir_schemes::internal::names::{composed, is_within};
use lwpir_schemes::{History, SavedSet};
use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;
pub(crate) use saved::Saved;
pub(crate) use spool::{ClosedSpools, Spool};

use crate::Error;
use crate::working_folder::working_folder;

const DECOYS: &str = "decoys";
const CATALOGS: &str = "catalogs";
const KEPT: &str = "kept";
const SITES: &str = "sites";
const PARTIAL: &str = "partial";
/// Catalogs and unfinished answers that have not been written for this long are deleted.
const KEEP_CACHES_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

/// Where a client keeps what it must remember. Clones share it.
#[derive(Clone)]
pub struct State(Arc<Storage>);

enum Storage {
    Disk { root: PathBuf, names: Mutex<NamesByFile> },
    Memory(Box<Mutex<Memory>>),
}

#[derive(Default)]
pub(crate) struct Memory {
    sets: groups::Memory,
    histories: BTreeMap<String, History>,
    serials: serials::Serials,
    /// `None` takes randomness from the system.
    rng: Option<ChaCha20Rng>,
}

impl State {
    /// State below `folder`, which a server and other clients may share. Only its owner can read it.
    /// A relative `folder` stays where it is now, also if the program changes its working folder.
    pub fn on_disk(folder: impl AsRef<Path>) -> Self {
        Self(Arc::new(Storage::Disk {
            root: working_folder().join(folder).join("client"),
            names: Mutex::default(),
        }))
    }

    /// State that ends with the process. The next process draws fresh decoys, and a server that
    /// sees both sets can intersect them. Groups are safe from that, while the server keeps them.
    /// Nothing is kept of what is downloaded.
    pub fn danger_in_memory() -> Self {
        Self::in_memory(None)
    }

    /// As [`Self::danger_in_memory`], for repeatable experiments. Whoever knows `seed` can tell
    /// the wanted file from its decoys.
    pub fn danger_seeded(seed: [u8; 32]) -> Self {
        Self::in_memory(Some(ChaCha20Rng::from_seed(seed)))
    }

    fn in_memory(rng: Option<ChaCha20Rng>) -> Self {
        let memory = Memory { rng, ..Memory::default() };
        Self(Arc::new(Storage::Memory(Box::new(Mutex::new(memory)))))
    }

    /// The sets of groups that have been sent, oldest first.
    ///
    /// # Errors
    ///
    /// If their file cannot be read, or is damaged.
    pub fn sets(&self) -> Result<Vec<SavedSet>, Error> {
        self.read_sets(groups::Memory::saved_sets)
    }

    /// The sorted names below `folder`, which ends in a slash, that a query has been sent for. They
    /// are in Unicode's composed form.
    ///
    /// # Errors
    ///
    /// If the state cannot be read, or is damaged.
    pub fn fetched_below(&self, folder: &str) -> Result<Vec<String>, Error> {
        let saved = self.lock()?;
        let mut names = saved.sets().fetched_within(folder).map_err(saved.explain())?;
        for name in saved.history_names()?.within(&composed(folder)) {
            if saved.history(name)?.is_some_and(|history| history.hidden_among().is_some()) {
                names.push(composed(name).into_owned());
            }
        }
        names.sort_unstable();
        names.dedup();
        Ok(names)
    }

    /// Deletes all that is remembered of `name`, or of everything below it if it is a folder: its
    /// decoys, also damaged ones, its set, the kept groups that hold it, and its unfinished answers.
    /// Returns whether it had decoys or a set.
    ///
    /// The next fetch starts afresh, and a server can intersect its set with the old one.
    ///
    /// # Errors
    ///
    /// If the state cannot be changed, or the saved sets are damaged.
    pub fn forget(&self, name: &str) -> Result<bool, Error> {
        // First, because on a full disk this makes the room that the rest needs.
        self.forget_spools(name)?;
        let mut saved = self.lock()?;
        let mut had_any = saved.remove_history(name)?;
        let plain = composed(name);
        for other in Vec::from_iter(saved.history_names()?.overlapping(&plain).map(str::to_owned)) {
            self.forget_spools(&other)?;
            had_any |= saved.remove_history(&other)?;
        }
        let forgotten = saved.change_sets(|sets| sets.forget(name))?;
        saved.commit()?;
        had_any |= forgotten.is_some();
        for other in forgotten.unwrap_or_default() {
            self.forget_spools(&other)?;
        }
        self.forget_kept(|other| is_within(&composed(other), &plain))?;
        Ok(had_any)
    }

    /// Deletes everything. Returns how many files and folders had decoys or a set.
    ///
    /// # Errors
    ///
    /// If the state cannot be listed or deleted.
    pub fn forget_all(&self) -> Result<usize, Error> {
        let in_sets = self.sets().unwrap_or_default().iter().flat_map(SavedSet::wanted).count();
        let count = self.histories()?.len() + in_sets;
        match &*self.0 {
            Storage::Memory(memory) => {
                let memory = &mut *lock(memory);
                *memory = Memory { rng: memory.rng.take(), ..Memory::default() };
            }
            Storage::Disk { root, .. } => {
                if_there(fs::remove_dir_all(root)).map_err(Error::at("delete", root))?;
            }
        }
        Ok(count)
    }

    fn folder(&self, name: &str) -> Option<PathBuf> {
        match &*self.0 {
            Storage::Disk { root, .. } => Some(root.join(name)),
            Storage::Memory(_) => None,
        }
    }
}

/// What it holds is left out, since that says which files the user wants.
impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("State").field("folder", &self.folder("")).finish_non_exhaustive()
    }
}

/// Every change under these locks is a single step, so a panic cannot leave one half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn read_at_most(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    if length > limit {
        return Err(ErrorKind::FileTooLarge.into());
    }
    let mut bytes = Vec::with_capacity(length as usize);
    file.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// What it cannot delete only takes up room, so it reports nothing.
fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let written = entry.metadata().and_then(|file| file.modified());
        if written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > KEEP_CACHES_FOR)) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
