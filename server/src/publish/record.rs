//! Which files hold the answer for each version of a group, so that the next run need not read that
//! group again. It is only a cache, in the publisher's own state.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::io::Write;
use std::path::PathBuf;

use lwpir_disk::Durability;
use lwpir_protocol::internal::site::SiteFile;
use lwpir_schemes::internal::Response;
use lwpir_schemes::internal::format::Container;

use super::portions::{AnswerId, Portions};
use crate::config::location_id;
use crate::snapshot::Snapshot;
use crate::{Config, Location};

const RECORD_FILE: Container = Container::new("record of a site", *b"LWPIRpub", 1);
const MAX_FILE_BYTES: usize = 1 << 30;

pub(super) struct Record {
    path: PathBuf,
    pub answers: HashMap<AnswerId, Vec<SiteFile>>,
}

impl Record {
    pub fn read(config: &Config, site: &Location) -> Self {
        let path = config.server_state().join("sites").join(&location_id(site).to_hex()[..16]);
        let file = fs::metadata(&path).ok().filter(|file| file.len() <= MAX_FILE_BYTES as u64);
        let file = file.and_then(|_| fs::read(&path).ok()).unwrap_or_default();
        Self { path, answers: RECORD_FILE.open::<_, MAX_FILE_BYTES>(&file).unwrap_or_default() }
    }

    /// Forgets all but the answers of `snapshot`.
    pub fn keep_current(&mut self, snapshot: &Snapshot, levels: &[Response]) {
        let mut current = HashSet::new();
        if snapshot.catalog.has_groups() {
            let portions = Portions::new(snapshot);
            current.extend(levels.iter().flat_map(|level| portions.ids(level)).map(|(_, id)| id));
        }
        self.answers.retain(|id, _| current.contains(id));
    }

    pub fn write(&self) {
        let sealed = RECORD_FILE.seal(&self.answers);
        let written =
            lwpir_disk::replace(&self.path, Durability::Cached, |file| file.write_all(&sealed));
        if let Err(error) = written {
            let path = self.path.display();
            tracing::warn!("the next run will read every file again: cannot write {path}: {error}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_version_1_opens_and_a_damaged_one_is_empty() {
        let state = tempfile::tempdir().unwrap();
        let read = || Record::read(&Config::new("files", state.path()), &"site".into());
        read().write();
        let body = [&[1][..], &[7; 32], &[1], &[8; 32], &[9]].concat();
        let mut file = [&b"LWPIRpub\x01\x00"[..], &67u64.to_le_bytes(), &body].concat();
        file.extend(&blake3::hash(&file).as_bytes()[..16]);
        fs::write(read().path, &file).unwrap();
        assert_eq!(read().answers, [([7; 32], vec![SiteFile { hash: [8; 32], bytes: 9 }])].into());
        fs::write(read().path, &file[..70]).unwrap();
        assert!(read().answers.is_empty());
    }
}
