//! Guesses that look for one folder across a user's sets.

use std::collections::{BTreeMap, BTreeSet};

use super::{Odds, odds_by};
use crate::script::Script;
use crate::trial::{Trial, folder_of_each_file};

pub(super) struct Folders<'a> {
    script: &'a Script,
    folder_of: Vec<Option<u32>>,
    /// For each folder.
    totals: Vec<Totals>,
}

struct Totals {
    files: f64,
    /// Of the demand.
    share: f64,
}

impl<'a> Folders<'a> {
    pub fn new(script: &'a Script) -> Self {
        let totals = (script.folders().into_values())
            .map(|files| Totals { files: files.len() as f64, share: script.share_of(&files) })
            .collect();
        Self { script, folder_of: folder_of_each_file(script), totals }
    }

    /// Bayes' rule, for a user who picks each file at random from one folder.
    pub fn odds_on_folders(&self, trial: &Trial, shares: &[f64]) -> Odds {
        let mut odds = odds_by(&trial.suspects, |folder| shares[folder as usize].ln());
        for seen in trial.seen.iter().filter(|seen| !seen.files.is_empty()) {
            let counts = self.by_folder(&seen.files, |_| 1.0);
            for (folder, odds) in &mut odds {
                *odds += (counts[folder] / self.totals[*folder as usize].files).ln();
            }
        }
        from_logarithms(odds)
    }

    /// For each of one user's requests: the files' popularity, raised for those whose folder is
    /// more common in the user's other sets than among all requests.
    pub fn odds_on_files(&self, requests: &[Trial]) -> Vec<Odds> {
        let mut in_all = BTreeMap::<u32, f64>::new();
        for set in BTreeSet::from_iter(requests.iter().map(|trial| &trial.suspects)) {
            for (folder, part) in self.evidence_of(set) {
                *in_all.entry(folder).or_default() += part;
            }
        }
        requests.iter().map(|trial| self.odds_in_set(&trial.suspects, &in_all)).collect()
    }

    /// `in_all` is the evidence of all the user's sets, of which this one's own must not count.
    fn odds_in_set(&self, set: &[u32], in_all: &BTreeMap<u32, f64>) -> Odds {
        let own = self.evidence_of(set);
        from_logarithms(odds_by(set, |file| {
            let folder = self.folder_of[file as usize];
            self.share(file).ln() + folder.map_or(0.0, |folder| in_all[&folder] - own[&folder])
        }))
    }

    /// The logarithm of how much `set` raises the odds on each of its folders.
    fn evidence_of(&self, set: &[u32]) -> BTreeMap<u32, f64> {
        let total = self.script.share_of(set);
        let mut evidence = self.by_folder(set, |file| self.share(file));
        for (&folder, part) in &mut evidence {
            // Another request is taken to be from the same folder half of the time.
            *part = (*part / total / self.totals[folder as usize].share).ln_1p();
        }
        evidence
    }

    fn share(&self, file: u32) -> f64 {
        self.script.files[file as usize].share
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
