//! Storing the tables of contents that put each group's needs together.

use std::collections::HashSet;

use lwpir_protocol::internal::site::{Answers, SiteFile, StoredNeeds};
use lwpir_schemes::Catalog;
use lwpir_schemes::internal::format;

use super::site::Site;
use crate::Error;
use crate::collection::side_by_side;

/// Returns what the catalog is to name for each of `needers`, which are lists of stored files.
pub(super) fn store(
    site: &Site,
    needers: &[Vec<SiteFile>],
) -> Result<Vec<Option<StoredNeeds>>, Error> {
    let stored = side_by_side(site.is_remote(), needers, |files| match files[..] {
        [] => Ok(None),
        [whole] => Ok(Some(StoredNeeds::Whole(whole))),
        _ => Ok(Some(StoredNeeds::Listed(site.add(&StoredNeeds::write_contents(files))?))),
    });
    stored.into_iter().collect()
}

/// Makes the versions of the needs follow their `exact` answers, as those of a site's groups do. So
/// files that are written again with the same bytes cost no client anything.
pub(super) fn give_versions(catalog: &mut Catalog, exact: &Answers) {
    let Some(groups) = &mut catalog.groups else { return };
    let Some(mut needs) = groups.needs().cloned() else { return };
    for (summary, stored) in needs.by_needer.iter_mut().zip(exact.needs()) {
        if let (Some(summary), Some(stored)) = (summary, stored) {
            summary.version = format::start_of(stored.file().hash.into());
        }
    }
    groups.set_needs(needs, &catalog.files).expect("only the versions differ");
}

/// The files that those tables of contents of `answers` name which are not among `kept`.
pub(super) fn named_by_retired_tables(
    site: &Site,
    answers: &[Answers],
    kept: &HashSet<SiteFile>,
) -> Result<Vec<SiteFile>, Error> {
    let tables = answers.iter().flat_map(Answers::needs).filter_map(|stored| match stored {
        Some(StoredNeeds::Listed(table)) if !kept.contains(table) => Some(*table),
        _ => None,
    });
    let read = side_by_side(site.is_remote(), &Vec::from_iter(tables), |table| {
        site.read(&table.path(), StoredNeeds::MAX_CONTENTS_BYTES as u64)
    });
    let mut named = Vec::new();
    for table in read {
        // No client can use a table that is missing or damaged, so its files need no grace.
        named.extend(StoredNeeds::read_contents(&table?.unwrap_or_default()).unwrap_or_default());
    }
    Ok(named)
}
