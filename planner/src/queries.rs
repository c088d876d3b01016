//! The best distortions for a given P(q|m) (Corollary 1): in each query, a file is coded at the
//! price of distortion times the chance that it is the wanted one.

use std::collections::BTreeSet;

use lwpir_codecs::Cost;
use lwpir_schemes::sheet::{self, SUM_SLACK};

use crate::constraints::Constraints;
use crate::error::{Error, require};
use crate::outcome::Share;
use crate::price;

/// Keeps a curve to some seconds.
const MAX_CELLS: usize = 10_000;

/// P(q|m): for each file, the chance that a fetch of it sends each query.
#[derive(Clone, Debug, PartialEq)]
pub struct QueryTable {
    file_count: usize,
    /// For each query that is ever sent, its chance given each file.
    columns: Vec<Vec<f64>>,
}

impl QueryTable {
    /// Takes a row for each file and a column for each query. A row that sums to within 0.01 of 1
    /// is scaled to 1.
    ///
    /// # Errors
    ///
    /// If the table is empty or has over 10,000 cells, or a row has another length than the first,
    /// a negative number, or another sum.
    pub fn new(rows: &[Vec<f64>]) -> Result<Self, Error> {
        let width = rows.first().map_or(0, Vec::len);
        require!(width > 0, "the table has no probabilities");
        require!(rows.len() * width <= MAX_CELLS, "the table has more than {MAX_CELLS} cells");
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
        Ok(Self { file_count: rows.len(), columns })
    }

    /// Reads a table as a spreadsheet or an editor saved it, with or without labels. An empty cell
    /// is a zero.
    ///
    /// # Errors
    ///
    /// As [`Self::new`], and if the file is not text or a cell is not a number. A faulty row is
    /// named by its line.
    pub fn from_sheet(file: &[u8]) -> Result<Self, Error> {
        let rows = sheet::probabilities(file).map_err(|cause| Error::Invalid(cause.to_string()))?;
        Self::new(&rows)
    }

    /// The number of files, which is that of the rows.
    pub fn files(&self) -> u64 {
        self.file_count as u64
    }

    /// The chance that the server's best guess is right.
    pub fn leakage(&self) -> f64 {
        leakage(&self.columns, self.file_count)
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
                    distortion += chance * cost.distortion / self.file_count as f64;
                    (name, cost)
                };
                column.iter().map(choice).collect()
            };
            let choices: Vec<_> = self.columns.iter().map(&mut choose).collect();
            (distortion, choices)
        })?;

        let share = |(query, column): (usize, &Vec<f64>)| {
            let (mut names, mut rate) = (BTreeSet::new(), 0.0);
            let mut distortions = vec![0.0; self.file_count];
            for (weight, choices) in &mix {
                for file in (0..self.file_count).filter(|&file| column[file] > 0.0) {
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

/// The leakage of queries, each given by its chance for each file.
pub fn leakage(columns: &[Vec<f64>], file_count: usize) -> f64 {
    let best_guesses = columns.iter().map(|column| column.iter().copied().fold(0.0, f64::max));
    (best_guesses.sum::<f64>() / file_count as f64).min(1.0)
}
