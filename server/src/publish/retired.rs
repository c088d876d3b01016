//! Removing the files that the index no longer names, once their grace has passed.
//!
//! Each update first leaves a note of the files that it retires, named by its time. The notes are in
//! the site, so a publisher needs no state of its own to keep the grace.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use lwpir_protocol::site::SiteFile;
use lwpir_schemes::format::Container;

use super::now_in_ms;
use super::site::Site;
use crate::Error;

const NOTES: &str = ".lwpir-retired/";
/// It holds the files' hashes.
const NOTE_FILE: Container = Container::new("note of retired files", *b"LWPIRret", 1);
const MAX_NOTE_BYTES: usize = 1 << 30;

pub(super) fn note<'a>(
    site: &Site,
    files: impl Iterator<Item = &'a SiteFile>,
) -> Result<(), Error> {
    let hashes = Vec::from_iter(files.map(|file| file.hash));
    if hashes.is_empty() {
        return Ok(());
    }
    site.write(&format!("{NOTES}{}", now_in_ms()), &NOTE_FILE.seal(&hashes))
}

/// Returns how many files it removed. The site is whole either way, so a failure is only logged.
pub(super) fn remove_expired(site: &Site, named: &HashSet<SiteFile>, grace: Duration) -> u64 {
    try_to_remove(site, named, grace).unwrap_or_else(|error| {
        tracing::warn!("old files stay for now: {error}");
        0
    })
}

fn try_to_remove(site: &Site, named: &HashSet<SiteFile>, grace: Duration) -> Result<u64, Error> {
    let has_expired = |time: SystemTime| time.elapsed().unwrap_or_default() >= grace;
    let time_of = |note: &str| {
        let since_epoch = Duration::from_millis(note.strip_prefix(NOTES)?.parse().ok()?);
        SystemTime::UNIX_EPOCH.checked_add(since_epoch)
    };
    let notes = site.paths_below(NOTES)?.into_iter().filter(|note| time_of(note).is_some());
    let (old_notes, young_notes): (Vec<_>, Vec<_>) =
        notes.partition(|note| time_of(note).is_some_and(has_expired));

    // By hash alone: a file that was found cut off has been written again under the same name.
    let mut kept: HashSet<[u8; 32]> = named.iter().map(|file| file.hash).collect();
    // A young file in no note was left by a run that was stopped, or is another's that is under way.
    let mut expired = site.found.clone();
    expired.retain(|(file, written)| has_expired(*written) && !kept.contains(&file.hash));
    if !expired.is_empty() {
        for note in &young_notes {
            kept.extend(read_note(site, note)?);
        }
        expired.retain(|(file, _)| !kept.contains(&file.hash));
    }
    site.delete(&Vec::from_iter(expired.iter().map(|(file, _)| file.path()).chain(old_notes)))?;
    Ok(expired.len() as u64)
}

fn read_note(site: &Site, path: &str) -> Result<Vec<[u8; 32]>, Error> {
    let file = site.read(path, MAX_NOTE_BYTES as u64)?.unwrap_or_default();
    let hashes = NOTE_FILE.open::<_, MAX_NOTE_BYTES>(&file);
    hashes.map_err(|cause| Error::Settings(format!("the site's file {path} {cause}")))
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};

    use super::*;

    #[test]
    fn a_file_stays_while_it_is_named_or_young_or_in_a_young_note_of_version_1() {
        let (folder, hour) = (tempfile::tempdir().unwrap(), Duration::from_secs(3600));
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
        drop(site);

        let exists = |path: &str| folder.path().join(path).exists();
        assert_eq!(remove_expired(&open(), &[files[0]].into(), 2 * hour), 2);
        assert_eq!(files.map(|file| exists(&file.path())), [true, true, true, false, false]);
        assert_eq!(fs::read_dir(folder.path().join(NOTES)).unwrap().count(), 1);
        assert_eq!(remove_expired(&open(), &[files[0]].into(), Duration::ZERO), 2);
        assert!(exists(&files[0].path()) && exists("data/not ours.bin"));
    }
}
