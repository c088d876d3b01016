use std::fmt;
use std::path::Path;
use std::time::Duration;

use lwpir_client::{Address, Client, Settings, State};
use lwpir_server::{Config, Observation, Reloader, Server};
use tempfile::TempDir;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::task::JoinSet;

use crate::Error;

/// On loopback only a busy machine makes a server silent, and a retry would spoil a trial.
const TIMEOUT: Duration = Duration::from_secs(60);

/// A real server on loopback, with a client. It stops when dropped.
pub(crate) struct LocalServer {
    pub address: Address,
    pub client: Client,
    pub reloader: Reloader,
    observations: UnboundedReceiver<Observation>,
    _task: JoinSet<()>,
}

impl fmt::Debug for LocalServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalServer").field("address", &self.address).finish_non_exhaustive()
    }
}

impl LocalServer {
    pub async fn start(config: Config) -> Result<Self, Error> {
        Ok(Self::start_and(config, |_| ()).await?.0)
    }

    /// Also returns what `look` finds out about the server before it runs.
    pub async fn start_and<T>(
        mut config: Config,
        look: impl FnOnce(&Server) -> T,
    ) -> Result<(Self, T), Error> {
        let (observer, observations) = unbounded_channel();
        config.observer = Some(observer);
        config.limits.idle = TIMEOUT;
        let server = Server::bind(config).await?;
        let address = server.address().clone();
        let found = look(&server);
        let mut settings = Settings::default();
        settings.timeout = TIMEOUT;
        let client = Client::new(address.clone(), State::danger_in_memory(), settings)?;
        let reloader = server.reloader();
        let mut task = JoinSet::new();
        task.spawn(server.run(std::future::pending()));
        Ok((Self { address, client, reloader, observations, _task: task }, found))
    }

    /// What the server saw of the fetch that has just ended.
    pub async fn observation(&mut self) -> Result<Observation, Error> {
        self.observations.recv().await.ok_or_else(|| Error::Unfit("the server stopped".to_owned()))
    }
}

pub(crate) fn scratch_folder() -> Result<TempDir, Error> {
    TempDir::with_prefix("lwpir-").map_err(Error::at(&std::env::temp_dir()))
}

pub(crate) fn read(folder: &Path, name: &str) -> Result<Vec<u8>, Error> {
    let path = folder.join(name);
    std::fs::read(&path).map_err(Error::at(&path))
}
