//! How a walk's leakage and cost grow from page to page.

use serde::Serialize;

use crate::findings::judge_guess;
use crate::script::Script;
use crate::statistics::quantile;
use crate::trial::Trial;
use crate::{Figure, Workload, guess};

/// A longer walk gets figures only at the multiples of this, and at its end.
const EVERY_PAGE_UP_TO: usize = 10;

/// Where a walk under [`Workload::Links`] stands after some of its pages.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct AfterPages {
    /// How many pages each user has opened.
    pub pages: usize,
    /// How often the server names the first of them.
    pub leakage: Figure,
    /// The mean number of a user's queries so far.
    pub queries: f64,
    /// The bytes of a user's answers so far, as a median over users.
    pub median_bytes: f64,
}

/// It is empty for any other workload.
pub(crate) fn by_pages(trials: &[Trial], script: &Script, promised: f64) -> Vec<AfterPages> {
    if !script.experiment.is(Workload::Links) {
        return Vec::new();
    }
    let last = script.experiment.repeats.get() as usize;
    let reported = (1..=last).filter(|&pages| {
        pages < EVERY_PAGE_UP_TO || pages % EVERY_PAGE_UP_TO == 0 || pages == last
    });
    reported.map(|pages| after(pages, trials, script, promised)).collect()
}

fn after(pages: usize, trials: &[Trial], script: &Script, promised: f64) -> AfterPages {
    let mut queries = 0;
    let mut bytes = Vec::new();
    for trial in trials {
        let seen = trial.seen_after(pages);
        queries += seen.len();
        bytes.push(seen.iter().map(|query| query.answer_bytes as f64).sum());
    }
    let score = guess::score_all_walks(trials, script, pages);
    AfterPages {
        pages,
        leakage: judge_guess(&score, promised, script.users.len()).leakage,
        queries: queries as f64 / trials.len() as f64,
        median_bytes: quantile(&bytes, 0.5).unwrap_or(0.0),
    }
}
