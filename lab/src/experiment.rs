use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lwpir_client::Goal;
use lwpir_planner::internal::groups::DEFAULT_GROUP_SIZE;
use lwpir_schemes::internal::Needs;
use lwpir_schemes::{Prior, Scheme, Trace};
use lwpir_server::{Grouping, Location, Survey};
use tokio::task::spawn_blocking;

use crate::runner::Runner;
use crate::script::Script;
use crate::{Error, Findings, Workload};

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

/// The groups that an experiment's server publishes. They are planned anew, from its seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupSettings {
    /// The members of a group: 10 by default.
    pub size: u32,
    /// The depth of the folders that are each one member. By default there are no such bundles.
    pub bundle_depth: Option<NonZero<u32>>,
    /// Whether the planner is told how popular the files are, as it is by default.
    pub use_prior: bool,
}

impl Default for GroupSettings {
    fn default() -> Self {
        Self { size: DEFAULT_GROUP_SIZE, bundle_depth: None, use_prior: true }
    }
}

/// Where an experiment's server finds out which files need which, as in a [`Grouping`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NeedsSettings {
    /// A table with a file and a file that it needs on each row. It is read several times, so it
    /// cannot be a pipe.
    pub table: Option<PathBuf>,
    /// Whether what each HTML and CSS file loads is among its needs.
    pub of_pages: bool,
    /// Globs for further parts, which are files that are wanted only as needs.
    pub parts: Vec<String>,
}

impl NeedsSettings {
    pub(crate) fn grouping(&self) -> Grouping {
        let mut grouping = Grouping::default();
        grouping.needs = self.table.clone();
        grouping.page_needs = self.of_pages;
        grouping.parts = self.parts.clone();
        grouping
    }

    /// The needs that a server finds in `folder`. It blocks.
    pub(crate) fn read(&self, folder: &Path, survey: &Survey) -> Result<Needs, Error> {
        let needs =
            lwpir_server::internal::needs_of(&Location::from(folder), survey, &self.grouping())?;
        needs.ok_or_else(|| Error::Unfit("needs come from a table or from pages".to_owned()))
    }
}

/// How a user of [`Workload::Task`] asks for a file and all that it needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Asking {
    /// As `fetch --with-needs` does.
    #[default]
    OneQuery,
    /// As a `fetch` of all their names does, which hides each file by itself.
    FileByFile,
}

impl Asking {
    /// In a few words.
    pub(crate) fn summary(self) -> &'static str {
        match self {
            Self::OneQuery => "with one query",
            Self::FileByFile => "file by file",
        }
    }
}

/// Many users who fetch from one folder. The folder itself is never changed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Experiment {
    /// The collection.
    pub folder: PathBuf,
    /// What every fetch asks for.
    pub goal: Goal,
    /// The scheme that the server publishes.
    pub scheme: Option<Scheme>,
    /// How popular the files are, which the server knows too. Without one, [`Workload::Crowd`]
    /// follows Zipf's law with an exponent of 0.8, and other workloads want all files equally.
    pub prior: Option<Arc<Prior>>,
    /// How many users there are. Of a trace's users, at most this many are picked at random.
    pub trials: NonZero<u32>,
    /// How many fetches each user makes. See [`Workload::usual_repeats`].
    pub repeats: NonZero<u32>,
    /// Fixes every wanted file, group, query and guess.
    pub seed: u64,
    /// How drawn decoys are picked.
    pub sampler: Sampler,
    /// The server's state, for a cache that outlasts the experiment. By default it is temporary.
    pub state: Option<PathBuf>,
    /// What the users do.
    pub workload: Workload,
    /// Real users' requests, to replay in place of the workload.
    pub trace: Option<Arc<Trace>>,
    /// The server's groups. Without them, the users draw decoys.
    pub groups: Option<GroupSettings>,
    /// The share of the files that an update changes, removes or adds: 5% by default.
    pub churn: f64,
    /// How many files arrive together under [`Workload::Newest`]: one by default.
    pub batch: NonZero<u32>,
    /// The server's needs, for the workloads that [use them](Workload::uses_needs).
    pub needs: Option<NeedsSettings>,
    /// How users ask under [`Workload::Task`]: with one query by default.
    pub asking: Asking,
}

impl Experiment {
    /// `trials` single fetches of uniformly chosen files, with drawn decoys and seed 0.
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
            workload: Workload::Single,
            trace: None,
            groups: None,
            churn: 0.05,
            batch: NonZero::<u32>::MIN,
            needs: None,
            asking: Asking::OneQuery,
        }
    }

    /// This experiment under another workload, with that workload's usual number of repeats.
    #[must_use]
    pub fn with_workload(self, workload: Workload) -> Self {
        Self { workload, repeats: workload.usual_repeats(), trace: None, ..self }
    }

    /// How many users there will be.
    pub fn users(&self) -> u32 {
        let in_trace = self.trace.as_ref().map_or(usize::MAX, |trace| trace.users().len());
        in_trace.min(self.trials.get() as usize) as u32
    }

    /// Runs the fetches on all cores, and calls `tick` when a user has made their last. A broken
    /// promise is no error: see [`Findings::verdict`].
    ///
    /// # Errors
    /// If the folder cannot be served or does not suit the workload, if no scheme meets the goal,
    /// if a fetch fails or all are refused, or if a file changes meanwhile.
    pub async fn run(&self, tick: impl Fn() + Clone + Send + 'static) -> Result<Findings, Error> {
        let experiment = self.clone();
        let script = spawn_blocking(|| Script::write(experiment)).await??;
        let runner = Runner::start(script).await?;
        let setup = runner.setup();
        let records = runner.run(tick).await?;
        spawn_blocking(move || Findings::new(&setup, records)).await?
    }

    /// The workload's name, or `trace`.
    pub(crate) fn workload_name(&self) -> String {
        if self.trace.is_some() { "trace".to_owned() } else { self.workload.to_string() }
    }

    /// Whether the users follow `workload`, and no trace.
    pub(crate) fn is(&self, workload: Workload) -> bool {
        self.trace.is_none() && self.workload == workload
    }

    /// Whether the users want each file together with all that it needs.
    pub(crate) fn uses_needs(&self) -> bool {
        self.trace.is_none() && self.workload.uses_needs()
    }

    /// The server's needs, unless the users have no use for them.
    pub(crate) fn needs_in_use(&self) -> Option<&NeedsSettings> {
        self.needs.as_ref().filter(|_| self.uses_needs())
    }

    /// Whether the users fetch each file of a task by its own name.
    pub(crate) fn is_file_by_file(&self) -> bool {
        self.is(Workload::Task) && self.asking == Asking::FileByFile
    }

    /// Whether the users' queries ask for needs.
    pub(crate) fn asks_with_needs(&self) -> bool {
        self.uses_needs() && !self.is_file_by_file()
    }

    pub(crate) fn bundle_depth(&self) -> Option<u32> {
        Some(self.groups?.bundle_depth?.get())
    }
}
