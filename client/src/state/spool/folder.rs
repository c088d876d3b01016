//! Finding spools in their folder.
//!
//! A spool's file is named by its query, a random number, and the hash of the wanted name, which is
//! there for `forget`. Earlier versions left out the number, or both.

use std::fs;
use std::path::PathBuf;

use lwpir_disk::if_there;
use lwpir_schemes::internal::names::composed;
use rand::RngExt;

use super::{closed, entries_of, file_name};
use crate::state::{PARTIAL, State};
use crate::{Error, system_rng};

impl State {
    /// The folder that holds answers until their files are written.
    pub(crate) fn spool_folder(&self) -> PathBuf {
        self.folder(PARTIAL).unwrap_or_else(std::env::temp_dir)
    }

    /// How much of the answer to the query `id` is on disk already.
    pub(crate) fn spooled_bytes(&self, id: blake3::Hash) -> u64 {
        let files = self.spool_paths_of(id).into_iter().flat_map(fs::metadata);
        files.map(|file| file.len()).max().unwrap_or(0)
    }

    pub(in crate::state) fn forget_spools(&self, name: &str) -> Result<(), Error> {
        let Some(folder) = self.folder(PARTIAL) else { return Ok(()) };
        let ending = ending_for(name);
        let mut paths = entries_of(&folder);
        for call in paths.clone().iter().filter(|path| closed::is_folder_of_a_call(path)) {
            paths.extend(entries_of(call));
        }
        for path in paths.iter().filter(|path| file_name(path).ends_with(&ending)) {
            if_there(fs::remove_file(path)).map_err(Error::at("delete", path))?;
        }
        Ok(())
    }

    /// A path that no other spool has or will have. It is `None` if the state is in memory.
    pub(super) fn new_spool_path(
        &self,
        id: blake3::Hash,
        name: &str,
    ) -> Result<Option<PathBuf>, Error> {
        let Some(folder) = self.folder(PARTIAL) else { return Ok(None) };
        let number: u64 = system_rng()?.random();
        Ok(Some(folder.join(format!("{id}.{number:016x}{}", ending_for(name)))))
    }

    /// The spools of the query `id`, but for those that a running call has closed.
    pub(super) fn spool_paths_of(&self, id: blake3::Hash) -> Vec<PathBuf> {
        let Some(folder) = self.folder(PARTIAL) else { return Vec::new() };
        let mut paths = entries_of(&folder);
        for call in paths.clone().iter().filter(|path| closed::is_folder_of_a_call(path)) {
            paths.extend(closed::release_if_abandoned(call));
        }
        let id = id.to_hex();
        paths.retain(|path| file_name(path).starts_with(&*id));
        paths
    }
}

fn ending_for(name: &str) -> String {
    format!(".{}", &blake3::hash(composed(name).as_bytes()).to_hex()[..16])
}
