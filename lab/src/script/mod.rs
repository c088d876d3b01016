//! All that will happen in an experiment: who fetches what, and how the collection changes in
//! between. It follows from the seed alone, so the order in which fetches end has no say.

mod tasks;
mod workloads;

use std::collections::BTreeMap;
use std::sync::Arc;

use lwpir_client::Goal;
use lwpir_schemes::Prior;
use lwpir_schemes::internal::Needs;
use lwpir_server::Survey;
use rand::distr::weighted::WeightedIndex;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha20Rng;

use crate::{Error, Experiment, Sampler, Workload};

/// The lab holds a record of every fetch, at some hundreds of bytes each.
const MAX_FETCHES: u64 = 20_000_000;
const ZIPF_EXPONENT: f64 = 0.8;

pub(crate) struct Script {
    pub experiment: Experiment,
    /// The user's folder.
    pub survey: Survey,
    /// The folder's files in its order, and then those that arrive. A place here is a file's id.
    pub files: Vec<File>,
    pub steps: Vec<Step>,
    pub users: Vec<User>,
    /// The popularity that an operator or a client could be given.
    pub prior: Option<Arc<Prior>>,
    /// Who needs what, if the workload uses that.
    pub needs: Option<Needs>,
    /// Under `links`, the pages that each file leads to. Every page has some, and no other file has.
    pub links: Vec<Vec<u32>>,
    /// For the choices that are no one user's.
    rng: ChaCha20Rng,
}

pub(crate) struct File {
    /// Without the folder of a [version](Script::prefix).
    pub name: String,
    /// The file of the user's folder that has the same bytes.
    pub original: u32,
    /// Its share of the demand, which the server knows.
    pub share: f64,
    /// The step whose update added it.
    pub arrived: usize,
}

/// An update, and the fetches that follow it. The first step's update is empty.
#[derive(Default)]
pub(crate) struct Step {
    pub removed: Vec<u32>,
    pub added: Vec<u32>,
    pub changed: Vec<u32>,
    pub turns: Vec<Turn>,
}

/// What one user fetches in one step.
pub(crate) struct Turn {
    pub user: u32,
    /// In order.
    pub files: Vec<u32>,
}

#[derive(Clone)]
pub(crate) struct User {
    /// Breaks the server's ties.
    pub coin: f64,
    /// Seeds the user's decoys.
    pub rng: ChaCha20Rng,
    pub last_step: usize,
}

impl Script {
    /// It blocks.
    pub fn write(experiment: Experiment) -> Result<Self, Error> {
        check(&experiment)?;
        let survey = lwpir_server::survey(&experiment.folder)?;
        if survey.files.is_empty() {
            return Err(Error::Unfit(format!("{} has no files", experiment.folder.display())));
        }
        let files = (survey.files.iter().zip(0..))
            .map(|((name, _), original)| File {
                name: name.to_owned(),
                original,
                share: 1.0,
                arrived: 0,
            })
            .collect();
        let prior = experiment.prior.clone();
        let rng = stream(experiment.seed, u64::MAX);
        let steps = vec![Step::default()];
        let users = Vec::new();
        let needs = experiment.needs_in_use().map(|needs| needs.read(&experiment.folder, &survey));
        let needs = needs.transpose()?;
        let links = Vec::new();
        let mut script = Self { experiment, survey, files, steps, users, prior, needs, links, rng };
        script.set_demand();
        script.add_workload()?;
        let total: f64 = script.files.iter().map(|file| file.share).sum();
        script.files.iter_mut().for_each(|file| file.share /= total);
        Ok(script)
    }

    /// Whether it changes the collection, and so needs a copy of it.
    pub fn has_updates(&self) -> bool {
        self.steps.len() > 1
    }

    /// The folder that holds the whole collection at `step`.
    pub fn prefix(&self, step: usize) -> String {
        match self.experiment.is(Workload::Renamed) && self.has_updates() {
            true => format!("v{}/", step + 1),
            false => String::new(),
        }
    }

    pub fn size(&self, file: u32) -> u64 {
        self.survey.files.size(self.files[file as usize].original)
    }

    /// The prior that the users' clients draw decoys by.
    pub fn clients_prior(&self) -> Option<Arc<Prior>> {
        let Experiment { groups, sampler, .. } = self.experiment;
        let is_told = groups.is_none()
            && sampler != Sampler::UniformDecoys
            && !self.experiment.is(Workload::Crowd);
        let prior = self.prior.as_ref().filter(|_| is_told)?;
        if !self.has_updates() {
            return Some(Arc::clone(prior));
        }
        // The user's table has neither the names of later versions nor those that arrive.
        let weights = prior.weights(&self.survey.files);
        let mut prefixes = Vec::from_iter((0..self.steps.len()).map(|step| self.prefix(step)));
        prefixes.dedup();
        let mut named = Vec::new();
        for prefix in &prefixes {
            for (file, weight) in self.files.iter().zip(&weights) {
                named.extend(weight.map(|weight| (format!("{prefix}{}", file.name), weight)));
            }
        }
        Prior::new(named).map(Arc::new)
    }

    /// The share of the demand that `files` have together.
    pub fn share_of(&self, files: &[u32]) -> f64 {
        files.iter().map(|&file| self.files[file as usize].share).sum()
    }

    /// The files that may be wanted, by the folder that holds them. Those of the root are in none.
    pub fn folders(&self) -> BTreeMap<&str, Vec<u32>> {
        let mut folders = BTreeMap::<_, Vec<u32>>::new();
        for (file, id) in self.files.iter().zip(0..).filter(|(file, _)| file.share > 0.0) {
            if let Some((folder, _)) = file.name.rsplit_once('/') {
                folders.entry(folder).or_default().push(id);
            }
        }
        folders
    }

    /// Each folder's share of the demand, in the order of [`Self::folders`].
    pub fn folder_shares(&self) -> Vec<f64> {
        let weight =
            |files: Vec<u32>| if self.prior.is_some() { self.share_of(&files) } else { 1.0 };
        let weights: Vec<f64> = self.folders().into_values().map(weight).collect();
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| weight / total).collect()
    }

    fn set_demand(&mut self) {
        if self.prior.is_none() && self.experiment.is(Workload::Crowd) {
            let mut names: Vec<_> = self.files.iter().map(|file| file.name.clone()).collect();
            names.shuffle(&mut self.rng);
            let weights = (1u32..).map(|rank| f64::from(rank).powf(-ZIPF_EXPONENT));
            self.prior = Prior::new(names.into_iter().zip(weights)).map(Arc::new);
        }
        let count = self.files.len();
        let uniform = || vec![1.0 / count as f64; count];
        let shares = self.prior.as_ref().map_or_else(uniform, |p| p.shares(&self.survey.files));
        for (id, share) in shares.into_iter().enumerate() {
            self.files[id].share = if self.suits(id as u32) { share } else { 0.0 };
        }
    }

    /// Nobody asks for a README at a PSNR. If no file suits, the first fetch says so.
    fn suits(&self, file: u32) -> bool {
        let Goal::Media { kind, .. } = self.experiment.goal else { return true };
        let kinds = &self.survey.kinds;
        kinds[self.files[file as usize].original as usize] == Some(kind)
            || !kinds.contains(&Some(kind))
    }

    /// Adds a user, and returns their number and what `choose` picks with their randomness.
    fn add_user<T>(&mut self, choose: impl FnOnce(&mut ChaCha20Rng) -> T) -> (u32, T) {
        let number = self.users.len() as u32;
        let mut rng = stream(self.experiment.seed, number.into());
        let chosen = choose(&mut rng);
        let coin = rng.random();
        self.users.push(User { coin, rng, last_step: 0 });
        (number, chosen)
    }

    fn request(&mut self, step: usize, user: u32, files: Vec<u32>) {
        self.steps[step].turns.push(Turn { user, files });
        self.users[user as usize].last_step = step;
    }

    fn demand(&self) -> Result<WeightedIndex<f64>, Error> {
        weighted(self.files.iter().map(|file| file.share))
    }
}

fn check(experiment: &Experiment) -> Result<(), Error> {
    let fetches = u64::from(experiment.users()) * u64::from(experiment.repeats.get());
    let cause = match experiment {
        _ if fetches > MAX_FETCHES => format!("the lab runs at most {MAX_FETCHES} fetches at once"),
        Experiment { churn, .. } if !(*churn > 0.0 && *churn < 1.0) => {
            "the share of files that an update changes must lie between 0 and 1".to_owned()
        }
        Experiment { groups: Some(_), sampler, .. } if *sampler != Sampler::Ours => {
            "a naive sampler draws decoys, so it cannot be used with groups".to_owned()
        }
        Experiment { groups: None, .. } if experiment.uses_needs() => {
            "the workloads task and links need groups".to_owned()
        }
        Experiment { needs: None, .. } if experiment.uses_needs() => {
            "the workloads task and links must be told which files need which".to_owned()
        }
        Experiment { goal: Goal::Media { .. }, .. } if experiment.uses_needs() => {
            "the workloads task and links take no level for pictures or signals".to_owned()
        }
        _ => return Ok(()),
    };
    Err(Error::Unfit(cause))
}

fn stream(seed: u64, number: u64) -> ChaCha20Rng {
    let mut rng = ChaCha20Rng::seed_from_u64(seed);
    rng.set_stream(number);
    rng
}

fn weighted(weights: impl IntoIterator<Item = f64>) -> Result<WeightedIndex<f64>, Error> {
    WeightedIndex::new(weights)
        .map_err(|_| Error::Unfit("no file that a user could want lasts the workload".to_owned()))
}
