//! The trials as rows for a leakage estimator such as F-BLEAU.

use crate::Findings;
use crate::guess::{side_channels, split};
use crate::trial::Trial;

/// Stands in the places that a smaller set leaves.
const NO_FILE: i64 = -1;

impl Findings {
    /// The text of `train.csv` and of `test.csv`: no header, and a row of numbers for each trial.
    ///
    /// A row has the wanted file's index, the files that were in every query (padded with −1), and
    /// the first fetch's side channels. Those are scaled to stay well below 1, so that an estimator
    /// that goes by distance matches the set first. Under the `folder` workload the indices are
    /// those of folders, and a trace has a row for each request. No row says who its user was.
    pub fn export(&self) -> [String; 2] {
        let width = self.records.iter().map(|trial| trial.suspects.len()).max().unwrap_or(0);
        let (train, test) = split(&self.records);
        [train, test].map(|trials| trials.iter().map(|trial| row(trial, width)).collect())
    }
}

fn row(trial: &Trial, width: usize) -> String {
    let files = trial.suspects.iter().map(|&file| i64::from(file));
    let padded = files.chain(std::iter::repeat(NO_FILE)).take(width);
    let query = [trial.wanted.into()].into_iter().chain(padded);
    let channels = side_channels(&trial.seen[0]).map(|value| format!("{value:.6}"));
    let cells: Vec<_> = query.map(|index| index.to_string()).chain(channels).collect();
    cells.join(",") + "\n"
}
