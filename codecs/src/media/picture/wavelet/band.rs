//! Codes the values of one band, row by row.
//!
//! Each value's magnitude is expected to be a weighted sum of the magnitudes around it: in its own
//! band, in the coarser one, in the other directions and in the earlier channels. Both ends learn
//! the weights as they go, and likewise those that predict its sign.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::known::Known;
use super::magnitudes::Magnitudes;
use super::plane::{CORNERS, LANES, Plane, SIDES, Segment};
use super::range::{Coder, EVEN_ODDS};
use super::signs::{Signs, Value};
use crate::media::states::State;

/// The clues to a magnitude. The first two are its left neighbours, which are known last.
const CLUES: usize = 16;
/// A segment is quiet if its expected magnitudes add up to less.
const QUIET: f32 = 1.0;

/// The first weights of the neighbours to the left and above, for each direction of detail.
const NEAREST_WEIGHTS: [(f32, f32); 3] = [(0.09, 0.17), (0.17, 0.09), (0.27, 0.27)];
/// The next neighbour in either line starts with this share of that weight.
const SECOND_NEAREST_SHARE: f32 = 0.28;
/// The first weights of the corners above, of the neighbours beyond them, and of the columns' means.
const FARTHER_WEIGHTS: [f32; 3] = [0.04, 0.005, 0.01];
/// These three are the first weights of another band's value at the same place, and of those around it.
const PARENT_WEIGHTS: [f32; 2] = [0.02, 0.004];
const SIBLING_WEIGHTS: [f32; 2] = [0.04, 0.01];
const FIRST_CHANNEL_WEIGHTS: [f32; 2] = [0.03, 0.003];
const SECOND_CHANNEL_WEIGHT: f32 = 0.05;
/// The first weight of the halved picture's bend: in the first channel, and in the others.
const CURVE_WEIGHTS: [f32; 2] = [0.046, 0.023];
const CONSTANT_WEIGHT: f32 = 0.003;

const LEAST_WEIGHT: f32 = 1e-4;
const GREATEST_WEIGHT: f32 = 4.0;
/// One step of learning changes a weight by at most this share.
const GREATEST_CHANGE: f32 = 0.3;
/// The rate of learning starts high, and each step moves it by a share of the way to the last rate.
const FIRST_RATE: f32 = 0.22;
const LAST_RATE: f32 = 0.022;
const RATE_DECAY: f32 = 0.0034;
/// Segments of zeros are many and say little, so one of so many stands for them all.
const ZERO_SEGMENTS_PER_LESSON: usize = 4;

/// The newest row's share in a column's mean.
const NEWEST_ROW_SHARE: f32 = 0.2;
/// It keeps a column's mean clear of subnormal numbers, which are slow.
const LEAST_MEAN: f32 = 1e-6;

/// What is learnt about one direction of one channel, and handed from each level to the next.
pub(super) struct Predictor {
    weights: [f32; CLUES],
    rate: f32,
    signs: Signs,
}

impl Predictor {
    pub fn new(channel: usize, direction: usize) -> Self {
        let (left, up) = NEAREST_WEIGHTS[direction];
        let in_order_of_clues: [&[f32]; 6] = [
            &[left, SECOND_NEAREST_SHARE * left, up, SECOND_NEAREST_SHARE * up],
            &FARTHER_WEIGHTS,
            &PARENT_WEIGHTS,
            &SIBLING_WEIGHTS,
            &FIRST_CHANNEL_WEIGHTS,
            &[SECOND_CHANNEL_WEIGHT, CURVE_WEIGHTS[channel.min(1)], CONSTANT_WEIGHT],
        ];
        let weights = in_order_of_clues.concat().try_into().expect("each clue has a weight");
        Self { weights, rate: FIRST_RATE, signs: Signs::new(direction) }
    }

    /// One step down the gradient of the code length. It multiplies, so weights stay positive.
    #[inline(always)]
    fn learn<S: Simd>(&mut self, simd: S, clues: &[f32x16<S>; CLUES], surprises: f32x16<S>) {
        let mut slopes = [0.0; CLUES];
        for (slope, clue) in slopes.iter_mut().zip(clues) {
            *slope = (*clue * surprises).reduce_sum();
        }
        let weights = f32x16::load_array(simd, self.weights);
        let change = (f32x16::load_array(simd, slopes) * weights * self.rate)
            .max(-GREATEST_CHANGE)
            .min(GREATEST_CHANGE);
        self.weights =
            (weights + weights * change).max(LEAST_WEIGHT).min(GREATEST_WEIGHT).to_array();
        self.rate += (LAST_RATE - self.rate) * RATE_DECAY;
    }
}

/// Codes `band`, which a decoder passes as zeros. None if the decoder's input runs out.
#[simd]
pub(super) fn code<S: Simd, C: Coder>(
    simd: S,
    coder: &mut C,
    magnitudes: &mut Magnitudes,
    predictor: &mut Predictor,
    known: &Known,
    band: &mut Plane,
) -> Option<()> {
    let has_values = C::WRITES && !band.is_zero();
    if !coder.bit(EVEN_ODDS, has_values) {
        return Some(());
    }
    let mut state = State::default();
    // For each column, a fading mean of the magnitudes above it.
    let mut above = Plane::zeros(band.width, 1);
    for segment in band.segments() {
        let Segment { at, length, .. } = segment;
        if segment.x == 0 && segment.y > 0 {
            if coder.has_run_out() {
                return None;
            }
            for (mean, value) in above.row_mut(0).iter_mut().zip(band.row(segment.y - 1)) {
                *mean += (value.abs() + LEAST_MEAN - *mean) * NEWEST_ROW_SHARE;
            }
        }
        let mut clues = clues(simd, known, band, &above, segment);
        let mut sums = f32x16::splat(simd, 0.0);
        for (clue, weight) in clues[2..].iter().zip(&predictor.weights[2..]) {
            sums += *clue * *weight;
        }
        let [for_last, for_second_last, ..] = predictor.weights;
        let mut last = band.near(at, -1, 0).abs();
        let mut second_last = band.near(at, -2, 0).abs();

        // A quiet segment first says whether it is all zeros, as most are.
        let mut unspent = (sums * segment.within(simd)).reduce_sum();
        let mut awaits_first = unspent < QUIET && last + second_last == 0.0;
        let has_any = C::WRITES && band.load(simd, at, 0, 0).abs().reduce_max() > 0.0;
        if awaits_first && !magnitudes.has_any(coder, unspent, has_any) {
            state = state.after_zeros(length);
            if (segment.x / LANES + segment.y).is_multiple_of(ZERO_SEGMENTS_PER_LESSON) {
                let surprises =
                    segment.within(simd) * -(ZERO_SEGMENTS_PER_LESSON as f32) / (sums + 1.0);
                predictor.learn(simd, &clues, surprises);
            }
            continue;
        }

        let mut expectations = sums.to_array();
        for (lane, expected) in expectations.iter_mut().enumerate().take(length) {
            *expected += for_second_last * second_last + for_last * last;
            let expected = *expected;
            let odd = state.is_odd();
            let value = if C::WRITES { band.numbers[at + lane] } else { 0.0 };
            let is_not_zero = if awaits_first {
                let share = expected / unspent.max(expected);
                unspent -= expected;
                lane + 1 == length || magnitudes.is_first(coder, share, odd, value != 0.0)
            } else {
                magnitudes.is_not_zero(coder, expected, odd, value != 0.0)
            };
            (second_last, last) = (last, 0.0);
            if !is_not_zero {
                state = state.after(0);
                continue;
            }
            let index = magnitudes.index(coder, expected, odd, (value.abs() as u32).div_ceil(2));
            awaits_first = false;
            state = state.after(index as i32);
            last = (2 * index - u32::from(odd)) as f32;
            let coded = Value { at: at + lane, magnitude: last, expected };
            let is_negative = predictor.signs.code(simd, coder, known, band, coded, value < 0.0);
            band.numbers[at + lane] = if is_negative { -last } else { last };
        }

        (clues[0], clues[1]) = (band.load(simd, at, -1, 0).abs(), band.load(simd, at, -2, 0).abs());
        let expected = f32x16::load_array(simd, expectations);
        let misses = (band.load(simd, at, 0, 0).abs() - expected) * segment.within(simd);
        // As in a geometric distribution, a mean of m is taken to have the variance m × (m + 1).
        predictor.learn(simd, &clues, misses / (expected * (expected + 1.0)));
    }
    Some(())
}

/// All but the left neighbours, which are zero here.
#[inline(always)]
fn clues<S: Simd>(
    simd: S,
    known: &Known,
    band: &Plane,
    above: &Plane,
    Segment { x, at, .. }: Segment,
) -> [f32x16<S>; CLUES] {
    const HERE: [(isize, isize); 1] = [(0, 0)];
    let Known { low, parent, siblings, channels, direction } = known;
    let curve = match direction {
        0 => curve(simd, low, at, 1, 0),
        1 => curve(simd, low, at, 0, 1),
        _ => {
            let upper = low.load(simd, at, 1, 0) - low.load(simd, at, 0, 0);
            let lower = low.load(simd, at, 1, 1) - low.load(simd, at, 0, 1);
            (lower - upper).abs() * 2.0
        }
    };
    [
        f32x16::splat(simd, 0.0),
        f32x16::splat(simd, 0.0),
        band.magnitudes(simd, at, [(0, -1)]),
        band.magnitudes(simd, at, [(0, -2)]),
        band.magnitudes(simd, at, [(-1, -1), (1, -1)]),
        band.magnitudes(simd, at, [(-2, -1), (2, -1), (-1, -2), (1, -2)]),
        above.magnitudes(
            simd,
            above.place(x, 0),
            [(-4, 0), (-3, 0), (-2, 0), (-1, 0), (0, 0), (1, 0), (2, 0), (3, 0)],
        ),
        parent.magnitudes(simd, at, HERE),
        parent.magnitudes(simd, at, CORNERS),
        siblings[0].magnitudes(simd, at, HERE) + siblings[1].magnitudes(simd, at, HERE),
        siblings[0].magnitudes(simd, at, SIDES) + siblings[1].magnitudes(simd, at, SIDES),
        channels[0].magnitudes(simd, at, HERE),
        channels[0].magnitudes(simd, at, SIDES),
        channels[1].magnitudes(simd, at, HERE) * 2.0
            + channels[1].magnitudes(simd, at, SIDES) * 0.5,
        curve,
        f32x16::splat(simd, 1.0),
    ]
}

/// How much `low` bends on the two sides of a value, in the direction of its detail.
#[inline(always)]
fn curve<S: Simd>(simd: S, low: &Plane, at: usize, right: isize, down: isize) -> f32x16<S> {
    let here = low.load(simd, at, 0, 0);
    let next = low.load(simd, at, right, down);
    let before = low.load(simd, at, -right, -down);
    let after = low.load(simd, at, 2 * right, 2 * down);
    (before + next - here * 2.0).abs() + (after + here - next * 2.0).abs()
}
