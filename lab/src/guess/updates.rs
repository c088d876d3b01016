//! Guesses that set a user's queries beside the server's own updates.

use crate::script::Script;
use crate::trial::{Attempt, Trial};

/// The suspects whose changes best explain when the user asked again, and when not.
pub(super) fn changed_alike(trial: &Trial, script: &Script) -> Vec<u32> {
    let mismatches = |file: &u32| mismatches(*file, trial, script);
    let fewest = trial.suspects.iter().map(mismatches).min();
    trial.suspects.iter().copied().filter(|file| Some(mismatches(file)) == fewest).collect()
}

/// The number of steps at which `file` changed and the user did not ask, or the other way round.
fn mismatches(file: u32, trial: &Trial, script: &Script) -> usize {
    let first = trial.fetches[0].step;
    let last = trial.fetches[trial.fetches.len() - 1].step;
    let asked = |step| trial.fetches.binary_search(&Attempt { step, sent_query: true }).is_ok();
    let changed = |step: usize| script.steps[step].changed.binary_search(&file).is_ok();
    (first + 1..=last).filter(|&step| changed(step) != asked(step)).count()
}

/// If the user stopped asking, the members of the first set that had just been removed, and
/// otherwise those that are left. This catches a client that gives up once its own file is gone.
pub(super) fn removed_alike(trial: &Trial, script: &Script) -> Vec<u32> {
    let stopped = trial.fetches.iter().find(|fetch| !fetch.sent_query);
    let Some(&Attempt { step, .. }) = stopped else { return trial.suspects.clone() };
    let is_removed = |file: &u32| script.steps[step].removed.binary_search(file).is_ok();
    trial.suspects.iter().copied().filter(is_removed).collect()
}
