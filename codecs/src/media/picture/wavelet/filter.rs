//! A filter that the encoder fits to each decoded plane, to take away ringing and noise.
//!
//! It moves a number by a weighted sum of its differences from its neighbours. Each difference counts
//! twice: up to a limit, and in a form that fades as it grows. So an edge is left alone.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::plane::{LANES, Plane};
use super::range::{Coder, EVEN_ODDS};
use super::trellis::BIT_PRICE;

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

#[inline(always)]
fn terms<S: Simd>(simd: S, plane: &Plane, at: usize) -> [f32x16<S>; TERMS] {
    let here = plane.load(simd, at, 0, 0);
    let mut terms = [here; TERMS];
    for (pair, (right, down)) in terms.as_chunks_mut().0.iter_mut().zip(NEIGHBOURS) {
        let (a, b) =
            (plane.load(simd, at, right, down) - here, plane.load(simd, at, -right, -down) - here);
        let limited = a.max(-LIMIT).min(LIMIT) + b.max(-LIMIT).min(LIMIT);
        let faded = a * (a.abs() * -FADING + 1.0).max(0.0) + b * (b.abs() * -FADING + 1.0).max(0.0);
        *pair = [limited, faded];
    }
    terms
}

/// The filter that brings `copy` closest to `original`, or none if it is not worth its bits.
#[simd]
pub(super) fn fit<S: Simd>(simd: S, copy: &Plane, original: &Plane) -> Filter {
    let every = (copy.width * copy.height / FITTED) | 1;
    let mut sums = [[f32x16::splat(simd, 0.0); TERMS + 1]; TERMS];
    for segment in copy.segments().filter(|s| (s.y + 2 * (s.x / LANES)).is_multiple_of(every)) {
        let terms = terms(simd, copy, segment.at);
        let error = original.load(simd, segment.at, 0, 0) - copy.load(simd, segment.at, 0, 0);
        for (row, sums) in sums.iter_mut().enumerate() {
            let term = terms[row] * segment.within(simd);
            for column in row..TERMS {
                sums[column] += term * terms[column];
            }
            sums[TERMS] += term * error;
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
    let pull = |row: &[f32; TERMS + 1], weights: &[f32; TERMS]| {
        row[TERMS] - row.iter().zip(weights).map(|(a, b)| a * b).sum::<f32>()
    };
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

#[simd]
pub(super) fn apply<S: Simd>(simd: S, filter: Filter, plane: &Plane) -> Plane {
    let (mut filtered, weights) = (plane.blank(), filter.0.map(|weight| f32::from(weight) * UNIT));
    for segment in plane.segments() {
        let mut sum = plane.load(simd, segment.at, 0, 0);
        for (term, weight) in terms(simd, plane, segment.at).iter().zip(weights) {
            sum += *term * weight;
        }
        sum.store_slice(&mut filtered.numbers[segment.at..][..LANES]);
    }
    filtered
}
