//! Getting the catalog that a server has named, with as little download as the cache allows.
//!
//! The server names both its catalog and that catalog's base first. A client then asks for the same
//! changes as every other, so it never says which catalog it holds.

use std::sync::{Arc, Mutex, MutexGuard};

use lwpir_protocol::internal::site::Answers;
use lwpir_protocol::internal::{CatalogVersion, PackedCatalog, Unpacked, Version};

use crate::known_catalog::KnownCatalog;
use crate::{Error, State, blocking};

/// What a server says of its current catalog.
#[derive(Clone, Copy)]
pub(super) struct Named {
    /// Names the catalog's place in the client's cache.
    pub cache_id: blake3::Hash,
    pub protocol: Version,
    pub version: CatalogVersion,
    /// The hash of the base, if the catalog comes as changes to one.
    pub base: Option<[u8; 32]>,
}

/// What a server can be asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Whole,
    Base,
    Changes,
}

pub(super) trait CatalogSource {
    /// Downloads at most `limit` bytes.
    fn download(
        &mut self,
        wanted: Wanted,
        limit: u64,
    ) -> impl Future<Output = Result<Vec<u8>, Error>> + Send;
}

/// A catalog, with what a query needs to refer to it.
pub(super) struct HeldCatalog {
    pub version: CatalogVersion,
    pub known: KnownCatalog,
    /// A site's answers, by their codec's slot.
    pub answers: Vec<Answers>,
    codec_slots: Vec<u16>,
}

impl HeldCatalog {
    fn new(Unpacked { catalog, version, codec_slots, answers }: Unpacked) -> Self {
        Self { version, known: KnownCatalog::new(catalog), answers, codec_slots }
    }

    /// The position by which the server knows `codec`.
    pub fn slot_of(&self, codec: &crate::Codec) -> Result<u16, Error> {
        let place = self.known.catalog().codecs.iter().position(|offered| offered == codec);
        place.map(|place| self.codec_slots[place]).ok_or_else(|| {
            Error::Protocol("its scheme uses a codec that it does not offer".to_owned())
        })
    }
}

/// One server's catalogs. The last stays in memory.
pub(super) struct Catalogs {
    limit: u64,
    last: Mutex<Option<Arc<HeldCatalog>>>,
}

impl Catalogs {
    pub fn new(limit: u64) -> Self {
        Self { limit, last: Mutex::new(None) }
    }

    pub async fn get(
        &self,
        named: Named,
        state: &State,
        source: &mut impl CatalogSource,
    ) -> Result<Arc<HeldCatalog>, Error> {
        if let Some(held) = self.last().clone().filter(|held| held.version == named.version) {
            return Ok(held);
        }
        let Named { cache_id, protocol, version, .. } = named;
        let limit = self.limit;
        let cache = state.clone();
        let cached = blocking(move || cache.cached_catalog(&cache_id, protocol, version, limit));
        let unpacked = match cached.await {
            Some(unpacked) => unpacked,
            None => download(named, state.clone(), source, limit).await?,
        };
        let held = Arc::new(blocking(|| HeldCatalog::new(unpacked)).await);
        *self.last() = Some(Arc::clone(&held));
        Ok(held)
    }

    fn last(&self) -> MutexGuard<'_, Option<Arc<HeldCatalog>>> {
        self.last.lock().expect("no code panics under this lock")
    }
}

async fn download(
    Named { cache_id, protocol, version, base }: Named,
    state: State,
    source: &mut impl CatalogSource,
    limit: u64,
) -> Result<Unpacked, Error> {
    let not_as_named = || Error::Protocol("its catalog is not the one that it named".to_owned());
    let cache = state.clone();
    let start = match blocking(move || cache.cached_base(&cache_id, base?, limit)).await {
        Some(cached) => cached,
        None => {
            let wanted = if base.is_some() { Wanted::Base } else { Wanted::Whole };
            PackedCatalog(source.download(wanted, limit).await?.into())
        }
    };
    let changes = match base {
        Some(_) => Some(source.download(Wanted::Changes, limit).await?),
        None => None,
    };
    blocking(move || {
        let packed = match changes {
            Some(_) if Some(start.hash()) != base => return Err(not_as_named()),
            Some(changes) => {
                state.cache_base(&cache_id, &start);
                start.with_changes(&changes, limit)?
            }
            None => start,
        };
        let unpacked = packed.unpack(protocol, limit)?;
        if unpacked.version != version {
            return Err(not_as_named());
        }
        state.cache_catalog(&cache_id, protocol, version, &packed);
        Ok(unpacked)
    })
    .await
}
