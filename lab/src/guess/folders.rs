//! Guesses that look for one folder across a user's sets.

use std::collections::{BTreeMap, BTreeSet};

use super::{Odds, odds_by};
use crate::script::Script;
use crate::trial::{Trial, folder_of_each_file};

pub(super) struct Folders<'a> {
    script: &'a Script,
    folder_of: Vec<Option<u32>>,
    /// Each folder's number of files, and their share of the demand.
    totals: Vec<(f64, f64)>,
}

impl<'a> Folders<'a> {
    pub fn new(script: &'a Script) -> Self {
        let totals = |files: Vec<u32>| {
            (files.len() as f64, files.iter().map(|&f| script.files[f as usize].share).sum())
        };
        let totals = script.folders().into_values().map(totals).collect();
        Self { script, folder_of: folder_of_each_file(script), totals }
    }

    /// Bayes' rule, for a user who picks each file at random from one folder.
    pub fn odds_on_folders(&self, trial: &Trial, shares: &[f64]) -> Odds {
        let mut odds = odds_by(&trial.suspects, |folder| shares[folder as usize].ln());
        for seen in trial.seen.iter().filter(|seen| !seen.files.is_empty()) {
            let counts = self.by_folder(&seen.files, |_| 1.0);
            for (folder, odds) in &mut odds {
                *odds += (counts[folder] / self.totals[*folder as usize].0).ln();
            }
        }
        from_logarithms(odds)
    }

    /// For each of one user's requests: the files' popularity, raised for those whose folder is
    /// more common in the user's other sets than among all requests.
    pub fn odds_on_files(&self, requests: &[Trial]) -> Vec<Odds> {
        let share = |file: u32| self.script.files[file as usize].share;
        let evidence_of = |set: &[u32]| {
            let total: f64 = set.iter().map(|&file| share(file)).sum();
            let mut evidence = self.by_folder(set, share);
            for (&folder, part) in &mut evidence {
                // Another request is taken to be from the same folder half of the time.
                *part = (*part / total / self.totals[folder as usize].1).ln_1p();
            }
            evidence
        };
        let mut in_all = BTreeMap::<u32, f64>::new();
        for set in BTreeSet::from_iter(requests.iter().map(|trial| &trial.suspects)) {
            evidence_of(set)
                .into_iter()
                .for_each(|(f, part)| *in_all.entry(f).or_default() += part);
        }
        let odds = |trial: &Trial| {
            let own = evidence_of(&trial.suspects);
            from_logarithms(odds_by(&trial.suspects, |file| {
                let folder = self.folder_of[file as usize];
                share(file).ln() + folder.map_or(0.0, |folder| in_all[&folder] - own[&folder])
            }))
        };
        requests.iter().map(odds).collect()
    }

    fn by_folder(&self, files: &[u32], weight: impl Fn(u32) -> f64) -> BTreeMap<u32, f64> {
        let mut sums = BTreeMap::new();
        for &file in files {
            if let Some(folder) = self.folder_of[file as usize] {
                *sums.entry(folder).or_default() += weight(file);
            }
        }
        sums
    }
}

fn from_logarithms(mut odds: Odds) -> Odds {
    let greatest = odds.iter().map(|&(_, odds)| odds).fold(f64::MIN, f64::max);
    odds.iter_mut().for_each(|(_, odds)| *odds = (*odds - greatest).exp());
    odds
}
