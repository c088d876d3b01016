//! A filter that the encoder fits to each decoded plane, to take away ringing and noise.
//!
//! It moves a number by a weighted sum of its differences from its neighbours. Each difference counts
//! twice: up to a limit, and in a form that fades as it grows. So an edge is left alone.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::axes::Channel;
use super::plane::{LANES, first_lanes};
use super::quarters::Quarters;
use super::range::{Coder, EVEN_ODDS};
use super::trellis::BIT_PRICE;
use super::window::Window;

/// Each stands for itself and its opposite.
const NEIGHBOURS: [(isize, isize); 12] = [
    (1, 0),
    (0, 1),
    (1, 1),
    (1, -1),
    (2, 0),
    (0, 2),
    (2, 1),
    (2, -1),
    (1, 2),
    (1, -2),
    (3, 0),
    (0, 3),
];
const TERMS: usize = 2 * NEIGHBOURS.len();
/// In steps.
const LIMIT: f32 = 0.67;
const FADING: f32 = 0.91;
/// The fit looks at about so many numbers of a large plane.
const FITTED: usize = 100_000;
/// Weights are whole multiples of this.
const UNIT: f32 = 1.0 / 128.0;
const WEIGHT_BITS: u32 = 6;

#[derive(Clone, Copy, Default)]
pub(super) struct Filter([i8; TERMS]);

/// The two terms for the numbers `here`, whose neighbours on opposite sides are `a` and `b`.
#[inline(always)]
fn terms<S: Simd>(here: f32x16<S>, a: f32x16<S>, b: f32x16<S>) -> [f32x16<S>; 2] {
    let a = a - here;
    let b = b - here;
    let limited = a.max(-LIMIT).min(LIMIT) + b.max(-LIMIT).min(LIMIT);
    let faded = a * (a.abs() * -FADING + 1.0).max(0.0) + b * (b.abs() * -FADING + 1.0).max(0.0);
    [limited, faded]
}

/// The filter that brings `copy` closest to `original`, or none if it is not worth its bits.
#[simd]
pub(super) fn fit<S: Simd>(simd: S, copy: &Quarters, original: &Channel) -> Filter {
    let width = copy.width();
    let mut window = Window::new(copy);
    let every = (width * copy.height() / FITTED) | 1;
    let mut sums = [[f32x16::splat(simd, 0.0); TERMS + 1]; TERMS];
    for y in 0..copy.height() {
        window.move_to(y);
        // The segments that are looked at lie on diagonals.
        for segment in (y * (every / 2) % every..width.div_ceil(LANES)).step_by(every) {
            let here = window.load(simd, segment, 0, 0);
            let mut all = [here; TERMS];
            for (pair, (right, down)) in all.as_chunks_mut().0.iter_mut().zip(NEIGHBOURS) {
                let opposite = window.load(simd, segment, -right, -down);
                *pair = terms(here, window.load(simd, segment, right, down), opposite);
            }
            let mut wanted = [0.0; LANES];
            let length = LANES.min(width - segment * LANES);
            original.read(segment * LANES, y, &mut wanted[..length]);
            let error = f32x16::load_array(simd, wanted) - here;
            for (row, sums) in sums.iter_mut().enumerate() {
                let term = all[row] * first_lanes(simd, length);
                for column in row..TERMS {
                    sums[column] += term * all[column];
                }
                sums[TERMS] += term * error;
            }
        }
    }
    let mut equations = [[0.0; TERMS + 1]; TERMS];
    for row in 0..TERMS {
        for column in 0..=TERMS {
            equations[row][column] =
                every as f32 * sums[row.min(column)][row.max(column)].reduce_sum();
        }
    }
    solve(&equations)
}

/// Least squares by coordinate descent: first freely, and then in whole units.
fn solve(equations: &[[f32; TERMS + 1]; TERMS]) -> Filter {
    let mut weights = [0.0; TERMS];
    let limit = (1 << (WEIGHT_BITS - 1)) as f32;
    for round in 0..100 {
        for (term, row) in equations.iter().enumerate() {
            let best = (weights[term] + pull(row, &weights) / (row[term] + 1e-3)) / UNIT;
            weights[term] =
                UNIT * if round < 90 { best } else { best.round() }.clamp(-limit, limit - 1.0);
        }
    }
    let gain: f32 = equations
        .iter()
        .zip(weights)
        .map(|(row, weight)| weight * (row[TERMS] + pull(row, &weights)))
        .sum();
    let is_worth = gain > BIT_PRICE * (TERMS as u32 * WEIGHT_BITS) as f32;
    Filter(weights.map(|weight| if is_worth { (weight / UNIT) as i8 } else { 0 }))
}

/// How far `weights` are from meeting one equation.
fn pull(row: &[f32; TERMS + 1], weights: &[f32; TERMS]) -> f32 {
    row[TERMS] - row.iter().zip(weights).map(|(a, b)| a * b).sum::<f32>()
}

impl Filter {
    /// A decoder passes any filter, and gets the one that it read.
    pub fn code(self, coder: &mut impl Coder) -> Option<Self> {
        const OFFSET: i8 = 1 << (WEIGHT_BITS - 1);
        let is_used = coder.bit(EVEN_ODDS, self.0 != [0; TERMS]);
        is_used.then(|| {
            Self(
                self.0
                    .map(|weight| coder.bits(WEIGHT_BITS, (weight + OFFSET) as u32) as i8 - OFFSET),
            )
        })
    }
}

/// Moves `window` to row `y`, and writes that row into `filtered`, which has whole segments.
#[simd]
pub(super) fn apply<S: Simd>(
    simd: S,
    filter: Option<&Filter>,
    window: &mut Window,
    y: usize,
    filtered: &mut [f32],
) {
    window.move_to(y);
    let here = window.segments(0, 0);
    let sums = filtered.as_chunks_mut().0;
    sums.copy_from_slice(here);
    let Some(Filter(weights)) = filter else { return };
    for (weights, (right, down)) in weights.as_chunks::<2>().0.iter().zip(NEIGHBOURS) {
        let [for_limited, for_faded] = weights.map(|weight| f32::from(weight) * UNIT);
        let sides = window.segments(right, down).iter().zip(window.segments(-right, -down));
        for ((sum, here), (a, b)) in sums.iter_mut().zip(here).zip(sides) {
            let load = |segment| f32x16::load_array_ref(simd, segment);
            let [limited, faded] = terms(load(here), load(a), load(b));
            (f32x16::load_array_ref(simd, sum) + limited * for_limited + faded * for_faded)
                .store_array(sum);
        }
    }
}
