//! Drawing whole bundles. If each file of a bundle had decoys of its own, two of their sets would
//! have only that bundle in common. So the draw sees a catalog in which a bundle is one file.

use lwpir_codecs::media::Kind;

use super::History;
use crate::groups::member_of;
use crate::names::is_folder;
use crate::{Catalog, DrawError, Listing, Prior};

/// The depth of the bundles that `history` draws, or 0 if it draws files. Once a set has been sent,
/// the server has no say in that.
pub fn depth(history: &History, catalog: &Catalog) -> u32 {
    let mut names = history.decoys().chain([history.name()]);
    match names.find(|name| is_folder(name)) {
        Some(bundle) => bundle.matches('/').count() as u32,
        None if history.hidden_among().is_some() => 0,
        None => catalog.groups.as_ref().map_or(0, |groups| groups.published().bundle_depth),
    }
}

/// `files` with each bundle of `depth` as one file. It is of `kind` if any of its files is.
pub fn catalog(files: &Catalog, depth: u32, kind: Option<Kind>) -> Catalog {
    let all = Vec::from_iter(0..files.files.len());
    let name = |file: u32| member_of(files.files.name(file), depth);
    let mut members = Catalog::new(Listing::default(), files.codecs.clone(), files.scheme.clone());
    for member in all.chunk_by(|&a, &b| name(a) == name(b)) {
        let sizes = member.iter().map(|&file| files.files.size(file));
        members.files.push_member(name(member[0]), sizes.fold(0, u64::saturating_add));
        if !files.kinds.is_empty() {
            let has_kind = member.iter().any(|&file| files.kinds.get(file as usize) == Some(&kind));
            members.kinds.push(kind.filter(|_| has_kind));
        }
    }
    members
}

/// `prior` for the members of a [`catalog`].
pub fn prior(prior: &Prior, depth: u32) -> Prior {
    prior.of_bundles(depth)
}

/// Refuses if there are enough files to hide among, but too few `members`.
pub fn require(members: &Listing, needed: u64) -> Result<(), DrawError> {
    match u64::from(members.len()) >= needed {
        true => Ok(()),
        false => {
            Err(DrawError::TooFewAlike { sort: "bundles", found: members.len() as usize, needed })
        }
    }
}

/// The sorted files of `set`, which is a sorted set of `members`.
pub fn files_of(set: &[u32], members: &Listing, files: &Listing) -> Vec<u32> {
    let mut all = Vec::new();
    for name in set.iter().map(|&member| members.name(member)) {
        match is_folder(name) {
            true => all.extend(files.below(name)),
            false => all.extend(files.find(name)),
        }
    }
    all
}
