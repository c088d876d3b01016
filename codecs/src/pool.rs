//! The sets of codecs that a server can offer. Each starts with the empty and the exact codec.

use crate::table::known;
use crate::{Codec, Cost, Level, Table};

/// So many records leave next to nothing over after the last block.
const MANY_RECORDS: u64 = 1024;

/// The paper's 4-bit compressors, Huffman-coded in groups, and majority of three.
pub fn tables(file_bits: u64) -> Vec<Codec> {
    let fitting = known::SMALL.iter().filter(|table| least_cost(table, file_bits).rate < 1.0);
    with_ends(fitting.cloned().map(Codec::Table))
}

/// The polar ladder, less the levels that save nothing on so short a file.
pub fn polar(file_bits: u64) -> Vec<Codec> {
    with_ends(Level::ladder().filter(|level| level.cost(file_bits).rate < 1.0).map(Codec::Polar))
}

/// The whole polar ladder, and every table that beats it on files of this length.
pub fn best(file_bits: u64) -> Vec<Codec> {
    let exact = Cost { rate: 1.0, distortion: 0.0 };
    let levels = Level::ladder().map(|level| level.cost(file_bits));
    let ladder: Vec<_> = [exact].into_iter().chain(levels).collect();
    let tables = (known::SMALL.iter().chain(known::LINEAR.iter()))
        .filter(|table| is_below(least_cost(table, file_bits), &ladder));
    with_ends(Level::ladder().map(Codec::Polar).chain(tables.cloned().map(Codec::Table)))
}

fn with_ends(codecs: impl Iterator<Item = Codec>) -> Vec<Codec> {
    [Codec::Empty, Codec::Exact].into_iter().chain(codecs).collect()
}

/// A table's cost at its best: on many records together, if they are short enough for that.
fn least_cost(table: &Table, file_bits: u64) -> Cost {
    Codec::Table(table.clone()).cost(MANY_RECORDS, file_bits).expect("a table has a cost")
}

/// Whether `cost` is below the line through `ladder`, which ascends in distortion.
fn is_below(cost: Cost, ladder: &[Cost]) -> bool {
    let mut steps = ladder.array_windows();
    steps.find(|[_, coarse]| cost.distortion <= coarse.distortion).is_some_and(|[fine, coarse]| {
        let along = (cost.distortion - fine.distortion) / (coarse.distortion - fine.distortion);
        cost.rate < fine.rate + along * (coarse.rate - fine.rate)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn names_are_unique_and_the_ends_come_first() {
        for file_bits in [0, 1, 20, 256, 257, 1 << 19, u64::MAX] {
            for pool in [tables, polar, best].map(|pool| pool(file_bits)) {
                assert_eq!(pool[..2], [Codec::Empty, Codec::Exact]);
                assert_eq!(pool.iter().map(Codec::name).collect::<HashSet<_>>().len(), pool.len());
            }
        }
    }

    #[test]
    fn a_cost_is_below_a_ladder_only_under_its_line() {
        let cost = |distortion, rate| Cost { rate, distortion };
        let ladder = [cost(0.0, 1.0), cost(0.1, 0.6), cost(0.5, 0.0)];
        assert!(is_below(cost(0.05, 0.79), &ladder));
        assert!(is_below(cost(0.3, 0.29), &ladder));
        assert!(!is_below(cost(0.05, 0.81), &ladder));
        assert!(!is_below(cost(0.0, 1.0), &ladder));
    }
}
