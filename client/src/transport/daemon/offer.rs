//! From a choice to the query that a daemon takes.

use std::sync::Arc;

use lwpir_protocol::{
    CatalogVersion, Query, Refusal, Request, Resume, Set, Unpacked, Version, Welcome,
};
use lwpir_schemes::Choice;

use crate::Error;
use crate::known_catalog::KnownCatalog;
use crate::transport::Offer;

/// A catalog, with what a query needs to refer to it.
pub(super) struct HeldCatalog {
    pub version: CatalogVersion,
    known: KnownCatalog,
    codec_slots: Vec<u16>,
}

impl HeldCatalog {
    pub fn new(Unpacked { catalog, version, codec_slots }: Unpacked) -> Self {
        Self { version, known: KnownCatalog::new(catalog), codec_slots }
    }
}

pub(super) struct DaemonOffer {
    pub protocol: Version,
    pub welcome: Welcome,
    pub catalog: Arc<HeldCatalog>,
}

impl DaemonOffer {
    pub fn query(&self, choice: &Choice) -> Result<Query, Error> {
        let (catalog, response) = (self.catalog().catalog(), &choice.response);
        let codec = catalog.codecs.iter().position(|codec| codec == response.codec());
        let codec = codec.ok_or_else(|| {
            Error::Protocol("its scheme uses a codec that it does not offer".to_owned())
        })?;
        let set = match &choice.groups {
            Some(groups) => Set::Groups(groups[..].into()),
            None => Set::new(&choice.set, catalog.files.len()),
        };
        let slot = self.catalog.codec_slots[codec];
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
