//! From users' records to trials: each a secret, and all that the server saw of it.

use lwpir_server::Observation;

use crate::Workload;
use crate::script::{self, Script};
use crate::user::{Record, Visit};

/// One thing for the server to guess. A user is one trial or, in a trace, one for each request.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trial {
    pub user: u32,
    /// A file's id or, under the `folder` workload, a folder's.
    pub wanted: u32,
    /// What the server saw of each query. There is at least one.
    pub seen: Vec<Observation>,
    /// The sorted files or folders that are in every query. It is empty if no query named any.
    pub suspects: Vec<u32>,
    /// In order.
    pub fetches: Vec<Attempt>,
    /// Breaks the server's ties.
    pub coin: f64,
}

impl Trial {
    /// The queries of the first `fetches` pages of a walk.
    pub fn seen_after(&self, fetches: usize) -> &[Observation] {
        let fetches = self.fetches.iter().take(fetches);
        &self.seen[..fetches.filter(|fetch| fetch.sent_query).count()]
    }
}

/// One fetch, which the server sees only if it sent a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attempt {
    pub step: usize,
    pub sent_query: bool,
}

/// A user who never sent a query gives no trial.
pub(crate) fn trials_of(records: &[Record], script: &Script) -> Vec<Trial> {
    let folder_of = folder_of_each_file(script);
    let is_of_folders = script.experiment.is(Workload::Folder);
    let is_walking = script.experiment.is(Workload::Links);
    let secret = |file: u32| if is_of_folders { folder_of[file as usize] } else { Some(file) };
    let mut trials = Vec::new();
    for ((Record { visits, .. }, script::User { coin, .. }), user) in
        records.iter().zip(&script.users).zip(0..)
    {
        let per_trial = if script.experiment.trace.is_some() { 1 } else { visits.len() };
        for (number, own) in visits.chunks(per_trial.max(1)).enumerate() {
            let seen: Vec<_> = match is_walking {
                true => own.iter().flat_map(|visit| &visit.seen).cloned().collect(),
                false => own.iter().flat_map(|visit| queries_of(visit, visits)).cloned().collect(),
            };
            if !seen.is_empty()
                && let Some(wanted) = secret(own[0].file)
            {
                trials.push(Trial {
                    user,
                    wanted,
                    suspects: in_every_query(&seen, secret),
                    seen,
                    fetches: own
                        .iter()
                        // A walk ends before the page that was refused.
                        .filter(|visit| !(is_walking && visit.is_refused))
                        .map(|visit| Attempt {
                            step: visit.step,
                            sent_query: !visit.seen.is_empty(),
                        })
                        .collect(),
                    // Steps of the golden ratio spread one user's coins evenly.
                    coin: (coin + number as f64 * std::f64::consts::GOLDEN_RATIO).fract(),
                });
            }
        }
    }
    trials
}

/// For each file, its folder's place in [`Script::folders`].
pub(crate) fn folder_of_each_file(script: &Script) -> Vec<Option<u32>> {
    let mut folder_of = vec![None; script.files.len()];
    for (files, folder) in script.folders().into_values().zip(0..) {
        files.into_iter().for_each(|file| folder_of[file as usize] = Some(folder));
    }
    folder_of
}

/// The visit's queries or, if a kept group served, the one that brought that group. A real server
/// would not know which of the user's groups it was, so this errs in its favour.
fn queries_of<'a>(visit: &'a Visit, all: &'a [Visit]) -> &'a [Observation] {
    if visit.is_refused || !visit.seen.is_empty() {
        return &visit.seen;
    }
    let mut queries = all.iter().flat_map(|visit| &visit.seen);
    queries.find(|seen| seen.files.contains(&visit.file)).map_or(&[], std::slice::from_ref)
}

fn in_every_query(seen: &[Observation], secret: impl Fn(u32) -> Option<u32>) -> Vec<u32> {
    let mut sets = seen.iter().filter(|seen| !seen.files.is_empty()).map(|seen| {
        let mut set: Vec<u32> = seen.files.iter().filter_map(|&file| secret(file)).collect();
        set.sort_unstable();
        set.dedup();
        set
    });
    let mut suspects = sets.next().unwrap_or_default();
    sets.for_each(|set| suspects.retain(|suspect| set.binary_search(suspect).is_ok()));
    suspects
}
