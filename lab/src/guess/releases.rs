//! Guesses that set a user's queries beside the server's own releases.

use crate::script::Script;
use crate::trial::Trial;

/// The suspects whose changes best explain when the user asked again, and when not.
pub(super) fn changed_alike(trial: &Trial, script: &Script) -> Vec<u32> {
    let (first, last) = (trial.fetches[0].0, trial.fetches[trial.fetches.len() - 1].0);
    let asked = |step: usize| trial.fetches.binary_search(&(step, true)).is_ok();
    let mismatches = |file: &u32| {
        let changed = |step: usize| script.steps[step].changed.binary_search(file).is_ok();
        (first + 1..=last).filter(|&step| changed(step) != asked(step)).count()
    };
    let fewest = trial.suspects.iter().map(mismatches).min();
    trial.suspects.iter().copied().filter(|file| Some(mismatches(file)) == fewest).collect()
}

/// If the user stopped asking, the members of the first set that had just been removed, and
/// otherwise those that are left. This catches a client that gives up once its own file is gone.
pub(super) fn removed_alike(trial: &Trial, script: &Script) -> Vec<u32> {
    let stopped = trial.fetches.iter().find(|(_, asked)| !asked);
    let Some(&(step, _)) = stopped else { return trial.suspects.clone() };
    let is_removed = |file: &u32| script.steps[step].removed.binary_search(file).is_ok();
    trial.suspects.iter().copied().filter(is_removed).collect()
}
