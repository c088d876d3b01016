//! The server's guesses. Each gives odds on the files that may be the wanted one, and names the
//! file with the best.

mod features;
mod folders;
mod learned;
mod popularity;
mod tasks;
mod updates;
mod walks;

pub(crate) use features::side_channels;
use walks::{Walks, Weighing};

use crate::Workload;
use crate::script::Script;
use crate::trial::Trial;

/// How many of its own queries a server has seen when it makes the guess `short-log`.
const SHORT_LOG: usize = 300;

/// Suspects, each with odds that need not sum to 1. No suspects at all means no clue.
type Odds = Vec<(u32, f64)>;

/// What the server knows before any query.
#[derive(Clone, Copy)]
pub(crate) struct Knowledge<'a> {
    pub sizes: &'a [u64],
    pub shares: &'a [f64],
}

/// How often one way of guessing was right.
pub(crate) struct Score {
    pub name: &'static str,
    pub hits: usize,
    pub trials: usize,
    /// How many independent trials those are worth. One user's trials may all go the same way.
    pub independent_trials: f64,
    /// The mean of log2 of the chance that it gave to the truth, if it gives chances.
    pub mean_log_chance: Option<f64>,
}

/// Every guess that suits a workload.
pub(crate) struct Scores {
    pub all: Vec<Score>,
    /// The place of the one that knows most.
    pub best_informed: usize,
}

/// `shares` are those of the files or, under the `folder` workload, of the folders.
pub(crate) fn score_all(trials: &[Trial], script: &Script, shares: &[f64]) -> Scores {
    let experiment = &script.experiment;
    let by_share = |files: &[u32]| odds_by(files, |file| shares[file as usize]);
    let score = |name, odds: &dyn Fn(&Trial) -> Odds| Score::of_each(name, trials, shares, odds);
    if experiment.is(Workload::Folder) {
        let folders = folders::Folders::new(script);
        let all = vec![score("folder", &|trial| folders.odds_on_folders(trial, shares))];
        return Scores { all, best_informed: 0 };
    }
    if experiment.is_file_by_file() {
        let all = vec![score("combination", &|t| by_share(&tasks::with_these_sets(t, script)))];
        return Scores { all, best_informed: 0 };
    }

    // A trace's shares are zero for files that nobody asked for, which only `prior` may know.
    let is_possible = |file: usize| experiment.trace.is_some() || shares[file] > 0.0;
    let even = Vec::from_iter((0..shares.len()).map(|file| f64::from(is_possible(file))));
    let evenly = |trial: &Trial| odds_by(&trial.seen[0].files, |file| even[file as usize]);
    let mut all = vec![Score::of_each("maximum-likelihood", trials, &even, evenly)];
    if experiment.is(Workload::Crowd) {
        let short = (trials.len() > SHORT_LOG).then(|| ("short-log", &trials[..SHORT_LOG]));
        for (name, log) in short.into_iter().chain([("log", trials)]) {
            let learned = popularity::from_log(log, &even);
            all.push(score(name, &|trial| odds_by(&trial.suspects, |f| learned[f as usize])));
        }
    }
    if !are_equal(shares) || experiment.trace.is_some() {
        all.push(score("prior", &|trial| by_share(&trial.seen[0].files)));
    }
    // A walk's queries are for different pages.
    if !experiment.is(Workload::Links) && trials.iter().any(|trial| trial.seen.len() > 1) {
        all.push(score("intersection", &|trial| by_share(&trial.suspects)));
    }
    let mut best_informed = all.len();
    match experiment.workload {
        _ if experiment.trace.is_some() => {
            let folders = folders::Folders::new(script);
            all.push(Score::of("related", trials, shares, |own| folders.odds_on_files(own)));
            // Whether a log's users keep to folders is not known beforehand.
            best_informed -= usize::from(all[best_informed].hits < all[best_informed - 1].hits);
        }
        Workload::Updates | Workload::News => {
            all.push(score("changes", &|trial| by_share(&updates::changed_alike(trial, script))));
        }
        Workload::Removed => {
            all.push(score("removals", &|trial| by_share(&updates::removed_alike(trial, script))));
        }
        Workload::Newest => {
            let lateness =
                |f: u32| even[f as usize] * (script.files[f as usize].arrived + 1) as f64;
            all.push(score("newest", &|trial| odds_by(&trial.suspects, lateness)));
        }
        Workload::Links => {
            let pages = experiment.repeats.get() as usize;
            all.push(score_walks(trials, script, pages, Weighing::Likeliest));
            all.push(score_all_walks(trials, script, pages));
            best_informed += 1;
        }
        Workload::Single | Workload::Crowd | Workload::Task => {
            let files = 0..shares.len() as u32;
            let sizes = Vec::from_iter(files.map(|file| script.size_with_needs(file)));
            all.push(learned(trials, Knowledge { sizes: &sizes, shares }));
            best_informed -= 1;
        }
        Workload::Stateless | Workload::Renamed | Workload::Folder => best_informed -= 1,
    }
    Scores { all, best_informed }
}

/// The best guess at the first page, once each user has opened so many `pages`.
pub(crate) fn score_all_walks(trials: &[Trial], script: &Script, pages: usize) -> Score {
    score_walks(trials, script, pages, Weighing::All)
}

fn score_walks(trials: &[Trial], script: &Script, pages: usize, weighing: Weighing) -> Score {
    let name = match weighing {
        Weighing::Likeliest => "likeliest-walk",
        Weighing::All => "all-walks",
    };
    let shares = Vec::from_iter(script.files.iter().map(|file| file.share));
    Score::of_each(name, trials, &shares, |trial| {
        Walks::of(trial, pages, &script.links).odds_on_first_page(&shares, weighing)
    })
}

/// Whether all that can be wanted is wanted equally.
pub(crate) fn are_equal(shares: &[f64]) -> bool {
    let mut possible = shares.iter().filter(|&&share| share > 0.0);
    possible.next().is_none_or(|first| possible.all(|share| share == first))
}

/// A model that is trained on the first half of the trials, and scored on the second.
fn learned(trials: &[Trial], knowledge: Knowledge<'_>) -> Score {
    let (train, test) = split(trials);
    let model = learned::Model::fit(train, knowledge);
    let hits = test.iter().filter(|trial| model.guess(trial) == trial.wanted).count();
    let independent_trials = test.len() as f64;
    Score { name: "learned", hits, trials: test.len(), independent_trials, mean_log_chance: None }
}

/// The trials to train on, and those to test on. No user has trials in both.
pub(crate) fn split(trials: &[Trial]) -> (&[Trial], &[Trial]) {
    let middle = trials.get(trials.len() / 2).map_or(0, |trial| trial.user);
    trials.split_at(trials.partition_point(|trial| trial.user < middle))
}

impl Score {
    /// For a guess that looks at each trial alone.
    fn of_each(
        name: &'static str,
        trials: &[Trial],
        blind: &[f64],
        odds: impl Fn(&Trial) -> Odds,
    ) -> Self {
        Self::of(name, trials, blind, |own| own.iter().map(&odds).collect())
    }

    /// `odds` is given one user's trials at a time. `blind` are the odds where it has no clue.
    fn of(
        name: &'static str,
        trials: &[Trial],
        blind: &[f64],
        odds: impl Fn(&[Trial]) -> Vec<Odds>,
    ) -> Self {
        let blind_favourites = favourites(&(0..).zip(blind.iter().copied()).collect());
        let blind_total: f64 = blind.iter().sum();
        let mut hits = 0;
        let mut log_chances = 0.0;
        let mut squares = 0.0;
        for own in trials.chunk_by(|a, b| a.user == b.user) {
            squares += (own.len() as f64).powi(2);
            for (trial, odds) in own.iter().zip(odds(own)) {
                let pick = |equals: &[u32]| equals[(trial.coin * equals.len() as f64) as usize];
                let total: f64 = odds.iter().map(|(_, odds)| odds).sum();
                let (guess, chance) = if total > 0.0 {
                    let truth = odds.iter().find(|(suspect, _)| *suspect == trial.wanted);
                    (pick(&favourites(&odds)), truth.map_or(0.0, |(_, odds)| odds / total))
                } else {
                    (pick(&blind_favourites), blind[trial.wanted as usize] / blind_total)
                };
                hits += usize::from(guess == trial.wanted);
                log_chances += chance.log2();
            }
        }
        let count = trials.len() as f64;
        // Kish's effective sample size, for the worst case: a user's trials are all hits or none.
        let independent_trials = count * count / squares;
        let mean_log_chance = Some(log_chances / count);
        Self { name, hits, trials: trials.len(), independent_trials, mean_log_chance }
    }
}

fn odds_by(suspects: &[u32], odds: impl Fn(u32) -> f64) -> Odds {
    suspects.iter().map(|&suspect| (suspect, odds(suspect))).collect()
}

fn favourites(odds: &Odds) -> Vec<u32> {
    let best = odds.iter().map(|&(_, odds)| odds).fold(0.0, f64::max);
    odds.iter().filter(|&&(_, odds)| odds == best).map(|&(suspect, _)| suspect).collect()
}
