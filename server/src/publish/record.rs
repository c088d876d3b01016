//! Which files hold the answer for each version of a group, so that the next run need not read that
//! group again. It is only a cache, in the publisher's own state.

use std::collections::{HashMap, HashSet};
use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use lwpir_protocol::site::SiteFile;
use lwpir_schemes::Response;
use lwpir_schemes::format::{self, Container};
use tempfile::NamedTempFile;

use crate::config::location_id;
use crate::snapshot::Snapshot;
use crate::{Config, Location};

const RECORD_FILE: Container = Container::new("record of a site", *b"LWPIRpub", 1);
const MAX_FILE_BYTES: usize = 1 << 30;

/// The hash of all that an answer depends on.
pub(super) type AnswerId = [u8; 32];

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
        let levels = levels.iter().filter(|_| snapshot.catalog.has_groups());
        let current: HashSet<_> = levels.flat_map(|level| answer_ids(snapshot, level)).collect();
        self.answers.retain(|id, _| current.contains(id));
    }

    pub fn write(&self) {
        if let Err(error) = self.try_to_write() {
            let path = self.path.display();
            tracing::warn!("the next run will read every file again: cannot write {path}: {error}");
        }
    }

    fn try_to_write(&self) -> io::Result<()> {
        let folder = self.path.parent().expect("it is in the state");
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut file = NamedTempFile::new_in(folder)?;
        file.write_all(&RECORD_FILE.seal(&self.answers))?;
        file.persist(&self.path)?;
        Ok(())
    }
}

/// One for each group, in order.
pub(super) fn answer_ids(snapshot: &Snapshot, level: &Response) -> impl Iterator<Item = AnswerId> {
    let listing = &snapshot.catalog.files;
    let groups = snapshot.groups();
    let published = groups.published();
    let dictionary = if level.codes_groups_whole() { &published.dictionary[..] } else { &[] };
    let coding = blake3::hash(&format::encode(&(level.codec().cache_name(), dictionary)));
    (0..groups.count()).map(move |group| {
        let files = groups.files_of(group).iter();
        let files = Vec::from_iter(files.map(|&file| (listing.name(file), listing.size(file))));
        let version = published.versions[group as usize];
        blake3::keyed_hash(coding.as_bytes(), &format::encode(&(files, version))).into()
    })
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
