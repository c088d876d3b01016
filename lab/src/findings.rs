//! Measured figures beside planned ones, and the verdict.

use lwpir_client::Goal;
use lwpir_schemes::{Class, Guarantee, Scheme};
use serde::Serialize;

use crate::Experiment;
use crate::guess::{self, Knowledge, Score};
use crate::statistics::{Interval, REPORTED_TAIL, VERDICT_TAIL, mean, proportion};
use crate::trial::{Trial, TrialSetup};

/// A codec's planned rate is a model, and is good to about this share.
const RATE_TOLERANCE: f64 = 0.01;
const ROUNDING: f64 = 1e-9;

/// One quantity. A measured value is NaN, or `null` in JSON, if no trial had one.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Figure {
    /// What the scheme promises.
    pub planned: f64,
    /// The mean over the trials.
    pub measured: f64,
    /// The lower end of the 95% interval.
    pub low: f64,
    /// The upper end.
    pub high: f64,
    /// False if chance cannot explain how much worse than planned the trials were.
    pub kept: bool,
}

impl Figure {
    fn new(planned: f64, interval: Option<Interval>, kept: bool) -> Self {
        let [measured, low, high] = interval.map_or([f64::NAN; 3], |i| [i.estimate, i.low, i.high]);
        Self { planned, measured, low, high, kept }
    }
}

/// How well one way of guessing did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Guess {
    /// `maximum-likelihood`, `prior`, `intersection` or `learned`.
    pub name: &'static str,
    /// How many trials it was scored on.
    pub trials: usize,
    /// Its rate of right guesses.
    #[serde(flatten)]
    pub leakage: Figure,
}

/// What an experiment found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Findings {
    /// How many users there were.
    pub trials: usize,
    /// The number of files in the collection.
    pub files: u32,
    /// The answer's size, framing included. For media, `planned` is that of exact copies.
    pub rate: Figure,
    /// The share of wrong bits. For media it is in dB, over the files that were not sent exactly.
    pub distortion: Figure,
    /// That of the best-informed guess, or of another one that did break the promise.
    pub leakage: Figure,
    /// The least rate of any scheme at this target on long uniform files; `None` for media.
    pub limit: Option<f64>,
    /// Every way of guessing.
    pub guesses: Vec<Guess>,
    /// Whether rate, distortion and leakage were all kept.
    pub passed: bool,
    /// What was run.
    #[serde(skip)]
    pub experiment: Experiment,
    /// What the fetches sampled from.
    #[serde(skip)]
    pub scheme: Scheme,
    #[serde(skip)]
    pub(crate) records: Vec<Trial>,
    /// The files that were wanted most, with how often.
    #[serde(skip)]
    pub(crate) most_wanted: Vec<(String, usize)>,
}

impl Findings {
    pub(crate) fn new(setup: &TrialSetup, trials: Vec<Trial>) -> Self {
        let TrialSetup { experiment, catalog, scheme, shares, .. } = setup;
        let files = catalog.files.len();
        let knowledge = Knowledge { listing: &catalog.files, shares };
        let judge = |score| judge_guess(score, scheme.leakage_among(files.into()));
        let mut guesses: Vec<_> =
            guess::from_queries(&trials, knowledge).into_iter().map(judge).collect();
        let best_informed = guesses[guesses.len() - 1].leakage;
        guesses.push(judge(guess::learned(&trials, knowledge)));
        let mut figures =
            [best_informed].into_iter().chain(guesses.iter().map(|guess| guess.leakage));
        let leakage = figures.find(|figure| !figure.kept).unwrap_or(best_informed);

        let (rate, distortion) = (judge_rate(&trials, scheme), judge_distortion(&trials, setup));
        let target = scheme.target();
        let limit = match experiment.goal {
            Goal::Media { .. } => None,
            _ => lwpir_planner::limit(files.into(), target.distortion, target.leakage).ok(),
        };
        Self {
            trials: trials.len(),
            files,
            passed: rate.kept && distortion.kept && leakage.kept,
            rate,
            distortion,
            leakage,
            limit,
            guesses,
            experiment: experiment.clone(),
            scheme: scheme.clone(),
            most_wanted: most_wanted(&trials, setup),
            records: trials,
        }
    }

    /// Each figure with its name.
    pub fn figures(&self) -> [(&'static str, Figure); 3] {
        [("rate", self.rate), ("distortion", self.distortion), ("leakage", self.leakage)]
    }

    /// The target, in a few words.
    pub fn target(&self) -> String {
        let target = self.scheme.target();
        let fidelity = match self.experiment.goal {
            Goal::Media { level, .. } => format!("{} dB", level.get()),
            _ => format!("D = {}", four_decimals(target.distortion)),
        };
        format!("{fidelity}, L = {}, {}", four_decimals(target.leakage), target.guarantee)
    }
}

/// Rounded, so that it prints without trailing zeros.
pub(crate) fn four_decimals(value: f64) -> f64 {
    (value * 1e4).round() / 1e4
}

fn judge_guess(Score { name, hits, trials }: Score, promised: f64) -> Guess {
    let kept = proportion(hits, trials, VERDICT_TAIL).low <= promised + ROUNDING;
    let leakage = Figure::new(promised, Some(proportion(hits, trials, REPORTED_TAIL)), kept);
    Guess { name, trials, leakage }
}

fn judge_rate(trials: &[Trial], scheme: &Scheme) -> Figure {
    let outcomes = || trials.iter().map(|trial| trial.outcome);
    let rates: Vec<f64> = outcomes().filter_map(|outcome| outcome.rate).collect();
    let net: Vec<f64> = outcomes().filter_map(|o| Some(o.rate? - o.overhead)).collect();
    let spread = spread_between_classes(scheme, |class| class.rate);
    let allowed = scheme.rate() * (1.0 + RATE_TOLERANCE);
    let kept = mean(&net, spread, VERDICT_TAIL).is_none_or(|net| net.low <= allowed);
    Figure::new(scheme.rate(), mean(&rates, spread, REPORTED_TAIL), kept)
}

fn judge_distortion(trials: &[Trial], setup: &TrialSetup) -> Figure {
    let (scheme, target) = (&setup.scheme, setup.scheme.target());
    let samples: Vec<f64> = trials.iter().filter_map(|trial| trial.outcome.distortion).collect();
    let spread = spread_between_classes(scheme, |class| class.distortion);
    let (planned, kept) = match (setup.experiment.goal, target.guarantee) {
        (Goal::Media { level, .. }, _) => {
            let level = f64::from(level.get());
            (level, samples.iter().all(|&decibels| decibels >= level))
        }
        (_, Guarantee::Each) => {
            (scheme.distortion(), samples.iter().all(|&d| d <= target.distortion + ROUNDING))
        }
        (_, Guarantee::Average) => {
            // Even one class varies: each bit of a file is wrong or not.
            let bits = setup.catalog.files.mean_file_bits() as f64;
            let spread = spread.max((scheme.distortion() / bits).sqrt());
            let least = mean(&samples, spread, VERDICT_TAIL).map_or(0.0, |interval| interval.low);
            (scheme.distortion(), least <= scheme.distortion() + ROUNDING)
        }
    };
    Figure::new(planned, mean(&samples, spread, REPORTED_TAIL), kept)
}

/// The standard deviation that the choice of a class alone gives to `figure`.
fn spread_between_classes(scheme: &Scheme, figure: impl Fn(&Class) -> f64) -> f64 {
    let expected = |term: &dyn Fn(&Class) -> f64| -> f64 {
        scheme.classes().iter().map(|class| class.probability * term(class)).sum()
    };
    let mean = expected(&figure);
    expected(&|class| (figure(class) - mean).powi(2)).sqrt()
}

fn most_wanted(trials: &[Trial], setup: &TrialSetup) -> Vec<(String, usize)> {
    const SHOWN: usize = 8;
    let mut wanted: Vec<u32> = trials.iter().map(|trial| trial.wanted).collect();
    wanted.sort_unstable();
    let mut runs: Vec<&[u32]> = wanted.chunk_by(PartialEq::eq).collect();
    runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
    let named = |run: &&[u32]| (setup.catalog.files.name(run[0]).to_owned(), run.len());
    runs.iter().take(SHOWN).map(named).collect()
}
