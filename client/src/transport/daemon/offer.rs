//! From a choice to the query that a daemon takes.

use std::sync::Arc;

use lwpir_protocol::Refusal;
use lwpir_protocol::internal::{Query, Request, Resume, Set, Version, Welcome};
use lwpir_schemes::internal::Choice;

use crate::Error;
use crate::known_catalog::KnownCatalog;
use crate::transport::Offer;
use crate::transport::catalogs::HeldCatalog;

pub(super) struct DaemonOffer {
    pub protocol: Version,
    pub welcome: Welcome,
    pub catalog: Arc<HeldCatalog>,
}

impl DaemonOffer {
    pub fn query(&self, choice: &Choice) -> Result<Query, Error> {
        let catalog = self.catalog().catalog();
        let response = &choice.response;
        let set = match &choice.groups {
            Some(groups) => Set::of_groups(groups, choice.needs),
            None => Set::new(&choice.set, catalog.files.len()),
        };
        let slot = self.catalog.slot_of(response.codec())?;
        Ok(Query::new(self.catalog.version, set, slot, response.settings()))
    }
}

impl Offer for DaemonOffer {
    fn catalog(&self) -> &KnownCatalog {
        &self.catalog.known
    }

    fn check(&self, choice: &Choice) -> Result<(), Error> {
        let Welcome { max_files, max_request_bytes, .. } = self.welcome;
        let mut longest = self.query(choice)?;
        longest.resume = Some(Resume { offset: u64::MAX, digest: [0; 32] });
        if choice.set.len() > max_files as usize {
            return Err(Refusal::TooManyFiles { limit: max_files }.into());
        }
        if Request::Query(longest).encode(self.protocol).len() > max_request_bytes as usize {
            return Err(Refusal::RequestTooLarge { limit: max_request_bytes }.into());
        }
        Ok(())
    }
}
