//! Which files of a site hold the answer to a query. They follow from the query alone.

use lwpir_protocol::internal::site::{Answers, SiteFile, StoredNeeds};
use lwpir_schemes::internal::{Choice, Needer, NeedsAsked};

use super::file::IncomingFile;
use super::host::Host;
use crate::transport::catalogs::HeldCatalog;
use crate::unsupported::Unsupported;
use crate::{CatalogError, Error};

/// What the catalog names for `choice`, in the order of the answer.
pub(super) fn named_for(choice: &Choice, catalog: &HeldCatalog) -> Result<Vec<StoredNeeds>, Error> {
    let answers = &catalog.answers[usize::from(catalog.slot_of(choice.response.codec())?)];
    let mut named = Vec::new();
    for &group in choice.groups.as_ref().ok_or(Unsupported::SetOnSite)? {
        named.extend(answers.files_of(group).iter().copied().map(StoredNeeds::Whole));
        if choice.needs != NeedsAsked::None {
            named.extend(needs_of(Needer::Group(group), answers));
        }
    }
    if choice.needs == NeedsAsked::All {
        named.extend(needs_of(Needer::MostGroups, answers));
    }
    Ok(named)
}

fn needs_of(needer: Needer, answers: &Answers) -> Option<StoredNeeds> {
    answers.needs().get(needer.place()).copied().flatten()
}

/// Refuses tables of contents that together take more than `limit`, since all are held at once.
pub(super) fn check_tables(named: &[StoredNeeds], limit: u64) -> Result<(), Error> {
    let tables = named.iter().filter(|stored| matches!(stored, StoredNeeds::Listed(_)));
    let bytes = tables.map(|table| table.file().bytes).fold(0, u64::saturating_add);
    if bytes > limit { Err(CatalogError::TooLarge(limit).into()) } else { Ok(()) }
}

/// The files that hold the answer end to end. It downloads the tables of contents among `named`.
pub(super) async fn files_of(
    named: Vec<StoredNeeds>,
    host: &mut Host<'_>,
) -> Result<Vec<SiteFile>, Error> {
    let mut files = Vec::new();
    for stored in named {
        match stored {
            StoredNeeds::Whole(file) => files.push(file),
            StoredNeeds::Listed(table) => {
                let listed = StoredNeeds::read_contents(&download(table, host).await?);
                let invalid = |cause| Error::Protocol(format!("a table of contents {cause}"));
                files.extend(listed.map_err(invalid)?);
            }
        }
    }
    Ok(files)
}

/// The whole of `file`, if it has its hash. The caller has checked its length against a limit.
pub(super) async fn download(file: SiteFile, host: &mut Host<'_>) -> Result<Vec<u8>, Error> {
    let path = file.path();
    let mut incoming = IncomingFile::open(host, &path, 0).await?;
    let content = incoming.read_to_end(file.bytes).await?;
    let content = content.filter(|content| SiteFile::of(content) == file);
    content.ok_or_else(|| incoming.fault(file.bytes))
}
