//! Trellis-coded quantisation. Choosing the best path through the states gains about 1.2 dB over
//! rounding each coefficient alone, of the 1.53 dB that any quantiser could.

use super::model::{MAX_MAGNITUDE, Prices, value};
use crate::media::states::{BEFORE, STATES};

/// The squared error, in steps, that one bit is worth.
const BIT_PRICE: f32 = 0.2;
/// The path is settled this many coefficients at a time, which bounds the memory.
const WINDOW: usize = 1 << 14;

/// The indices with the least squared error, in steps, plus a price for each bit.
pub(super) fn quantise(coefficients: &[f32], step: f32, prices: &Prices) -> Vec<i32> {
    let mut indices = vec![0; coefficients.len()];
    let mut start = 0;
    let mut path = Vec::new();
    let windows = coefficients.chunks(WINDOW).zip(indices.chunks_mut(WINDOW));
    for (window, (coefficients, indices)) in windows.enumerate() {
        let mut totals = [f32::INFINITY; STATES];
        totals[start] = 0.0;
        path.clear();
        for (position, coefficient) in (window * WINDOW..).zip(coefficients) {
            let target = (coefficient / step).abs().min(MAX_MAGNITUDE as f32);
            let (magnitudes, costs) = candidates(target, prices, position);
            let before = totals;
            let mut parities = [false; STATES];
            for (state, [if_even, if_odd]) in BEFORE.into_iter().enumerate() {
                let even = before[if_even] + costs[if_even & 1][0];
                let odd = before[if_odd] + costs[if_odd & 1][1];
                parities[state] = odd < even;
                totals[state] = if odd < even { odd } else { even };
            }
            path.push((magnitudes, parities));
        }
        start = (0..STATES).min_by(|&a, &b| totals[a].total_cmp(&totals[b])).unwrap_or(0);
        let mut state = start;
        for ((index, coefficient), step) in indices.iter_mut().zip(coefficients).zip(&path).rev() {
            let (magnitudes, parities) = step;
            let parity = usize::from(parities[state]);
            state = BEFORE[state][parity];
            *index = magnitudes[state & 1][parity] * coefficient.signum() as i32;
        }
    }
    indices
}

/// For each quantiser and parity, the best magnitude and its cost.
fn candidates(target: f32, prices: &Prices, position: usize) -> ([[i32; 2]; 2], [[f32; 2]; 2]) {
    let mut magnitudes = [[0; 2]; 2];
    let mut costs = [[f32::INFINITY; 2]; 2];
    for (odd, list) in prices.at(position).iter().enumerate() {
        let below = ((target + odd as f32) / 2.0) as i32;
        for magnitude in [below, below + 1, (below - 1).max(0)] {
            let error = target - value(magnitude, odd == 1) as f32;
            let cost = error * error + BIT_PRICE * list.bits(magnitude as u32);
            let parity = magnitude as usize & 1;
            if cost < costs[odd][parity] {
                (magnitudes[odd][parity], costs[odd][parity]) = (magnitude, cost);
            }
        }
    }
    (magnitudes, costs)
}
