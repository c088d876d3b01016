//! Starting and running a gateway.

use std::net::SocketAddr;
use std::sync::Arc;
use std::{fmt, io};

use lwpir_client::Client;
use tokio::net::TcpListener;

use crate::catalog::Refresher;
use crate::files::Files;
use crate::journal::Journal;
use crate::request::OwnHosts;
use crate::tasks::Tasks;
use crate::{Config, connection};

/// Why a gateway cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Other machines could reach this address.
    #[error(
        "a gateway listens only on a loopback address, such as 127.0.0.1, and {0} is none. Whoever \
         can reach a gateway can see what it has fetched"
    )]
    NotLoopback(SocketAddr),
    /// The address is taken or forbidden.
    #[error("cannot listen on {address}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// What was asked for.
        address: SocketAddr,
        /// What the system said.
        cause: io::Error,
    },
    /// The server answered, and cannot be trusted or used. Waiting would not mend that.
    #[error(transparent)]
    Server(lwpir_client::Error),
}

/// A gateway that has its port. It answers requests once it is [run](Self::run).
pub struct Gateway {
    listener: TcpListener,
    address: SocketAddr,
    shared: Arc<Shared>,
}

/// What every request can use.
pub(crate) struct Shared {
    pub config: Config,
    pub hosts: OwnHosts,
    pub catalog: Refresher,
    pub tasks: Arc<Tasks>,
    pub files: Files,
    pub journal: Arc<Journal>,
}

impl Gateway {
    /// Takes the port, and asks the server for its catalog. A server that is out of reach is no
    /// error: the gateway goes on trying while it runs.
    ///
    /// # Errors
    ///
    /// If the address is not loopback or cannot be had, or if the server is not the right one.
    pub async fn bind(client: Client, config: Config) -> Result<Self, Error> {
        if !config.listen.ip().is_loopback() {
            return Err(Error::NotLoopback(config.listen));
        }
        let cannot_listen = |cause| Error::Listen { address: config.listen, cause };
        let listener = TcpListener::bind(config.listen).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let catalog = Refresher::start(client.clone()).await.map_err(Error::Server)?;
        let journal = Arc::<Journal>::default();
        let shared = Shared {
            hosts: OwnHosts::of(address),
            catalog,
            tasks: Arc::new(Tasks::new(client, &config, Arc::clone(&journal))),
            files: Files::new(config.scripts),
            journal,
            config,
        };
        Ok(Self { listener, address, shared: Arc::new(shared) })
    }

    /// Where the collection is, such as `http://127.0.0.1:5978/`.
    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }

    /// Answers requests until `stop`, and then drops every connection and query.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        let Self { listener, shared, .. } = self;
        tokio::select! {
            () = stop => {}
            () = connection::accept_all(listener, &shared) => {}
            () = shared.catalog.run(shared.config.refresh) => {}
            () = shared.tasks.run() => {}
        }
    }
}

impl fmt::Debug for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gateway").field("address", &self.address).finish_non_exhaustive()
    }
}
