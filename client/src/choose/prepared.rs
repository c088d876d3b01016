//! A query that is ready to be sent.

use std::path::PathBuf;
use std::sync::Arc;

use lwpir_schemes::internal::names::{Names, is_folder};
use lwpir_schemes::internal::{Choice, NeedsAsked};
use lwpir_schemes::{Catalog, DrawError};

use super::Chooser;
use super::decide::Chosen;
use crate::state::{KeptPlaces, KeptSet};
use crate::{Fetch, Quote};

/// A query that has passed every local check, and is saved.
pub(crate) struct Prepared {
    pub catalog: Arc<Catalog>,
    pub choice: Choice,
    pub quote: Quote,
    /// The files that the user asked for. If they are gone, the query is sent all the same.
    pub wanted: Result<Vec<u32>, DrawError>,
    /// Where the answer is kept, if it is to a query for groups.
    pub kept: Option<KeptSet>,
    /// Where the common files are kept, if it is to a query with needs and there are any.
    pub kept_common: Option<KeptSet>,
    /// Names the unfinished answer, across catalog versions.
    pub spool_id: blake3::Hash,
    /// Choosing took a time that may depend on the wanted file, which the server must not see.
    pub took_uneven_time: bool,
    pub output_folder: Option<PathBuf>,
    pub is_folder: bool,
}

impl Prepared {
    pub(super) fn new(chosen: Chosen, fetch: &Fetch, chooser: &Chooser<'_>) -> Self {
        let Chosen { mut choice, decoys, scheme_leakage, resumed_by, took_uneven_time } = chosen;
        let Chooser { offer, server, state, settings, use_kept } = *chooser;
        let catalog = offer.catalog().catalog();
        let places = KeptPlaces::new(state, &server, catalog, &choice);
        let kept = places.as_ref().map(|places| places.set(settings.keep_bytes));
        let kept_common = places.and_then(|places| places.common(settings.keep_bytes));
        let has_common = kept_common.as_ref().map(|kept| use_kept && kept.is_current());
        if has_common == Some(true) {
            choice.needs = NeedsAsked::AllButCommon;
        }
        let mut quote = Quote::new(catalog, &choice, decoys, scheme_leakage);
        let has_set = use_kept && kept.as_ref().is_some_and(KeptSet::is_current);
        quote.is_kept = has_set && has_common != Some(false);
        Self {
            catalog: Arc::clone(catalog),
            quote,
            wanted: wanted_in(&choice, &fetch.name, offer.catalog().names()),
            kept,
            kept_common,
            spool_id: spool_id(&server, catalog, &choice, resumed_by.as_deref()),
            took_uneven_time,
            output_folder: fetch.output_folder.clone(),
            is_folder: is_folder(&fetch.name),
            choice,
        }
    }

    /// The longest answer that the query's files can give.
    pub fn possible_bytes(&self) -> u64 {
        let size = |&file: &u32| self.catalog.files.size(file);
        let response = &self.choice.response;
        let sections = self.choice.sections(&self.catalog).into_iter();
        let longest = sections.map(|files| response.max_answer_bytes(files.iter().map(size)));
        let summaries = self.choice.summaries(&self.catalog).into_iter();
        let of_needs = summaries.map(|summary| response.max_needs_bytes(summary));
        longest.chain(of_needs).fold(0, u64::saturating_add)
    }
}

fn wanted_in(choice: &Choice, name: &str, names: &Names) -> Result<Vec<u32>, DrawError> {
    let wanted = names.wanted(name)?;
    let is_in_answer = |file| choice.set.is_empty() || choice.set.binary_search(file).is_ok();
    match wanted.iter().all(is_in_answer) {
        true => Ok(wanted),
        false if is_folder(name) => Err(DrawError::FolderNotHidden(name.to_owned())),
        false => Err(DrawError::NoSuchFile(name.to_owned())),
    }
}

fn spool_id(
    server: &blake3::Hash,
    catalog: &Catalog,
    choice: &Choice,
    resumed_by: Option<&str>,
) -> blake3::Hash {
    let mut id = blake3::Hasher::new_keyed(server.as_bytes());
    let set = choice.set.iter().map(|&file| catalog.files.name(file));
    // No file has an empty name, so that marks a set that is everyone's.
    for name in [resumed_by.unwrap_or("")].into_iter().chain(set) {
        id.update(name.as_bytes()).update(&[0]);
    }
    if choice.needs != NeedsAsked::None {
        id.update(b"\0with needs");
    }
    id.update(choice.response.codec().name().as_bytes()).finalize()
}
