//! Trellis-coded quantisation of a band, with the states of the signal codec.
//!
//! The even quantiser has the even numbers, and the odd one has zero and the odd numbers. The search
//! finds the path with the least squared error plus a price for each bit. The bits are estimated
//! from the size of a coefficient's neighbours on all sides. That also counts what a coefficient
//! adds to the cost of those that are coded after it.

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16, i32x16};
use fearless_simd_macros::simd;

use super::magnitudes::MAX_INDEX;
use super::plane::{CORNERS, LANES, Plane, SIDES, Segment};
use crate::media::states::{BEFORE, STATES, State};

/// The path is settled after so many segments, which bounds the memory.
const WINDOW: usize = 256;
/// The squared error, in steps, that one bit is worth.
pub(super) const BIT_PRICE: f32 = 0.22;
/// A segment with no larger coefficient becomes zeros without a search.
const NEGLIGIBLE: f32 = 0.62;
const SIGN_BITS: f32 = 1.0;

type ByQuantiserAndParity = [[[f32; LANES]; 2]; 2];

/// One segment's choices.
struct Step {
    segment: Segment,
    /// The coefficients that were passed over as zeros before it.
    skipped: usize,
    /// The best magnitude for each coefficient.
    magnitudes: ByQuantiserAndParity,
    /// For each coefficient, a bit for each state: the parity of the best way into it.
    parities: [u32; LANES],
}

/// Replaces coefficients, in steps, by the values that stand for them.
#[simd]
pub(super) fn quantise<S: Simd>(simd: S, band: &mut Plane) {
    // Roughly the magnitudes that the values will have.
    let numbers = band.numbers.iter().map(|number| (number.abs() - 0.55).max(0.0)).collect();
    let sizes = Plane { numbers, ..*band };
    let mut totals = only(State::default());
    let mut steps = Vec::new();
    let mut skipped = 0;
    for segment in band.segments() {
        let targets = band.load(simd, segment.at, 0, 0).abs();
        if targets.reduce_max() < NEGLIGIBLE {
            band.numbers[segment.at..][..LANES].fill(0.0);
            skipped += segment.length;
            continue;
        }
        if skipped > 0 {
            let before = totals;
            for (state, total) in before.into_iter().enumerate() {
                totals[State(state).after_zeros(skipped).0] = total;
            }
        }
        let (magnitudes, costs) = candidates(simd, targets, expected(simd, &sizes, segment.at));
        let parities = advance(simd, &mut totals, &costs, segment.length);
        steps.push(Step { segment, skipped, magnitudes, parities });
        skipped = 0;
        if steps.len() == WINDOW {
            totals = only(settle(&mut steps, &totals, band));
        }
    }
    settle(&mut steps, &totals, band);
}

fn only(state: State) -> [f32; STATES] {
    std::array::from_fn(|other| if other == state.0 { 0.0 } else { 1e30 })
}

/// The magnitude that the neighbours suggest.
#[inline(always)]
fn expected<S: Simd>(simd: S, sizes: &Plane, at: usize) -> f32x16<S> {
    let far = [(-2, 0), (2, 0), (0, -2), (0, 2), (-2, -2), (2, -2), (-2, 2), (2, 2)];
    sizes.magnitudes(simd, at, SIDES) * 0.57
        + sizes.magnitudes(simd, at, CORNERS) * 0.27
        + sizes.magnitudes(simd, at, far) * 0.12
        + 0.029
}

/// The logarithm to base 2, within 0.01.
#[inline(always)]
fn log2<S: Simd>(simd: S, x: f32x16<S>) -> f32x16<S> {
    let bits: i32x16<S> = x.bitcast();
    let rough = bits.to_float::<f32x16<S>>() * (1.0 / (1 << 23) as f32) - 127.0;
    let fraction = rough - rough.floor();
    rough + fraction * (f32x16::splat(simd, 1.0) - fraction) * 0.346
}

/// The best magnitudes, and their costs.
#[inline(always)]
fn candidates<S: Simd>(
    simd: S,
    targets: f32x16<S>,
    expected: f32x16<S>,
) -> (ByQuantiserAndParity, ByQuantiserAndParity) {
    let targets = targets.min(MAX_INDEX as f32);
    let mut magnitudes = [[[0.0; LANES]; 2]; 2];
    let mut costs = [[[0.0; LANES]; 2]; 2];
    let log_expected = log2(simd, expected);
    for odd in 0..2 {
        // Zero has the odds `even_odds / expected`, and further indices a geometric distribution.
        let even_odds = [1.5, 0.6][odd];
        let further = expected * 0.28 + [0.1, 0.15][odd];
        let log_all = log2(simd, expected + even_odds);
        let log_further = log2(simd, further + 1.0);
        let for_zero = (log_all - log2(simd, f32x16::splat(simd, even_odds))) * BIT_PRICE;
        let for_one = (log_all - log_expected + log_further + SIGN_BITS) * BIT_PRICE;
        let for_each_more = (log_further - log2(simd, further)) * BIT_PRICE;
        let ideal = (targets - for_each_more * 0.25 + odd as f32) * 0.5;
        for parity in 0..2 {
            let least = 2.0 - parity as f32;
            let index = (((ideal - least) * 0.5).round_ties_even() * 2.0).max(0.0) + least;
            let mut magnitude = index * 2.0 - odd as f32;
            let error = targets - magnitude;
            let mut cost = error * error + for_one + for_each_more * (index - 1.0);
            if parity == 0 {
                let as_zero = targets * targets + for_zero;
                magnitude = as_zero.simd_lt(cost).select(f32x16::splat(simd, 0.0), magnitude);
                cost = cost.min(as_zero);
            }
            (magnitudes[odd][parity], costs[odd][parity]) = (magnitude.to_array(), cost.to_array());
        }
    }
    (magnitudes, costs)
}

/// Extends the best path into each state by `length` coefficients. It is [`BEFORE`] as shuffles: the
/// even states lead to the lower half, the odd ones to the upper half with bit 1 flipped, and an odd
/// index flips bit 2.
#[inline(always)]
fn advance<S: Simd>(
    simd: S,
    totals: &mut [f32; STATES],
    costs: &ByQuantiserAndParity,
    length: usize,
) -> [u32; LANES] {
    let mut parities = [0; LANES];
    let mut quarters = [f32x8::splat(simd, 0.0); 4];
    for (quarter, totals) in quarters.iter_mut().zip(totals.as_chunks().0) {
        *quarter = f32x8::load_array_ref(simd, totals);
    }
    for (lane, parities) in parities.iter_mut().enumerate().take(length) {
        let (even_0, odd_0) = quarters[0].deinterleave(quarters[1]);
        let (even_1, odd_1) = quarters[2].deinterleave(quarters[3]);
        let odd_0 = odd_0.slide_within_blocks::<2>(odd_0);
        let odd_1 = odd_1.slide_within_blocks::<2>(odd_1);
        for (quarter, before) in [even_0, even_1, odd_0, odd_1].into_iter().enumerate() {
            let if_even = before + costs[quarter / 2][0][lane];
            let if_odd = before.slide::<4>(before) + costs[quarter / 2][1][lane];
            *parities |= (if_odd.simd_lt(if_even).to_bitmask() as u32) << (8 * quarter);
            quarters[quarter] = if_even.min(if_odd);
        }
    }
    let least = quarters[0].min(quarters[1]).min(quarters[2].min(quarters[3])).reduce_min();
    for (quarter, totals) in quarters.into_iter().zip(totals.as_chunks_mut().0) {
        (quarter - least).store_array(totals);
    }
    parities
}

/// Writes the best path into `band`, and returns the state in which it ends.
fn settle(steps: &mut Vec<Step>, totals: &[f32; STATES], band: &mut Plane) -> State {
    let end = (0..STATES).min_by(|&a, &b| totals[a].total_cmp(&totals[b])).unwrap_or(0);
    let mut state = end;
    for step in steps.iter().rev() {
        let values = &mut band.numbers[step.segment.at..][..step.segment.length];
        for (lane, value) in values.iter_mut().enumerate().rev() {
            let parity = (step.parities[lane] >> state & 1) as usize;
            state = BEFORE[state][parity];
            // Adding zero turns -0 into 0, as the decoder has it.
            *value = step.magnitudes[state & 1][parity][lane].copysign(*value) + 0.0;
        }
        state = State(state).before_zeros(step.skipped).0;
    }
    steps.clear();
    State(end)
}
