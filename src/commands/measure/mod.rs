mod needs;
mod text;
mod trace;
mod workload;

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::{ArgGroup, Args, ValueEnum};
use lwpir_client::Goal;
use lwpir_codecs::media::{Decibels, Kind};
use lwpir_lab::{Asking, Comparison, Experiment, Findings, GroupSettings, Sampler, Workload};
use lwpir_schemes::{Guarantee, Target};
use lwpir_server::internal::InputReader;
use needs::NeedsInput;
use workload::WorkloadName;

use super::Global;
use super::group::NeedsArguments;
use crate::failure::{BrokenPromise, Usage};
use crate::values::{self, GuaranteeName};
use crate::{files, output};

const TRIALS: NonZero<u32> = NonZero::new(1000).unwrap();
const MEDIA_TRIALS: NonZero<u32> = NonZero::new(100).unwrap();

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("fidelity"))]
// The variables that set up a real server must not change an experiment.
#[command(mut_args = |flag| flag.env(None))]
pub struct Arguments {
    /// The collection
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The leakage to plan for; several make a sweep
    #[arg(long, value_name = "L", value_parser = values::probability, num_args = 1..)]
    #[arg(required_unless_present = "scheme")]
    leakage: Vec<f64>,
    /// The distortion to plan for; several make a sweep [default: 0]
    #[arg(long, value_name = "D", value_parser = values::distortion, num_args = 1.., group = "fidelity")]
    distortion: Vec<f64>,
    /// Fetch pictures at these levels
    #[arg(long, value_name = "DB", value_parser = values::decibels, num_args = 1.., group = "fidelity")]
    psnr: Vec<Decibels>,
    /// Fetch sound and arrays at these levels
    #[arg(long, value_name = "DB", value_parser = values::decibels, num_args = 1.., group = "fidelity")]
    snr: Vec<Decibels>,
    /// Measure this scheme, as `fetch --as-planned` runs it
    #[arg(long, value_name = "FILE", group = "fidelity", conflicts_with_all = ["leakage", "guarantee"])]
    scheme: Option<PathBuf>,
    /// How leakage and distortion hold [default: average, or each where another flag needs it]
    #[arg(long)]
    guarantee: Option<GuaranteeName>,
    /// How many users fetch a file [default: 1000, or 100 on media]
    #[arg(long, value_name = "N", value_parser = values::nonzero)]
    trials: Option<NonZero<u32>>,
    /// Fixes every wanted file, query and guess
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Tables of how popular each file is, or access logs, which the users follow and the server
    /// knows; - is stdin
    #[arg(long, value_name = "FILE", num_args = 1..)]
    prior: Vec<PathBuf>,
    /// How many fetches each user makes [default: 1, or the 2 to 5 that a workload needs]
    #[arg(long, value_name = "K", value_parser = values::nonzero)]
    repeats: Option<NonZero<u32>>,
    /// How decoys are picked; the naive ways are controls, which should fail
    #[arg(long, default_value = "ours", conflicts_with = "groups")]
    sampler: SamplerName,
    /// Write train.csv and test.csv for a leakage estimator such as F-BLEAU
    #[arg(long, value_name = "DIR")]
    export: Option<PathBuf>,
    /// Write a self-contained page, with plots and with the table of --compare
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// In place of one experiment, run every workload on drawn decoys, groups and bundles
    #[arg(long, conflicts_with_all = ["workload", "repeats", "sampler", "export", "groups"])]
    compare: bool,
    /// Leave that table out of the report, which saves most of the time
    #[arg(long, requires = "report", conflicts_with = "compare")]
    no_compare: bool,
    /// What the users do
    #[arg(long, default_value = "single", help_heading = "Real use")]
    workload: WorkloadName,
    /// Replay access logs, plain or gzipped, or tables of users and names; - is stdin
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["workload", "repeats"])]
    #[arg(help_heading = "Real use")]
    trace: Vec<PathBuf>,
    /// The share of the files that an update changes, removes or adds [default: 5%]
    #[arg(long, value_name = "SHARE", value_parser = churn, help_heading = "Real use")]
    churn: Option<f64>,
    /// How many files arrive together under --workload newest [default: 1]
    #[arg(long, value_name = "N", value_parser = values::nonzero, help_heading = "Real use")]
    batch: Option<NonZero<u32>>,
    /// Let the server publish groups, which the users then fetch in place of drawn decoys
    #[arg(long, conflicts_with = "scheme", help_heading = "Groups")]
    groups: bool,
    /// The members of a group; it implies --groups [default: 10]
    #[arg(long, value_name = "G", conflicts_with_all = ["scheme", "sampler"], help_heading = "Groups")]
    #[arg(value_parser = clap::value_parser!(u32).range(3..=1 << 20))]
    group_size: Option<u32>,
    /// Make each folder at this depth one member; it implies --groups
    #[arg(long, value_name = "DEPTH", conflicts_with_all = ["scheme", "sampler"])]
    #[arg(help_heading = "Groups")]
    bundle: Option<NonZero<u32>>,
    #[command(flatten, next_help_heading = "Needs")]
    needs: NeedsArguments,
}

fn churn(text: &str) -> Result<f64, String> {
    let share = values::probability(text).ok().filter(|share| *share > 0.0 && *share < 1.0);
    share.ok_or_else(|| "expected a share between 0 and 1, such as 0.05 or 5%".to_owned())
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum SamplerName {
    /// As `fetch` does
    Ours,
    /// Draw again on every repeat
    FreshDecoys,
    /// Draw uniformly, whatever the prior
    UniformDecoys,
}

pub async fn run(arguments: Arguments, global: Global) -> Result<()> {
    let goals = arguments.goals()?;
    arguments.check_flags_have_a_use(&goals)?;
    arguments.check_flags_of_needs()?;
    let needs = arguments.read_needs()?;
    let experiments = arguments.experiments(goals, needs.as_ref(), &global)?;
    let mut exports = Vec::new();
    if let Some(folder) = &arguments.export {
        let cause = "--export takes one experiment: no sweep, nor --workload crowd with --groups";
        ensure!(experiments.len() == 1, Usage(cause.to_owned()));
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
        for name in ["train.csv", "test.csv"] {
            exports.push(files::destination(&folder.join(name), global.json)?);
        }
    }
    let report = arguments.report.as_deref().map(|path| files::destination(path, global.json));
    let report = report.transpose()?;

    if arguments.compare {
        let comparison = compare(&experiments[0]).await?;
        if let Some(report) = report {
            report.write(lwpir_lab::report_with_comparison(&[], &comparison).as_bytes())?;
        }
        return Ok(match global.json {
            true => output::json(&Vec::from_iter(comparison.findings())),
            false => output::line(text::comparison(&comparison)),
        }?);
    }

    let sweep = run_all(&experiments).await?;
    // A closed stdout ends the command quietly, so it must not hide the files or the verdict.
    let printed = match &sweep[..] {
        [one] if global.json => output::json(one),
        _ if global.json => output::json(&sweep),
        _ => output::line(sweep.iter().map(text::findings).collect::<Vec<_>>().join("\n\n")),
    };
    if !exports.is_empty() {
        let mut sheets = exports.iter().zip(sweep[0].export());
        sheets.try_for_each(|(destination, rows)| destination.write(rows.as_bytes()))?;
    }
    if let Some(report) = report {
        let page = match arguments.no_compare {
            true => lwpir_lab::report(&sweep),
            false => lwpir_lab::report_with_comparison(&sweep, &compare(&experiments[0]).await?),
        };
        report.write(page.as_bytes())?;
    }
    verdict(&sweep)?;
    Ok(printed?)
}

impl Arguments {
    fn goals(&self) -> Result<Vec<Goal>> {
        let images = self.psnr.iter().map(|&level| (Kind::Image, level));
        let media: Vec<_> =
            images.chain(self.snr.iter().map(|&level| (Kind::Signal, level))).collect();
        let is_average = self.guarantee == Some(GuaranteeName::Average);
        let cause = "groups go with --guarantee each alone";
        ensure!(!is_average || (self.groups().is_none() && !self.compare), Usage(cause.to_owned()));
        let needs_each = !media.is_empty() || !self.prior.is_empty() || self.groups().is_some();
        let is_real_use = self.workload != WorkloadName::Single || !self.trace.is_empty();
        let usual = if is_real_use { Guarantee::Each } else { Guarantee::Average };
        let guarantee = values::guarantee(self.guarantee, needs_each, usual)?;
        let is_exact = media.is_empty() && self.distortion.is_empty();
        let distortions = if is_exact { &[0.0] } else { &self.distortion[..] };

        let mut goals = Vec::from_iter(self.scheme.as_ref().map(|_| Goal::AsPlanned(None)));
        for &leakage in &self.leakage {
            goals.extend(media.iter().map(|&(kind, level)| Goal::Media { kind, level, leakage }));
            goals.extend(
                distortions.iter().map(|&d| Goal::Bits(Target::new(d, leakage, guarantee))),
            );
        }
        Ok(goals)
    }

    fn groups(&self) -> Option<GroupSettings> {
        let mut groups = GroupSettings::default();
        groups.size = self.group_size.unwrap_or(groups.size);
        groups.bundle_depth = self.bundle;
        (self.groups || self.group_size.is_some() || self.bundle.is_some()).then_some(groups)
    }

    /// Whether every workload is run, for `--compare` or for the report.
    fn runs_all(&self) -> bool {
        self.compare || (self.report.is_some() && !self.no_compare)
    }

    /// A flag that changes nothing would let a user think that they had measured something else.
    fn check_flags_have_a_use(&self, goals: &[Goal]) -> Result<(), Usage> {
        use WorkloadName::{Links, Newest, News, Removed, Stateless, Task, Updates};
        let runs_all = self.runs_all();
        let runs = |workloads: &[WorkloadName]| runs_all || workloads.contains(&self.workload);
        let cause = if self.batch.is_some() && !runs(&[Newest]) {
            "--batch goes with --workload newest"
        } else if self.churn.is_some() && !runs(&[Stateless, Removed, Updates, News]) {
            "--churn goes with --workload stateless, removed, updates or news"
        } else if !self.needs.is_empty() && !runs(&[Task, Links]) {
            "--needs, --page-needs and --parts go with --workload task or links"
        } else if self.compare && goals.len() > 1 {
            "--compare takes one target, not a sweep"
        } else {
            return Ok(());
        };
        Err(Usage(cause.to_owned()))
    }

    fn check_flags_of_needs(&self) -> Result<(), Usage> {
        let cause = if !Workload::from(self.workload).uses_needs() {
            return Ok(());
        } else if self.groups().is_none() {
            "--workload task and links go with --groups, since only groups come with their needs"
        } else if self.needs.is_empty() {
            "--workload task and links must know what each file needs: pass --needs FILE or \
             --page-needs"
        } else if !self.psnr.is_empty() || !self.snr.is_empty() {
            "--workload task and links take no --psnr or --snr"
        } else if self.export.is_some() {
            "--export does not go with --workload task or links, since a row holds only one set"
        } else if self.workload == WorkloadName::Task && self.repeats > NonZero::new(1) {
            "--repeats does not go with --workload task, where each user wants one task"
        } else {
            return Ok(());
        };
        Err(Usage(cause.to_owned()))
    }

    fn read_needs(&self) -> Result<Option<NeedsInput>> {
        if self.needs.is_empty() {
            return Ok(None);
        }
        let grouping = self.needs.grouping(&self.prior)?;
        let stdin = PathBuf::from("-");
        ensure!(
            grouping.needs.as_ref() != Some(&stdin) || !self.trace.contains(&stdin),
            Usage("--needs and --trace cannot both read stdin".to_owned())
        );
        let listing = lwpir_server::survey(&self.folder)?.files;
        NeedsInput::read(grouping, &listing).map(Some)
    }

    fn experiments(
        &self,
        goals: Vec<Goal>,
        needs: Option<&NeedsInput>,
        global: &Global,
    ) -> Result<Vec<Experiment>> {
        let scheme = self.scheme.as_deref().map(files::read_scheme).transpose()?;
        let mut prior = None;
        let mut trace = None;
        if !self.prior.is_empty() || !self.trace.is_empty() {
            let listing = lwpir_server::survey(&self.folder)?.files;
            // One reader, so that standard input can be both the prior and the trace.
            let reader = InputReader::default();
            if !self.prior.is_empty() {
                prior = Some(Arc::new(files::prior_of(&reader.read_all(&self.prior)?, &listing)?));
            }
            if !self.trace.is_empty() {
                trace = Some(Arc::new(trace::read(&reader.read_all(&self.trace)?, &listing)?));
            }
        }
        let mut experiments = Vec::new();
        for goal in goals {
            let mut experiment = self.experiment(goal);
            experiment.scheme = scheme.clone();
            experiment.prior = prior.clone();
            experiment.trace = trace.clone();
            experiment.state = global.state.clone();
            experiment.needs = needs.map(|needs| needs.settings.clone());
            experiments.extend(with_its_control(experiment));
        }
        Ok(experiments)
    }

    /// With the settings that need no file to be read.
    fn experiment(&self, goal: Goal) -> Experiment {
        let usual = if matches!(goal, Goal::Media { .. }) { MEDIA_TRIALS } else { TRIALS };
        let mut experiment = Experiment::new(&self.folder, goal, self.trials.unwrap_or(usual))
            .with_workload(self.workload.into());
        experiment.seed = self.seed;
        experiment.groups = self.groups();
        experiment.repeats = self.repeats.unwrap_or(experiment.repeats);
        experiment.churn = self.churn.unwrap_or(experiment.churn);
        experiment.batch = self.batch.unwrap_or(experiment.batch);
        experiment.sampler = match self.sampler {
            SamplerName::Ours => Sampler::Ours,
            SamplerName::FreshDecoys => Sampler::FreshDecoys,
            SamplerName::UniformDecoys => Sampler::UniformDecoys,
        };
        experiment
    }
}

/// Two workloads first run without their remedy: a crowd's groups are planned without its popularity,
/// and a task is fetched file by file.
fn with_its_control(experiment: Experiment) -> Vec<Experiment> {
    let mut control = experiment.clone();
    match (control.workload, &mut control.groups) {
        (Workload::Crowd, Some(groups)) => groups.use_prior = false,
        (Workload::Task, _) => control.asking = Asking::FileByFile,
        _ => return vec![experiment],
    }
    vec![control, experiment]
}

async fn compare(like: &Experiment) -> Result<Comparison> {
    files::allow_many_open();
    let bar = output::progress("comparing", 0);
    let comparison = Comparison::run(like, |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    });
    Ok(comparison.await?)
}

/// Runs the experiments in turn, under one progress bar.
pub async fn run_all(experiments: &[Experiment]) -> Result<Vec<Findings>> {
    files::allow_many_open();
    let trials = experiments.iter().map(|experiment| u64::from(experiment.users())).sum();
    let bar = output::progress("measuring", trials);
    let mut sweep = Vec::new();
    for experiment in experiments {
        let bar = bar.clone();
        match experiment.run(move || bar.inc(1)).await {
            Err(error @ lwpir_lab::Error::NoLinks) => {
                bail!(Usage(format!("--workload links follows links, but {error}")))
            }
            findings => sweep.push(findings?),
        }
    }
    bar.finish_and_clear();
    Ok(sweep)
}

/// Fails if a promise was broken.
pub fn verdict(sweep: &[Findings]) -> Result<()> {
    for findings in sweep {
        if let Some((name, figure)) = findings.figures().iter().find(|(_, figure)| !figure.kept) {
            bail!(BrokenPromise(format!(
                "the promise on {name} was broken at {} ({}): {:.4} was measured, and {:.4} planned",
                findings.target(),
                findings.conditions(),
                figure.measured,
                figure.planned
            )));
        }
    }
    Ok(())
}
