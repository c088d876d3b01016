//! The numbers that a frame stores for the step of its quantiser.

use std::ops::RangeInclusive;

const FINEST_EXPONENT: i32 = -3;
const OCTAVES: i32 = 24;
/// An octave has 2^7 steps. They are the top bits of an `f32`'s fraction.
const OCTAVE_BITS: u32 = 7;
const UNUSED_BITS: u32 = f32::MANTISSA_DIGITS - 1 - OCTAVE_BITS;
/// The top bits of the finest step.
const FINEST: i32 = (f32::MAX_EXP - 1 + FINEST_EXPONENT) << OCTAVE_BITS;

/// They stand for steps from 2^-3 to 2^21.
pub(super) const QUANTISERS: RangeInclusive<i32> = 0..=OCTAVES << OCTAVE_BITS;

pub(super) fn step_of(quantiser: i32) -> f32 {
    f32::from_bits(((FINEST + quantiser) as u32) << UNUSED_BITS)
}

/// The coarsest quantiser whose step is at most `step`, or else the finest.
pub(super) fn quantiser_within(step: f32) -> i32 {
    ((step.to_bits() >> UNUSED_BITS) as i32 - FINEST).clamp(*QUANTISERS.start(), *QUANTISERS.end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_and_quantisers_correspond() {
        assert_eq!([0, 128, 192, 3072].map(step_of), [0.125, 0.25, 0.375, 2_097_152.0]);
        assert_eq!([0.0, 0.25, 0.376, 1e9].map(quantiser_within), [0, 128, 192, 3072]);
    }
}
