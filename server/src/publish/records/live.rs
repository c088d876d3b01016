//! What a site of records holds before it is updated. It is checked as a client would check it, so
//! that no host can get the publisher to sign anything.

use std::collections::HashSet;

use lwpir_protocol::Fingerprint;
use lwpir_protocol::internal::site::records::{Block, Index, Kind, Node, sha256, stored_form};
use lwpir_protocol::internal::site::{self, INDEX_PATH, SiteFile};

use super::RecordPublishing;
use super::head::KeptHead;
use crate::Error;
use crate::publish::live::{read_index_file, unusable_index};
use crate::publish::site::Site;

pub(super) struct Live {
    pub index: Option<Index>,
    /// The index as it is stored.
    pub index_file: Option<Vec<u8>>,
    /// The files that a client may be asking for.
    pub named: HashSet<SiteFile>,
}

impl Live {
    pub fn read(site: &Site, publisher: Fingerprint) -> Result<Self, Error> {
        let index_file = read_index_file(site)?;
        let index = index_file.as_ref().map(|file| verify(file, publisher, site)).transpose()?;
        let mut named = HashSet::new();
        let is_whole = match &index {
            Some(index) => add_files(&index.tree, 0, site, &mut named)?,
            None => false,
        };
        named.extend(index.as_ref().and_then(|index| index.head).map(|head| head.file));
        if !is_whole {
            // With no page to say otherwise, a client may be asking for any file.
            named.extend(site.files().keys());
        }
        Ok(Self { index, index_file, named })
    }

    /// The keys that the head must go on having, or `None` if they are to be chosen.
    pub fn head_to_keep(
        &self,
        site: &Site,
        publishing: &RecordPublishing,
        has_prior: bool,
    ) -> Result<Option<KeptHead>, Error> {
        let Some(index) = self.index.as_ref().filter(|_| !publishing.new_head) else {
            return Ok(None);
        };
        // A flag that was forgotten must not undo what the site's users count on.
        if index.has_prior && !has_prior {
            return Err(Error::Settings(format!(
                "{site} was planned with a prior, and groups without it would give its popular \
                 keys away. Pass --prior again, or --new-head if you accept that"
            )));
        }
        if index.folds_case && !publishing.fold_case {
            return Err(Error::Settings(format!(
                "{site} matches keys in any case. Pass --fold-case again, or --new-head to end that"
            )));
        }
        let Some(head) = index.head else { return Ok(Some(KeptHead::new())) };
        let file = site.read(&head.file.path(), head.file.bytes)?;
        let file = file.filter(|file| sha256(file) == head.file.hash);
        let block = file.and_then(|file| Block::unpack(&file).ok()).ok_or_else(|| {
            Error::Settings(format!(
                "the head of {site}, {}, is missing or damaged. Restore it, or delete it and pass \
                 --new-head",
                head.file.path()
            ))
        })?;
        let keys = block.entries().map(|entry| stored_form(entry.key, publishing.fold_case));
        Ok(Some(keys.map(|key| key.as_bytes().to_vec()).collect()))
    }
}

fn verify(file: &[u8], publisher: Fingerprint, site: &Site) -> Result<Index, Error> {
    if site::Index::matches(file) {
        return Err(Error::Settings(format!(
            "{site} is a site of files, which `lwpir publish` updates. Choose another place for \
             the records, or delete its {INDEX_PATH} to replace it"
        )));
    }
    Index::verify(file, publisher).map_err(|error| unusable_index(&error, site))
}

/// Adds the files below `node`, and returns whether all its pages could be read.
fn add_files(
    node: &Node,
    depth: u8,
    site: &Site,
    files: &mut HashSet<SiteFile>,
) -> Result<bool, Error> {
    match &node.kind {
        Kind::Group(_) => Ok(true),
        Kind::Split(halves) => Ok(add_files(&halves[0], depth + 1, site, files)?
            & add_files(&halves[1], depth + 1, site, files)?),
        Kind::Link(link) => {
            files.insert(link.file);
            if link.bytes_beyond == 0 {
                return Ok(true);
            }
            let page = site.read(&link.file.path(), link.page_bytes)?;
            let page = page.filter(|page| link.names(page));
            match page.and_then(|page| link.open(&page, depth, node.suspects).ok()) {
                Some(top) => add_files(&top, depth, site, files),
                None => {
                    // It may be damaged under this very name, so it is written again if needed.
                    site.files().remove(&link.file);
                    Ok(false)
                }
            }
        }
    }
}
