//! Groups that were downloaded, kept so that later fetches need no query.
//!
//! Each group's answer is one file: a sealed header, and then the answer. So are its needs. A set is looked up, kept
//! and evicted as a whole, so that whether a query is sent never depends on the wanted member. This
//! is only a cache, so a failure to write it is no error.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use lwpir_disk::{Durability, make_private_folder};
use lwpir_schemes::internal::format::{self, Container};
use lwpir_schemes::internal::groups::Groups;
use lwpir_schemes::internal::{Choice, Needer, NeedsAsked, Summaries};
use lwpir_schemes::{Catalog, Listing};
use serde::{Deserialize, Serialize};

use super::kept_room::{Entry, entries_of, make_room, on_disk};
use super::{KEPT, Spool, State};
use crate::Error;

const KEPT_FILE: Container = Container::new("kept group", *b"LWPIRkep", 1);
const MAX_HEADER_BYTES: usize = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Header {
    /// The hash of all that the answer depends on.
    version: [u8; 32],
    /// The BLAKE3 hash of the answer.
    hash: [u8; 32],
    names: Vec<String>,
}

/// Where the groups of one query are kept, whether or not they are there.
#[derive(Clone)]
pub(crate) struct KeptSet {
    folder: PathBuf,
    budget: u64,
    groups: Vec<Place>,
}

#[derive(Clone)]
struct Place {
    /// It follows from the server, the codec and the names, so a new version replaces the old.
    path: PathBuf,
    version: [u8; 32],
    names: Vec<String>,
}

/// Where the answer to one query is kept.
pub(crate) struct KeptPlaces<'a> {
    listing: &'a Listing,
    groups: &'a Groups,
    named: &'a [u32],
    folder: PathBuf,
    server: [u8; 32],
    codec: [u8; 32],
    dictionary: [u8; 32],
    /// `None` unless the query asks for needs.
    needs: Option<&'a Summaries>,
}

impl<'a> KeptPlaces<'a> {
    /// `None` unless `choice` names groups and `state` is on disk.
    pub fn new(
        state: &State,
        server: &blake3::Hash,
        catalog: &'a Catalog,
        choice: &'a Choice,
    ) -> Option<Self> {
        let groups = catalog.groups.as_ref()?;
        let response = &choice.response;
        Some(Self {
            listing: &catalog.files,
            groups,
            named: choice.groups.as_ref()?,
            folder: state.folder(KEPT)?,
            server: *server.as_bytes(),
            codec: blake3::hash(&format::encode(&(response.codec(), response.settings()))).into(),
            dictionary: blake3::hash(&groups.published().dictionary).into(),
            needs: groups.needs().filter(|_| choice.needs != NeedsAsked::None),
        })
    }

    /// The groups, each followed by its needs if the query asks for those.
    pub fn set(&self, budget: u64) -> KeptSet {
        let mut all = Vec::new();
        for &group in self.named {
            let files = self.groups.files_of(group).iter();
            let names: Vec<String> = files.clone().map(|&f| self.listing.name(f).into()).collect();
            let sizes: Vec<u64> = files.map(|&file| self.listing.size(file)).collect();
            let version = self.groups.published().versions[group as usize];
            let needs = self.of_needs(Needer::Group(group), &names);
            all.push(self.of(&(), names, &(version, sizes)));
            all.extend(needs);
        }
        KeptSet { folder: self.folder.clone(), budget, groups: all }
    }

    /// The common files, which are a set of their own, if the query asks for needs and there are any.
    pub fn common(&self, budget: u64) -> Option<KeptSet> {
        let common = self.of_needs(Needer::MostGroups, &[])?;
        Some(KeptSet { folder: self.folder.clone(), budget, groups: vec![common] })
    }

    /// The needs go by the `names` of their group, so that they are forgotten with it.
    fn of_needs(&self, needer: Needer, names: &[String]) -> Option<Place> {
        Some(self.of(&"needs", names.to_vec(), &self.needs?.of(needer)?))
    }

    fn of(&self, sort: &impl Serialize, names: Vec<String>, version: &impl Serialize) -> Place {
        let name = blake3::hash(&format::encode(&(self.server, self.codec, &names, sort)));
        let version = blake3::hash(&format::encode(&(version, self.dictionary)));
        Place { path: self.folder.join(name.to_string()), version: version.into(), names }
    }
}

impl KeptSet {
    /// Whether the current version of every group is there.
    pub fn is_current(&self) -> bool {
        self.budget > 0 && self.groups.iter().all(|group| group.open().is_some())
    }

    /// Adds all of it to `spool`. Returns false, and adds nothing, if any of it is damaged or gone.
    pub fn append_to(&self, spool: &mut Spool) -> Result<bool, Error> {
        let before = spool.len();
        let mut chunk = vec![0; 1 << 16];
        for group in &self.groups {
            let mut hasher = blake3::Hasher::new();
            let mut opened = group.open();
            while let Some((_, file)) = &mut opened
                && let Ok(length @ 1..) = file.read(&mut chunk)
            {
                hasher.update(&chunk[..length]);
                spool.append_blocking(&chunk[..length])?;
            }
            if opened.is_none_or(|(hash, _)| hasher.finalize() != hash) {
                return spool.truncate(before).map(|()| false);
            }
        }
        Ok(true)
    }

    /// Keeps each group's part of a checked answer, which `read_from` gives from an offset on.
    pub fn store<R: Read>(
        &self,
        sections: &[Range<u64>],
        read_from: impl Fn(u64) -> io::Result<R>,
    ) {
        let bytes =
            sections.iter().map(|section| on_disk(section.end - section.start)).sum::<u64>();
        if bytes > self.budget || make_private_folder(&self.folder).is_err() {
            return self.renew();
        }
        let mut added = 0;
        for (group, section) in self.groups.iter().zip(sections) {
            let answer = || Ok(read_from(section.start)?.take(section.end - section.start));
            let Ok(written) = group.write(answer) else { break };
            added += on_disk(written);
        }
        self.mark_used();
        make_room(&self.folder, added, self.budget);
    }

    /// Marks the whole set as used just now, and evicts others if the budget has shrunk.
    pub fn renew(&self) {
        self.mark_used();
        make_room(&self.folder, 0, self.budget);
    }

    fn mark_used(&self) {
        let now = SystemTime::now();
        for group in &self.groups {
            let _ = File::open(&group.path).and_then(|file| file.set_modified(now));
        }
    }
}

impl Place {
    /// The answer's hash and the answer, if the current version is kept.
    fn open(&self) -> Option<([u8; 32], impl Read)> {
        let (header, answer) = open(&self.path)?;
        (header.version == self.version).then_some((header.hash, answer))
    }

    /// Returns the length of the file. There is no sync: the hash catches what a power cut leaves.
    fn write<R: Read>(&self, answer: impl Fn() -> io::Result<R>) -> io::Result<u64> {
        let hash = blake3::Hasher::new().update_reader(answer()?)?.finalize().into();
        let header = Header { version: self.version, hash, names: self.names.clone() };
        let header = KEPT_FILE.seal(&header);
        let mut length = header.len() as u64;
        lwpir_disk::replace(&self.path, Durability::Cached, |file| {
            file.write_all(&header)?;
            length += io::copy(&mut answer()?, file)?;
            Ok(())
        })?;
        Ok(length)
    }
}

/// A group whose answer the client has kept, under one codec. Its needs are a second one with the same
/// names, and the common files are one with no names.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeptGroup {
    /// The names of its files.
    pub names: Vec<String>,
    /// The room that it takes on disk.
    pub bytes: u64,
}

impl State {
    /// The groups that are kept for later fetches. It blocks.
    pub fn kept_groups(&self) -> Vec<KeptGroup> {
        let entries = self.folder(KEPT).map_or(Vec::new(), |folder| entries_of(&folder));
        let opened = entries.iter().filter_map(|entry| Some((open(&entry.path)?.0, entry.bytes)));
        opened.map(|(header, bytes)| KeptGroup { names: header.names, bytes }).collect()
    }

    /// Deletes the kept groups that hold a file whose name `matches`.
    pub(super) fn forget_kept(&self, matches: impl Fn(&str) -> bool) -> Result<(), Error> {
        for Entry { path, .. } in self.folder(KEPT).iter().flat_map(|folder| entries_of(folder)) {
            if open(&path).is_some_and(|(header, _)| header.names.iter().any(|name| matches(name)))
            {
                fs::remove_file(&path).map_err(Error::at("delete", &path))?;
            }
        }
        Ok(())
    }
}

fn open(path: &Path) -> Option<(Header, BufReader<File>)> {
    let mut file = BufReader::new(File::open(path).ok()?);
    Some((KEPT_FILE.open_start::<_, MAX_HEADER_BYTES>(&mut file).ok()?, file))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set_of(folder: &Path, names: &[&str], budget: u64) -> KeptSet {
        let group = |name: &&str| Place {
            path: folder.join(name),
            version: [7; 32],
            names: vec![name.to_string()],
        };
        KeptSet { folder: folder.to_owned(), budget, groups: names.iter().map(group).collect() }
    }

    #[test]
    fn a_kept_group_of_version_1_opens_and_a_damaged_one_does_not() {
        let folder = tempfile::tempdir().unwrap();
        let body = [&[7; 32], blake3::hash(b"answer").as_bytes(), &b"\x01\x01a"[..]].concat();
        let mut file = [&b"LWPIRkep\x01\x00"[..], &67u64.to_le_bytes(), &body].concat();
        file.extend(&blake3::hash(&file).as_bytes()[..16]);
        file.extend(b"answer");
        let read = |file: &[u8]| {
            fs::write(folder.path().join("a"), file).unwrap();
            let mut spool = Spool::open(&State::danger_in_memory(), blake3::hash(b""), "").unwrap();
            let is_whole = set_of(folder.path(), &["a"], 1).append_to(&mut spool).unwrap();
            is_whole.then(|| io::read_to_string(spool.read_from(0).unwrap()).unwrap())
        };
        assert_eq!(read(&file).unwrap(), "answer");
        for at in 0..file.len() {
            let mut flipped = file.clone();
            flipped[at] ^= 1;
            assert_eq!((read(&flipped), read(&file[..at])), (None, None));
        }
    }

    #[test]
    fn the_set_that_was_used_longest_ago_is_evicted_whole() {
        let folder = tempfile::tempdir().unwrap();
        let kept = folder.path().join(KEPT);
        let sets = [["a", "b"], ["c", "d"], ["e", "f"]];
        let [first, second, third] = sets.map(|names| set_of(&kept, &names, 5 * on_disk(1)));
        let store = |set: &KeptSet| set.store(&[0..1, 1..2], |_| Ok(io::repeat(0)));
        store(&first);
        store(&second);
        first.renew();
        store(&third);
        assert_eq!([&first, &second, &third].map(KeptSet::is_current), [true, false, true]);
        assert_eq!(entries_of(&kept).len(), 4);

        // The count is of version 1, and is made again if it is damaged.
        let count = kept.with_extension("bytes");
        let stored = fs::read(&count).unwrap();
        assert_eq!(stored[..21], *b"LWPIRkpb\x01\x00\x03\0\0\0\0\0\0\0\xfb\x00\x40");
        fs::write(&count, b"damaged").unwrap();
        third.renew();
        assert_eq!(fs::read(&count).unwrap(), stored);
    }
}
