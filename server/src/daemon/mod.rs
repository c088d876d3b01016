//! The daemon: it accepts connections, reloads the catalog, and drains when told to stop.

mod admission;
mod base;
mod connection;
mod current;
mod http;
mod observation;
mod query_log;
mod reply;
mod request;
mod rescans;
mod window;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use admission::Admission;
pub(crate) use base::SinceBase;
use current::Current;
use lwpir_planner::internal::groups::{self, Scan};
use lwpir_protocol::internal::quic;
use lwpir_protocol::{Address, Close};
use lwpir_schemes::internal::groups::hides_among;
pub use observation::Observation;
use query_log::QueryLog;
use quinn::{Endpoint, Incoming};
use request::RequestReader;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::answer::AnswerContext;
use crate::metrics::{Count, Metrics};
use crate::snapshot::Snapshot;
use crate::{Config, Error, Measure, key};

const DRAIN_POLL: Duration = Duration::from_millis(20);
/// How long the last closing packets get to leave.
const CLOSING_TIME: Duration = Duration::from_millis(200);

/// What every connection shares.
struct Shared {
    config: Config,
    context: Arc<AnswerContext>,
    current: Current,
    admission: Admission,
    requests: RequestReader,
    windows: window::WindowBudget,
    query_log: Option<QueryLog>,
}

impl Shared {
    /// It blocks.
    fn open(config: Config) -> Result<Self, Error> {
        let context = AnswerContext::open(&config)?;
        let snapshot = take_snapshot(Scan::Requested, &context, &config, None)?;
        if snapshot.catalog.files.is_empty() {
            return Err(Error::no_files_in(&config.collection));
        }
        snapshot.check_scheme_fits()?;
        Ok(Self {
            context: Arc::new(context),
            current: Current::new(snapshot),
            admission: Admission::new(&config.limits),
            requests: RequestReader::new(config.limits.request_bytes),
            windows: window::WindowBudget::new(config.limits.window_bytes),
            query_log: config.query_log.as_deref().map(QueryLog::open).transpose()?,
            config,
        })
    }

    fn metrics(&self) -> &Metrics {
        &self.context.encoder.metrics
    }

    async fn reload(self: &Arc<Self>, scan: Scan) -> Result<(), Error> {
        let shared = Arc::clone(self);
        let take = move || {
            let previous = shared.current.get();
            let snapshot = take_snapshot(scan, &shared.context, &shared.config, Some(&previous));
            shared.metrics().add(Count::Reloads, 1);
            snapshot.inspect_err(|error| {
                shared.metrics().add(Count::FailedReloads, 1);
                tracing::error!("the catalog stays as it was: {error}");
            })
        };
        self.current.replace(scan, take).await
    }
}

/// It blocks.
fn take_snapshot(
    scan: Scan,
    context: &AnswerContext,
    config: &Config,
    previous: Option<&Snapshot>,
) -> Result<Snapshot, Error> {
    let mut snapshot = Snapshot::take_for(scan, context, config)?;
    snapshot.since_base = base::since_base(&snapshot, previous, context, config);
    Ok(snapshot)
}

/// A server that listens, and answers once it is [run](Self::run).
pub struct Server {
    shared: Arc<Shared>,
    endpoint: Endpoint,
    address: Address,
    http: Option<TcpListener>,
}

/// Makes a running server read its collection and its certificate again. It keeps the server's
/// port open until it is dropped.
#[derive(Clone)]
pub struct Reloader {
    shared: Arc<Shared>,
    endpoint: Endpoint,
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Reloader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reloader").finish_non_exhaustive()
    }
}

impl Reloader {
    /// Picks up added, changed and removed files, and a renewed certificate. Fetches under way go
    /// on. Whichever of the two cannot be read stays as it was. Groups that have lost too many files
    /// merge for good, so do not call it in the middle of an update.
    ///
    /// # Errors
    ///
    /// If either could not be read. The server has logged that, and goes on.
    pub async fn reload(&self) -> Result<(), Error> {
        let renewed = self.renew_certificates().await.inspect_err(|error| {
            self.shared.metrics().add(Count::FailedReloads, 1);
            tracing::error!("the certificate stays as it was: {error}");
        });
        self.shared.reload(Scan::Requested).await.and(renewed)
    }

    async fn renew_certificates(&self) -> Result<(), Error> {
        if self.shared.config.certificates.is_some() {
            let shared = Arc::clone(&self.shared);
            let (settings, _) = blocking(move || key::load(&shared.config)).await?;
            self.endpoint.set_server_config(Some(settings));
        }
        Ok(())
    }
}

impl Server {
    /// Lists the collection, loads or makes the key, and opens the sockets.
    ///
    /// # Errors
    ///
    /// If the collection cannot be listed or has no files, if the key, the certificate, the state or
    /// a socket cannot be used, or if the settings do not fit the collection.
    pub async fn bind(config: Config) -> Result<Self, Error> {
        let config = config.with_absolute_paths();
        let (shared, (settings, identity)) = blocking(|| {
            let shared = Shared::open(config)?;
            key::load(&shared.config).map(|key| (shared, key))
        })
        .await?;
        let cannot_listen =
            |on: SocketAddr| move |cause| Error::Io { action: format!("listen on {on}"), cause };
        let listen = shared.config.listen;
        let endpoint = quic::endpoint(listen, Some(settings)).map_err(cannot_listen(listen))?;
        let socket = endpoint.local_addr().map_err(cannot_listen(listen))?;
        let http = match shared.config.metrics {
            Some(on) => Some(TcpListener::bind(on).await.map_err(cannot_listen(on))?),
            None => None,
        };
        let address = Address::pinned(identity.fingerprint(), reachable(socket));
        Ok(Self { shared: Arc::new(shared), endpoint, address, http })
    }

    /// The address that pins this server. If it listens on every interface, the host is loopback.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Where `/metrics` and `/health` are served, if they are.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.http.as_ref()?.local_addr().ok()
    }

    /// The number of files in the catalog.
    pub fn files(&self) -> u32 {
        self.shared.current.get().catalog.files.len()
    }

    /// The files and the measure on offer, without a new scan. It has no versions or kinds.
    pub fn survey(&self) -> crate::Survey {
        let snapshot = self.shared.current.get();
        let files = snapshot.catalog.files.clone();
        let measure = snapshot.measure;
        crate::Survey { files, measure, versions: Vec::new(), kinds: Vec::new() }
    }

    /// The number of groups, if it publishes any.
    pub fn groups(&self) -> Option<u32> {
        self.shared.current.get().catalog.groups.as_ref().map(|groups| groups.count())
    }

    /// A name from the catalog, for an example.
    pub fn first_name(&self) -> Option<String> {
        self.shared.current.get().catalog.files.iter().next().map(|(name, _)| name.to_owned())
    }

    /// The collection's measure, as given or as detected.
    pub fn measure(&self) -> Measure {
        self.shared.current.get().measure
    }

    /// A handle that works while the server runs.
    pub fn reloader(&self) -> Reloader {
        Reloader { shared: Arc::clone(&self.shared), endpoint: self.endpoint.clone() }
    }

    /// Answers until `stop` completes. Then it refuses new connections, and lets fetches under way
    /// finish, for at most [`Limits::drain`](crate::Limits::drain).
    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        // Dropping the set ends its tasks, also if this future is dropped.
        let mut tasks = JoinSet::new();
        if let Some(listener) = self.http.take() {
            tasks.spawn(http::serve(listener, Arc::clone(&self.shared)));
        }
        tasks.spawn(rescans::run(Arc::clone(&self.shared)));
        let admission = &self.shared.admission;
        let drain = async {
            stop.await;
            tracing::info!(connections = admission.open(), "draining");
            let wait = async {
                while admission.drain() > 0 {
                    tokio::time::sleep(DRAIN_POLL).await;
                }
            };
            if timeout(self.shared.config.limits.drain, wait).await.is_err() {
                tracing::warn!(connections = admission.open(), "the time to drain is up");
            }
        };
        let accept = async {
            while let Some(incoming) = self.endpoint.accept().await {
                while tasks.try_join_next().is_some() {}
                self.accept(incoming, &mut tasks);
            }
        };
        tokio::select! {
            () = drain => {}
            () = accept => {}
        }
        self.endpoint.close(Close::Stopping.code(), b"");
        let _ = timeout(CLOSING_TIME, self.endpoint.wait_idle()).await;
    }

    fn accept(&self, incoming: Incoming, tasks: &mut JoinSet<()>) {
        // Under load a client must first prove its address, so that forged ones take no places.
        if self.shared.admission.is_crowded() && !incoming.remote_address_validated() {
            let _ = incoming.retry();
        } else if let Some(slot) = self.shared.admission.admit(incoming.remote_address().ip()) {
            self.shared.metrics().add(Count::Connections, 1);
            tasks.spawn(connection::serve(Arc::clone(&self.shared), incoming, slot));
        } else {
            self.shared.metrics().add(Count::RefusedConnections, 1);
            incoming.refuse();
        }
    }
}

fn reachable(mut socket: SocketAddr) -> SocketAddr {
    match socket.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => socket.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => socket.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    socket
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let stopped =
        |error| Error::Io { action: "finish".to_owned(), cause: std::io::Error::other(error) };
    tokio::task::spawn_blocking(work).await.map_err(stopped)?
}

/// The median cost of a fetch from `server` at a leakage of 1/8 with drawn decoys, and what it would be
/// with groups. A cost is the set's bytes over the wanted file's.
pub fn drawn_and_grouped_cost(server: &Server) -> Option<(f64, f64)> {
    let snapshot = server.shared.current.get();
    let listing = &snapshot.catalog.files;
    let size = groups::DEFAULT_GROUP_SIZE;
    groups::drawn_cost(listing, hides_among(size, 0)).zip(groups::grouped_cost(listing, size))
}
