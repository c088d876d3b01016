//! The transport to `lwpir serve`: the messages of `docs/protocol.md`, over QUIC.

mod connection;
mod offer;

use std::sync::{Arc, Mutex};

use connection::{Connection, out_of_turn};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use lwpir_protocol::quic::{self, Trust};
use lwpir_protocol::{
    CatalogError, Control, Frame, PackedCatalog, Refusal, Request, Unpacked, Version, Welcome,
};
use lwpir_schemes::Choice;
use offer::{DaemonOffer, HeldCatalog};

use super::{Offer, Session, Transport};
use crate::receiver::Receiver;
use crate::retry::MinimumRate;
use crate::{Address, Error, Settings, State, blocking};

pub(super) struct Daemon {
    address: Address,
    id: blake3::Hash,
    quic: quinn::ClientConfig,
    settings: Settings,
    last_catalog: Mutex<Option<Arc<HeldCatalog>>>,
}

impl Daemon {
    pub fn new(address: Address, settings: &Settings) -> Result<Self, Error> {
        let (trust, name) = match (address.fingerprint(), &settings.roots) {
            (Some(fingerprint), _) => (Trust::Pin(fingerprint), fingerprint.to_string()),
            (None, Some(roots)) => (Trust::Roots(roots), address.authority()),
            (None, None) => (Trust::SystemRoots, address.authority()),
        };
        let quic = quic::client_config(trust, settings.timeout.saturating_mul(2))
            .map_err(|error| Error::Tls(format!("cannot use the CA roots: {error}")))?;
        let id = blake3::hash(name.as_bytes());
        Ok(Self { address, id, quic, settings: settings.clone(), last_catalog: Mutex::new(None) })
    }
}

impl Transport for Daemon {
    fn server_id(&self) -> blake3::Hash {
        self.id
    }

    fn connect(&self) -> BoxFuture<'_, Result<Box<dyn Session + '_>, Error>> {
        Box::pin(async move {
            let connection = Connection::open(&self.address, &self.quic, &self.settings).await?;
            Ok(Box::new(DaemonSession { daemon: self, connection, offer: None })
                as Box<dyn Session>)
        })
    }
}

struct DaemonSession<'a> {
    daemon: &'a Daemon,
    connection: Connection,
    offer: Option<Arc<DaemonOffer>>,
}

impl Session for DaemonSession<'_> {
    fn catalog<'a>(&'a mut self, state: &'a State) -> BoxFuture<'a, Result<Arc<dyn Offer>, Error>> {
        Box::pin(async move {
            let (protocol, welcome) = self.greet().await?;
            let catalog = self.catalog_of(protocol, welcome, state).await?;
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
            query.resume = receiver.resume().await?;
            let mut reply = self.connection.ask(&Request::Query(query), offer.protocol).await?;
            loop {
                match receiver.wait_for(reply.next()).await? {
                    Frame::Data(data) => receiver.take(&data).await?,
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
    async fn greet(&self) -> Result<(Version, Welcome), Error> {
        let mut protocol = Version::NEWEST;
        loop {
            match self.welcome(protocol).await {
                Err(Error::Refused(refusal @ Refusal::UnknownVersion { oldest, newest })) => {
                    let older = Version::newest_between(oldest, newest).filter(|v| *v < protocol);
                    protocol = older.ok_or(refusal)?;
                }
                result => return Ok((protocol, result?)),
            }
        }
    }

    async fn welcome(&self, protocol: Version) -> Result<Welcome, Error> {
        let mut rate = MinimumRate::new(&self.daemon.settings);
        let mut reply = self.connection.ask(&Request::Hello, protocol).await?;
        loop {
            match reply.next().await? {
                Frame::Control(Control::Welcome(welcome)) => return Ok(welcome),
                Frame::Control(Control::Working) => rate.check(0).map(drop)?,
                _ => return Err(out_of_turn()),
            }
        }
    }

    /// The server has named its catalog first, so the client never says which one it holds.
    async fn catalog_of(
        &self,
        protocol: Version,
        welcome: Welcome,
        state: &State,
    ) -> Result<Arc<HeldCatalog>, Error> {
        let last = || self.daemon.last_catalog.lock().expect("no code panics under this lock");
        if let Some(held) = last().clone().filter(|held| held.version == welcome.catalog) {
            return Ok(held);
        }
        let (id, version, limit) =
            (self.daemon.id, welcome.catalog, self.daemon.settings.max_catalog);
        let cache = state.clone();
        let cached = blocking(move || cache.cached_catalog(&id, protocol, version, limit)).await;
        let unpacked = match cached {
            Some(unpacked) => unpacked,
            None => self.download_catalog(protocol, welcome, state.clone()).await?,
        };
        let held = Arc::new(blocking(|| HeldCatalog::new(unpacked)).await);
        *last() = Some(Arc::clone(&held));
        Ok(held)
    }

    async fn download_catalog(
        &self,
        protocol: Version,
        welcome: Welcome,
        state: State,
    ) -> Result<Unpacked, Error> {
        let (settings, mut packed) = (&self.daemon.settings, Vec::new());
        let (mut rate, limit) = (MinimumRate::new(settings), settings.max_catalog);
        let mut reply = self.connection.ask(&Request::Catalog, protocol).await?;
        loop {
            match reply.next().await? {
                Frame::Data(data) if (packed.len() + data.len()) as u64 > limit => {
                    return Err(CatalogError::TooLarge(limit).into());
                }
                Frame::Data(data) => packed.extend_from_slice(&data),
                Frame::Control(Control::Working) => {}
                Frame::Control(Control::End) => break,
                Frame::Control(_) => return Err(out_of_turn()),
            }
            rate.check(packed.len() as u64)?;
        }
        let (id, packed) = (self.daemon.id, PackedCatalog(packed.into()));
        blocking(move || {
            let unpacked = packed.unpack(protocol, limit)?;
            if unpacked.version != welcome.catalog {
                return Err(Error::Protocol("its catalog is not the one that it named".to_owned()));
            }
            state.cache_catalog(&id, protocol, unpacked.version, &packed);
            Ok(unpacked)
        })
        .await
    }
}
