//! Measured figures beside planned ones, and the verdict.

use lwpir_client::Goal;
use lwpir_schemes::{Class, Guarantee, Scheme};
use serde::Serialize;

use crate::by_pages::{AfterPages, by_pages};
use crate::guess::{self, Score, Scores};
use crate::outcome::Outcome;
use crate::script::Script;
use crate::setup::Setup;
use crate::statistics::{REPORTED_TAIL, mean, mean_of_more, proportion, quantile};
use crate::trial::{Trial, trials_of};
use crate::user::Record;
use crate::{Error, Experiment, Figure, Verdict, Workload};

/// A codec's planned rate is a model, and is good to about this share.
const RATE_TOLERANCE: f64 = 0.01;
const ROUNDING: f64 = 1e-9;

/// How well one way of guessing did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Guess {
    /// Such as `maximum-likelihood`, `prior`, `intersection` or `learned`. `docs/lab.md` has all.
    pub name: &'static str,
    /// How many trials it was scored on.
    pub trials: usize,
    /// Its rate of right guesses.
    #[serde(flatten)]
    pub leakage: Figure,
}

/// A leakage in bits.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Bits {
    /// What the scheme gives.
    pub planned: f64,
    /// What the trials gave.
    pub measured: f64,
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
    /// That of the best-informed guess, or of another one that has a worse verdict.
    pub leakage: Figure,
    /// The least rate of any scheme at this target on long uniform files; `None` for media.
    pub limit: Option<f64>,
    /// Every way of guessing.
    pub guesses: Vec<Guess>,
    /// Whether no promise was shown to be broken. That is less than [`Verdict::Kept`].
    pub passed: bool,
    /// The worst verdict on rate, distortion and leakage.
    pub verdict: Verdict,
    /// If that is inconclusive, about how many users would settle it.
    pub trials_needed: Option<u64>,
    /// The workload's name, or `trace`.
    pub workload: String,
    /// `drawn` or `group`.
    pub decoys: &'static str,
    /// The depth of the bundles, if there were any.
    pub bundle: Option<u32>,
    /// Whether the groups or the drawn decoys were chosen with the files' popularity.
    pub uses_prior: bool,
    /// The share of users whose client refused a file that the server had.
    pub refused: f64,
    /// Whether each query asked for a file together with all that it needs.
    pub with_needs: bool,
    /// The mean number of queries that the server saw from a user.
    pub queries: f64,
    /// Under [`Workload::Links`], the figures after each page. Otherwise it is empty.
    pub by_pages: Vec<AfterPages>,
    /// A user's first download over [what they wanted](Self::cost_unit), as a median over users.
    pub median_cost: Option<f64>,
    /// The cost that nine users in ten stayed within.
    pub p90_cost: Option<f64>,
    /// log2(M·L), where M is the number of files or folders that may be wanted.
    pub maximal_leakage_bits: Bits,
    /// Between the wanted file and what the server saw. It is `None` unless all files are wanted
    /// equally. The measured figure is what the best guess could show, and so a lower bound.
    pub mutual_information_bits: Option<Bits>,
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
    pub(crate) fn new(setup: &Setup, records: Vec<Record>) -> Result<Self, Error> {
        let Setup { script, scheme, .. } = setup;
        let experiment = &script.experiment;
        let users = records.len();
        let files = script.survey.files.len();
        let trials = trials_of(&records, script);
        let refusals = || records.iter().filter_map(|record| record.refusal.clone());
        if trials.is_empty()
            && let Some(refusal) = refusals().next()
        {
            return Err(lwpir_client::Error::Draw(refusal).into());
        }
        let shares = match experiment.is(Workload::Folder) {
            true => script.folder_shares(),
            false => script.files.iter().map(|file| file.share).collect(),
        };
        let promised = scheme.leakage_among(files.into());
        let scores = guess::score_all(&trials, script, &shares);
        let guesses: Vec<_> = scores.all.iter().map(|s| judge_guess(s, promised, users)).collect();
        let leakage = overall_leakage(&guesses, scores.best_informed);

        let outcomes: Vec<Outcome> = records.iter().filter_map(|record| record.outcome).collect();
        let rate = judge_rate(&outcomes, setup);
        let distortion = judge_distortion(&outcomes, setup);
        let figures = [rate, distortion, leakage];
        let verdict = figures.iter().map(|figure| figure.verdict).fold(Verdict::Kept, Ord::max);
        let trials_needed = figures.iter().filter_map(|figure| figure.trials_needed).max();
        let costs: Vec<f64> = outcomes.iter().filter_map(|outcome| outcome.cost).collect();
        let visits = records.iter().flat_map(|record| &record.visits);
        let queries: usize = visits.map(|visit| visit.seen.len()).sum();
        let target = scheme.target();
        let limit = match experiment.goal {
            Goal::Media { .. } => None,
            _ => lwpir_planner::limit(files.into(), target.distortion, target.leakage).ok(),
        };
        let (maximal_leakage_bits, mutual_information_bits) =
            in_bits(setup, &shares, leakage, &scores);
        Ok(Self {
            trials: users,
            files,
            rate,
            distortion,
            leakage,
            limit,
            guesses,
            passed: verdict != Verdict::Broken,
            verdict,
            trials_needed: trials_needed.filter(|_| verdict == Verdict::Inconclusive),
            workload: experiment.workload_name(),
            decoys: if experiment.groups.is_some() { "group" } else { "drawn" },
            bundle: experiment.bundle_depth(),
            uses_prior: setup.clients_prior.is_some()
                || (script.prior.is_some() && experiment.groups.is_some_and(|g| g.use_prior)),
            refused: refusals().count() as f64 / users as f64,
            with_needs: experiment.asks_with_needs(),
            queries: queries as f64 / users as f64,
            by_pages: by_pages(&trials, script, promised),
            median_cost: quantile(&costs, 0.5),
            p90_cost: quantile(&costs, 0.9),
            maximal_leakage_bits,
            mutual_information_bits,
            experiment: experiment.clone(),
            scheme: scheme.clone(),
            most_wanted: most_wanted(&records, script),
            records: trials,
        })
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

    /// The workload and what hid the files, in a few words.
    pub fn conditions(&self) -> String {
        let decoys = match (self.experiment.groups, self.bundle) {
            (None, _) => "drawn decoys".to_owned(),
            (Some(groups), None) => format!("groups of {}", groups.size),
            (Some(groups), Some(depth)) => {
                format!("groups of {} bundles at depth {depth}", groups.size)
            }
        };
        let prior = if self.uses_prior { ", chosen with the prior" } else { "" };
        let asking = match self.experiment.is(Workload::Task) {
            true => format!(" {}", self.experiment.asking.summary()),
            false => String::new(),
        };
        format!("{}{asking}, {decoys}{prior}", self.workload)
    }

    /// What the costs are multiples of, in a few words.
    pub fn cost_unit(&self) -> &'static str {
        match self.experiment.uses_needs() {
            true => "the wanted file and its needs",
            false => "the wanted file",
        }
    }

    /// The verdict, as a sentence without its capital and full stop.
    pub fn conclusion(&self) -> String {
        match (self.verdict, self.trials_needed) {
            (Verdict::Kept, _) => "every promise was kept".to_owned(),
            (Verdict::Inconclusive, Some(needed)) => format!(
                "inconclusive, since {} trials cannot tell a kept promise from a broken one; about \
                 {needed} would",
                self.trials
            ),
            _ => "a promise was broken".to_owned(),
        }
    }
}

/// Rounded, so that it prints without trailing zeros.
pub(crate) fn four_decimals(value: f64) -> f64 {
    (value * 1e4).round() / 1e4
}

pub(crate) fn judge_guess(score: &Score, promised: f64, users: usize) -> Guess {
    let rate = score.hits as f64 / score.trials.max(1) as f64;
    let leakage = Figure::estimated(promised, users, |scale, tail| {
        let trials = scale * score.independent_trials;
        Some(proportion(rate * trials, trials, tail))
    });
    Guess { name: score.name, trials: score.trials, leakage }
}

/// The highest of several noisy figures is too high on average. So another guess than the
/// best-informed one is shown only if its interval lies above the promise.
fn overall_leakage(guesses: &[Guess], best_informed: usize) -> Figure {
    let others =
        guesses.iter().map(|guess| guess.leakage).filter(|other| other.low > other.planned);
    let worse =
        |shown: Figure, other: Figure| if other.verdict > shown.verdict { other } else { shown };
    others.fold(guesses[best_informed].leakage, worse)
}

fn judge_rate(outcomes: &[Outcome], Setup { scheme, script, .. }: &Setup) -> Figure {
    let with_rates = || outcomes.iter().filter_map(|outcome| Some((outcome.rate?, outcome)));
    let rates: Vec<f64> = with_rates().map(|(rate, _)| rate).collect();
    let planned = match script.experiment.groups {
        Some(_) if !rates.is_empty() => {
            with_rates().map(|(_, outcome)| outcome.planned_rate).sum::<f64>() / rates.len() as f64
        }
        _ => scheme.rate(),
    };
    // A group's size is no matter of chance, so each user's answer is judged as one of the mean size.
    let net: Vec<f64> = with_rates()
        .map(|(rate, outcome)| match script.experiment.groups {
            Some(_) => rate - outcome.overhead - outcome.planned_rate + planned,
            None => rate - outcome.overhead,
        })
        .collect();
    let spread = spread_between_classes(scheme, |class| class.rate);
    let Figure { kept, verdict, trials_needed, .. } =
        judge_mean(&net, spread, planned * (1.0 + RATE_TOLERANCE), script);
    let shown = Figure::certain(planned, mean(&rates, spread, REPORTED_TAIL), kept);
    Figure { verdict, trials_needed, ..shown }
}

fn judge_distortion(outcomes: &[Outcome], Setup { scheme, script, .. }: &Setup) -> Figure {
    let samples: Vec<f64> = outcomes.iter().filter_map(|outcome| outcome.distortion).collect();
    let target = scheme.target();
    let spread = spread_between_classes(scheme, |c| c.distortion);
    let interval = mean(&samples, spread, REPORTED_TAIL);
    match (script.experiment.goal, target.guarantee) {
        (Goal::Media { level, .. }, _) => {
            let level = f64::from(level.get());
            Figure::certain(level, interval, samples.iter().all(|&decibels| decibels >= level))
        }
        (_, Guarantee::Each) => {
            let kept = samples.iter().all(|&distortion| distortion <= target.distortion + ROUNDING);
            Figure::certain(scheme.distortion(), interval, kept)
        }
        (_, Guarantee::Average) => {
            // Even one class varies: each bit of a file is wrong or not.
            let bits = script.survey.files.mean_file_bits() as f64;
            let spread = spread.max((scheme.distortion() / bits).sqrt());
            judge_mean(&samples, spread, scheme.distortion(), script)
        }
    }
}

fn judge_mean(samples: &[f64], spread: f64, allowed: f64, script: &Script) -> Figure {
    Figure::estimated(allowed, script.users.len(), |scale, tail| {
        let count = (scale * samples.len() as f64).round();
        mean_of_more(samples, spread, count, tail)
    })
}

/// The standard deviation that the choice of a class alone gives to `figure`.
fn spread_between_classes(scheme: &Scheme, figure: impl Fn(&Class) -> f64) -> f64 {
    let mean = mean_over_classes(scheme, &figure);
    mean_over_classes(scheme, |class| (figure(class) - mean).powi(2)).sqrt()
}

fn mean_over_classes(scheme: &Scheme, figure: impl Fn(&Class) -> f64) -> f64 {
    scheme.classes().iter().map(|class| class.probability * figure(class)).sum()
}

/// The maximal leakage, and the mutual information where it is known.
fn in_bits(
    setup: &Setup,
    shares: &[f64],
    leakage: Figure,
    scores: &Scores,
) -> (Bits, Option<Bits>) {
    let experiment = &setup.script.experiment;
    let secrets = match experiment.trace {
        Some(_) => shares.len() as f64,
        None => shares.iter().filter(|&&share| share > 0.0).count() as f64,
    };
    let [planned, measured] =
        [leakage.planned, leakage.measured].map(|l| (secrets * l).log2().max(0.0));
    let is_even =
        guess::are_equal(shares) && experiment.trace.is_none() && !experiment.is(Workload::Newest);
    let information = is_even.then(|| {
        let of_class = |c: &Class| (secrets / c.files as f64).log2().max(0.0);
        let best =
            scores.all.iter().filter_map(|score| score.mean_log_chance).fold(f64::MIN, f64::max);
        Bits {
            planned: mean_over_classes(&setup.scheme, of_class),
            measured: (secrets.log2() + best).max(0.0),
        }
    });
    (Bits { planned, measured }, information)
}

fn most_wanted(records: &[Record], script: &Script) -> Vec<(String, usize)> {
    const SHOWN: usize = 8;
    let mut wanted = Vec::new();
    for (user, record) in records.iter().enumerate() {
        wanted.extend(record.visits.iter().map(|visit| (visit.file, user)));
    }
    wanted.sort_unstable();
    wanted.dedup();
    let mut runs: Vec<_> = wanted.chunk_by(|a, b| a.0 == b.0).collect();
    runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
    let named = |run: &&[(u32, usize)]| (script.files[run[0].0 as usize].name.clone(), run.len());
    runs.iter().take(SHOWN).map(named).collect()
}
