//! One user's real fetches, and the record of what came of them.

use std::sync::Arc;

use lwpir_client::{Decoys, Download, DrawError, Fetch, Goal, State};
use lwpir_codecs::{media, wrong_bits};
use lwpir_server::Observation;
use rand::RngExt;
use rand_chacha::ChaCha20Rng;
use tempfile::TempDir;
use tokio::task::spawn_blocking;

use crate::local_server::{LocalServer, read, scratch_folder};
use crate::setup::{Setup, Snapshot};
use crate::{Error, Sampler, Workload, script};

/// A smaller answer is judged faster than a thread can be woken for it.
const MAX_INLINE_BYTES: u64 = 32 << 10;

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

/// One fetch.
pub(crate) struct Visit {
    pub step: usize,
    pub file: u32,
    pub is_refused: bool,
    /// What the server saw, with the files by their ids, if there was a query.
    pub seen: Option<Observation>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// `None` if the query's files are all empty.
    pub rate: Option<f64>,
    /// What the plan gives for a query of this size.
    pub planned_rate: f64,
    /// How much of the rate the plan leaves out: framing, and files shorter than the mean.
    pub overhead: f64,
    /// The share of wrong bits, or decibels. `None` for an empty file, or exact media.
    pub distortion: Option<f64>,
    /// The answer's size over the wanted file's, unless that is empty.
    pub cost: Option<f64>,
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
        let step = snapshot.step;
        let name = script.prefix(step) + &script.files[file as usize].name;
        let is_there = snapshot.catalog.files.find(&name).is_some();
        let mut fetch = Fetch::new(name, script.experiment.goal);
        fetch.prior = setup.clients_prior.clone();
        fetch.decoys = script.experiment.groups.map(|_| Decoys::Group);

        let state = self.state(setup)?;
        let is_on_disk = self.folder.is_some();
        let mut visit = Visit { step, file, is_refused: false, seen: None };
        match server.client.with_state(state).download(&fetch, &|_| {}).await {
            Ok(download) => {
                if !download.quote().is_kept {
                    let seen = visit.seen.insert(server.observation().await?);
                    seen.files.iter_mut().for_each(|file| *file = snapshot.ids[*file as usize]);
                    seen.files.sort_unstable();
                }
                // An answer that is left on disk undecoded would be resumed by the next fetch.
                if is_there && (is_on_disk || self.record.outcome.is_none()) {
                    let outcome = Outcome::of(download, file, setup).await?;
                    self.record.outcome.get_or_insert(outcome);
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
                || matches!(experiment.workload, Workload::Updates | Workload::Folder));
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

impl Outcome {
    async fn of(download: Download, file: u32, setup: &Arc<Setup>) -> Result<Self, Error> {
        let setup = Arc::clone(setup);
        let is_small = download.quote().set_bytes <= MAX_INLINE_BYTES;
        let judge = move || Self::judge(download, file, &setup);
        if is_small { judge() } else { spawn_blocking(judge).await? }
    }

    fn judge(download: Download, file: u32, setup: &Setup) -> Result<Self, Error> {
        let quote = download.quote();
        let Setup { scheme, script, .. } = setup;
        let bytes = download.answer_bytes();
        let size = script.size(file);
        let rate = (quote.set_bytes > 0 || quote.files == 0).then(|| quote.rate_of(bytes));
        let cost = (size > 0).then(|| bytes as f64 / size as f64);
        // A group has more files than its class, which says the least that would do.
        let class = scheme.classes().iter().find(|class| {
            (class.files == quote.files as u64 || quote.decoys == Decoys::Group)
                && *scheme.codec_of(class) == quote.codec
        });
        let planned_rate = class.map_or(0.0, |c| c.rate * quote.files as f64 / c.files as f64);
        let overhead = (quote.rate_of(quote.expected_bytes) - planned_rate).max(0.0);

        let name = script.survey.files.name(script.files[file as usize].original);
        let fetched = download.into_bytes()?;
        let original = read(&script.experiment.folder, name)?;
        let changed = || Error::changed(name);
        let distortion = match script.experiment.goal {
            Goal::Media { .. } if fetched == original => None,
            Goal::Media { kind, .. } => {
                let decibels = media::quality(kind, &original, &fetched).ok_or_else(changed)?;
                decibels.is_finite().then_some(decibels)
            }
            _ if fetched.len() != original.len() => return Err(changed()),
            _ if original.is_empty() => None,
            _ => Some(wrong_bits(&original, &fetched) as f64 / (8 * original.len()) as f64),
        };
        Ok(Self { rate, planned_rate, overhead, distortion, cost })
    }
}
