//! The best distortions for a given P(q|m) (Corollary 1): in each query, a file is coded at the
//! price of distortion times the chance that it is the wanted one.

use std::collections::BTreeSet;

use lwpir_codecs::Cost;
use lwpir_schemes::internal::sheet::{self, SUM_SLACK};

use crate::constraints::Constraints;
use crate::error::{Error, require};
use crate::outcome::Share;
use crate::price::{self, Cheapest, Weighted};

/// Keeps a curve to some seconds.
const MAX_CELLS: usize = 10_000;

/// A codec, by its name and its cost.
pub struct NamedCost<'a> {
    pub name: &'a str,
    pub cost: Cost,
}

/// For each query, the codec of each file.
type CodecTable<'a> = Vec<Vec<NamedCost<'a>>>;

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

    /// `cheapest(price)` gives the codec with the least rate + price × distortion.
    pub(crate) fn best_shares<'a>(
        &self,
        constraints: Constraints,
        cheapest: impl Fn(f64) -> NamedCost<'a>,
    ) -> Result<Vec<Share>, Error> {
        let mix = price::meet_distortion(constraints, |price| self.choose(price, &cheapest))?;
        Ok((0..self.columns.len()).map(|query| self.share_of(query, &mix)).collect())
    }

    /// The cheapest codecs when a unit of mean distortion costs `price`.
    fn choose<'a>(
        &self,
        price: f64,
        cheapest: impl Fn(f64) -> NamedCost<'a>,
    ) -> Cheapest<CodecTable<'a>> {
        let mut distortion = 0.0;
        let mut table = Vec::new();
        for column in &self.columns {
            let total: f64 = column.iter().sum();
            let mut codecs = Vec::new();
            for chance in column {
                let codec = cheapest(price * chance / total);
                distortion += chance * codec.cost.distortion / self.file_count as f64;
                codecs.push(codec);
            }
            table.push(codecs);
        }
        Cheapest { distortion, choice: table }
    }

    /// The figures of one query, as a mean over the tables of `mix`.
    fn share_of(&self, query: usize, mix: &[Weighted<CodecTable<'_>>]) -> Share {
        let column = &self.columns[query];
        let mut names = BTreeSet::new();
        let mut rate = 0.0;
        let mut distortions = vec![0.0; self.file_count];
        for Weighted { probability, choice } in mix {
            // A file whose fetch never sends this query is left out of the answer.
            for file in (0..self.file_count).filter(|&file| column[file] > 0.0) {
                let NamedCost { name, cost } = choice[query][file];
                names.insert(name);
                rate += probability * cost.rate;
                distortions[file] += probability * cost.distortion;
            }
        }
        Share::of_query(column, Vec::from_iter(names).join("+"), rate, &distortions)
    }
}

/// The leakage of queries, each given by its chance for each file.
pub fn leakage(columns: &[Vec<f64>], file_count: usize) -> f64 {
    let best_guesses = columns.iter().map(|column| column.iter().copied().fold(0.0, f64::max));
    (best_guesses.sum::<f64>() / file_count as f64).min(1.0)
}
