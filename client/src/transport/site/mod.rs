//! The transport to a static site: the files of `docs/sites.md`, over HTTP.
//!
//! The host is not trusted. The index must be signed with the pinned key, and every other file must
//! have the hash by which it was named.

mod answer;
mod busy;
mod connection;
mod error;
mod file;
mod host;
mod index;
mod layout;
mod records;
mod redirect;
mod reply;

use std::sync::{Arc, OnceLock};

use busy::LastServed;
use connection::Route;
pub use error::SiteError;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use host::Host;
use lwpir_protocol::internal::site::Index;
use lwpir_protocol::internal::{Version, quic};
use lwpir_protocol::{CatalogError, Fingerprint};
use lwpir_schemes::internal::{Choice, format};
pub(crate) use records::{RecordSession, RecordSite};
pub use redirect::{RedirectHost, RedirectHostError};
use tokio_rustls::TlsConnector;

use super::catalogs::{CatalogSource, Catalogs, HeldCatalog, Named, Wanted};
use super::{Offer, Session, Transport};
use crate::known_catalog::KnownCatalog;
use crate::receiver::{Receiver, Report};
use crate::{Address, Error, Proxy, Settings, State};

pub(super) struct Site {
    address: Address,
    publisher: Fingerprint,
    tls: OnceLock<TlsConnector>,
    proxy: Option<Proxy>,
    settings: Settings,
    catalogs: Catalogs,
    last_served: LastServed,
}

impl Site {
    pub fn new(address: Address, settings: &Settings) -> Result<Self, Error> {
        let proxy = match &settings.proxy {
            Some(proxy) => Some(proxy.clone()),
            None => Proxy::from_environment(&address)?,
        };
        let site = Self {
            publisher: address.fingerprint().expect("a site's address pins a key"),
            address,
            tls: OnceLock::new(),
            proxy,
            settings: settings.clone(),
            catalogs: Catalogs::new(settings.max_catalog),
            last_served: LastServed::default(),
        };
        site.route_to(&site.address)?;
        Ok(site)
    }

    /// The route to the site's own host, or to one that it may redirect to.
    fn route_to<'a>(&'a self, host: &'a Address) -> Result<Route<'a>, Error> {
        // A redirect must not lead a client out from behind its proxy, whatever `no_proxy` says.
        let proxy = match &self.proxy {
            Some(proxy) => Some(proxy.clone()),
            None => Proxy::from_environment(host)?,
        };
        // To look such a name up would tell the resolver of it (RFC 7686).
        if host.is_onion() && proxy.is_none() {
            let cause = "an onion host needs Tor as a proxy, such as socks5h://127.0.0.1:9050";
            return Err(Error::Proxy(cause.to_owned()));
        }
        let tls = host.has_tls().then(|| self.tls()).transpose()?;
        Ok(Route { host, proxy, tls, timeout: self.settings.timeout })
    }

    /// The roots are loaded on first use, so that a site without TLS needs none.
    fn tls(&self) -> Result<&TlsConnector, Error> {
        if let Some(tls) = self.tls.get() {
            return Ok(tls);
        }
        let config = quic::https_config(self.settings.roots.as_deref())
            .map_err(|error| Error::Tls(format!("cannot use the CA roots: {error}")))?;
        Ok(self.tls.get_or_init(|| Arc::new(config).into()))
    }

    /// Names the site that an index calls `site` in the client's state, at whichever mirror.
    fn id_of(&self, site: [u8; 8]) -> blake3::Hash {
        blake3::keyed_hash(self.server_id().as_bytes(), &format::encode(&("site", site)))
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

    fn connect<'a>(
        &'a self,
        report: Report<'a>,
    ) -> BoxFuture<'a, Result<Box<dyn Session + 'a>, Error>> {
        Box::pin(async move {
            let session = SiteSession { site: self, host: Host::new(self, report)?, catalog: None };
            Ok(Box::new(session) as Box<dyn Session>)
        })
    }
}

struct SiteSession<'a> {
    site: &'a Site,
    host: Host<'a>,
    catalog: Option<Arc<HeldCatalog>>,
}

impl Session for SiteSession<'_> {
    fn catalog<'a>(&'a mut self, state: &'a State) -> BoxFuture<'a, Result<Arc<dyn Offer>, Error>> {
        Box::pin(async move {
            let index: Index = self.site.index(&mut self.host, state).await?;
            let named = Named {
                cache_id: self.site.id_of(index.site),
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
            let max_catalog = self.site.settings.max_catalog;
            Ok(Arc::new(SiteOffer { catalog, max_catalog }) as Arc<dyn Offer>)
        })
    }

    fn answer<'a>(
        &'a mut self,
        choice: &'a Choice,
        receiver: &'a mut Receiver<'_>,
    ) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(async move {
            let catalog = self.catalog.as_ref().expect("a choice is made on the session's catalog");
            let files = layout::files_of(layout::named_for(choice, catalog)?, &mut self.host);
            let files = receiver.wait_for(files).await?;
            answer::receive(files, &mut self.host, receiver).await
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
        layout::download(file, self.host).await
    }
}

struct SiteOffer {
    catalog: Arc<HeldCatalog>,
    max_catalog: u64,
}

impl Offer for SiteOffer {
    fn catalog(&self) -> &KnownCatalog {
        &self.catalog.known
    }

    fn check(&self, choice: &Choice) -> Result<(), Error> {
        layout::check_tables(&layout::named_for(choice, &self.catalog)?, self.max_catalog)
    }

    fn has_only_groups(&self) -> bool {
        true
    }
}
