use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use lwpir_client::Goal;
use lwpir_schemes::{Prior, Scheme};
use lwpir_server::Config;
use tokio::task::{JoinSet, spawn_blocking};

use crate::local_server::{LocalServer, scratch_folder};
use crate::trial::{Trial, TrialSetup};
use crate::{Error, Findings};

/// A fetch mostly waits for its other end, so a core has room for two.
const WORKERS_PER_CORE: usize = 2;
/// Each worker's server holds a catalog of its own.
const MAX_WORKERS: usize = 64;

/// How a trial picks its decoys. The naive ways are controls: they show that the lab finds leaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sampler {
    /// As `fetch` does.
    Ours,
    /// Draws again on every repeat.
    FreshDecoys,
    /// Draws uniformly, whatever the prior.
    UniformDecoys,
}

/// Many fetches from one folder, each by a new user.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Experiment {
    /// The collection.
    pub folder: PathBuf,
    /// What every fetch asks for.
    pub goal: Goal,
    /// The scheme that the server publishes.
    pub scheme: Option<Scheme>,
    /// How popular the files are, which the server knows too.
    pub prior: Option<Arc<Prior>>,
    /// How many users there are.
    pub trials: NonZero<u32>,
    /// How often each fetches their file.
    pub repeats: NonZero<u32>,
    /// Fixes every wanted file, query and guess.
    pub seed: u64,
    /// How decoys are picked.
    pub sampler: Sampler,
    /// The server's state, for a cache that outlasts the experiment. By default it is temporary.
    pub state: Option<PathBuf>,
}

impl Experiment {
    /// `trials` single fetches of uniformly chosen files, with seed 0.
    pub fn new(folder: impl Into<PathBuf>, goal: Goal, trials: NonZero<u32>) -> Self {
        Self {
            folder: folder.into(),
            goal,
            scheme: None,
            prior: None,
            trials,
            repeats: NonZero::<u32>::MIN,
            seed: 0,
            sampler: Sampler::Ours,
            state: None,
        }
    }

    /// Runs the trials on all cores, and calls `tick` after each. A broken promise is no error: see
    /// [`Findings::passed`].
    ///
    /// # Errors
    /// If the folder cannot be served, if no scheme meets the goal, if a fetch fails, or if a file
    /// changes meanwhile.
    pub async fn run(&self, tick: impl Fn() + Clone + Send + 'static) -> Result<Findings, Error> {
        let scratch = scratch_folder()?;
        let mut config = Config::new(&self.folder, self.state.as_deref().unwrap_or(scratch.path()));
        config.scheme = self.scheme.clone();
        let cores = config.limits.encoders;
        // A picture's encoding fills every core, and several servers would each repeat it.
        let is_media = matches!(self.goal, Goal::Media { .. });
        let workers = if is_media { 1 } else { (WORKERS_PER_CORE * cores).min(MAX_WORKERS) };
        config.limits.encoders = cores.div_ceil(workers);

        // With a server for each worker, every observation belongs to the fetch before it.
        let mut servers = Vec::new();
        for _ in 0..workers.min(self.trials.get() as usize) {
            servers.push(LocalServer::start(config.clone()).await?);
        }
        let setup = Arc::new(TrialSetup::new(self.clone(), servers[0].client.catalog().await?)?);
        let next = Arc::new(AtomicU32::new(0));
        let mut tasks = JoinSet::new();
        for server in servers {
            tasks.spawn(run_trials(Arc::clone(&setup), server, Arc::clone(&next), tick.clone()));
        }
        let mut trials = Vec::new();
        while let Some(done) = tasks.join_next().await {
            trials.extend(done??);
        }
        trials.sort_unstable_by_key(|trial| trial.number);
        Ok(spawn_blocking(move || Findings::new(&setup, trials)).await?)
    }
}

async fn run_trials(
    setup: Arc<TrialSetup>,
    mut server: LocalServer,
    next: Arc<AtomicU32>,
    tick: impl Fn(),
) -> Result<Vec<Trial>, Error> {
    // Every trial then starts with the catalog at hand, and so looks the same.
    server.client.catalog().await?;
    let take = |number: u32| (number < setup.experiment.trials.get()).then(|| number + 1);
    let mut trials = Vec::new();
    while let Ok(number) = next.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take) {
        trials.push(Trial::run(&setup, &mut server, number).await?);
        tick();
    }
    Ok(trials)
}
