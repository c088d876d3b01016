//! The transport to a static site: the files of `docs/sites.md`, over HTTP.
//!
//! The host is not trusted. The index must be signed with the pinned key, and every other file must
//! have the hash by which it was named.

mod answer;
mod connection;
mod error;
mod host;

use std::sync::Arc;

pub use error::SiteError;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use host::Host;
use lwpir_protocol::site::{INDEX_PATH, Index, IndexError, SiteFile};
use lwpir_protocol::{CatalogError, Fingerprint, Version, quic};
use lwpir_schemes::{Choice, format};
use tokio_rustls::TlsConnector;

use super::catalogs::{CatalogSource, Catalogs, HeldCatalog, Named, Wanted};
use super::{Offer, Session, Transport};
use crate::known_catalog::KnownCatalog;
use crate::receiver::Receiver;
use crate::{Address, Error, Proxy, Settings, State, blocking};

pub(super) struct Site {
    address: Address,
    publisher: Fingerprint,
    tls: Option<TlsConnector>,
    proxy: Option<Proxy>,
    settings: Settings,
    catalogs: Catalogs,
}

impl Site {
    pub fn new(address: Address, settings: &Settings) -> Result<Self, Error> {
        let proxy = match &settings.proxy {
            Some(proxy) => Some(proxy.clone()),
            None => Proxy::from_environment(&address)?,
        };
        // To look such a name up would tell the resolver of it (RFC 7686).
        if address.is_onion() && proxy.is_none() {
            let cause = "an onion host needs Tor as a proxy, such as socks5h://127.0.0.1:9050";
            return Err(Error::Proxy(cause.to_owned()));
        }
        let tls = address.has_tls().then(|| quic::https_config(settings.roots.as_deref()));
        let tls =
            tls.transpose().map_err(|e| Error::Tls(format!("cannot use the CA roots: {e}")))?;
        Ok(Self {
            publisher: address.fingerprint().expect("a site's address pins a key"),
            address,
            tls: tls.map(|tls| Arc::new(tls).into()),
            proxy,
            settings: settings.clone(),
            catalogs: Catalogs::new(settings.max_catalog),
        })
    }

    /// Names the site of `index` in the client's state, at whichever mirror.
    fn id_of(&self, index: &Index) -> blake3::Hash {
        blake3::keyed_hash(self.server_id().as_bytes(), &format::encode(&("site", index.site)))
    }

    /// Names whatever site is at this address.
    fn address_id(&self) -> blake3::Hash {
        blake3::hash(self.address.to_string().as_bytes())
    }
}

impl Transport for Site {
    fn server_id(&self) -> blake3::Hash {
        blake3::hash(self.publisher.to_string().as_bytes())
    }

    fn connect(&self) -> BoxFuture<'_, Result<Box<dyn Session + '_>, Error>> {
        Box::pin(async move {
            let session = SiteSession { site: self, host: Host::new(self)?, catalog: None };
            Ok(Box::new(session) as Box<dyn Session>)
        })
    }
}

struct SiteSession<'a> {
    site: &'a Site,
    host: Host<'a>,
    catalog: Option<Arc<HeldCatalog>>,
}

impl SiteSession<'_> {
    /// The index, if it is signed and is not older than one that `state` has seen.
    async fn index(&mut self, state: &State) -> Result<Index, Error> {
        // They are read first. What another fetch sees meanwhile may be newer without any fault.
        let (before, state) = (state.clone(), state.clone());
        let seen = blocking(move || before.serials()).await?;
        let too_long = crate::FormatError::Foreign("site index");
        let file = self.host.read(INDEX_PATH, Index::MAX_BYTES as u64).await?;
        let file = file.ok_or(SiteError::InvalidIndex(too_long))?;
        let index = Index::verify(&file, self.site.publisher).map_err(|error| match error {
            IndexError::Invalid(cause) => SiteError::InvalidIndex(cause).into(),
            IndexError::OtherKey(_) => Error::WrongFingerprint,
        })?;
        let ids = [self.site.id_of(&index), self.site.address_id()];
        if ids.iter().any(|id| seen.of(id) > index.serial) {
            return Err(SiteError::OlderIndex.into());
        }
        if ids.iter().any(|id| seen.of(id) < index.serial) {
            blocking(move || state.raise_serials(&ids, index.serial)).await?;
        }
        Ok(index)
    }
}

impl Session for SiteSession<'_> {
    fn catalog<'a>(&'a mut self, state: &'a State) -> BoxFuture<'a, Result<Arc<dyn Offer>, Error>> {
        Box::pin(async move {
            let index = self.index(state).await?;
            let named = Named {
                cache_id: self.site.id_of(&index),
                protocol: Version::Two,
                version: index.catalog,
                base: index.changes.map(|_| index.base.hash),
            };
            let mut files = CatalogFiles { host: &mut self.host, index };
            let catalog = self.site.catalogs.get(named, state, &mut files).await?;
            if catalog.answers.is_empty() {
                return Err(Error::Protocol("its catalog names no answers".to_owned()));
            }
            self.catalog = Some(Arc::clone(&catalog));
            Ok(Arc::new(SiteOffer(catalog)) as Arc<dyn Offer>)
        })
    }

    fn answer<'a>(
        &'a mut self,
        choice: &'a Choice,
        receiver: &'a mut Receiver<'_>,
    ) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(async move {
            let catalog = self.catalog.as_ref().expect("a choice is made on the session's catalog");
            answer::receive(files_of(choice, catalog)?, &mut self.host, receiver).await
        })
    }

    fn close<'a>(self: Box<Self>) -> BoxFuture<'a, u64>
    where
        Self: 'a,
    {
        self.host.close().boxed()
    }
}

struct CatalogFiles<'a, 'b> {
    host: &'a mut Host<'b>,
    index: Index,
}

impl CatalogSource for CatalogFiles<'_, '_> {
    async fn download(&mut self, wanted: Wanted, limit: u64) -> Result<Vec<u8>, Error> {
        let changes = self.index.changes.filter(|_| wanted == Wanted::Changes);
        let file = changes.unwrap_or(self.index.base);
        if file.bytes > limit {
            return Err(CatalogError::TooLarge(limit).into());
        }
        let content = self.host.read(&file.path(), file.bytes).await?;
        let content = content.filter(|content| SiteFile::of(content) == file);
        content.ok_or_else(|| SiteError::DamagedFile(file.path()).into())
    }
}

struct SiteOffer(Arc<HeldCatalog>);

impl Offer for SiteOffer {
    fn catalog(&self) -> &KnownCatalog {
        &self.0.known
    }

    fn check(&self, choice: &Choice) -> Result<(), Error> {
        files_of(choice, &self.0).map(drop)
    }

    fn has_only_groups(&self) -> bool {
        true
    }
}

/// The files that hold the answer to `choice`, end to end.
fn files_of(choice: &Choice, catalog: &HeldCatalog) -> Result<Vec<SiteFile>, Error> {
    let answers = &catalog.answers[usize::from(catalog.slot_of(choice.response.codec())?)];
    let only_groups = || Error::Unsupported("a site offers only whole groups".to_owned());
    let groups = choice.groups.as_ref().ok_or_else(only_groups)?;
    Ok(groups.iter().flat_map(|&group| answers.files_of(group)).copied().collect())
}
