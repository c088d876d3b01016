use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::{ArgGroup, Args, ValueEnum};
use lwpir_client::Goal;
use lwpir_codecs::media::{Decibels, Kind};
use lwpir_lab::{Experiment, Figure, Findings, Sampler};
use lwpir_schemes::{Guarantee, Target};

use super::Global;
use crate::failure::{BrokenPromise, Usage};
use crate::values::{self, GuaranteeName};
use crate::{files, output};

const TRIALS: NonZero<u32> = NonZero::new(1000).unwrap();
const MEDIA_TRIALS: NonZero<u32> = NonZero::new(100).unwrap();

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("fidelity"))]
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
    #[arg(long, value_name = "N")]
    trials: Option<NonZero<u32>>,
    /// Fixes every wanted file, query and guess
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// A table of how popular each file is, which the users follow and the server knows
    #[arg(long, value_name = "FILE")]
    prior: Option<PathBuf>,
    /// How often each user fetches their file
    #[arg(long, value_name = "K", default_value = "1")]
    repeats: NonZero<u32>,
    /// How decoys are picked; the naive ways are controls, which should fail
    #[arg(long, default_value = "ours")]
    sampler: SamplerName,
    /// Write train.csv and test.csv for a leakage estimator such as F-BLEAU
    #[arg(long, value_name = "DIR")]
    export: Option<PathBuf>,
    /// Write a self-contained page with plots
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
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
    let experiments = arguments.experiments(&global)?;
    let mut exports = Vec::new();
    if let Some(folder) = &arguments.export {
        ensure!(experiments.len() == 1, Usage("--export takes one target, not a sweep".to_owned()));
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
        for name in ["train.csv", "test.csv"] {
            exports.push(files::destination(&folder.join(name), global.json)?);
        }
    }
    let report = arguments.report.as_deref().map(|path| files::destination(path, global.json));
    let report = report.transpose()?;

    let sweep = run_all(&experiments).await?;
    // A closed stdout ends the command quietly, so it must not hide the files or the verdict.
    let printed = match &sweep[..] {
        [one] if global.json => output::json(one),
        _ if global.json => output::json(&sweep),
        _ => output::line(sweep.iter().map(describe).collect::<Vec<_>>().join("\n\n")),
    };
    if !exports.is_empty() {
        let mut sheets = exports.iter().zip(sweep[0].export());
        sheets.try_for_each(|(destination, rows)| destination.write(rows.as_bytes()))?;
    }
    if let Some(report) = report {
        report.write(lwpir_lab::report(&sweep).as_bytes())?;
    }
    verdict(&sweep)?;
    Ok(printed?)
}

impl Arguments {
    fn goals(&self) -> Result<Vec<Goal>> {
        let images = self.psnr.iter().map(|&level| (Kind::Image, level));
        let media: Vec<_> =
            images.chain(self.snr.iter().map(|&level| (Kind::Signal, level))).collect();
        let needs_each = !media.is_empty() || self.prior.is_some();
        let guarantee = values::guarantee(self.guarantee, needs_each, Guarantee::Average)?;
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

    fn experiments(&self, global: &Global) -> Result<Vec<Experiment>> {
        let goals = self.goals()?;
        let scheme = self.scheme.as_deref().map(files::read_scheme).transpose()?;
        let prior = match &self.prior {
            Some(path) => {
                Some(files::read_prior(path, &lwpir_server::survey(&self.folder)?.files)?)
            }
            None => None,
        };
        let prior = prior.map(Arc::new);
        let experiment = |goal| {
            let usual = if matches!(goal, Goal::Media { .. }) { MEDIA_TRIALS } else { TRIALS };
            let mut experiment = Experiment::new(&self.folder, goal, self.trials.unwrap_or(usual));
            (experiment.scheme, experiment.prior) = (scheme.clone(), prior.clone());
            (experiment.seed, experiment.repeats) = (self.seed, self.repeats);
            experiment.state = global.state.clone();
            experiment.sampler = match self.sampler {
                SamplerName::Ours => Sampler::Ours,
                SamplerName::FreshDecoys => Sampler::FreshDecoys,
                SamplerName::UniformDecoys => Sampler::UniformDecoys,
            };
            experiment
        };
        Ok(goals.into_iter().map(experiment).collect())
    }
}

/// Runs the experiments in turn, under one progress bar.
pub async fn run_all(experiments: &[Experiment]) -> Result<Vec<Findings>> {
    files::allow_many_open();
    let trials = experiments.iter().map(|experiment| u64::from(experiment.trials.get())).sum();
    let (bar, mut sweep) = (output::progress("measuring", trials), Vec::new());
    for experiment in experiments {
        let bar = bar.clone();
        sweep.push(experiment.run(move || bar.inc(1)).await?);
    }
    bar.finish_and_clear();
    Ok(sweep)
}

/// Fails if a promise was broken.
pub fn verdict(sweep: &[Findings]) -> Result<()> {
    for findings in sweep {
        if let Some((name, figure)) = findings.figures().iter().find(|(_, figure)| !figure.kept) {
            bail!(BrokenPromise(format!(
                "the promise on {name} was broken at {}: {:.4} was measured, and {:.4} planned",
                findings.target(),
                figure.measured,
                figure.planned
            )));
        }
    }
    Ok(())
}

fn describe(findings: &Findings) -> String {
    let row = |name: &str, Figure { planned, measured, low, high, kept, .. }: Figure| {
        let flag = if kept { "" } else { "  BROKEN" };
        match measured.is_nan() {
            true => format!("{name:<22}{planned:>9.4}    exact"),
            false => {
                format!("{name:<22}{planned:>9.4}{measured:>10.4}  {low:.4} to {high:.4}{flag}")
            }
        }
    };
    let mut lines = vec![
        format!("{}: {} trials on {} files", findings.target(), findings.trials, findings.files),
        format!("{:<22}{:>9}{:>10}  95% interval", "", "planned", "measured"),
    ];
    lines.extend(findings.figures().map(|(name, figure)| row(name, figure)));
    lines.extend(findings.guesses.iter().map(|g| row(&format!("  {}", g.name), g.leakage)));
    lines.extend(findings.limit.map(|limit| format!("{:<22}{limit:>9.4}", "limit on the rate")));
    let verdict = if findings.passed { "every promise was kept" } else { "a promise was broken" };
    lines.push(format!("Verdict: {verdict}."));
    lines.join("\n")
}
