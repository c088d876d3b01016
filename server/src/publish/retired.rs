//! Removing the files that the index no longer names, once their grace has passed.
//!
//! Each update first leaves a note of the files that it retires, named by its time. The notes are in
//! the site, so a publisher needs no state of its own to keep the grace. Nor does it need the files'
//! own times, which a checkout or a copy sets anew.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use lwpir_protocol::internal::site::SiteFile;
use lwpir_schemes::internal::format::Container;

use super::site::Site;
use super::{live, now_in_ms};
use crate::Error;

const NOTES: &str = ".lwpir-retired/";
/// It holds the files' hashes.
const NOTE_FILE: Container = Container::new("note of retired files", *b"LWPIRret", 1);
const MAX_NOTE_BYTES: usize = 1 << 30;

type Hash = [u8; 32];

/// A site's notes.
pub(super) struct Notes<'a> {
    site: &'a Site,
    /// In milliseconds since 1970.
    times: Vec<u64>,
}

impl<'a> Notes<'a> {
    pub fn list(site: &'a Site) -> Result<Self, Error> {
        let times = site.paths_below(NOTES)?.iter().filter_map(|path| time_of(path)).collect();
        Ok(Self { site, times })
    }

    pub fn paths(&self) -> impl Iterator<Item = String> {
        self.times.iter().copied().map(path_of)
    }

    /// Starts the grace of `files`.
    pub fn add<'f>(&mut self, files: impl Iterator<Item = &'f SiteFile>) -> Result<(), Error> {
        let hashes = Vec::from_iter(files.map(|file| file.hash));
        if hashes.is_empty() {
            return Ok(());
        }
        let mut time = now_in_ms();
        // A second note of the same millisecond would replace the first.
        while self.times.contains(&time) {
            time += 1;
        }
        self.site.write(&path_of(time), &NOTE_FILE.seal(&hashes))?;
        self.times.push(time);
        Ok(())
    }

    /// Removes the files that have had their grace, if the site's index is still `index_file`, which
    /// names `named`. Returns how many. The site is whole either way, so a failure is only logged.
    pub fn remove_expired(
        mut self,
        index_file: &[u8],
        named: &HashSet<SiteFile>,
        grace: Duration,
    ) -> u64 {
        self.try_to_remove(index_file, named, grace).unwrap_or_else(|error| {
            tracing::warn!("old files stay for now: {error}");
            0
        })
    }

    fn try_to_remove(
        &mut self,
        index_file: &[u8],
        named: &HashSet<SiteFile>,
        grace: Duration,
    ) -> Result<u64, Error> {
        let now = now_in_ms();
        let (old_notes, young_notes): (Vec<u64>, Vec<u64>) = self
            .times
            .iter()
            .partition(|&&time| Duration::from_millis(now.saturating_sub(time)) >= grace);

        // By hash alone: a file that was found cut off has been written again under the same name.
        let named: HashSet<Hash> = named.iter().map(|file| file.hash).collect();
        let mut unneeded = self.site.files().clone();
        unneeded.retain(|file, _| !named.contains(&file.hash));
        for &time in &young_notes {
            if !unneeded.is_empty() {
                let in_grace = self.read(time)?;
                unneeded.retain(|file, _| !in_grace.contains(&file.hash));
            }
        }
        let mut past_grace = HashSet::new();
        for &time in &old_notes {
            // An old note that is damaged must not block removals for ever. Its files get a new one.
            past_grace.extend(self.read(time).unwrap_or_default());
        }

        let mut expired = Vec::new();
        let mut in_no_note = Vec::new();
        for (file, written) in unneeded {
            if past_grace.contains(&file.hash) || age(written) >= grace {
                expired.push(file.path());
            } else {
                in_no_note.push(file);
            }
        }
        // These were left by a run that was stopped, or are another's that is under way.
        self.add(in_no_note.iter())?;

        // A later publisher may have named some of them again.
        if !expired.is_empty() && live::read_index_file(self.site)?.as_deref() != Some(index_file) {
            return Ok(0);
        }
        // The notes go last, so that a run that is stopped leaves each file with its own.
        self.site.delete(&expired)?;
        self.site.delete(&Vec::from_iter(old_notes.into_iter().map(path_of)))?;
        Ok(expired.len() as u64)
    }

    fn read(&self, time: u64) -> Result<HashSet<Hash>, Error> {
        let path = path_of(time);
        let file = self.site.read(&path, MAX_NOTE_BYTES as u64)?.unwrap_or_default();
        let hashes = NOTE_FILE.open::<Vec<Hash>, MAX_NOTE_BYTES>(&file).map(HashSet::from_iter);
        hashes.map_err(|cause| Error::Settings(format!("the site's file {path} {cause}")))
    }
}

fn path_of(time: u64) -> String {
    format!("{NOTES}{time}")
}

fn time_of(path: &str) -> Option<u64> {
    path.strip_prefix(NOTES)?.parse().ok()
}

fn age(time: SystemTime) -> Duration {
    time.elapsed().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};

    use super::*;

    #[test]
    fn a_file_stays_while_it_is_named_or_young_or_in_a_young_note_of_version_1() {
        let folder = tempfile::tempdir().unwrap();
        let hour = Duration::from_secs(3600);
        let open = || Site::open(&folder.path().into()).unwrap();
        let site = open();
        let files = ["named", "young", "noted", "noted long ago", "left behind"]
            .map(|content| site.add(content.as_bytes()).unwrap());
        for file in [files[0], files[2], files[3], files[4]] {
            let opened = File::open(folder.path().join(file.path())).unwrap();
            opened.set_modified(SystemTime::now() - 9 * hour).unwrap();
        }
        for (file, hours_ago) in [(files[2], 1), (files[3], 3)] {
            let mut note =
                [&b"LWPIRret\x01\x00"[..], &33u64.to_le_bytes(), &[1], &file.hash].concat();
            note.extend(&blake3::hash(&note).as_bytes()[..16]);
            site.write(&format!("{NOTES}{}", now_in_ms() - hours_ago * 3_600_000), &note).unwrap();
        }
        site.write("data/not ours.bin", b"").unwrap();
        site.replace_index(None, b"index").unwrap();
        drop(site);

        let exists = |path: &str| folder.path().join(path).exists();
        let named = [files[0]].into();
        let remove =
            |index, grace| Notes::list(&open()).unwrap().remove_expired(index, &named, grace);
        assert_eq!(remove(b"an earlier index".as_slice(), Duration::ZERO), 0);
        assert_eq!(remove(b"index", 2 * hour), 2);
        assert_eq!(files.map(|file| exists(&file.path())), [true, true, true, false, false]);
        // The young note, and a new one for the young file.
        assert_eq!(fs::read_dir(folder.path().join(NOTES)).unwrap().count(), 2);
        assert_eq!(remove(b"index", Duration::ZERO), 2);
        assert!(exists(&files[0].path()));
        assert!(exists("data/not ours.bin"));
    }
}
