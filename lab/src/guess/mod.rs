//! The server's guesses.

mod features;
mod learned;

pub(crate) use features::side_channels;
use lwpir_schemes::Listing;

use crate::trial::Trial;

/// What the server knows before any query.
#[derive(Clone, Copy)]
pub(crate) struct Knowledge<'a> {
    pub listing: &'a Listing,
    pub shares: &'a [f64],
}

/// How often one way of guessing was right.
pub(crate) struct Score {
    pub name: &'static str,
    pub hits: usize,
    pub trials: usize,
}

/// The guesses that follow from the queries alone, the best informed last.
pub(crate) fn from_queries(trials: &[Trial], knowledge: Knowledge<'_>) -> Vec<Score> {
    let shares = knowledge.shares;
    let everything: Vec<u32> = (0..knowledge.listing.len()).collect();
    let most_popular_of_all = most_popular(&everything, shares);
    let score = |name, candidates: &dyn Fn(&Trial) -> Vec<u32>, uses_prior: bool| {
        let is_right = |trial: &&Trial| {
            let guess = match (candidates(trial), uses_prior) {
                // A query that names no files leaves them all.
                (none, false) if none.is_empty() => pick(&everything, trial),
                (none, true) if none.is_empty() => pick(&most_popular_of_all, trial),
                (candidates, false) => pick(&candidates, trial),
                (candidates, true) => pick(&most_popular(&candidates, shares), trial),
            };
            guess == trial.wanted
        };
        Score { name, hits: trials.iter().filter(is_right).count(), trials: trials.len() }
    };
    let first_set = |trial: &Trial| trial.seen[0].files.clone();
    let mut scores = vec![score("maximum-likelihood", &first_set, false)];
    if shares.iter().any(|&share| share != shares[0]) {
        scores.push(score("prior", &first_set, true));
    }
    if trials.iter().any(|trial| trial.seen.len() > 1) {
        scores.push(score("intersection", &intersection, true));
    }
    scores
}

/// A model that is trained on the first half of the trials, and scored on the second.
pub(crate) fn learned(trials: &[Trial], knowledge: Knowledge<'_>) -> Score {
    let (train, test) = split(trials);
    let model = learned::Model::fit(train, knowledge);
    let hits = test.iter().filter(|trial| model.guess(trial) == trial.wanted).count();
    Score { name: "learned", hits, trials: test.len() }
}

/// The trials to train on, and those to test on.
pub(crate) fn split(trials: &[Trial]) -> (&[Trial], &[Trial]) {
    trials.split_at(trials.len() / 2)
}

/// The files that are in every set, in the order sent. It is empty if no query named any.
pub(crate) fn intersection(trial: &Trial) -> Vec<u32> {
    let mut sets = trial.seen.iter().map(|seen| &seen.files).filter(|set| !set.is_empty());
    let mut candidates = sets.next().cloned().unwrap_or_default();
    for set in sets {
        candidates.retain(|file| set.binary_search(file).is_ok());
    }
    candidates
}

fn most_popular(candidates: &[u32], shares: &[f64]) -> Vec<u32> {
    let greatest = candidates.iter().map(|&file| shares[file as usize]).fold(0.0, f64::max);
    candidates.iter().copied().filter(|&file| shares[file as usize] == greatest).collect()
}

fn pick(equals: &[u32], trial: &Trial) -> u32 {
    equals[(trial.coin * equals.len() as f64) as usize]
}
