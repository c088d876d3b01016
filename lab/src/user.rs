//! One user's real fetches, and the record of what came of them.

use std::sync::Arc;

use lwpir_client::{Client, Decoys, Download, DrawError, Fetch, State};
use lwpir_server::Observation;
use rand::RngExt;
use rand_chacha::ChaCha20Rng;
use tempfile::TempDir;
use tokio::task::spawn_blocking;

use crate::local_server::{LocalServer, scratch_folder};
use crate::outcome::Outcome;
use crate::setup::{Setup, Snapshot};
use crate::{Error, Sampler, Workload, script};

pub(crate) struct User {
    rng: ChaCha20Rng,
    state: Option<State>,
    /// It is there if the state is on disk.
    folder: Option<TempDir>,
    pub record: Record,
}

#[derive(Default)]
pub(crate) struct Record {
    pub visits: Vec<Visit>,
    /// What the first fetch gave that was not refused.
    pub outcome: Option<Outcome>,
    /// Why the client first refused a file that the server had.
    pub refusal: Option<DrawError>,
}

/// One fetch, or those of a task that comes file by file.
pub(crate) struct Visit {
    pub step: usize,
    pub file: u32,
    pub is_refused: bool,
    /// What the server saw of each query, with the files by their ids.
    pub seen: Vec<Observation>,
}

impl User {
    pub fn new(user: &script::User) -> Self {
        Self { rng: user.rng.clone(), state: None, folder: None, record: Record::default() }
    }

    pub async fn fetch(
        &mut self,
        file: u32,
        setup: &Arc<Setup>,
        snapshot: &Snapshot,
        server: &mut LocalServer,
    ) -> Result<(), Error> {
        let script = &setup.script;
        let is_walking = script.experiment.is(Workload::Links);
        // A page that was refused shows no links to follow.
        if is_walking && self.record.refusal.is_some() {
            return Ok(());
        }
        let step = snapshot.step;
        let fetches = fetches_for(file, step, setup);
        let is_there = snapshot.catalog.files.find(&fetches[0].name).is_some();
        let client = server.client.with_state(self.state(setup)?);
        let downloads = match is_walking {
            true => open_page(&client, &fetches[0]).await.map(|download| vec![download]),
            false => client.download_all(&fetches, &|_| {}).await,
        };

        let mut visit = Visit { step, file, is_refused: false, seen: Vec::new() };
        match downloads {
            Ok(downloads) => {
                visit.seen = observations(&downloads, snapshot, server).await?;
                if is_there {
                    self.decode(downloads, file, setup).await?;
                }
            }
            Err(lwpir_client::Error::Draw(refusal)) => {
                visit.is_refused = true;
                if is_there {
                    self.record.refusal.get_or_insert(refusal);
                }
            }
            Err(error) => return Err(error.into()),
        }
        self.record.visits.push(visit);
        Ok(())
    }

    async fn decode(
        &mut self,
        downloads: Vec<Download>,
        file: u32,
        setup: &Arc<Setup>,
    ) -> Result<(), Error> {
        if self.record.outcome.is_none() {
            self.record.outcome = Some(Outcome::of(downloads, file, setup).await?);
        } else if self.folder.is_some() {
            // An answer that is left on disk undecoded would be resumed by the next fetch.
            for download in downloads {
                spawn_blocking(|| download.into_bytes()).await??;
            }
        }
        Ok(())
    }

    pub fn drop_state(&mut self) {
        self.state = None;
        self.folder = None;
    }

    /// The state for the next fetch.
    fn state(&mut self, setup: &Setup) -> Result<State, Error> {
        let experiment = &setup.script.experiment;
        if experiment.is(Workload::Stateless) || experiment.sampler == Sampler::FreshDecoys {
            self.drop_state();
        }
        // Only a state on disk keeps groups, and only one in memory takes a seed.
        let may_use_kept_groups = experiment.groups.is_some()
            && (experiment.trace.is_some()
                || matches!(
                    experiment.workload,
                    Workload::Updates | Workload::Folder | Workload::Links
                ));
        let state = match self.state.take() {
            Some(state) => state,
            None if may_use_kept_groups => {
                State::on_disk(self.folder.insert(scratch_folder()?).path())
            }
            None => State::danger_seeded(self.rng.random()),
        };
        Ok(self.state.insert(state).clone())
    }
}

/// The fetches of one command, which start with that of the wanted `file`.
fn fetches_for(file: u32, step: usize, setup: &Setup) -> Vec<Fetch> {
    let Setup { script, clients_prior, .. } = setup;
    let experiment = &script.experiment;
    let files = if experiment.is_file_by_file() { script.with_its_needs(file) } else { vec![file] };
    let mut fetches = Vec::new();
    for file in files {
        let name = script.prefix(step) + &script.files[file as usize].name;
        let mut fetch = Fetch::new(name, experiment.goal);
        fetch.prior = clients_prior.clone();
        fetch.decoys = experiment.groups.map(|_| Decoys::Group);
        fetch.with_needs = experiment.asks_with_needs();
        fetches.push(fetch);
    }
    fetches
}

/// As the gateway does it: a page whose set is kept causes no packet.
async fn open_page(client: &Client, fetch: &Fetch) -> Result<Download, lwpir_client::Error> {
    match client.download_offline(fetch).await? {
        Some(kept) => Ok(kept),
        None => client.download(fetch, &|_| {}).await,
    }
}

/// What the server saw of the queries for `downloads`, with the files by their ids.
async fn observations(
    downloads: &[Download],
    snapshot: &Snapshot,
    server: &mut LocalServer,
) -> Result<Vec<Observation>, Error> {
    let mut all = Vec::new();
    for quote in downloads.iter().map(Download::quote) {
        if !quote.is_kept && !quote.is_shared {
            let mut seen = server.observation().await?;
            seen.files.iter_mut().for_each(|file| *file = snapshot.ids[*file as usize]);
            seen.files.sort_unstable();
            all.push(seen);
        }
    }
    Ok(all)
}
