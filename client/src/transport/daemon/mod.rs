//! The transport to `lwpir serve`: the messages of `docs/protocol.md`, over QUIC.

mod connection;
mod offer;

use std::sync::Arc;

use connection::{Connection, out_of_turn};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use lwpir_protocol::internal::quic::{self, Trust};
use lwpir_protocol::internal::{Control, Frame, Request, Version, Welcome};
use lwpir_protocol::{CatalogError, Refusal};
use lwpir_schemes::internal::Choice;
use offer::DaemonOffer;

use super::catalogs::{CatalogSource, Catalogs, Named, Wanted};
use super::{Offer, Session, Transport};
use crate::receiver::{Receiver, Report};
use crate::retry::MinimumRate;
use crate::{Address, Error, Settings, State};

pub(super) struct Daemon {
    address: Address,
    id: blake3::Hash,
    quic: quinn::ClientConfig,
    settings: Settings,
    catalogs: Catalogs,
}

impl Daemon {
    pub fn new(address: Address, settings: &Settings) -> Result<Self, Error> {
        let (trust, name) = match (address.fingerprint(), &settings.roots) {
            (Some(fingerprint), _) => (Trust::Pin(fingerprint), fingerprint.to_string()),
            (None, Some(roots)) => (Trust::Roots(roots), address.authority()),
            (None, None) => (Trust::SystemRoots, address.authority()),
        };
        let quic = quic::client_config(trust, settings.handshake_time())
            .map_err(|error| Error::Tls(format!("cannot use the CA roots: {error}")))?;
        let id = blake3::hash(name.as_bytes());
        Ok(Self {
            address,
            id,
            quic,
            settings: settings.clone(),
            catalogs: Catalogs::new(settings.max_catalog),
        })
    }
}

impl Transport for Daemon {
    fn server_id(&self) -> blake3::Hash {
        self.id
    }

    fn connect<'a>(&'a self, _: Report<'a>) -> BoxFuture<'a, Result<Box<dyn Session + 'a>, Error>> {
        Box::pin(async move {
            let connection = Connection::open(&self.address, &self.quic, &self.settings).await?;
            Ok(Box::new(DaemonSession { daemon: self, connection, offer: None })
                as Box<dyn Session>)
        })
    }
}

struct Greeting {
    protocol: Version,
    welcome: Welcome,
    /// The hash of the base, if the catalog comes as changes to one.
    base: Option<[u8; 32]>,
}

struct DaemonSession<'a> {
    daemon: &'a Daemon,
    connection: Connection,
    offer: Option<Arc<DaemonOffer>>,
}

impl Session for DaemonSession<'_> {
    fn catalog<'a>(&'a mut self, state: &'a State) -> BoxFuture<'a, Result<Arc<dyn Offer>, Error>> {
        Box::pin(async move {
            let Greeting { protocol, welcome, base } = self.greet().await?;
            let Daemon { id, settings, catalogs, .. } = self.daemon;
            let named = Named { cache_id: *id, protocol, version: welcome.catalog, base };
            let mut source = CatalogRequests { connection: &self.connection, settings, protocol };
            let catalog = catalogs.get(named, state, &mut source).await?;
            let offer = Arc::new(DaemonOffer { protocol, welcome, catalog });
            self.offer = Some(Arc::clone(&offer));
            Ok(offer as Arc<dyn Offer>)
        })
    }

    fn answer<'a>(
        &'a mut self,
        choice: &'a Choice,
        receiver: &'a mut Receiver<'_>,
    ) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(async move {
            let offer = self.offer.as_ref().expect("a choice is made on the session's catalog");
            let mut query = offer.query(choice)?;
            self.connection.expect(receiver.possible_bytes);
            query.resume = receiver.resume().await?;
            let mut reply = self.connection.ask(&Request::Query(query), offer.protocol).await?;
            loop {
                match receiver.wait_for(reply.next()).await? {
                    Frame::Data(data) => receiver.take(&reply.data_from(data)).await?,
                    Frame::Control(Control::Working) => receiver.note_progress()?,
                    Frame::Control(Control::Restart) => receiver.restart()?,
                    Frame::Control(Control::End) => return Ok(()),
                    Frame::Control(_) => return Err(out_of_turn()),
                }
            }
        })
    }

    fn close<'a>(self: Box<Self>) -> BoxFuture<'a, u64>
    where
        Self: 'a,
    {
        self.connection.close().boxed()
    }
}

impl DaemonSession<'_> {
    /// Every client tries its newest version first, on every connection. So the version that it
    /// ends up with depends on the server alone.
    async fn greet(&self) -> Result<Greeting, Error> {
        let mut protocol = Version::NEWEST;
        loop {
            match self.welcome(protocol).await {
                Err(Error::Refused(refusal @ Refusal::UnknownVersion { oldest, newest })) => {
                    let older = Version::newest_between(oldest, newest).filter(|v| *v < protocol);
                    protocol = older.ok_or(refusal)?;
                }
                result => return result,
            }
        }
    }

    async fn welcome(&self, protocol: Version) -> Result<Greeting, Error> {
        let mut rate = MinimumRate::new(&self.daemon.settings);
        let mut base = None;
        let mut reply = self.connection.ask(&Request::Hello, protocol).await?;
        loop {
            match reply.next().await? {
                Frame::Control(Control::Welcome(welcome)) => {
                    return Ok(Greeting { protocol, welcome, base });
                }
                Frame::Control(Control::Base(hash)) if base.is_none() => base = Some(hash),
                Frame::Control(Control::Working) => rate.check(0).map(drop)?,
                _ => return Err(out_of_turn()),
            }
        }
    }
}

/// Asks a daemon for its catalog, or for the parts of it.
struct CatalogRequests<'a> {
    connection: &'a Connection,
    settings: &'a Settings,
    protocol: Version,
}

impl CatalogSource for CatalogRequests<'_> {
    async fn download(&mut self, wanted: Wanted, limit: u64) -> Result<Vec<u8>, Error> {
        let request = match wanted {
            Wanted::Whole => Request::Catalog,
            Wanted::Base => Request::Base,
            Wanted::Changes => Request::Changes,
        };
        let mut packed = Vec::new();
        let mut rate = MinimumRate::new(self.settings);
        let mut reply = self.connection.ask(&request, self.protocol).await?;
        loop {
            match reply.next().await? {
                Frame::Data(data) if (packed.len() + data.len()) as u64 > limit => {
                    return Err(CatalogError::TooLarge(limit).into());
                }
                Frame::Data(data) => packed.extend_from_slice(&data),
                Frame::Control(Control::Working) => {}
                Frame::Control(Control::End) => return Ok(packed),
                Frame::Control(_) => return Err(out_of_turn()),
            }
            rate.check(packed.len() as u64)?;
        }
    }
}
