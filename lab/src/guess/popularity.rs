//! Learning how popular each file is from queries alone.

use crate::trial::Trial;

/// More rounds fit the noise of a short log.
const ROUNDS: usize = 5;
/// Every file starts with this part of a fetch, so that none is ruled out for not having been seen.
const HEAD_START: f64 = 0.1;

/// Estimates each file's number of fetches in `log` by expectation maximisation: a query is shared
/// among its files as the last estimate says. `is_possible` is 0 for the files that nobody wants.
pub(super) fn from_log(log: &[Trial], is_possible: &[f64]) -> Vec<f64> {
    let mut estimate = is_possible.to_vec();
    for _ in 0..ROUNDS {
        let mut next: Vec<f64> = is_possible.iter().map(|one| one * HEAD_START).collect();
        for Trial { suspects, .. } in log {
            let total: f64 = suspects.iter().map(|&file| estimate[file as usize]).sum();
            suspects
                .iter()
                .for_each(|&file| next[file as usize] += estimate[file as usize] / total);
        }
        estimate = next;
    }
    estimate
}
