//! What a random codebook achieves on a block of uniform bits: Corollary 17 of Kostina and Verdú,
//! "Fixed-Length Lossy Compression in the Finite Blocklength Regime", summed to a mean distortion.

use std::f64::consts::LN_2;

use lwpir_codecs::Cost;

use crate::error::{Error, require};

/// Bounds the memory to 128 MiB.
const MAX_BITS: u64 = 1 << 23;
/// Longer blocks get evenly spaced sizes of codebook, not all of them.
const MAX_LEVELS: u64 = 4096;
/// With 2^5 times as many words as blocks, fewer than 10^-13 of the bits are wrong.
const SPARE_BITS: u64 = 5;

/// A random codebook of 2^`index_bits` words.
pub struct Codebook {
    pub index_bits: u64,
    pub cost: Cost,
}

/// The codebooks for a block, from the smallest up.
pub fn codebooks(block: u64) -> Result<Vec<Codebook>, Error> {
    require!(
        (1..=MAX_BITS).contains(&block),
        else TooLarge,
        "the random-coding bound takes files of 1 bit to 1 MiB; beyond that it is all but the limit"
    );
    let hazards = log_hazards(block as usize);
    let sizes = (0..block).step_by(block.div_ceil(MAX_LEVELS) as usize);
    let sizes = sizes.chain(block..=block + SPARE_BITS);
    Ok(sizes.map(|index_bits| Codebook::new(index_bits, &hazards)).collect())
}

impl Codebook {
    /// `hazards` has an entry for each bit of the block.
    fn new(index_bits: u64, hazards: &[f64]) -> Self {
        let block = hazards.len() as f64;
        // The mean distance is the sum over j of the chance that every word is farther than j.
        let log_words = index_bits as f64 * LN_2;
        let certain = hazards.partition_point(|hazard| hazard + log_words < -40.0);
        let rest = hazards[certain..].iter().map(|hazard| (-(hazard + log_words).exp()).exp());
        let distance = certain as f64 + rest.take_while(|&chance| chance > 1e-20).sum::<f64>();
        let distortion = if index_bits == 0 { 0.5 } else { distance / block };
        Self { index_bits, cost: Cost { rate: index_bits as f64 / block, distortion } }
    }
}

/// For each distance j below `block`, ln(−ln P(a random word is farther than j)).
fn log_hazards(block: usize) -> Vec<f64> {
    let mut log_at = -(block as f64) * LN_2;
    let mut log_within = vec![log_at];
    for j in 1..block {
        log_at += ((block + 1 - j) as f64 / j as f64).ln();
        log_within.push(log_within[j - 1] + (log_at - log_within[j - 1]).exp().ln_1p());
    }
    (0..block).map(|j| log_hazard(j, &log_within)).collect()
}

/// `log_within` has ln P(a random word is within j) for each j below the block's length.
fn log_hazard(j: usize, log_within: &[f64]) -> f64 {
    let block = log_within.len();
    match log_within[j] {
        tiny if tiny < -40.0 => tiny,
        small if 2 * j < block => (-(-small.exp()).ln_1p()).ln(),
        // Farther than j is as likely as nearer than block − j, which keeps its digits.
        _ => (-log_within[block - 1 - j]).ln(),
    }
}
