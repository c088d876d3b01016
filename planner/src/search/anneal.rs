//! The paper's simulated annealing over balanced functions: every output has equally many inputs,
//! and a move swaps the outputs of two inputs.
//!
//! The two inputs differ in one bit, so a move changes two counts, and a step can try all such
//! pairs for one bit in the order of memory.

use rand::seq::SliceRandom;
use rand::{Rng, RngExt};

/// The last temperature, in wrong bits.
const COLD: f64 = 0.2;

/// About how many nanoseconds a step takes.
pub fn step_cost(block: u32) -> u64 {
    200 + (3 << block)
}

/// Returns the estimate of each output: the majority of each bit over its inputs.
pub fn run(
    block: u32,
    index_bits: u32,
    steps: u64,
    rng: &mut impl Rng,
    done: impl Fn(),
) -> Vec<u32> {
    let mut function = Balanced::random(block, index_bits, rng);
    // Above this, chance alone moves a count by more than the heat resists.
    let hot = f64::from(1 << (block - index_bits)).sqrt();
    let mut luck = vec![0; 1 << (block - 1)];
    for step in 0..steps {
        let remaining = 1.0 - step as f64 / steps as f64;
        let temperature = COLD * (hot / COLD).powf(remaining * remaining);
        rng.fill(&mut luck[..]);
        function.swap_along(rng.random_range(0..block) as usize, temperature, &luck);
        done();
    }
    function.estimates()
}

struct Balanced {
    outputs: Vec<u16>,
    /// For each bit and output, the inputs that have a 1 there, less half of all its inputs.
    /// The wrong bits of the majority estimate are a constant, less the sizes of these.
    leads: Vec<Vec<i32>>,
}

impl Balanced {
    fn random(block: u32, index_bits: u32, rng: &mut impl Rng) -> Self {
        let cell_bits = block - index_bits;
        let mut outputs: Vec<_> = (0..1u32 << block).map(|x| (x >> cell_bits) as u16).collect();
        outputs.shuffle(rng);
        let mut leads = vec![vec![-(1 << (cell_bits - 1)); 1 << index_bits]; block as usize];
        for (bit, leads) in leads.iter_mut().enumerate() {
            for (input, &output) in (0..).zip(&outputs) {
                leads[usize::from(output)] += input >> bit & 1;
            }
        }
        Self { leads, outputs }
    }

    fn swap_along(&mut self, bit: usize, temperature: f64, luck: &[u8]) {
        // The chance, out of 256, of a swap that adds -2, 0 or 2 wrong bits.
        let odds = [-2.0, 0.0, 2.0]
            .map(|loss: f64| (256.0 / (1.0 + (loss / temperature).exp())).round() as u16);
        let leads = &mut self.leads[bit];
        for (pairs, luck) in self.outputs.chunks_exact_mut(2 << bit).zip(luck.chunks(1 << bit)) {
            let (zeros, ones) = pairs.split_at_mut(1 << bit);
            for ((zero, one), &luck) in zeros.iter_mut().zip(ones).zip(luck) {
                let gains = usize::from(*zero);
                let loses = usize::from(*one);
                let against = usize::from(leads[gains] < 0) + usize::from(leads[loses] > 0);
                let swap = u16::from(luck) < odds[against];
                leads[gains] += i32::from(swap);
                leads[loses] -= i32::from(swap);
                (*zero, *one) = std::hint::select_unpredictable(swap, (*one, *zero), (*zero, *one));
            }
        }
    }

    fn estimates(&self) -> Vec<u32> {
        (0..self.leads[0].len()).map(|output| self.estimate(output)).collect()
    }

    fn estimate(&self, output: usize) -> u32 {
        (0..).zip(&self.leads).map(|(bit, leads)| u32::from(leads[output] > 0) << bit).sum()
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Checks the balance, and counts the wrong bits afresh.
    fn distortion(function: &Balanced) -> f64 {
        let words = function.estimates();
        for output in 0..16 {
            assert_eq!(function.outputs.iter().filter(|&&o| o == output).count(), 16);
        }
        let wrong = |(x, &output): (u32, &u16)| (x ^ words[usize::from(output)]).count_ones();
        let wrong: u32 = (0..).zip(&function.outputs).map(wrong).sum();
        let leads: u32 = function.leads.iter().flatten().map(|lead| lead.unsigned_abs()).sum();
        assert_eq!(wrong, 8 * 256 / 2 - leads);
        f64::from(wrong) / (8.0 * 256.0)
    }

    #[test]
    fn cold_swaps_keep_the_balance_and_beat_dropping_bits() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut function = Balanced::random(8, 4, &mut rng);
        assert!(distortion(&function) > 0.35);
        for step in 0..2000 {
            function.swap_along(step % 8, COLD, &rng.random::<[u8; 128]>());
        }
        assert!(distortion(&function) < 0.25);
    }
}
