//! Local search over systematic linear codes.
//!
//! A step takes one row out and puts the best other row in. With d(s) the weight of the lightest
//! error of syndrome s without that row, a row h leaves min(d(s), d(s ⊕ h) + 1). The sum of that
//! over s grows with the overlap of {d ≤ t} and {d ≤ t + 1} ⊕ h, summed over t, and the
//! Walsh–Hadamard transform gives this overlap for all h at once.

use std::ops::{Add, Sub};

use rand::{Rng, RngExt};

/// The steps without a gain, for each row, after which a row is drawn afresh.
const PATIENCE: usize = 2;

/// About how many nanoseconds a step takes.
pub fn step_cost(check_bits: u32, message_bits: u32) -> u64 {
    1000 + (u64::from(check_bits * check_bits / 4 + message_bits + 4) << check_bits)
}

/// Returns the rows of the best code that it met.
pub fn run(
    check_bits: u32,
    message_bits: u32,
    steps: u64,
    rng: &mut impl Rng,
    done: impl Fn(),
) -> Vec<u32> {
    let syndromes = 1 << check_bits;
    let mut rows: Vec<u32> = (0..message_bits).map(|_| rng.random_range(0..syndromes)).collect();
    let mut best_rows = Vec::new();
    let mut best_total = u64::MAX;
    let mut previous = u64::MAX;
    let mut stalled = 0;
    for _ in 0..steps {
        rows.remove(0);
        let weights = lightest_errors(check_bits, &rows);
        let row = best_row(&weights, rng);
        rows.push(row);
        let with_row = |(s, &weight): (usize, &u8)| weight.min(weights[s ^ row as usize] + 1);
        let total = weights.iter().enumerate().map(with_row).map(u64::from).sum();
        if total < best_total {
            best_total = total;
            best_rows.clone_from(&rows);
        }
        stalled = if total < previous { 0 } else { stalled + 1 };
        previous = total;
        if stalled > PATIENCE * rows.len() {
            // The last rows stay longest, so the others adapt to the new ones first.
            rows.iter_mut().rev().take(2).for_each(|row| *row = rng.random_range(0..syndromes));
            previous = u64::MAX;
            stalled = 0;
        }
        done();
    }
    best_rows
}

fn lightest_errors(check_bits: u32, rows: &[u32]) -> Vec<u8> {
    let mut weights: Vec<_> = (0..1u32 << check_bits).map(|s| s.count_ones() as u8).collect();
    for &row in rows {
        for s in 0..weights.len() {
            weights[s] = weights[s].min(weights[s ^ row as usize] + 1);
        }
    }
    weights
}

/// Ties are broken at random, which lets the search drift among equal codes.
fn best_row(weights: &[u8], rng: &mut impl Rng) -> u32 {
    let mut overlaps = vec![0i64; weights.len()];
    let mut inner = ball_spectrum(weights, 0);
    // A ball that holds every syndrome overlaps alike for all rows.
    for radius in 1..weights.iter().copied().max().unwrap_or(0) {
        let outer = ball_spectrum(weights, radius);
        for ((sum, &a), &b) in overlaps.iter_mut().zip(&inner).zip(&outer) {
            *sum += i64::from(a) * i64::from(b);
        }
        inner = outer;
    }
    transform(&mut overlaps);
    let least = overlaps.iter().min();
    let ties: Vec<_> = (0..).zip(&overlaps).filter(|&(_, sum)| Some(sum) == least).collect();
    ties[rng.random_range(0..ties.len())].0
}

/// The transform of the set of syndromes whose weight is at most `radius`.
fn ball_spectrum(weights: &[u8], radius: u8) -> Vec<i32> {
    let mut spectrum: Vec<_> = weights.iter().map(|&weight| i32::from(weight <= radius)).collect();
    transform(&mut spectrum);
    spectrum
}

/// The Walsh–Hadamard transform, unscaled.
fn transform<T: Copy + Add<Output = T> + Sub<Output = T>>(values: &mut Vec<T>) {
    let half = values.len() / 2;
    let mut next = values.clone();
    // Every pass has the same shape, with long runs that vectorise.
    for _ in 0..values.len().ilog2() {
        let (low, high) = values.split_at(half);
        for ((pair, &a), &b) in next.as_chunks_mut().0.iter_mut().zip(low).zip(high) {
            *pair = [a + b, a - b];
        }
        std::mem::swap(values, &mut next);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn total_weight(rows: &[u32]) -> u32 {
        lightest_errors(7, rows).into_iter().map(u32::from).sum()
    }

    #[test]
    fn the_transform_finds_the_row_that_trying_all_finds() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for others in 0..6 {
            let rows: Vec<u32> = (0..others).map(|_| rng.random_range(0..128)).collect();
            let total = |row| total_weight(&[&rows[..], &[row]].concat());
            let found = best_row(&lightest_errors(7, &rows), &mut rng);
            assert_eq!(Some(total(found)), (0..128).map(total).min());
        }
    }
}
