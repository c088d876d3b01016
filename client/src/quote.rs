//! What a fetch costs and reveals.

use std::fmt;

use lwpir_codecs::Codec;
use lwpir_schemes::Catalog;
use lwpir_schemes::internal::{Choice, NeedsAsked, format};

/// Where the files that hide the wanted one come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decoys {
    /// A fixed set that the server publishes. Everyone who wants one of its members sends the same
    /// query, so it is safe without saved state.
    Group,
    /// The client draws them at random, and must keep them to stay safe.
    Drawn,
}

impl fmt::Display for Decoys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Group => "group",
            Self::Drawn => "drawn",
        })
    }
}

/// Equal for the fetches that would send the same query from the same catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QueryId([u8; 32]);

impl QueryId {
    fn of(choice: &Choice) -> Self {
        let Choice { set, groups, needs, response, .. } = choice;
        // Whether the common files are kept changes from one moment to the next, and not the task.
        let with_needs = *needs != NeedsAsked::None;
        let query = (set, groups, with_needs, response.codec().name(), response.settings());
        Self(blake3::hash(&format::encode(&query)).into())
    }
}

/// What a fetch costs and reveals.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Quote {
    /// How many files the query names, without their needs.
    pub files: usize,
    /// The query's codec.
    pub codec: Codec,
    /// How its set was chosen.
    pub decoys: Decoys,
    /// The chance that the server guesses the file, from this query and all earlier ones for it.
    pub leakage: f64,
    /// That chance before this query, if the file was fetched before.
    pub earlier_leakage: Option<f64>,
    /// Earlier queries for this file make `leakage` higher than this one alone would.
    pub is_weakened_by_history: bool,
    /// The query is larger than a new user's, because it keeps together files that were sent together.
    pub is_widened_by_history: bool,
    /// The leakage of the whole scheme, over the choice of a class.
    pub scheme_leakage: f64,
    /// The share of wrong bits: at most this under `each`, and this on average otherwise.
    pub distortion: f64,
    /// The answer's size on uniform bits. Files that compress, pictures and sound take less.
    pub expected_bytes: u64,
    /// The size of the query's files together.
    pub set_bytes: u64,
    /// The size of the whole collection.
    pub collection_bytes: u64,
    /// The client has kept the current version of the whole set, so no query is needed.
    pub is_kept: bool,
    /// Another fetch of the same call has the same query, and pays for it.
    pub is_shared: bool,
    /// The size of the needs that the query asks for. They count in `expected_bytes`, and not in
    /// `set_bytes`. Common files that the client has kept are left out.
    pub needs_bytes: u64,
    /// Tells its query from others.
    pub query_id: QueryId,
}

impl Quote {
    pub(crate) fn new(
        catalog: &Catalog,
        choice: &Choice,
        decoys: Decoys,
        scheme_leakage: f64,
    ) -> Self {
        let Choice { response, set, .. } = choice;
        let size = |&file: &u32| catalog.files.size(file);
        let summaries = choice.summaries(catalog);
        let sections = choice.sections(catalog).into_iter();
        let expected = sections.map(|files| response.expected_answer_bytes(files.iter().map(size)));
        let of_needs = summaries.iter().map(|&summary| response.expected_needs_bytes(summary));
        Self {
            files: choice.set.len(),
            codec: choice.response.codec().clone(),
            decoys,
            leakage: choice.leakage,
            earlier_leakage: choice.earlier_leakage,
            is_weakened_by_history: choice.is_weakened_by_history,
            is_widened_by_history: choice.is_widened_by_history,
            scheme_leakage,
            distortion: choice.distortion,
            expected_bytes: expected.chain(of_needs).fold(0, u64::saturating_add),
            set_bytes: catalog.files.bytes_of(set),
            collection_bytes: catalog.files.total_bytes(),
            is_kept: false,
            is_shared: false,
            needs_bytes: summaries.iter().map(|needs| needs.bytes).fold(0, u64::saturating_add),
            query_id: QueryId::of(choice),
        }
    }

    /// What this fetch adds to the download: [`Self::expected_bytes`], unless it is kept or shared.
    pub fn new_bytes(&self) -> u64 {
        if self.is_kept || self.is_shared { 0 } else { self.expected_bytes }
    }

    /// `bytes` over the mean size of the query's files, or 0 if they have no bytes.
    pub fn rate_of(&self, bytes: u64) -> f64 {
        match self.set_bytes {
            0 => 0.0,
            set_bytes => bytes as f64 * self.files as f64 / set_bytes as f64,
        }
    }
}
