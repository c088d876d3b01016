//! The search for good codecs on short blocks.

mod anneal;
mod linear;

use std::sync::atomic::{AtomicU64, Ordering};

use lwpir_codecs::Table;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::error::{Error, require};

/// The nanoseconds of work that a second buys: two cores, with a margin.
const WORK_PER_SECOND: f64 = 1.5e9;
const MAX_SECONDS: f64 = 1e6;
/// Independent runs, which share the cores. Their number must not depend on the machine.
const MIN_RUNS: u64 = 8;
const PROGRESS_REPORTS: u64 = 1000;
/// How far from a whole number of bits a typed rate such as 0.333 may be.
const RATE_SLACK_BITS: f64 = 0.02;

/// The kind of codec to look for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Any balanced function, by the paper's simulated annealing. The codec keeps its estimates
    /// and sends the nearest one, which is never worse.
    Anneal,
    /// Linear codes, with syndrome decoding.
    Linear,
}

/// A search for the codec of least distortion at a block length and a rate.
#[derive(Clone, Debug)]
pub struct Search {
    family: Family,
    block: u32,
    index_bits: u32,
    runs: u64,
    steps_per_run: u64,
}

impl Search {
    /// `seconds` is turned into a number of steps, about what two cores do in that time, so that
    /// the result depends on neither the speed nor the load of the machine.
    ///
    /// # Errors
    /// If the family does not take this block or rate, if the rate is not a whole number of bits
    /// for a block, or if `seconds` is out of range.
    pub fn new(family: Family, block: u64, rate: f64, seconds: f64) -> Result<Self, Error> {
        require!(
            seconds > 0.0 && seconds <= MAX_SECONDS,
            "a search takes more than 0 and at most a million seconds, not {seconds}"
        );
        let longest = match family {
            Family::Anneal => Table::MAX_CODEBOOK_BLOCK,
            Family::Linear => Table::MAX_LINEAR_BLOCK,
        };
        require!(
            (2..=longest.into()).contains(&block),
            "this method takes blocks of 2 to {longest} bits, not {block}"
        );
        let block = block as u32;
        let index_bits = index_bits(family, block, rate)?;
        // Past its useful length, a run gains less than a fresh one.
        let (step_cost, useful_steps) = match family {
            Family::Anneal => (anneal::step_cost(block), 4000),
            Family::Linear => (linear::step_cost(block - index_bits, index_bits), 2000),
        };
        let steps = (seconds * WORK_PER_SECOND) as u64 / step_cost;
        let runs = (steps / useful_steps).max(MIN_RUNS);
        Ok(Self { family, block, index_bits, runs, steps_per_run: (steps / runs).max(1) })
    }

    /// Searches on all cores, and calls `progress` with the share that is done.
    pub fn run(&self, seed: u64, progress: impl Fn(f64) + Sync) -> Table {
        let finished = AtomicU64::new(0);
        let done = || self.count_step(&finished, &progress);
        let distortion = |table: &Table| table.cost(self.block.into()).distortion;
        // Ties go by name, so that the result does not depend on which thread ends first.
        (0..self.runs)
            .into_par_iter()
            .map(|index| self.run_once(seed, index, done))
            .min_by(|a, b| distortion(a).total_cmp(&distortion(b)).then(a.name().cmp(b.name())))
            .expect("there is a run")
    }

    /// Adds a step to `finished`, and now and then reports the share that is done.
    fn count_step(&self, finished: &AtomicU64, progress: impl Fn(f64)) {
        let steps = self.runs * self.steps_per_run;
        let finished = finished.fetch_add(1, Ordering::Relaxed) + 1;
        if finished.is_multiple_of(steps.div_ceil(PROGRESS_REPORTS)) {
            progress(finished as f64 / steps as f64);
        }
    }

    /// The run numbered `index`. It calls `done` after each step.
    fn run_once(&self, seed: u64, index: u64, done: impl Fn()) -> Table {
        let Self { family, block, index_bits, steps_per_run: steps, .. } = *self;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(index);
        let table = match family {
            Family::Anneal => {
                let words = anneal::run(block, index_bits, steps, &mut rng, done);
                Table::codebook(&self.name("annealed", &words), block, words)
            }
            Family::Linear => {
                let rows = linear::run(block - index_bits, index_bits, steps, &mut rng, done);
                Table::linear(&self.name("linear", &rows), block, rows)
            }
        };
        table.expect("`new` checked the sizes")
    }

    /// The tag keeps apart the names of different finds in one pool.
    fn name(&self, kind: &str, words: &[u32]) -> String {
        let tag = words.iter().fold(0u32, |tag, word| (tag ^ word).wrapping_mul(0x9e37_79b1)) >> 8;
        format!("{kind}-{}-{}-{tag:06x}", self.block, self.index_bits)
    }
}

fn index_bits(family: Family, block: u32, rate: f64) -> Result<u32, Error> {
    let (least, most) = match family {
        Family::Anneal => (1, Table::MAX_INDEX_BITS.min(block - 1)),
        Family::Linear => (block.saturating_sub(Table::MAX_CHECK_BITS).max(1), block - 1),
    };
    let bits = rate * f64::from(block);
    let nearest = (bits.round() as u32).clamp(least, most);
    require!(
        (bits - f64::from(nearest)).abs() <= RATE_SLACK_BITS,
        "on blocks of {block} bits this method takes the rates {least}/{block} to {most}/{block}, \
         in whole bits; the nearest to {rate} is {nearest}/{block}"
    );
    Ok(nearest)
}
