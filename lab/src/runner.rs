//! Carries out a script on real servers.
//!
//! Each worker has a server of its own, so that every observation belongs to the fetch before it.
//! The servers are replicas: they share one folder, one key and one groups file.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use lwpir_client::Goal;
use lwpir_planner::internal::groups::{Collection, GroupPlan, Scan};
use lwpir_schemes::internal::groups::member_of;
use lwpir_schemes::{Listing, Prior};
use lwpir_server::Config;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha20Rng;
use tempfile::TempDir;
use tokio::sync::Mutex;
use tokio::task::{JoinSet, spawn_blocking};

use crate::local_server::{LocalServer, scratch_folder};
use crate::script::{Script, Turn};
use crate::setup::{Setup, Snapshot};
use crate::user::{Record, User};
use crate::working_copy::WorkingCopy;
use crate::{Error, GroupSettings, NeedsSettings};

/// A fetch mostly waits for its other end, so a core has room for two.
const WORKERS_PER_CORE: usize = 2;
/// Each worker's server holds a catalog of its own.
const MAX_WORKERS: usize = 64;
/// Each also scans the collection again after every update.
const MAX_WORKERS_WITH_UPDATES: usize = 8;

pub(crate) struct Runner {
    setup: Arc<Setup>,
    servers: Vec<LocalServer>,
    copy: Option<Arc<WorkingCopy>>,
    _scratch: TempDir,
}

impl Runner {
    pub async fn start(script: Script) -> Result<Self, Error> {
        let script = Arc::new(script);
        let scratch = scratch_folder()?;
        let shared = Arc::clone(&script);
        let folder = scratch.path().to_owned();
        let (mut config, copy) = spawn_blocking(move || configure(&shared, &folder)).await??;

        let cores = config.limits.encoders;
        let goal = script.experiment.goal;
        let workers = (WORKERS_PER_CORE * cores).min(match goal {
            // A picture's encoding fills every core, and several servers would each repeat it.
            Goal::Media { .. } => 1,
            _ if script.has_updates() => MAX_WORKERS_WITH_UPDATES,
            _ => MAX_WORKERS,
        });
        config.limits.encoders = cores.div_ceil(workers);
        let mut servers = Vec::new();
        for _ in 0..workers.min(script.users.len()) {
            servers.push(LocalServer::start(config.clone()).await?);
        }

        let scheme = goal.scheme(&*servers[0].client.catalog().await?)?;
        require_enough_bundles(&script, scheme.target().least_files())?;
        let setup = Arc::new(Setup { clients_prior: script.clients_prior(), script, scheme });
        Ok(Self { setup, servers, copy: copy.map(Arc::new), _scratch: scratch })
    }

    pub fn setup(&self) -> Arc<Setup> {
        Arc::clone(&self.setup)
    }

    /// Returns each user's record.
    pub async fn run(
        mut self,
        tick: impl Fn() + Clone + Send + 'static,
    ) -> Result<Vec<Record>, Error> {
        let script = Arc::clone(&self.setup.script);
        let ids_by_name: HashMap<&str, u32> =
            script.files.iter().map(|f| &*f.name).zip(0..).collect();
        let users: Arc<[Mutex<User>]> =
            script.users.iter().map(User::new).map(Mutex::new).collect();
        for step in 0..script.steps.len() {
            self.update(step).await?;
            if script.steps[step].turns.is_empty() {
                continue;
            }
            let catalog = self.servers[0].client.catalog().await?;
            let prefix = script.prefix(step);
            let mut ids = Vec::new();
            for (name, _) in catalog.files.iter() {
                let id = name.strip_prefix(&prefix).and_then(|name| ids_by_name.get(name));
                ids.push(*id.ok_or_else(|| Error::changed(name))?);
            }
            self.fetch_all(Snapshot { step, catalog, ids }, &users, tick.clone()).await?;
        }
        let mut records = Vec::new();
        for user in users.iter() {
            records.push(std::mem::take(&mut user.lock().await.record));
        }
        Ok(records)
    }

    /// The first server extends the groups. The others catch up when they have users.
    async fn update(&self, step: usize) -> Result<(), Error> {
        if step > 0
            && let Some(copy) = self.copy.clone()
        {
            let script = Arc::clone(&self.setup.script);
            spawn_blocking(move || copy.update(&script, step)).await??;
            self.servers[0].reloader.reload().await?;
        }
        Ok(())
    }

    async fn fetch_all(
        &mut self,
        snapshot: Snapshot,
        users: &Arc<[Mutex<User>]>,
        tick: impl Fn() + Clone + Send + 'static,
    ) -> Result<(), Error> {
        let step = snapshot.step;
        let round = Arc::new(Round {
            setup: self.setup(),
            snapshot,
            users: Arc::clone(users),
            next_turn: AtomicUsize::new(0),
        });
        let busy = self.servers.len().min(self.setup.script.steps[step].turns.len());
        let mut tasks = JoinSet::new();
        for (number, mut server) in self.servers.drain(..busy).enumerate() {
            let round = Arc::clone(&round);
            let tick = tick.clone();
            tasks.spawn(async move {
                if number > 0 && step > 0 {
                    server.reloader.reload().await?;
                }
                round.take_turns(&mut server, tick).await?;
                Ok::<_, Error>(server)
            });
        }
        // Every server that took part is up to date, so any of them may come first.
        while let Some(server) = tasks.join_next().await {
            self.servers.insert(0, server??);
        }
        Ok(())
    }
}

/// The fetches of one step, which the workers share.
struct Round {
    setup: Arc<Setup>,
    snapshot: Snapshot,
    users: Arc<[Mutex<User>]>,
    next_turn: AtomicUsize,
}

impl Round {
    async fn take_turns(&self, server: &mut LocalServer, tick: impl Fn()) -> Result<(), Error> {
        // Every fetch then starts with the catalog at hand, and so looks the same.
        server.client.catalog().await?;
        let script = &self.setup.script;
        let turns = &script.steps[self.snapshot.step].turns;
        while let Some(Turn { user, files }) =
            turns.get(self.next_turn.fetch_add(1, Ordering::Relaxed))
        {
            let is_last = script.users[*user as usize].last_step == self.snapshot.step;
            let mut user = self.users[*user as usize].lock().await;
            for &file in files {
                user.fetch(file, &self.setup, &self.snapshot, server).await?;
            }
            if is_last {
                user.drop_state();
                tick();
            }
        }
        Ok(())
    }
}

/// It blocks.
fn configure(script: &Script, scratch: &Path) -> Result<(Config, Option<WorkingCopy>), Error> {
    let experiment = &script.experiment;
    let copy = script.has_updates().then(|| WorkingCopy::new(script)).transpose()?;
    let folder = copy.as_ref().map_or(&*experiment.folder, WorkingCopy::path);
    let mut config = Config::new(folder, experiment.state.as_deref().unwrap_or(scratch));
    config.scheme = experiment.scheme.clone();
    if let Some(settings) = experiment.groups {
        let path = scratch.join("groups");
        let plan = plan_groups(script, settings)?;
        std::fs::write(&path, plan.to_bytes()).map_err(Error::at(&path))?;
        let grouping = experiment.needs_in_use().map(NeedsSettings::grouping);
        config.groups.insert(grouping.unwrap_or_default()).file = Some(path);
    }
    Ok((config, copy))
}

/// As `lwpir group` does, but with the experiment's seed and prior.
fn plan_groups(script: &Script, settings: GroupSettings) -> Result<GroupPlan, Error> {
    let prefix = script.prefix(0);
    let files = &script.survey.files;
    let mut listing = Listing::default();
    for (name, size) in files.iter() {
        let pushed = listing.push(&format!("{prefix}{name}"), size);
        pushed.map_err(|error| Error::Unfit(error.to_string()))?;
    }
    let prior = script.prior.as_ref().filter(|_| settings.use_prior).and_then(|prior| {
        let weights = listing.iter().zip(prior.weights(files));
        Prior::new(weights.filter_map(|((name, _), weight)| Some((name.to_owned(), weight?))))
    });
    let below_prefix = |depth: u32| depth.saturating_add(u32::from(!prefix.is_empty()));
    let depth = script.experiment.bundle_depth().map_or(0, below_prefix);
    // Not the users' seed, so that the groups have nothing to do with who wants what.
    let seed = ChaCha20Rng::seed_from_u64(!script.experiment.seed).random();
    let mut plan = GroupPlan::new(settings.size, depth, seed)?;
    let collection =
        Collection { listing: &listing, kinds: &script.survey.kinds, prior: prior.as_ref() };
    let needs = script.needs.as_ref();
    plan.extend_with_needs(collection, needs, SystemTime::UNIX_EPOCH, Scan::Requested);
    Ok(plan)
}

/// Every fetch would be refused, and a client takes its time over each refusal.
fn require_enough_bundles(script: &Script, needed: u64) -> Result<(), Error> {
    let Some(depth) = script.experiment.bundle_depth() else { return Ok(()) };
    let members = script.survey.files.iter().map(|(name, _)| member_of(name, depth));
    match members.collect::<HashSet<_>>().len() {
        count if (count as u64) < needed => Err(Error::Unfit(format!(
            "the files make {count} bundles at a depth of {depth}, and this leakage needs {needed}"
        ))),
        _ => Ok(()),
    }
}
