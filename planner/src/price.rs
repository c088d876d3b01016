//! Meeting a distortion by putting a price on it, which is exact for convex problems.

use crate::Error;
use crate::constraints::Constraints;

/// The powers of two between which the price is sought.
const EXPONENTS: (f64, f64) = (-64.0, 128.0);
const HALVINGS: usize = 60;

/// `cheapest(price)` gives the distortion and the choice with the least rate + price × distortion.
/// Returns the one or two choices, with their probabilities, that reach the allowed distortion at
/// the least rate.
pub fn meet_distortion<T>(
    constraints: Constraints,
    cheapest: impl Fn(f64) -> (f64, T),
) -> Result<Vec<(f64, T)>, Error> {
    let (mut low, mut high) = EXPONENTS;
    let (mut coarse, mut fine) = (cheapest(low.exp2()), cheapest(high.exp2()));
    if constraints.allows(coarse.0) {
        return Ok(vec![(1.0, coarse.1)]);
    }
    if !constraints.allows(fine.0) {
        return Err(constraints.distortion_too_low([fine.0].into_iter()));
    }
    let target = constraints.distortion.max(fine.0);
    for _ in 0..HALVINGS {
        let middle = low.midpoint(high);
        match cheapest(middle.exp2()) {
            choice if choice.0 <= target => (high, fine) = (middle, choice),
            choice => (low, coarse) = (middle, choice),
        }
    }
    let share = (target - fine.0) / (coarse.0 - fine.0);
    let both = [(1.0 - share, fine.1), (share, coarse.1)];
    Ok(both.into_iter().filter(|(probability, _)| *probability > 0.0).collect())
}
