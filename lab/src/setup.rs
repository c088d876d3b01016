//! What the runner hands to each user.

use std::sync::Arc;

use lwpir_schemes::{Catalog, Prior, Scheme};

use crate::script::Script;

/// What all the users of an experiment share.
pub(crate) struct Setup {
    pub script: Arc<Script>,
    pub scheme: Scheme,
    pub clients_prior: Option<Arc<Prior>>,
}

/// The collection after one update.
pub(crate) struct Snapshot {
    pub step: usize,
    pub catalog: Arc<Catalog>,
    /// The script's id for each file of the catalog.
    pub ids: Vec<u32>,
}
