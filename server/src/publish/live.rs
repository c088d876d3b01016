//! What a site holds before it is updated. It is checked as a client would check it, so that no host
//! can get the publisher to sign anything.

use std::collections::{HashMap, HashSet};

use lwpir_protocol::Fingerprint;
use lwpir_protocol::internal::site::{Answers, INDEX_PATH, Index, IndexError, SiteFile, records};
use lwpir_protocol::internal::{PackedCatalog, Unpacked, Version};
use lwpir_schemes::Catalog;
use lwpir_schemes::internal::groups::{Groups, hides_among};

use super::site::Site;
use super::{needs, unchanged};
use crate::Error;

const MAX_CATALOG_BYTES: u64 = 1 << 30;

pub(super) struct Live {
    pub index: Option<Index>,
    /// The index as it is stored.
    pub index_file: Option<Vec<u8>>,
    /// `None` if there is no index, or if its catalog is damaged.
    pub base: Option<PackedCatalog>,
    /// The files that a client may be asking for, but for those that only a table of contents names.
    named: HashSet<SiteFile>,
    catalog: Option<Catalog>,
    /// For each of the catalog's codecs.
    answers: Vec<Answers>,
}

impl Live {
    pub fn read(site: &Site, publisher: Fingerprint) -> Result<Self, Error> {
        let index_file = read_index_file(site)?;
        let index = index_file.as_ref().map(|file| verify(file, publisher, site)).transpose()?;
        if let Some(found) = &index {
            if let Some((base, Unpacked { catalog, answers, .. })) = read_catalog(site, found)? {
                let named = files_named(found, &answers);
                return Ok(Self {
                    index,
                    index_file,
                    base: Some(base),
                    named,
                    catalog: Some(catalog),
                    answers,
                });
            }
            tracing::warn!(
                "the catalog of {site} is missing or damaged, and is being written anew"
            );
        }
        // With no catalog to say otherwise, a client may be asking for any file.
        let named = site.files().keys().copied().collect();
        Ok(Self { index, index_file, base: None, named, catalog: None, answers: Vec::new() })
    }

    /// The files of an exact answer that may be the one for `group` of the `new` catalog too.
    pub fn candidate_for(&self, new: &Catalog, group: u32) -> Option<&[SiteFile]> {
        let old = self.catalog.as_ref()?;
        let exact = self.answers.get(old.codecs.iter().position(|codec| codec.is_exact())?)?;
        unchanged::candidate(old, exact, new, group)
    }

    /// The files that a client may be asking for, and that are not among the `kept` ones.
    pub fn retired(&self, kept: &HashSet<SiteFile>, site: &Site) -> Result<Vec<SiteFile>, Error> {
        let mut files = self.named.clone();
        files.extend(needs::named_by_retired_tables(site, &self.answers, kept)?);
        Ok(files.difference(kept).copied().collect())
    }

    pub fn warn_of_withdrawn_levels(&self, new: &Catalog) {
        let offered = self.catalog.iter().flat_map(|old| &old.codecs);
        for codec in offered.filter(|codec| !new.codecs.contains(codec)) {
            tracing::warn!("the site no longer offers {codec}, because this run did not name it");
        }
    }

    /// Refuses a catalog that parts two files of a live group, unless it undoes a join. A user's two
    /// groups for one file would have little but that file in common.
    pub fn require_same_groups(&self, new: &Catalog, site: &Site) -> Result<(), Error> {
        let Some(old) = &self.catalog else { return Ok(()) };
        let Some((before, now)) = old.groups.as_ref().zip(new.groups.as_ref()) else {
            return Ok(());
        };
        let are_all_whole = (0..before.count()).all(|group| {
            let files = before.files_of(group).iter();
            let files = files.filter_map(|&file| new.files.find(old.files.name(file)));
            let mut groups = files.map(|file| now.set_of(0, file));
            groups.next().is_none_or(|first| groups.all(|other| other == first))
                || undoes_a_join(old, before, group, new, now)
        });
        match are_all_whole {
            true => Ok(()),
            false => Err(Error::Settings(format!(
                "{site} was published with other groups, and new ones would expose its users. Use \
                 the groups file that it was made with. If that is lost, and you accept the harm, \
                 delete the site's {INDEX_PATH}"
            ))),
        }
    }
}

/// Whether `group` of the `old` catalog could be groups that a prior had joined, which the `new` one
/// has apart again. Each of them then had enough members of its own.
fn undoes_a_join(old: &Catalog, before: &Groups, group: u32, new: &Catalog, now: &Groups) -> bool {
    let mut members = HashSet::new();
    let mut survivors = HashMap::<u32, HashSet<&str>>::new();
    for name in before.files_of(group).iter().map(|&file| old.files.name(file)) {
        let member = before.member_of(name);
        members.insert(member);
        if let Some(file) = new.files.find(name) {
            survivors.entry(now.set_of(0, file)).or_default().insert(member);
        }
    }
    let gone = members.len().saturating_sub(survivors.values().map(HashSet::len).sum());
    let needed = hides_among(before.published().group_size, 0) as usize;
    before.prior_leakage(0, group, None).is_some()
        && members.len() >= needed.saturating_mul(2)
        && survivors.values().all(|part| part.len() + gone >= needed)
}

pub(super) fn read_index_file(site: &Site) -> Result<Option<Vec<u8>>, Error> {
    site.read(INDEX_PATH, Index::MAX_BYTES as u64)
}

fn verify(file: &[u8], publisher: Fingerprint, site: &Site) -> Result<Index, Error> {
    if records::Index::matches(file) {
        return Err(Error::Settings(format!(
            "{site} is a site of records, which `lwpir publish-records` updates. Choose another \
             place for the files, or delete its {INDEX_PATH} to replace it"
        )));
    }
    Index::verify(file, publisher).map_err(|error| unusable_index(&error, site))
}

pub(super) fn unusable_index(error: &IndexError, site: &Site) -> Error {
    let advice = match error {
        IndexError::OtherKey(_) => "Its users' address pins that key, so publish with it, or",
        IndexError::Invalid(_) => "Restore it, or",
    };
    Error::Settings(format!(
        "the index of {site} {error}. {advice} delete its {INDEX_PATH} to start afresh"
    ))
}

/// The base and the current catalog, unless they are missing or damaged.
fn read_catalog(site: &Site, index: &Index) -> Result<Option<(PackedCatalog, Unpacked)>, Error> {
    let mut contents = Vec::new();
    for file in [index.base].into_iter().chain(index.changes) {
        match site.read(&file.path(), file.bytes.min(MAX_CATALOG_BYTES) + 1)? {
            Some(content) if SiteFile::of(&content) == file => contents.push(content),
            _ => return Ok(None),
        }
    }
    let base = PackedCatalog(contents.remove(0).into());
    let current = match contents.first() {
        Some(changes) => base.with_changes(changes, MAX_CATALOG_BYTES),
        None => Ok(base.clone()),
    };
    let current = current.and_then(|packed| packed.unpack(Version::Two, MAX_CATALOG_BYTES));
    Ok(current.ok().map(|current| (base, current)))
}

pub(super) fn files_named(index: &Index, answers: &[Answers]) -> HashSet<SiteFile> {
    let catalog = [index.base].into_iter().chain(index.changes);
    let needs = answers.iter().flat_map(Answers::needs).flatten().map(|stored| stored.file());
    answers.iter().flat_map(Answers::files).copied().chain(catalog).chain(needs).collect()
}
