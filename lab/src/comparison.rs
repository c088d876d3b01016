//! Every workload on drawn decoys, on groups and on bundles: what an operator needs to choose one.

use std::collections::HashSet;
use std::num::NonZero;

use lwpir_client::Goal;
use lwpir_schemes::internal::groups::member_of;
use lwpir_schemes::{Guarantee, Listing, Target};

use crate::{Asking, Error, Experiment, Findings, GroupSettings, Sampler, Workload};

/// A cell has fewer users than asked for, if they would move more than about this many bytes.
const MAX_BYTES_PER_CELL: f64 = (2u64 << 30) as f64;
const MIN_USERS: u32 = 20;

/// A table of experiments, with a row for each workload and a column for each of [`Self::COLUMNS`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// From the single fetch on.
    pub rows: Vec<ComparisonRow>,
}

/// One workload of a [`Comparison`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ComparisonRow {
    /// The workload's name, or `trace`.
    pub workload: String,
    /// What each user does, in a few words.
    pub summary: String,
    /// For each column, its findings, or why the collection does not suit it.
    pub cells: Vec<Result<Findings, String>>,
}

impl Comparison {
    /// What hides the files in each column.
    pub const COLUMNS: [&str; 3] = ["drawn decoys", "groups", "bundles"];

    /// Runs every cell with the folder, goal, trials, seed, prior, trace and settings of `like`.
    /// The goal is made to hold for each fetch, as groups need. Bundles are the top folders, unless
    /// `like` has others. The workloads that use needs are run if `like` has any.
    /// `progress` gets the number of cells that are done, and their total.
    ///
    /// # Errors
    /// If the folder cannot be served, or a fetch fails.
    pub async fn run(like: &Experiment, progress: impl Fn(u64, u64)) -> Result<Self, Error> {
        let experiment = like.clone();
        let sizes = tokio::task::spawn_blocking(move || Sizes::of(&experiment)).await??;
        let groups = like.groups.unwrap_or_default();
        let depth = groups.bundle_depth.or(Some(NonZero::<u32>::MIN));
        let columns = [None, Some(None), Some(depth)];

        let cases = cases(like);
        let mut rows = Vec::new();
        for Case { summary, experiment: case, use_prior } in &cases {
            let mut cells = Vec::new();
            for column in columns {
                let done = rows.len() * columns.len() + cells.len();
                progress(done as u64, (cases.len() * columns.len()) as u64);
                let groups = column.map(|bundle_depth| GroupSettings {
                    bundle_depth,
                    use_prior: *use_prior,
                    ..groups
                });
                cells.push(run_cell(Experiment { groups, ..case.clone() }, &sizes).await?);
            }
            rows.push(ComparisonRow {
                workload: case.workload_name(),
                summary: summary.clone(),
                cells,
            });
        }
        Ok(Self { rows })
    }

    /// The findings of every cell that has any, row by row.
    pub fn findings(&self) -> impl Iterator<Item = &Findings> {
        self.rows.iter().flat_map(|row| row.cells.iter().flatten())
    }

    /// Each distinct reason why a cell has no findings.
    pub fn gaps(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        let gaps = self.rows.iter().flat_map(|row| &row.cells).filter_map(|c| c.as_ref().err());
        gaps.map(String::as_str).filter(|gap| seen.insert(*gap)).collect()
    }
}

/// What tells how many bytes a user will move.
struct Sizes {
    listing: Listing,
    /// Of a file and all that it needs. It is 0 without needs.
    mean_task_bytes: f64,
}

impl Sizes {
    /// Needs that cannot be used fail here, before the rows that take minutes. It blocks.
    fn of(like: &Experiment) -> Result<Self, Error> {
        let survey = lwpir_server::survey(&like.folder)?;
        let mut mean_task_bytes = 0.0;
        if let Some(settings) = &like.needs {
            let needs = settings.read(&like.folder, &survey)?;
            let tasks = (0..survey.files.len()).filter(|&file| !needs.is_part(file));
            let bytes = Vec::from_iter(tasks.map(|task| needs.task_bytes(task) as f64));
            mean_task_bytes = bytes.iter().sum::<f64>() / bytes.len().max(1) as f64;
        }
        Ok(Self { listing: survey.files, mean_task_bytes })
    }
}

/// What one row runs.
struct Case {
    summary: String,
    experiment: Experiment,
    /// Whether its groups are planned with the prior.
    use_prior: bool,
}

impl Case {
    fn new(summary: String, experiment: Experiment) -> Self {
        Self { summary, experiment, use_prior: true }
    }
}

fn cases(like: &Experiment) -> Vec<Case> {
    let each = |t: Target| Goal::Bits(Target::new(t.distortion, t.leakage, Guarantee::Each));
    let goal = match (like.goal, &like.scheme) {
        (Goal::Bits(target), _) => each(target),
        (Goal::AsPlanned(_), Some(scheme)) => each(scheme.target()),
        (goal, _) => goal,
    };
    let like = Experiment { goal, sampler: Sampler::Ours, ..like.clone() };
    let mut cases = Vec::new();
    for workload in Workload::ALL {
        let summary = workload.summary();
        let case = like.clone().with_workload(workload);
        match workload {
            Workload::Crowd => {
                let unknown =
                    Case::new(format!("{summary}, unknown to the operator"), case.clone());
                cases.push(Case { use_prior: false, ..unknown });
                cases.push(Case::new(format!("{summary}, known to the operator"), case));
            }
            Workload::Newest => {
                let size = NonZero::new(like.groups.unwrap_or_default().size);
                let mut batches = vec![like.batch, size.unwrap_or(like.batch)];
                batches.dedup();
                for batch in batches {
                    let summary = format!("{summary}, which come {batch} at a time");
                    cases.push(Case::new(summary, Experiment { batch, ..case.clone() }));
                }
            }
            Workload::Task | Workload::Links if like.needs.is_none() => {}
            Workload::Task => {
                for asking in [Asking::FileByFile, Asking::OneQuery] {
                    let summary = format!("{summary}, {}", asking.summary());
                    cases.push(Case::new(summary, Experiment { asking, ..case.clone() }));
                }
            }
            _ => cases.push(Case::new(summary.to_owned(), case)),
        }
    }
    if like.trace.is_some() {
        cases.push(Case::new("does as in the log".to_owned(), like));
    }
    cases
}

async fn run_cell(
    mut experiment: Experiment,
    Sizes { listing, mean_task_bytes }: &Sizes,
) -> Result<Result<Findings, String>, Error> {
    let depth = experiment.bundle_depth().unwrap_or(0);
    let members: HashSet<_> = listing.iter().map(|(name, _)| member_of(name, depth)).collect();
    if depth > 0 && !members.iter().any(|member| member.ends_with('/')) {
        return Ok(Err(format!("there are no folders at a depth of {depth} to make bundles of")));
    }
    let leakage = match experiment.goal {
        Goal::Bits(Target { leakage, .. }) | Goal::Media { leakage, .. } => leakage,
        _ => 1.0,
    };
    let member_bytes = listing.total_bytes() as f64 / members.len().max(1) as f64;
    let task_bytes = if experiment.uses_needs() { *mean_task_bytes } else { 0.0 };
    let set_bytes = member_bytes.max(task_bytes) / leakage;
    let affordable = MAX_BYTES_PER_CELL / (set_bytes * f64::from(experiment.repeats.get()));
    let affordable = NonZero::new((affordable as u32).max(MIN_USERS));
    experiment.trials = experiment.trials.min(affordable.unwrap_or(experiment.trials));
    match experiment.run(|| {}).await {
        Ok(findings) => Ok(Ok(findings)),
        Err(Error::Unfit(cause)) => Ok(Err(cause)),
        Err(error @ Error::NoLinks) => Ok(Err(error.to_string())),
        Err(Error::Client(
            error @ (lwpir_client::Error::Draw(_) | lwpir_client::Error::Plan(_)),
        )) => Ok(Err(format!("the client refused: {error}"))),
        Err(error) => Err(error),
    }
}
