//! The highest serial number that was seen of each site, so that no host can turn a site back.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use lwpir_disk::{Durability, if_there, make_private_folder};
use lwpir_schemes::internal::format::Container;

use super::{SITES, State, Storage, lock, read_at_most};
use crate::{Error, SiteError};

const SERIALS_FILE: Container = Container::new("record of sites", *b"LWPIRser", 1);
const FILE_NAME: &str = "serials";
const MAX_FILE_BYTES: usize = 64 << 20;

#[derive(Clone, Default)]
pub(crate) struct Serials(BTreeMap<[u8; 32], u64>);

impl Serials {
    /// It is 0 for a site that was never seen.
    pub fn of(&self, id: &blake3::Hash) -> u64 {
        self.0.get(id.as_bytes()).copied().unwrap_or(0)
    }

    fn raise(&mut self, ids: &[blake3::Hash], serial: u64) {
        for id in ids {
            self.0.insert(*id.as_bytes(), serial.max(self.of(id)));
        }
    }

    fn read(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(FILE_NAME);
        let file = if_there(read_at_most(&path, MAX_FILE_BYTES as u64));
        let Some(file) = file.map_err(Error::at("read", &path))? else {
            return Ok(Self::default());
        };
        let serials = SERIALS_FILE.open::<_, MAX_FILE_BYTES>(&file);
        serials.map(Self).map_err(|cause| SiteError::DamagedRecord { path, cause }.into())
    }

    fn write(&self, folder: &Path) -> io::Result<()> {
        let sealed = SERIALS_FILE.seal(&self.0);
        lwpir_disk::replace(&folder.join(FILE_NAME), Durability::Synced, |file| {
            file.write_all(&sealed)
        })
    }
}

impl State {
    pub(crate) fn serials(&self) -> Result<Serials, Error> {
        match &*self.0 {
            Storage::Memory(memory) => Ok(lock(memory).serials.clone()),
            Storage::Disk { root, .. } => Serials::read(&root.join(SITES)),
        }
    }

    /// Notes that `serial` was seen under each of `ids`.
    pub(crate) fn raise_serials(&self, ids: &[blake3::Hash], serial: u64) -> Result<(), Error> {
        let folder = match &*self.0 {
            Storage::Memory(memory) => {
                lock(memory).serials.raise(ids, serial);
                return Ok(());
            }
            Storage::Disk { root, .. } => root.join(SITES),
        };
        let _lock = make_private_folder(&folder)
            .and_then(|()| File::open(&folder))
            .and_then(|opened| opened.lock().map(|()| opened))
            .map_err(Error::at("lock", &folder))?;
        let mut serials = Serials::read(&folder)?;
        serials.raise(ids, serial);
        serials.write(&folder).map_err(Error::at("write to", &folder))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_version_1_opens_and_only_ever_rises() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        let id = blake3::Hash::from([7; 32]);
        let mut file =
            [&b"LWPIRser\x01\x00"[..], &34u64.to_le_bytes(), &[1], &[7; 32], &[9]].concat();
        file.extend(&blake3::hash(&file).as_bytes()[..16]);
        let path = state.folder(SITES).unwrap().join(FILE_NAME);
        make_private_folder(path.parent().unwrap()).unwrap();
        std::fs::write(&path, &file).unwrap();
        let after = |serial| {
            state.raise_serials(&[id], serial).unwrap();
            state.serials().unwrap().of(&id)
        };
        assert_eq!([8, 10].map(after), [9, 10]);

        std::fs::write(&path, &file[..40]).unwrap();
        assert_eq!(state.raise_serials(&[id], 11).unwrap_err().kind(), "damaged_state");
    }
}
