//! The best distortions for a given P(q|m) (Corollary 1): in each query, a file is coded at the
//! price of distortion times the chance that it is the wanted one.

use std::collections::BTreeSet;

use lwpir_codecs::Cost;
use lwpir_schemes::sheet;

use crate::constraints::Constraints;
use crate::error::{Error, require};
use crate::outcome::Share;
use crate::price;

/// Keeps a curve to some seconds.
const MOST_CELLS: usize = 10_000;
/// Lets a row of rounded figures, such as three times 0.33, pass.
const SUM_SLACK: f64 = 0.010_001;

/// P(q|m): for each file, the chance that a fetch of it sends each query.
#[derive(Clone, Debug, PartialEq)]
pub struct QueryTable {
    files: usize,
    /// For each query that is ever sent, its chance given each file.
    columns: Vec<Vec<f64>>,
}

impl QueryTable {
    /// Takes a row for each file and a column for each query. A row that sums to within 0.01 of 1
    /// is scaled to 1.
    pub fn new(rows: &[Vec<f64>]) -> Result<Self, Error> {
        let width = rows.first().map_or(0, Vec::len);
        require!(width > 0, "the table has no probabilities");
        require!(rows.len() * width <= MOST_CELLS, "the table has more than {MOST_CELLS} cells");
        let mut columns = vec![Vec::new(); width];
        for (file, row) in (1..).zip(rows) {
            let length = row.len();
            require!(length == width, "file 1 has {width} queries, but file {file} has {length}");
            let sum: f64 = row.iter().sum();
            require!(
                row.iter().all(|&chance| chance >= 0.0) && (sum - 1.0).abs() <= SUM_SLACK,
                "the probabilities of file {file} sum to {sum}, not 1; the table needs a row for \
                 each file and a column for each query"
            );
            columns.iter_mut().zip(row).for_each(|(column, chance)| column.push(chance / sum));
        }
        columns.retain(|column| column.iter().any(|&chance| chance > 0.0));
        Ok(Self { files: rows.len(), columns })
    }

    /// Reads a table as a spreadsheet or an editor saved it, with or without labels.
    pub fn from_sheet(file: &[u8]) -> Result<Self, Error> {
        let rows = sheet::matrix(file).map_err(|cause| Error::Invalid(cause.to_string()))?;
        Self::new(&rows).or_else(|_| Self::new(&without_numbering(rows)))
    }

    /// M.
    pub fn files(&self) -> u64 {
        self.files as u64
    }

    /// The chance that the server's best guess is right.
    pub fn leakage(&self) -> f64 {
        leakage(&self.columns, self.files)
    }

    /// `cheapest(price)` gives the name and the cost of the codec with the least
    /// rate + price × distortion.
    pub(crate) fn best_shares<'a>(
        &self,
        constraints: Constraints,
        cheapest: impl Fn(f64) -> (&'a str, Cost),
    ) -> Result<Vec<Share>, Error> {
        let mix = price::meet_distortion(constraints, |price| {
            let mut distortion = 0.0;
            let mut choose = |column: &Vec<f64>| -> Vec<_> {
                let total: f64 = column.iter().sum();
                let choice = |&chance: &f64| {
                    let (name, cost) = cheapest(price * chance / total);
                    distortion += chance * cost.distortion / self.files as f64;
                    (name, cost)
                };
                column.iter().map(choice).collect()
            };
            let choices: Vec<_> = self.columns.iter().map(&mut choose).collect();
            (distortion, choices)
        })?;

        let share = |(query, column): (usize, &Vec<f64>)| {
            let (mut names, mut rate) = (BTreeSet::new(), 0.0);
            let mut distortions = vec![0.0; self.files];
            for (weight, choices) in &mix {
                for file in (0..self.files).filter(|&file| column[file] > 0.0) {
                    let (name, cost) = choices[query][file];
                    names.insert(name);
                    rate += weight * cost.rate;
                    distortions[file] += weight * cost.distortion;
                }
            }
            Share::of_query(column, Vec::from_iter(names).join("+"), rate, &distortions)
        };
        Ok(self.columns.iter().enumerate().map(share).collect())
    }
}

/// Drops a first row and a first column that count 0, 1, 2, … or 1, 2, 3, …
fn without_numbering(mut rows: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let counts = |cells: &[f64]| {
        matches!(cells, [0.0 | 1.0, _, ..]) && cells.array_windows().all(|[a, b]| a + 1.0 == *b)
    };
    if rows.first().is_some_and(|row| counts(row) && row.iter().sum::<f64>() > 1.0) {
        rows.remove(0);
    }
    if counts(&Vec::from_iter(rows.iter().filter_map(|row| row.first().copied()))) {
        rows.iter_mut().for_each(|row| _ = row.remove(0));
    }
    rows
}

/// The leakage of queries, each given by its chance for each file.
pub fn leakage(columns: &[Vec<f64>], files: usize) -> f64 {
    let best_guesses = columns.iter().map(|column| column.iter().copied().fold(0.0, f64::max));
    (best_guesses.sum::<f64>() / files as f64).min(1.0)
}
