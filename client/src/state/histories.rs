//! The files of drawn decoys. Each is named by a hash of the wanted name, whatever the server.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use lwpir_disk::{Durability, Incoming, if_there};
use lwpir_schemes::internal::names::{composed, folders_above, is_within};
use lwpir_schemes::{FormatError, History};

use super::read_at_most;
use crate::Error;

const EXTENSION: &str = "decoys";

/// The wanted name of each file that has been read.
pub(super) type NamesByFile = HashMap<OsString, String>;

/// The names of the saved histories, by their composed form. A damaged history has no name.
#[derive(Default)]
pub(crate) struct HistoryNames(BTreeMap<String, BTreeSet<String>>);

impl HistoryNames {
    /// Lists `folder`, and reads only the files that are not `known` yet.
    pub(super) fn read(folder: &Path, known: &mut NamesByFile) -> Result<Self, Error> {
        let mut names = Self::default();
        for path in paths(folder)? {
            let file = path.file_name().unwrap_or_default();
            if !known.contains_key(file)
                && let Ok(Some(history)) = load(&path)
            {
                known.insert(file.to_owned(), history.name().to_owned());
            }
            known.get(file).into_iter().for_each(|name| names.insert(name));
        }
        Ok(names)
    }

    pub(super) fn insert(&mut self, name: &str) {
        self.0.entry(composed(name).into_owned()).or_default().insert(name.to_owned());
    }

    /// Those that look like `name`, which is in composed form.
    pub fn spelt_like(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.get(name).into_iter().flatten().map(String::as_str)
    }

    /// Those that are [`within`](Self::within) `name`, and those of the bundles that hold it.
    pub fn overlapping<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.within(name).chain(folders_above(name).flat_map(|folder| self.spelt_like(folder)))
    }

    /// Those that look like `name` or, if it is a folder, lie below it. It is in composed form.
    pub fn within(&self, name: &str) -> impl Iterator<Item = &str> {
        let from = self.0.range(if name == "/" { "" } else { name }.to_owned()..);
        let within = from.take_while(move |(other, _)| is_within(other, name));
        within.flat_map(|(_, names)| names).map(String::as_str)
    }
}

pub(super) fn path_of(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{}.{EXTENSION}", blake3::hash(name.as_bytes())))
}

pub(super) fn paths(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let entries = if_there(fs::read_dir(folder)).map_err(Error::at("list", folder))?;
    let paths = entries.into_iter().flatten().map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>().map_err(Error::at("list", folder))?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == EXTENSION));
    Ok(paths)
}

pub(super) fn load(path: &Path) -> Result<Option<History>, Error> {
    let bytes = if_there(read_at_most(path, History::MAX_FILE_BYTES as u64));
    let Some(bytes) = bytes.map_err(Error::at("read the saved decoys in", path))? else {
        return Ok(None);
    };
    let damaged = |cause| Error::DamagedState { path: path.to_owned(), cause };
    let history = History::from_bytes(&bytes).map_err(damaged)?;
    if path_of(Path::new(""), history.name()).file_name() != path.file_name() {
        return Err(damaged(FormatError::Damaged("it belongs to another name".to_owned())));
    }
    Ok(Some(history))
}

/// The folder must be locked.
pub(super) fn store(folder: &Path, history: &History) -> Result<(), Error> {
    let path = path_of(folder, history.name());
    write_synced(folder, &path, &history.to_bytes()).map_err(Error::at("save the decoys in", &path))
}

/// Decoys that a power cut loses after the query has left would be drawn again.
fn write_synced(folder: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let incoming = Incoming::at(&folder.join("incoming"), 0o600, path)?;
    incoming.file().write_all(bytes)?;
    incoming.replace(Durability::Synced)
}
