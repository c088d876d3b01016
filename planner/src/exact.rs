//! The optimal response functions on up to four bits.
//!
//! There are 10^10 partitions of 16 inputs, but a Huffman code is a tree of splits. So at given
//! prices for an answer bit and a wrong bit, the cheapest partition follows by dynamic programming
//! over sets of inputs, in 3^16 / 2 steps. Pricing along each edge of the lower hull of those
//! found so far adds a new one, until no edge can be beaten.

use std::sync::OnceLock;

use lwpir_codecs::{Codec, Table};

use crate::error::{Error, require};

const MAX_BITS: usize = 4;

/// Every codec that an optimal scheme for so small a collection needs.
pub fn pool(files: u64, file_bits: u64) -> Result<Vec<Codec>, Error> {
    static FOUND: [OnceLock<Vec<Table>>; MAX_BITS] = [const { OnceLock::new() }; MAX_BITS];
    require!(
        (1..=MAX_BITS as u64).contains(&files.saturating_mul(file_bits)),
        else TooLarge,
        "optimal codecs are known for collections of up to {MAX_BITS} bits in all, and this one \
         is {files} × {file_bits} bits; use a shorter block and fewer files, or another pool"
    );
    let tables = (1..=files)
        .map(|size| (size * file_bits) as u32)
        .flat_map(|bits| FOUND[bits as usize - 1].get_or_init(|| optimal_tables(bits)));
    Ok([Codec::Empty, Codec::Exact].into_iter().chain(tables.cloned().map(Codec::Table)).collect())
}

/// Answer bits and wrong bits, summed over all inputs.
#[derive(Clone, Copy)]
struct Totals {
    sent: u32,
    wrong: u32,
}

/// A set of inputs, as a mask.
type Set = usize;

fn optimal_tables(bits: u32) -> Vec<Table> {
    let wrong: Vec<_> = (0..1 << (1 << bits)).map(|set| wrong_bits(set, bits)).collect();
    let all = bits << bits;
    let mut edges = vec![(Totals { sent: all, wrong: 0 }, Totals { sent: 0, wrong: all / 2 })];
    let mut tables = Vec::new();
    while let Some((fine, coarse)) = edges.pop() {
        let prices = Totals { sent: coarse.wrong - fine.wrong, wrong: fine.sent - coarse.sent };
        let price = |totals: Totals| totals.sent * prices.sent + totals.wrong * prices.wrong;
        let (totals, cells) = cheapest_partition(&wrong, prices);
        if price(totals) < price(fine) {
            edges.extend([(fine, totals), (totals, coarse)]);
            let name = format!("optimal-{bits}-{}", tables.len() + 1);
            tables.push(Table::partition(&name, cells, 1).expect("the partition is small"));
        }
    }
    tables
}

/// The wrong bits when all of `set` is decoded to the majority of each bit.
fn wrong_bits(set: Set, bits: u32) -> u32 {
    let mut wrong = 0;
    for bit in 0..bits {
        let ones = (0..1usize << bits).filter(|x| set >> x & x >> bit & 1 == 1).count() as u32;
        wrong += ones.min(set.count_ones() - ones);
    }
    wrong
}

/// The parts that a split of `set` gives to one side. The lowest input stays on the other, so
/// that each split comes once.
fn splits(set: Set) -> impl Iterator<Item = Set> {
    let rest = set & (set - 1);
    std::iter::successors(Some(rest), move |part| Some(part.wrapping_sub(1) & rest))
        .take_while(|&part| part != 0)
}

/// Returns the totals of the cheapest partition, and the cell of each input.
fn cheapest_partition(wrong: &[u32], prices: Totals) -> (Totals, Vec<u8>) {
    let mut least = vec![0; wrong.len()];
    for set in 1..wrong.len() {
        let parts = splits(set).map(|part| least[part] + least[set ^ part]).min();
        let split = parts.map_or(u32::MAX, |parts| parts + set.count_ones() * prices.sent);
        least[set] = split.min(wrong[set] * prices.wrong);
    }

    let mut cells = vec![0; wrong.len().ilog2() as usize];
    let mut totals = Totals { sent: 0, wrong: 0 };
    let mut next_cell = 0;
    let mut pending = vec![wrong.len() - 1];
    while let Some(set) = pending.pop() {
        if least[set] == wrong[set] * prices.wrong {
            (0..cells.len()).filter(|x| set >> x & 1 == 1).for_each(|x| cells[x] = next_cell);
            next_cell += 1;
            totals.wrong += wrong[set];
        } else if let Some(part) = splits(set).min_by_key(|&part| least[part] + least[set ^ part]) {
            pending.extend([part, set ^ part]);
            totals.sent += set.count_ones();
        }
    }
    (totals, cells)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn four_bits_need_the_papers_three_compressors_and_no_more() {
        let mut costs: Vec<_> = (pool(1, 4).unwrap().iter().filter_map(|codec| codec.cost(1, 4)))
            .map(|cost| (cost.distortion * 16.0, cost.rate * 32.0))
            .collect();
        costs.sort_by(|a, b| a.0.total_cmp(&b.0));
        assert_eq!(costs, [(0.0, 32.0), (2.0, 21.0), (3.0, 16.0), (5.0, 8.0), (8.0, 0.0)]);
    }
}
