//! Plan, sample and save: all that happens between the catalog and the query.

use std::sync::{Arc, Mutex};

use lwpir_codecs::Codec;
use lwpir_protocol::{CatalogVersion, Query, Refusal, Request, Resume, Set, Welcome};
use lwpir_schemes::{Catalog, Choice, Draw, Guarantee, Scheme};

use crate::{Error, Fetch, Goal, Settings, State};

/// What a fetch costs and reveals.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Quote {
    /// N.
    pub files: usize,
    /// The query's codec.
    pub codec: Codec,
    /// The chance that the server guesses the file, from this query and all earlier ones for it.
    pub leakage: f64,
    /// Earlier queries for this file make `leakage` higher than this one alone would.
    pub is_weakened_by_history: bool,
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
}

impl Quote {
    /// `bytes` over the mean size of the query's files, or 0 if they have no bytes.
    pub fn rate_of(&self, bytes: u64) -> f64 {
        match self.set_bytes {
            0 => 0.0,
            set_bytes => bytes as f64 * self.files as f64 / set_bytes as f64,
        }
    }
}

/// A catalog, with the last scheme that was planned on it.
pub(crate) struct KnownCatalog {
    pub version: CatalogVersion,
    pub catalog: Arc<Catalog>,
    last_plan: Mutex<Option<(Goal, Arc<Scheme>)>>,
}

impl KnownCatalog {
    pub fn new(version: CatalogVersion, catalog: Catalog) -> Self {
        Self { version, catalog: Arc::new(catalog), last_plan: Mutex::new(None) }
    }

    fn scheme_for(&self, goal: Goal) -> Result<Arc<Scheme>, Error> {
        let mut last_plan = self.last_plan.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let plan = match last_plan.take().filter(|(planned_for, _)| *planned_for == goal) {
            Some(plan) => plan,
            None => (goal, Arc::new(goal.scheme(&self.catalog)?)),
        };
        Ok(Arc::clone(&last_plan.insert(plan).1))
    }
}

/// Whether the query that is drawn will be sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Quote,
    Send,
}

/// A query that has passed every local check, and is saved.
pub(crate) struct Drawn {
    pub catalog: Arc<Catalog>,
    pub choice: Choice,
    pub query: Query,
    pub quote: Quote,
}

impl Drawn {
    /// It blocks.
    pub fn new(
        fetch: &Fetch,
        (known, welcome): (Arc<KnownCatalog>, Welcome),
        state: &State,
        settings: &Settings,
        intent: Intent,
    ) -> Result<Self, Error> {
        let catalog = &known.catalog;
        let files = &catalog.files;
        let scheme = known.scheme_for(fetch.goal)?;
        if fetch.prior.is_some() && scheme.target().guarantee != Guarantee::Each {
            return Err(Error::Unsupported("a prior needs the `each` guarantee".to_owned()));
        }
        let prior = fetch.prior.as_ref().map(|prior| prior.matched_to(files)).transpose()?;
        let mut draw = Draw::new(files, &scheme, fetch.goal.aim(&scheme));
        draw.prior = prior.as_deref();
        draw.accept_lost_decoys = fetch.danger_accept_lost_decoys;

        // The draw is saved even if a check refuses it, so that no refusal leads to a new one.
        state.update_history(&fetch.name, |history| {
            let choice = history.draw(&draw)?;
            let drawn = Self::describe(Arc::clone(catalog), &scheme, choice, welcome)?;
            drawn.check_limits(welcome, settings)?;
            if intent == Intent::Send {
                history.record_sent(&drawn.choice, files);
            }
            Ok(drawn)
        })?
    }

    fn describe(
        catalog: Arc<Catalog>,
        scheme: &Scheme,
        choice: Choice,
        welcome: Welcome,
    ) -> Result<Self, Error> {
        let (files, response) = (&catalog.files, &choice.response);
        let codec = catalog.codecs.iter().position(|codec| codec == response.codec());
        let codec = codec.ok_or_else(|| {
            Error::Protocol("its scheme uses a codec that it does not offer".to_owned())
        })?;
        let set = Set::new(&choice.files, files.len());
        let query = Query::new(welcome.catalog, set, codec as u16, response.settings());
        let sizes = choice.files.iter().map(|&file| files.size(file));
        let quote = Quote {
            files: choice.files.len(),
            codec: response.codec().clone(),
            leakage: choice.leakage,
            is_weakened_by_history: choice.is_weakened_by_history,
            scheme_leakage: scheme.leakage_among(files.len().into()),
            distortion: choice.distortion,
            expected_bytes: response.expected_answer_bytes(sizes.clone()),
            set_bytes: sizes.fold(0, u64::saturating_add),
            collection_bytes: files.total_bytes(),
        };
        Ok(Self { catalog, choice, query, quote })
    }

    /// Each check looks at the whole set, so a refusal says nothing of which member is wanted.
    fn check_limits(&self, welcome: Welcome, settings: &Settings) -> Result<(), Error> {
        if self.quote.files > welcome.max_files as usize {
            return Err(Refusal::TooManyFiles { limit: welcome.max_files }.into());
        }
        let mut longest = self.query.clone();
        longest.resume = Some(Resume { offset: u64::MAX, digest: [0; 32] });
        if Request::Query(longest).encode().len() > welcome.max_request_bytes as usize {
            return Err(Refusal::RequestTooLarge { limit: welcome.max_request_bytes }.into());
        }
        let (bytes, limit) = (self.quote.expected_bytes, settings.max_download);
        if bytes > limit {
            return Err(Error::DownloadTooLarge { bytes, limit });
        }
        let largest = match self.choice.files.is_empty() {
            // A query that names no files stands for them all.
            true => self.catalog.files.iter().map(|(_, size)| size).max(),
            false => self.sizes().max(),
        };
        match (largest.unwrap_or(0), settings.max_file) {
            (bytes, limit) if bytes > limit => Err(Error::FileTooLarge { bytes, limit }),
            _ => Ok(()),
        }
    }

    pub fn sizes(&self) -> impl Iterator<Item = u64> {
        self.choice.files.iter().map(|&file| self.catalog.files.size(file))
    }

    /// Names this query across catalog versions. Only a fetch of the same file from the same
    /// server may resume it, because a resume links two connections.
    pub fn identity(&self, server: &blake3::Hash) -> blake3::Hash {
        let mut identity = blake3::Hasher::new_keyed(server.as_bytes());
        for &file in [self.choice.wanted].iter().chain(&self.choice.files) {
            identity.update(self.catalog.files.name(file).as_bytes()).update(&[0]);
        }
        identity.update(self.quote.codec.name().as_bytes()).finalize()
    }
}
