//! The guess that names a task from the sets in which its files were fetched.

use std::collections::{HashMap, HashSet};

use crate::script::Script;
use crate::trial::Trial;

/// The files whose users, fetching file by file, would have asked for just these sets. A client sends
/// them in a random order and each only once, so the server learns no more than which they are.
pub(super) fn with_these_sets(trial: &Trial, script: &Script) -> Vec<u32> {
    let mut query_of = HashMap::new();
    for (query, seen) in trial.seen.iter().enumerate() {
        query_of.extend(seen.files.iter().map(|&file| (file, query)));
    }
    let mut suspects = Vec::from_iter(query_of.keys().copied());
    suspects.retain(|&task| {
        let files = script.with_its_needs(task);
        let queries: Option<HashSet<_>> = files.iter().map(|file| query_of.get(file)).collect();
        queries.is_some_and(|queries| queries.len() == trial.seen.len())
    });
    // A map's order differs from run to run, and a seed must fix how ties are broken.
    suspects.sort_unstable();
    suspects
}
